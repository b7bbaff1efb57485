"""The jobs that opted in, as work of a size and a power that must run whole by a deadline.

The time limit stands for the run time, and the resources asked for stand for the power.
An array is one job, which has started when any of its tasks runs.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from edgectl.bridges.slurm.commands import Record
from edgectl.config.root import Slurm
from edgectl.model.times import HOUR, rfc3339

Queue: TypeAlias = Mapping[str, Sequence[Record]]


@dataclass(frozen=True, slots=True)
class BatchJob:
    id: str
    submitted: int
    deadline: float  # the one that edgectl is to plan for
    release_at: float  # from then on it is never held
    max_power_kw: float
    remaining_kwh: float
    power_kw: float

    def entry(self) -> dict[str, Any]:
        """The job as `telemetry/jobs` lists it."""
        return {
            "id": self.id,
            "deadline": rfc3339(self.deadline),
            "max_power_kw": round(self.max_power_kw, 6),
            "remaining_kwh": round(self.remaining_kwh, 6),
            "power_kw": round(self.power_kw, 6),
            "interruptible": False,
        }


def by_job(records: Iterable[Record]) -> Queue:
    queue = defaultdict(list)
    for record in records:
        queue[record.job].append(record)
    return dict(queue)


def flexible_jobs(
    queue: Queue, own: Container[str], slurm: Slurm, cluster_kw: float, now: float
) -> list[BatchJob]:
    """The jobs that opted in and either run or are free to start. `own` are the bridge's holds."""
    needed = {
        job
        for parts in queue.values()
        for part in parts
        if part.deadline
        for job in part.waits_for or ()
    }
    needed = _with_forerunners(needed, queue)

    def movable(job: str, part: Record) -> bool:
        held_by_another = part.held and not (job in own and part.held_by_user)
        return not held_by_another and part.waits_for is None and job not in needed

    return [
        _job(parts, slurm, cluster_kw, now)
        for job, parts in queue.items()
        if all(_opted_in(part, slurm) for part in parts)
        and (any(part.running for part in parts) or all(movable(job, part) for part in parts))
    ]


def _opted_in(record: Record, slurm: Slurm) -> bool:
    chosen = record.qos in slurm.qos or any(name in slurm.partitions for name in record.partitions)
    return chosen and record.deadline > 0 and record.limit_seconds > 0 and not record.heterogeneous


def _with_forerunners(jobs: set[str], queue: Queue) -> set[str]:
    """Adds all that these jobs wait for, however far back: to delay one could make them late."""
    found, fresh = set(jobs), jobs
    while fresh:
        parts = (part for job in fresh for part in queue.get(job, ()))
        fresh = {job for part in parts for job in part.waits_for or ()} - found
        found |= fresh
    return found


def _job(parts: Sequence[Record], slurm: Slurm, cluster_kw: float, now: float) -> BatchJob:
    task_kw = max(
        part.cpus * slurm.cpu_kw + part.gpus * slurm.gpu_kw + part.nodes * slurm.node_kw
        for part in parts
    )
    limit = max(part.limit_seconds for part in parts)
    waiting = sum(part.tasks for part in parts if part.pending)
    left = [min(max(part.end - now, 1.0), limit) for part in parts if part.running]
    width = max(1, min(int(cluster_kw / task_kw), parts[0].throttle or waiting + len(left)))
    seconds = max(left, default=0.0) + math.ceil(waiting / width) * limit
    remaining_kwh = task_kw * (sum(left) + waiting * limit) / HOUR
    power_kw = task_kw * len(left)

    deadline = float(min(part.deadline for part in parts))
    release_at = deadline - seconds - slurm.release_margin_seconds
    if not left and now < release_at:
        # edgectl must plan for the margin too. The slack of one poll keeps it from calling the
        # job late just before the bridge releases it.
        deadline = release_at + seconds + slurm.poll_seconds + slurm.timeout_seconds
    return BatchJob(
        id=parts[0].job,
        submitted=min(part.submitted for part in parts),
        deadline=deadline,
        release_at=release_at,
        max_power_kw=max(power_kw, remaining_kwh * HOUR / seconds),
        remaining_kwh=remaining_kwh,
        power_kw=power_kw,
    )
