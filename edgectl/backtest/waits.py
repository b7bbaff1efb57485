"""What the jobs' owners pay for a saving: how much later their jobs end than with no control."""

from typing import NamedTuple

import numpy as np

from edgectl.model.arrays import Indices
from edgectl.model.trace import Operation


class JobWaits(NamedTuple):
    jobs: int  # that end later
    mean_hours: float  # of those
    longest_hours: float


def waits_of(idle: Operation, run: Operation, count: int, slot_hours: float) -> JobWaits:
    """`count` is the number of jobs."""
    hours = (_last_slots(run, count) - _last_slots(idle, count)) * slot_hours
    hours = hours[hours > 0]
    return JobWaits(
        len(hours), float(hours.sum()) / max(len(hours), 1), float(hours.max(initial=0.0))
    )


def _last_slots(operation: Operation, count: int) -> Indices:
    last = np.zeros(count, np.intp)
    np.maximum.at(last, operation.run_job, operation.run_slot)
    return last
