"""The list for the daemon: each flexible job with its release time, and the room they all have."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgectl.bridges.slurm.contention import contended_jobs
from edgectl.bridges.slurm.deadlines import SafeStarts, book
from edgectl.bridges.slurm.runs import Run, Survey, opted_in, run_of
from edgectl.bridges.slurm.squeue import Queue
from edgectl.config.bridges import Slurm
from edgectl.model.times import HOUR, rfc3339

HEAD_BYTES = 50  # at most, for a message with no job
ENTRY_BYTES = 250  # at most, for each job


@dataclass(frozen=True, slots=True)
class BatchJob:
    id: str
    submitted: int
    own_begin: int  # the owner's begin time
    deadline: float  # the one that edgectl is to plan for
    release_at: float  # it is never delayed past this
    in_the_way: bool  # of a delayed job, if it started now
    contended: bool  # waiting work takes what it leaves, or did when it started
    max_power_kw: float
    remaining_kwh: float
    expected_kwh: float
    power_kw: float

    def entry(self, now: float) -> dict[str, Any]:
        """The job as `telemetry/jobs` lists it."""
        entry = {
            "id": self.id,
            "deadline": rfc3339(self.deadline),
            "max_power_kw": round(self.max_power_kw, 6),
            "remaining_kwh": round(self.remaining_kwh, 6),
            "expected_kwh": round(self.expected_kwh, 6),
            "power_kw": round(self.power_kw, 6),
            "interruptible": False,
        }
        if not self.power_kw and self.own_begin > now:
            entry["earliest_start"] = rfc3339(self.own_begin)
        if not self.power_kw and self.contended:
            entry["contended"] = True
        return entry


class FlexibleJobs(NamedTuple):
    jobs: Sequence[BatchJob]  # in order of arrival
    available_kw: float  # the most that they could draw now, beside the other running work

    def payload(self, now: float) -> dict[str, Any]:
        jobs = [job.entry(now) for job in self.jobs]
        return {"jobs": jobs, "available_kw": round(self.available_kw, 6)}


def flexible_in(queue: Queue, slurm: Slurm) -> set[str]:
    return {job for job, parts in queue.items() if all(opted_in(slurm, part) for part in parts)}


def list_jobs(queue: Queue, flexible: set[str], survey: Survey) -> FlexibleJobs:
    """Those of the flexible jobs that either run or may be delayed."""
    runs = {job: run_of(queue[job], survey) for job in flexible}
    needed = forerunners(queue)
    bookings = book(queue, {j: run for j, run in runs.items() if run.deadline < math.inf}, survey)
    listed = {
        job: run
        for job, run in runs.items()
        if run.power_kw or (job not in needed and _is_movable(run, survey.now))
    }
    contended = contended_jobs(queue, listed, survey)
    jobs = [_job(job, run, bookings, job in contended, survey) for job, run in listed.items()]
    jobs.sort(key=lambda job: (job.submitted, int(job.id)))
    return FlexibleJobs(jobs, _available_kw(listed, survey))


def _is_movable(run: Run, now: float) -> bool:
    """A job in a reservation has nodes that are set aside for a certain time."""
    alike = len({max(part.begin, now) for part in run.parts}) == 1
    tied = any(part.held or part.waits_for is not None or part.reservation for part in run.parts)
    return alike and not tied


def forerunners(queue: Queue) -> set[str]:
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


def _release_at(job: str, run: Run, bookings: SafeStarts, survey: Survey) -> float:
    """Early enough to start within its delay, and to end before a reservation shuts it out."""
    closing = survey.resources.closing(run.parts[0]).wholly
    # Slurm counts the time limit from the scheduling pass that follows the release.
    last_begin = min(run.last_begin, closing - run.seconds - slack_seconds(survey.slurm))
    return min(
        last_begin - survey.waits.margin_seconds.get(run.task.line, 0.0),
        bookings.starts.get(job, 0.0) if run.deadline < math.inf else math.inf,
        survey.latest_releases.get(job, math.inf),
    )


def slack_seconds(slurm: Slurm) -> float:
    """The longest from one look at the queue to the next."""
    return slurm.poll_seconds + slurm.timeout_seconds


def _job(job: str, run: Run, bookings: SafeStarts, contended: bool, survey: Survey) -> BatchJob:
    release_at = 0.0 if run.power_kw else _release_at(job, run, bookings, survey)
    # edgectl must plan for the margin too. The slack of one poll keeps it from calling the job
    # late just before the bridge lets it go.
    end = max(release_at, run.own_begin, survey.now) + run.seconds + slack_seconds(survey.slurm)
    has_started_to_a_deadline = run.power_kw and run.deadline < math.inf
    return BatchJob(
        id=job,
        submitted=min(part.submitted for part in run.parts),
        own_begin=run.own_begin,
        deadline=run.deadline if has_started_to_a_deadline else min(run.deadline, end),
        release_at=release_at,
        in_the_way=job in bookings.in_the_way,
        contended=contended,
        max_power_kw=max(run.power_kw, run.kwh * HOUR / run.seconds),
        remaining_kwh=run.kwh,
        expected_kwh=min(run.expected_kwh, run.kwh),
        power_kw=run.power_kw,
    )


def _available_kw(runs: Mapping[str, Run], survey: Survey) -> float:
    """What the flexible jobs draw, and what is idle on the nodes that they may use."""
    slurm, nodes = survey.slurm, survey.resources.nodes
    partitions = {name for name in nodes.partitions if slurm.is_flexible([name], "")}
    partitions = partitions or set(nodes.partitions)  # A QOS may be used in any of them.
    partitions.update(name for run in runs.values() for name in run.parts[0].partitions)
    idle_kw = sum(
        slurm.power_kw(node.idle.cpus, node.idle.gpus, 1.0)
        for node in nodes.of(partitions)
        if node.idle.cpus
    )
    return min(sum(run.power_kw for run in runs.values()) + idle_kw, survey.cluster_kw)
