"""How long a job is likely to run, from its owner's earlier jobs. Most end well before their limit.

The answer chooses a start by price. What is safe is always worked out from the limit.
"""

from collections import OrderedDict
from typing import NamedTuple, TypeVar

import numpy as np

from edgectl.model.arrays import Floats

_MOST_REMEMBERED = 20_000
_OWN_WEIGHT = 0.5  # of a job's run in its owner's mean: the last two say most of the next
_CLUSTER_WEIGHT = 0.02

Seconds = TypeVar("Seconds", float, Floats)


class Submission(NamedTuple):
    """What is known of a job before it runs."""

    user: str
    name: str
    limit_seconds: float


class RunTimes:
    """Shares of the time limit: of alike jobs, of the owner's others, and of everybody's."""

    def __init__(self) -> None:
        self.shares: OrderedDict[str, float] = OrderedDict()  # the latest last

    def learn(self, job: Submission, ran_seconds: float) -> None:
        """Of a job that has ended."""
        share = min(ran_seconds / job.limit_seconds, 1.0)
        for key in _keys(job):
            mean = self.shares.pop(key, share)
            self.shares[key] = mean + (_OWN_WEIGHT if key else _CLUSTER_WEIGHT) * (share - mean)
        while len(self.shares) > _MOST_REMEMBERED:
            self.shares.popitem(last=False)

    def expected_seconds(self, job: Submission) -> float:
        known = (self.shares[key] for key in _keys(job) if key in self.shares)
        return next(known, 1.0) * job.limit_seconds


def expected_left(expected: Seconds, ran: Seconds) -> Seconds:
    """Of a running job, unless its limit ends it first. The longer it has run, the more is left."""
    left: Seconds = np.maximum(expected - ran, ran / 2)
    return left


def _keys(job: Submission) -> tuple[str, ...]:
    """The most telling first."""
    asked = f"{job.user}/{job.limit_seconds:.0f}"
    return f"{asked}/{job.name[:64]}", asked, f"{job.user}/", ""
