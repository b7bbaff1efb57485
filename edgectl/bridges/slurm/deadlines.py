"""The last start that is safe for a job with a deadline. Slurm cancels it if that is wrong.

Slurm keeps no room for a job whose begin time lies ahead. So the margin allows for the work that
waits now and for a job that arrives just before the release, and the jobs are booked around each
other. A job whose wait cannot be foreseen has no safe start but the first.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from edgectl.bridges.slurm.occupancy import Occupancy, Shares
from edgectl.bridges.slurm.rules import Key
from edgectl.bridges.slurm.runs import Run, Survey
from edgectl.bridges.slurm.squeue import Queue


class SafeStarts(NamedTuple):
    starts: Mapping[str, float]  # of the waiting jobs that can be delayed
    in_the_way: set[str]  # are to start, and would then take what a delayed job has booked


def book(queue: Queue, runs: Mapping[str, Run], survey: Survey) -> SafeStarts:
    """`runs` are the jobs with a deadline."""
    if not (waiting := {job for job, run in runs.items() if not run.power_kw}):
        return SafeStarts({}, set())
    ahead = _WorkAhead(queue, runs, survey)
    ends = {job: _end(runs[job], ahead, survey) for job in waiting if runs[job].task.foreseeable}
    occupancy, starts = _booked(queue, runs, ends, survey)
    if len(starts) < len(ends):
        occupancy, starts = _booked(queue, runs, {job: ends[job] for job in starts}, survey)
    return SafeStarts(starts, _in_the_way(occupancy, runs, starts, survey))


class _WorkAhead:
    """For how long other work may keep a job from starting, once it is released."""

    def __init__(self, queue: Queue, runs: Mapping[str, Run], survey: Survey) -> None:
        resources = survey.resources
        self._backlog: dict[Key, float] = defaultdict(float)
        for job in queue.keys() - runs.keys():
            for part in queue[job]:
                if not part.running and not part.held and 0 < part.begin <= survey.now:
                    for key, share in resources.footprint(part).shares.items():
                        self._backlog[key] += share * part.tasks * part.limit_seconds
        self._newcomer: dict[Key, int] = defaultdict(int)  # the longest that it may hold a line
        for partition in resources.nodes.partitions:
            pool = resources.nodes.pool(partition)
            for kind, seconds in _longest_jobs(partition, survey).items():
                self._newcomer[kind, pool] = max(self._newcomer[kind, pool], seconds)

    def seconds(self, run: Run) -> float:
        """Licences and limits are shared with the jobs of every pool."""
        keys = run.task.shares.keys()
        newcomer = self._newcomer[run.task.line]
        if any(kind not in ("cpus", "gpus") for kind, *_ in keys):
            newcomer = max(self._newcomer.values())
        return newcomer + max(self._backlog[key] for key in keys)


def _longest_jobs(partition: str, survey: Survey) -> dict[str, int]:
    """Any job may take the CPUs beside a GPU, but one with GPUs takes no node that has none."""
    allowed = survey.resources.rules.max_seconds.get(partition, 0)
    plain = max(allowed, survey.history.longest_seconds(partition, with_gpus=False))
    of_all = max(plain, survey.history.longest_seconds(partition, with_gpus=True))
    all_have_gpus = all(node.model.size.gpus for node in survey.resources.nodes.usable[partition])
    return {"cpus": of_all if all_have_gpus else plain, "gpus": of_all}


def _end(run: Run, ahead: _WorkAhead, survey: Survey) -> float:
    """No job is delayed across a reservation, since work piles up behind it."""
    margin = max(
        survey.slurm.release_margin_seconds + ahead.seconds(run),
        survey.waits.margin_seconds.get(run.task.line, 0.0),
    )
    end = min(run.deadline, survey.resources.closing(run.parts[0]).partly) - margin
    return min(end, run.last_begin + run.seconds)


def _shares(run: Run) -> Shares:
    """A job with GPUs needs the CPUs beside them, which any job of its pool may take."""
    shares = {key: share * run.width for key, share in run.task.shares.items()}
    cpus = ("cpus", run.task.pool)
    return shares | {cpus: max(shares[cpus], shares[run.task.line])}


def _booked(
    queue: Queue, runs: Mapping[str, Run], ends: Mapping[str, float], survey: Survey
) -> tuple[Occupancy, dict[str, float]]:
    """The last start of each job that has one. One with no end starts as soon as it may."""
    now, occupancy, starts = survey.now, _other_work(queue, runs, survey), {}
    for job, run in runs.items():
        if job not in ends and not all(part.running for part in run.parts):
            start = max(run.own_begin, now)
            occupancy.occupy(_shares(run), start, start + run.seconds)
    # One that may not start yet has less choice. Of two others, Slurm starts the older first.
    for job in sorted(ends, key=lambda j: (runs[j].own_begin > now, ends[j], int(j)), reverse=True):
        run, shares = runs[job], _shares(runs[job])
        if last := occupancy.last_start(shares, run.seconds, max(run.own_begin, now), ends[job]):
            occupancy.book(shares, last, run.seconds)
            starts[job] = last
    return occupancy, starts


def _other_work(queue: Queue, runs: Mapping[str, Run], survey: Survey) -> Occupancy:
    """All that runs, and the jobs with no deadline whose begin time lies ahead."""
    now, occupancy = survey.now, Occupancy(survey.now)
    for job, parts in queue.items():
        for part in parts:
            if part.running or (job not in runs and part.begin > now and not part.held):
                task, start = survey.resources.footprint(part), max(part.begin, now)
                width = min(part.tasks, task.width)
                waves = math.ceil(part.tasks / width)
                end = part.end if part.running else start + waves * part.limit_seconds
                shares = {key: share * width for key, share in task.shares.items()}
                occupancy.occupy(shares, start, end if part.limit_seconds else math.inf)
    return occupancy


def _in_the_way(
    occupancy: Occupancy, runs: Mapping[str, Run], starts: Mapping[str, float], survey: Survey
) -> set[str]:
    starting, found = sorted(filter(survey.starting, starts), key=starts.__getitem__), set()
    for job in starting:
        occupancy.book(_shares(runs[job]), starts[job], runs[job].seconds, -1)
    for job in starting:
        run, start = runs[job], max(runs[job].own_begin, survey.now)
        if occupancy.is_in_the_way(shares := _shares(run), start, start + run.seconds):
            occupancy.book(shares, starts[job], run.seconds)
            found.add(job)
        else:
            occupancy.occupy(shares, start, start + run.seconds)
    return found
