"""The deferrable jobs as a battery, and the rule that shares power among them.

Picture each job run as late as it may: a block as high as its power limit, from its laxity to its
deadline. Running it now removes the front of its block. Taking the earliest fronts first, which is
least laxity first, lowers the work due by every later time as far as any split can.
"""

from dataclasses import dataclass

import numpy as np

from edgectl.control.batteries.ledger import in_turn
from edgectl.model.arrays import Flags, Floats
from edgectl.model.snapshot import Jobs
from edgectl.model.state import Feedback, Ledger
from edgectl.model.times import HOUR

_TINY = 1e-9


def _area(starts: Floats, ends: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The area of the blocks that lies before each of their corners."""
    corners = np.concatenate((starts, ends))
    order = corners.argsort()
    corners = corners[order]
    height = np.concatenate((heights, -heights))[order].cumsum()
    strips = np.maximum(height[:-1], 0.0) * (corners[1:] - corners[:-1])
    return corners, np.concatenate(([0.0], strips.cumsum()))


@dataclass(frozen=True, slots=True)
class Work:
    """The jobs over the next `hours`. Each power is the rate while the job runs."""

    jobs: Jobs
    hours: float
    due_hours: Floats  # to the deadline, less the margins
    run_hours: Floats  # what is left of the job at full power
    laxity_hours: Floats
    floor_kw: Floats  # less would make the job late
    ceiling_kw: Floats
    started: Flags  # cannot be interrupted, and runs
    waiting: Flags  # cannot be interrupted, and has yet to start
    shortfall_kwh: Floats

    @property
    def urgency(self) -> Floats:
        """The share of the time to its deadline that a job needs."""
        return self.run_hours / np.maximum(self.run_hours + self.laxity_hours, _TINY)

    def mean_kw(self, power_kw: Floats) -> float:
        """The mean over `hours`, in which a job may finish early."""
        return float(np.minimum(power_kw, self.jobs.remaining_kwh / self.hours).sum())

    def share(self, total_kw: float, low_kw: Floats, high_kw: Floats) -> Floats:
        """Give each job `low_kw`, and the rest of `total_kw` by least laxity, up to `high_kw`."""
        spare = total_kw - float(low_kw.sum())
        if spare <= _TINY:
            return low_kw
        if high_kw.sum() <= total_kw + _TINY:
            return high_kw
        whole = self.waiting & (high_kw > low_kw)
        levelled = self._level(spare, low_kw, high_kw)
        if not whole.any():
            return levelled
        # Whole jobs that were reached go first, and those that were not may use what is left.
        order = np.flatnonzero(whole)
        order = order[self.laxity_hours[order].argsort(kind="stable")]
        for turn in (order[levelled[order] > 0], order[levelled[order] <= 0]):
            low_kw = low_kw.copy()
            low_kw[turn] = in_turn(high_kw[turn], whole[turn], total_kw - float(low_kw.sum()))
            rest = np.where(whole, low_kw, high_kw)
            low_kw = self._level(total_kw - float(low_kw.sum()), low_kw, rest)
        return low_kw

    def _level(self, spare_kw: float, low_kw: Floats, high_kw: Floats) -> Floats:
        rate = np.maximum(self.jobs.max_power_kw, _TINY) / self.hours
        starts = self.laxity_hours + low_kw / rate
        corners, area = _area(starts, self.laxity_hours + high_kw / rate, rate)
        level = np.interp(max(spare_kw, 0.0), area, corners)
        return np.minimum(low_kw + np.maximum(level - starts, 0.0) * rate, high_kw)

    def must_run_kw(self, later_kw: float, among: Flags) -> Floats:
        """The least to run now so that `later_kw` afterwards meets these jobs' deadlines."""
        floor, ceiling = self.floor_kw * among, self.ceiling_kw * among
        limit = self.jobs.max_power_kw * among
        if limit.sum() <= later_kw:
            return floor
        corners, due = _area(self.laxity_hours, self.laxity_hours + self.run_hours, limit)
        lacking = due - later_kw * np.maximum(corners - self.hours, 0.0)
        if lacking.max() <= floor.sum() * self.hours + _TINY:
            return floor
        fronts = self.laxity_hours + np.minimum(self.run_hours, self.hours)
        removable = np.interp(corners, *_area(self.laxity_hours, fronts, limit))
        needed_kw = float(np.minimum(lacking, removable).max()) / self.hours
        if needed_kw <= floor.sum():
            return floor
        levelled = self._level(needed_kw - float(floor.sum()), floor, ceiling)
        return np.where(self.waiting & (levelled > _TINY), ceiling, levelled)


def read_work(jobs: Jobs, ledger: Ledger, feedback: Feedback, now: float, hours: float) -> Work:
    limit, left = jobs.max_power_kw, jobs.remaining_kwh
    pace = np.maximum(limit, _TINY)
    true_due = (jobs.deadline - now) / HOUR
    run = left / pace
    margin = feedback.lead_seconds / HOUR + feedback.overrun * ledger.size_kwh / pace
    started = ~jobs.interruptible & (jobs.power_kw > 0)
    waiting = ~jobs.interruptible & ~started
    # A job that is listed with nothing left needs more than it declared, so it runs on.
    pressed = started | (left <= _TINY)
    laxity = np.where(pressed, 0.0, np.maximum(true_due - margin - run, 0.0))
    due = laxity + run
    span = np.minimum(np.maximum(due, _TINY), hours)
    ceiling = np.where(left <= _TINY, limit, np.minimum(limit, left / span))
    floor = np.minimum(np.maximum(left - limit * (due - span), 0.0) / span, ceiling)
    floor = np.where(pressed | (waiting & (floor > 1e-6)), ceiling, floor * ~waiting)
    shortfall = left - limit * np.maximum(true_due, 0.0)
    shortfall = np.where(shortfall > 1e-6, shortfall, 0.0)
    return Work(jobs, hours, due, run, laxity, floor, ceiling, started, waiting, shortfall)
