"""The jobs that opted in, as work of a size and a power that must run whole by a deadline.

The time limit stands for the run time, and the resources taken stand for the power.
An array is one job, which has started when any of its tasks runs.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgectl.bridges.slurm.occupancy import Occupancy, Shares
from edgectl.bridges.slurm.resources import Footprint, Resources
from edgectl.bridges.slurm.squeue import Queue, Record
from edgectl.bridges.slurm.waits import Waits
from edgectl.config.bridges import Slurm
from edgectl.model.times import HOUR, rfc3339


@dataclass(frozen=True, slots=True)
class BatchJob:
    id: str
    submitted: int
    own_begin: int  # the owner's begin time
    deadline: float  # the one that edgectl is to plan for
    release_at: float  # it is never delayed past this
    in_the_way: bool  # of a delayed job, if it started now
    max_power_kw: float
    remaining_kwh: float
    power_kw: float

    def entry(self, now: float) -> dict[str, Any]:
        """The job as `telemetry/jobs` lists it."""
        waits = self.own_begin > now and not self.power_kw
        return {
            "id": self.id,
            "deadline": rfc3339(self.deadline),
            "max_power_kw": round(self.max_power_kw, 6),
            "remaining_kwh": round(self.remaining_kwh, 6),
            "power_kw": round(self.power_kw, 6),
            "interruptible": False,
        } | ({"earliest_start": rfc3339(self.own_begin)} if waits else {})


class Survey(NamedTuple):
    """What one round knows of the cluster."""

    slurm: Slurm
    cluster_kw: float
    resources: Resources
    waits: Waits
    own_begins: Mapping[str, int]  # of the jobs whose begin time the bridge has moved
    now: float
    starting: Callable[[str], bool] = lambda _: False  # by the daemon's order


def opted_in(slurm: Slurm, record: Record) -> bool:
    chosen = record.qos in slurm.qos or any(name in slurm.partitions for name in record.partitions)
    return chosen and record.deadline > 0 and record.limit_seconds > 0 and not record.heterogeneous


class _Run(NamedTuple):
    """What is left of a job or an array."""

    parts: Sequence[Record]
    task: Footprint
    width: int
    seconds: float
    kwh: float
    power_kw: float
    own_begin: int
    end: float  # its deadline, less the margin

    @property
    def shares(self) -> Shares:
        return {key: share * self.width for key, share in self.task.shares.items()}


def flexible_jobs(queue: Queue, survey: Survey) -> list[BatchJob]:
    """The jobs that opted in and either run or may be delayed."""
    needed = _forerunners(queue)
    runs = {
        job: _run(parts, survey)
        for job, parts in queue.items()
        if all(opted_in(survey.slurm, part) for part in parts)
    }
    occupancy, starts = _booked(queue, runs, survey, set())
    if unplaced := {job for job, run in runs.items() if not run.power_kw} - starts.keys():
        occupancy, starts = _booked(queue, runs, survey, unplaced)
    in_the_way = _in_the_way(occupancy, runs, starts, survey)

    def movable(job: str, run: _Run) -> bool:
        alike = len({max(part.begin, survey.now) for part in run.parts}) == 1
        free = all(not part.held and part.waits_for is None for part in run.parts)
        return alike and free and job not in needed and run.task.pool not in survey.waits.contended

    return [
        _job(run, starts.get(job, 0.0), job in in_the_way, survey)
        for job, run in runs.items()
        if run.power_kw or movable(job, run)
    ]


def _booked(
    queue: Queue, runs: Mapping[str, _Run], survey: Survey, unplaced: set[str]
) -> tuple[Occupancy, dict[str, float]]:
    """The last start of each job that has one. The `unplaced` are taken to start when they may."""
    now, occupancy, starts = survey.now, Occupancy(survey.now), {}
    for job, parts in queue.items():
        for part in parts:
            if part.running or (job not in runs and part.begin > now and not part.held):
                task, start = survey.resources.footprint(part), max(part.begin, now)
                width = min(part.tasks, task.width)
                end = (
                    part.end
                    if part.running
                    else start + math.ceil(part.tasks / width) * part.limit_seconds
                )
                shares = {key: share * width for key, share in task.shares.items()}
                occupancy.occupy(shares, start, end if part.limit_seconds else math.inf)
    for job, run in runs.items():
        if job in unplaced or (run.power_kw and not all(part.running for part in run.parts)):
            occupancy.occupy(run.shares, start := max(run.own_begin, now), start + run.seconds)
    # One that may not start yet has less choice. Of two others, Slurm starts the older first.
    waiting = (job for job, run in runs.items() if not run.power_kw and job not in unplaced)
    for job in sorted(
        waiting, key=lambda j: (runs[j].own_begin > now, runs[j].end, int(j)), reverse=True
    ):
        run = runs[job]
        if last := occupancy.last_start(run.shares, run.seconds, max(run.own_begin, now), run.end):
            occupancy.book(run.shares, last, run.seconds)
            starts[job] = last
    return occupancy, starts


def _in_the_way(
    occupancy: Occupancy, runs: Mapping[str, _Run], starts: Mapping[str, float], survey: Survey
) -> set[str]:
    """The jobs that are to start, and would then take the nodes that a delayed job will need."""
    starting, found = sorted(filter(survey.starting, starts), key=starts.__getitem__), set()
    for job in starting:
        occupancy.book(runs[job].shares, starts[job], runs[job].seconds, -1)
    for job in starting:
        run, start = runs[job], max(runs[job].own_begin, survey.now)
        if occupancy.is_in_the_way(run.shares, start, start + run.seconds):
            occupancy.book(run.shares, starts[job], run.seconds)
            found.add(job)
        else:
            occupancy.occupy(run.shares, start, start + run.seconds)
    return found


def _forerunners(queue: Queue) -> set[str]:
    """All that a job with a deadline waits for, however far back. A delay could make it late."""
    namesakes = defaultdict(list)
    for job, parts in queue.items():
        namesakes[parts[0].user, parts[0].name].append(job)
    found: set[str] = set()
    fresh = {job for job, parts in queue.items() if parts[0].deadline}
    while fresh:
        parts = [part for job in fresh for part in queue.get(job, ())]
        fresh = {job for part in parts for job in part.waits_for or ()}
        last = {(p.user, p.name): p for p in sorted(parts, key=lambda p: int(p.job)) if p.singleton}
        for name, part in last.items():
            fresh.update(job for job in namesakes[name] if int(job) < int(part.job))
        fresh -= found
        found |= fresh
    return found


def _run(parts: Sequence[Record], survey: Survey) -> _Run:
    slurm, now = survey.slurm, survey.now
    pending = [part for part in parts if not part.running]
    task = survey.resources.footprint((pending or parts)[0])
    task_kw = task.cpus * slurm.cpu_kw + task.gpus * slurm.gpu_kw + task.nodes * slurm.node_kw
    limit = max(part.limit_seconds for part in parts)
    waiting = sum(part.tasks for part in pending)
    left = [min(max(part.end - now, 1.0), limit) for part in parts if part.running]
    throttle = max(part.throttle for part in parts) or waiting + len(left)
    width = max(1, min(int(survey.cluster_kw / task_kw), throttle, task.width, waiting + len(left)))
    margin = max(slurm.release_margin_seconds, survey.waits.margin_seconds.get(task.pool, 0.0))
    return _Run(
        parts,
        task,
        width,
        seconds=max(left, default=0.0) + math.ceil(waiting / width) * limit,
        kwh=task_kw * (sum(left) + waiting * limit) / HOUR,
        power_kw=task_kw * len(left),
        own_begin=survey.own_begins.get(parts[0].job, max(part.begin for part in parts)),
        end=min(part.deadline for part in parts) - margin,
    )


def _job(run: _Run, release_at: float, in_the_way: bool, survey: Survey) -> BatchJob:
    deadline = float(min(part.deadline for part in run.parts))
    if not run.power_kw:
        # edgectl must plan for the margin too. The slack of one poll keeps it from calling the
        # job late just before the bridge lets it go.
        slack = survey.slurm.poll_seconds + survey.slurm.timeout_seconds
        deadline = min(deadline, max(release_at, run.own_begin, survey.now) + run.seconds + slack)
    return BatchJob(
        id=run.parts[0].job,
        submitted=min(part.submitted for part in run.parts),
        own_begin=run.own_begin,
        deadline=deadline,
        release_at=release_at,
        in_the_way=in_the_way,
        max_power_kw=max(run.power_kw, run.kwh * HOUR / run.seconds),
        remaining_kwh=run.kwh,
        power_kw=run.power_kw,
    )
