"""The jobs that opted in, as work of a size and a power that must run whole by a deadline.

The time limit stands for the run time, and the resources taken stand for the power.
An array is one job, which has started when any of its tasks runs.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from edgectl.bridges.slurm.occupancy import Occupancy
from edgectl.bridges.slurm.resources import Resources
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


def opted_in(slurm: Slurm, record: Record) -> bool:
    chosen = record.qos in slurm.qos or any(name in slurm.partitions for name in record.partitions)
    return chosen and record.deadline > 0 and record.limit_seconds > 0 and not record.heterogeneous


def flexible_jobs(queue: Queue, survey: Survey) -> list[BatchJob]:
    """The jobs that opted in and either run or may be delayed."""
    occupancy, needed = Occupancy(survey.now), _forerunners(queue)
    chosen = []
    for parts in queue.values():
        for part in parts:
            if part.running:
                until = part.end if part.limit_seconds else math.inf
                occupancy.occupy(survey.resources.footprint(part).shares, until)
        if all(opted_in(survey.slurm, part) for part in parts):
            chosen.append(parts)

    def movable(part: Record) -> bool:
        contended = survey.resources.footprint(part).pool in survey.waits.contended
        return not (part.held or contended or part.job in needed) and part.waits_for is None

    # Slurm starts the older of two jobs first, so the younger one gets the later booking.
    chosen.sort(key=lambda parts: (parts[0].deadline, int(parts[0].job)), reverse=True)
    booked = ((parts, _job(parts, survey, occupancy)) for parts in chosen)
    return [job for parts, job in booked if job.power_kw or all(map(movable, parts))]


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


def _job(parts: Sequence[Record], survey: Survey, occupancy: Occupancy) -> BatchJob:
    slurm, now = survey.slurm, survey.now
    pending = [part for part in parts if not part.running]
    task = survey.resources.footprint((pending or parts)[0])
    task_kw = task.cpus * slurm.cpu_kw + task.gpus * slurm.gpu_kw + task.nodes * slurm.node_kw
    limit = max(part.limit_seconds for part in parts)
    waiting = sum(part.tasks for part in pending)
    left = [min(max(part.end - now, 1.0), limit) for part in parts if part.running]
    throttle = max(part.throttle for part in parts) or waiting + len(left)
    width = max(1, min(int(survey.cluster_kw / task_kw), throttle, task.width, waiting + len(left)))
    seconds = max(left, default=0.0) + math.ceil(waiting / width) * limit
    remaining_kwh = task_kw * (sum(left) + waiting * limit) / HOUR
    power_kw = task_kw * len(left)

    deadline = float(min(part.deadline for part in parts))
    end = deadline - max(
        slurm.release_margin_seconds, survey.waits.margin_seconds.get(task.pool, 0)
    )
    shares = {key: share * width for key, share in task.shares.items()}
    if left:
        occupancy.occupy(shares, now + seconds if waiting else 0.0)
    else:
        end -= occupancy.book(shares, seconds, end)
    own_begin = survey.own_begins.get(parts[0].job, max(part.begin for part in parts))
    release_at = max(end - seconds, 0.0)
    if not left:
        # edgectl must plan for the margin too. The slack of one poll keeps it from calling the
        # job late just before the bridge lets it go.
        slack = slurm.poll_seconds + slurm.timeout_seconds
        deadline = min(deadline, max(release_at, own_begin, now) + seconds + slack)
    return BatchJob(
        id=parts[0].job,
        submitted=min(part.submitted for part in parts),
        own_begin=own_begin,
        deadline=deadline,
        release_at=release_at,
        max_power_kw=max(power_kw, remaining_kwh * HOUR / seconds),
        remaining_kwh=remaining_kwh,
        power_kw=power_kw,
    )
