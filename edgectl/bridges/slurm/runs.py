"""The jobs that opted in, as work of a size and a power that runs whole.

The time limit stands for the run time, and the resources taken stand for the power.
An array is one job, which has started when any of its tasks runs.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from edgectl.bridges.slurm.history import JobHistory
from edgectl.bridges.slurm.resources import Footprint, Resources
from edgectl.bridges.slurm.squeue import Record
from edgectl.bridges.slurm.waits import Waits
from edgectl.config.bridges import Slurm
from edgectl.control.assets.jobs.run_times import expected_left
from edgectl.model.times import HOUR


class Survey(NamedTuple):
    """What one round knows of the cluster."""

    slurm: Slurm
    cluster_kw: float
    resources: Resources
    waits: Waits
    history: JobHistory
    now: float
    own_begins: Mapping[str, int] = {}  # of the jobs whose begin time the bridge has moved
    latest_releases: Mapping[str, float] = {}  # beyond which no release time may move
    contended: Collection[str] = ()  # in the round before
    starting: Callable[[str], bool] = lambda _: False  # by the daemon's order


class Run(NamedTuple):
    """What is left of a job or an array."""

    parts: Sequence[Record]
    task: Footprint
    width: int  # how many tasks run at once
    seconds: float
    kwh: float
    expected_kwh: float
    power_kw: float
    own_begin: int
    last_begin: float  # by the delay that its owner accepts; infinite if it has only a deadline
    deadline: float  # Slurm's, by which it is cancelled; infinite if it has none


def opted_in(slurm: Slurm, part: Record) -> bool:
    if not part.limit_seconds or part.heterogeneous:
        return False
    if part.deadline and slurm.is_flexible(part.partitions, part.qos):
        return True
    return slurm.delay_hours_of(part.partitions, part.qos, part.comment) is not None


def run_of(parts: Sequence[Record], survey: Survey) -> Run:
    slurm, now = survey.slurm, survey.now
    pending = [part for part in parts if not part.running]
    task = survey.resources.footprint((pending or parts)[0])
    task_kw = slurm.power_kw(float(task.cpus), task.gpus, task.nodes)
    limit = max(part.limit_seconds for part in parts)
    waiting = sum(part.tasks for part in pending)
    running = [part for part in parts if part.running]
    left = [min(max(part.end - now, 1.0), limit) for part in running]
    throttle = max(part.throttle for part in parts) or waiting + len(left)
    width = max(1, int(min(survey.cluster_kw / task_kw, throttle, task.width, waiting + len(left))))
    expected = survey.history.expected_seconds(parts[0])
    likely_left = (
        min(float(expected_left(expected, max(now - part.start, 0.0))), most)
        for part, most in zip(running, left, strict=True)
    )
    own_begin = survey.own_begins.get(parts[0].job, max(part.begin for part in parts))
    delays = (slurm.delay_hours_of(part.partitions, part.qos, part.comment) for part in parts)
    delay_hours = min((hours for hours in delays if hours is not None), default=math.inf)
    return Run(
        parts,
        task,
        width,
        seconds=max(left, default=0.0) + math.ceil(waiting / width) * limit,
        kwh=task_kw * (sum(left) + waiting * limit) / HOUR,
        expected_kwh=task_kw * (sum(likely_left) + waiting * expected) / HOUR,
        power_kw=task_kw * len(left),
        own_begin=own_begin,
        last_begin=own_begin + delay_hours * HOUR,
        deadline=min(part.deadline or math.inf for part in parts),
    )
