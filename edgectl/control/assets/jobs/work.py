"""The deferrable jobs as a battery, and the rule that shares power among them.

Take each job as run as late as it may: a block as high as its power limit, from its laxity to its
deadline. Running it now removes the front of its block. Taking the earliest fronts first, which is
least laxity first, lowers the work due by every later time as far as any split can.
"""

from typing import NamedTuple

import numpy as np

from edgectl.control.assets.jobs.ledger import carried, in_turn, rows_of
from edgectl.control.assets.jobs.memory import JobsMemory
from edgectl.control.assets.jobs.pace import overruns
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.snapshot import Jobs
from edgectl.model.times import HOUR

_TINY = 1e-9


def area(starts: Floats, ends: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The area of the blocks that lies before each of their corners."""
    corners = np.concatenate((starts, ends))
    order = corners.argsort()
    corners = corners[order]
    height = np.concatenate((heights, -heights))[order].cumsum()
    strips = np.maximum(height[:-1], 0.0) * (corners[1:] - corners[:-1])
    return corners, np.concatenate(([0.0], strips.cumsum()))


class Work(NamedTuple):
    """The jobs over the next `hours`. Each power is the rate while the job runs."""

    jobs: Jobs
    hours: float
    due_hours: Floats  # to the deadline, less the margins
    run_hours: Floats  # what is left of the job at full power
    laxity_hours: Floats
    floor_kw: Floats  # less would make the job late
    ceiling_kw: Floats
    finishing_kw: Floats  # a job's mean power over `hours` is at most this
    started_kw: Floats  # the power of those that cannot be interrupted, and run
    waiting: Flags  # cannot be interrupted, and has yet to start
    shortfall_kwh: Floats

    @property
    def expected_hours(self) -> Floats:
        """How long each job is likely to run on. Prices go by this, and safety by `run_hours`."""
        return self.run_hours * self.jobs.expected_share

    @property
    def window_hours(self) -> Floats:
        """Within which each job's energy can be moved. A long, whole job moves only its ends."""
        laxity, hours = self.laxity_hours, self.expected_hours
        whole = laxity * np.minimum(laxity / np.maximum(hours, _TINY), 1.0)
        return np.where(self.jobs.interruptible, laxity + hours, whole)

    @property
    def lasting_kw(self) -> float:
        """Of the whole jobs that have started, and will still run when all that wait have."""
        longest_wait = self.laxity_hours[self.waiting].max(initial=0.0)
        return total(self.started_kw[self.run_hours > longest_wait])

    @property
    def urgency(self) -> Floats:
        """The share of its time that a job is expected to need."""
        hours = self.expected_hours
        return hours / np.maximum(self.laxity_hours + hours, _TINY)

    def running_kw(self, hours: Floats, edges: Floats) -> Floats:
        """Of the whole jobs that have started, in each step, if each runs on for its `hours`."""
        ends = np.minimum(edges.searchsorted(hours - 1e-9), len(edges) - 1)
        ended_kw = np.bincount(ends, self.started_kw, len(edges)).cumsum()[:-1]
        running_kw: Floats = total(self.started_kw) - ended_kw
        return running_kw

    def urgent_kw(self, cutoff: float) -> Floats:
        """Full power for those whose urgency is above the cutoff."""
        return self.ceiling_kw * (self.urgency > cutoff + 1e-9)

    def hurried(self, lost_hours: Floats) -> "Work":
        """As if each job were due this much earlier."""
        if not some(lost_hours > 1e-9):
            return self
        laxity = np.maximum(self.laxity_hours - lost_hours, 0.0)
        due, limit = np.maximum(laxity + self.run_hours, _TINY), self.jobs.max_power_kw
        span = np.minimum(due, self.hours)
        floor = np.where(
            self.waiting, limit * (laxity < self.hours - 1e-7), limit * (1 - laxity / span)
        )
        floor = within(floor, self.floor_kw, self.ceiling_kw)
        return self._replace(due_hours=due, laxity_hours=laxity, floor_kw=floor)

    def mean_kw(self, power_kw: Floats) -> float:
        return total(np.minimum(power_kw, self.finishing_kw))

    def share(self, total_kw: float, low_kw: Floats, high_kw: Floats) -> Floats:
        """Give each job `low_kw`, and the rest of `total_kw` by least laxity, up to `high_kw`."""
        if total(high_kw) <= total_kw + _TINY:
            return high_kw
        spare = total_kw - total(low_kw)
        if spare <= _TINY:
            return low_kw
        whole = self.waiting & (high_kw > low_kw)
        levelled = self._level(spare, low_kw, high_kw)
        if not some(whole):
            return levelled
        # Whole jobs that were reached go first, and those that were not may use what is left.
        order = np.flatnonzero(whole)
        order = order[self.laxity_hours[order].argsort(kind="stable")]
        for turn in (order[levelled[order] > 0], order[levelled[order] <= 0]):
            low_kw = low_kw.copy()
            low_kw[turn] = in_turn(high_kw[turn], whole[turn], total_kw - total(low_kw))
            low_kw = self._level(total_kw - total(low_kw), low_kw, np.where(whole, low_kw, high_kw))
        return low_kw

    def _level(self, spare_kw: float, low_kw: Floats, high_kw: Floats) -> Floats:
        if spare_kw <= _TINY:
            return low_kw
        rate = np.maximum(self.jobs.max_power_kw, _TINY) / self.hours
        starts = self.laxity_hours + low_kw / rate
        corners, summed = area(starts, self.laxity_hours + high_kw / rate, rate)
        level = np.interp(spare_kw, summed, corners)
        return np.minimum(low_kw + np.maximum(level - starts, 0.0) * rate, high_kw)

    def even_pace_kw(self) -> Floats:
        """The lowest total that, if it were kept up, would meet every deadline; shared out."""
        corners, due = area(self.laxity_hours, self.due_hours, self.jobs.max_power_kw)
        pace_kw = float((due / np.maximum(corners, self.hours)).max(initial=0.0))
        levelled = self._level(pace_kw - total(self.floor_kw), self.floor_kw, self.ceiling_kw)
        return self._all_or_nothing(levelled, self.ceiling_kw)

    def must_run_kw(self, later_kw: float, among: Flags | None = None) -> Floats:
        """The least to run now so that `later_kw` afterwards meets these jobs' deadlines."""
        floor, ceiling, limit = self.floor_kw, self.ceiling_kw, self.jobs.max_power_kw
        if among is not None:
            floor, ceiling, limit = floor * among, ceiling * among, limit * among
        if total(limit) <= later_kw:
            return floor
        floor_kw = total(floor)
        corners, due = area(self.laxity_hours, self.due_hours, limit)
        lacking = due - later_kw * np.maximum(corners - self.hours, 0.0)
        if not some(lacking > floor_kw * self.hours + 1e-6):
            return floor
        fronts = self.laxity_hours + np.minimum(self.run_hours, self.hours)
        removable = np.interp(corners, *area(self.laxity_hours, fronts, limit))
        needed_kw = float(np.minimum(lacking, removable).max()) / self.hours
        levelled = self._level(needed_kw - self.mean_kw(floor), floor, ceiling)
        return self._all_or_nothing(levelled, ceiling)

    def _all_or_nothing(self, power_kw: Floats, ceiling_kw: Floats) -> Floats:
        """For the jobs that run whole."""
        return np.where(self.waiting, ceiling_kw * (power_kw > _TINY), power_kw)


def _overrun_kwh(memory: JobsMemory, jobs: Jobs) -> Floats:
    """Each job's allowance, on the most that it was ever seen to have left. A limit needs none."""
    row = rows_of(memory.listed.ids, jobs.ids)
    size_kwh = np.maximum(carried(memory.columns.size_kwh, row, 0.0), jobs.remaining_kwh)
    shares = carried(overruns(memory, memory.columns), row, memory.overrun)
    return np.where(jobs.bounded & ~jobs.interruptible, 0.0, shares * size_kwh)


def behind_kwh(memory: JobsMemory, jobs: Jobs) -> Floats | None:
    measured = memory.columns.behind_kwh
    return measured if len(measured) and memory.listed.ids == jobs.ids else None


def read_work(
    jobs: Jobs, memory: JobsMemory, now: float, hours: float, queueing_hours: Floats | None
) -> Work:
    limit, left = jobs.max_power_kw, jobs.remaining_kwh
    pace = np.maximum(limit, _TINY)
    run = left / pace
    slack = (jobs.deadline - now) / HOUR - run
    overdue = slack < -1e-7
    shortfall = np.minimum(-slack * pace, left) * overdue if some(overdue) else np.zeros(len(run))
    if memory.lead_seconds or memory.overrun:
        slack -= memory.lead_seconds / HOUR + _overrun_kwh(memory, jobs) / pace
    if queueing_hours is not None:
        slack -= queueing_hours
    laxity = np.maximum(slack, 0.0)
    waiting, started_kw = ~jobs.interruptible, np.zeros(len(run))
    # A job that is listed with nothing left needs more than it declared, so it runs on.
    at_full = waiting | (left <= _TINY)
    if special := some(at_full):
        started_kw = limit * (waiting & (jobs.power_kw > 0))
        waiting = waiting & (jobs.power_kw <= 0)
        laxity[(started_kw > 0) | (left <= _TINY)] = 0.0
    due = np.maximum(laxity + run, _TINY)
    span = np.minimum(due, hours)
    ceiling = np.minimum(limit, left / span)
    floor = np.minimum(limit * np.maximum(span - laxity, 0.0) / span, ceiling)
    if special:
        ceiling = np.where(at_full, limit, ceiling)
        floor = np.where(at_full, limit * (laxity < hours - 1e-7), floor)
    return Work(
        jobs,
        hours,
        due_hours=due,
        run_hours=run,
        laxity_hours=laxity,
        floor_kw=floor,
        ceiling_kw=ceiling,
        finishing_kw=left / hours,
        started_kw=started_kw,
        waiting=waiting,
        shortfall_kwh=shortfall,
    )
