"""A recorded cluster's scheduler and its bridge, between the decision and the jobs.

The decision is shown what the bridge would publish: time limits, run times learned from jobs that
have ended, and where other work waits. The scheduler then starts what there is room for, and gives
what is left to the work that waits.
"""

import copy
from typing import Self

import numpy as np

from edgectl.backtest.backlog import Backlog
from edgectl.control.assets.jobs.ledger import in_turn
from edgectl.control.assets.jobs.run_times import RunTimes, Submission, expected_left
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, some, total
from edgectl.model.snapshot import Jobs
from edgectl.model.times import HOUR
from edgectl.model.trace import ClusterLoad, JobList

_TINY = 1e-9


class OtherWork:
    """The cluster's other jobs as a fluid, which gets ahead of its record or falls behind it."""

    def __init__(self, load: ClusterLoad, hours: float) -> None:
        self._load, self._hours = load, hours
        self._ahead_kwh = 0.0
        self.displaced_kw: list[float] = []  # against the record, in each slot that is over

    @property
    def slot(self) -> int:
        return len(self.displaced_kw)

    @property
    def waiting_kw(self) -> float:
        return float(self._load.waiting_kw[self.slot]) + max(-self._ahead_kwh, 0.0) / self._hours

    @property
    def available_kw(self) -> float:
        """What it leaves, if it keeps to its record."""
        return max(float(self._load.size_kw[self.slot] - self._load.other_kw[self.slot]), 0.0)

    @property
    def unstarted_kw(self) -> float:
        """The room that a job could have if it went before all that has not started."""
        return float(self._load.size_kw[self.slot]) - self._started_kw

    @property
    def _started_kw(self) -> float:
        behind_kw = min(self.displaced_kw[-1], 0.0) if self.displaced_kw else 0.0
        return max(float(self._load.carried_kw[self.slot]) + behind_kw, 0.0)

    def run(self, flexible_kw: float, reserved: bool) -> float:
        """Returns its power against the record. `reserved`: nodes are kept for an older job."""
        load, slot = self._load, self.slot
        recorded_kw = float(load.other_kw[slot])
        due_kw = (float(load.waiting_kwh[slot]) - self._ahead_kwh) / self._hours
        wanted_kw = recorded_kw + min(due_kw, self.waiting_kw)
        room_kw = 0.0 if reserved else float(load.size_kw[slot]) - flexible_kw
        power_kw = max(min(wanted_kw, max(room_kw, self._started_kw)), -flexible_kw)
        displaced_kw = round(power_kw - recorded_kw, 6)
        self._ahead_kwh += displaced_kw * self._hours
        self.displaced_kw.append(displaced_kw)
        return displaced_kw


class RecordedScheduler:
    """For each slot in turn, call `listing` and then `run`. Jobs of a plain list pass through."""

    def __init__(self, backlog: Backlog, jobs: JobList, hours: float) -> None:
        assert jobs.requests and jobs.cluster
        self._backlog, self._jobs, self._requests = backlog, jobs, jobs.requests
        self._load, self._hours = jobs.cluster, hours
        self.other = OtherWork(jobs.cluster, hours)
        self._run_times = RunTimes()
        self._expected_seconds = np.zeros(len(jobs.ids))
        self._admitted = 0
        slots = np.ceil(jobs.energy_kwh / np.maximum(jobs.max_power_kw, _TINY) / hours - 1e-6)
        self._last_start = jobs.deadline - slots * hours * HOUR

    def fork(self, backlog: Backlog) -> Self:
        other = copy.copy(self)
        other._backlog, other._run_times = backlog, RunTimes()
        other._run_times.shares = self._run_times.shares.copy()
        other.other = copy.copy(self.other)
        other.other.displaced_kw = list(self.other.displaced_kw)
        return other

    def listing(self, slot: int, now: float) -> Jobs:
        true, rows, requests = self._backlog.admit(slot), self._backlog.rows, self._requests
        for row in range(self._admitted, arrived := int(rows.max(initial=-1)) + 1):
            if requests.recorded[row]:
                self._expected_seconds[row] = self._run_times.expected_seconds(self._asked(row))
        self._admitted = max(self._admitted, arrived)

        recorded, power_kw = requests.recorded[rows], requests.power_kw[rows]
        ran = (self._jobs.energy_kwh[rows] - true.remaining_kwh) / true.max_power_kw * HOUR
        left = np.maximum(requests.limit_seconds[rows] - ran, 1.0)
        share = np.minimum(expected_left(self._expected_seconds[rows], ran) / left, 1.0)
        waiting = recorded & (true.power_kw <= 0)
        release_at = np.maximum(
            self._last_start[rows] - self._load.margin_seconds[slot] * waiting, now
        )
        before_kw = (power_kw * waiting).cumsum() - power_kw
        return replace(
            true,
            deadline=np.where(recorded, release_at + left, true.deadline),
            max_power_kw=np.where(recorded, power_kw, true.max_power_kw),
            remaining_kwh=np.where(recorded, power_kw * left / HOUR, true.remaining_kwh),
            power_kw=np.where(recorded, power_kw * ~waiting, true.power_kw),
            expected_share=np.where(recorded, share, 1.0),
            contended=waiting & (before_kw < self.other.waiting_kw - _TINY),
            available_kw=self.other.available_kw,
        )

    def run(self, given_kw: Floats, next_in_line: Flags, allowed_kw: float) -> float:
        """Returns the cluster's mean power, less what its other work drew in the record.

        Jobs that end early in the slot make way for those `next_in_line`, up to `allowed_kw`.
        """
        true, rows = self._backlog.jobs, self._backlog.rows
        recorded = self._requests.recorded[rows]
        waiting = recorded & (true.power_kw <= 0)
        mean_kw = np.minimum(true.max_power_kw, true.remaining_kwh / self._hours)
        power_kw = np.where(recorded, mean_kw * ~waiting, np.minimum(given_kw, mean_kw))
        limit_kw = float(self._load.flexible_limit_kw[self.other.slot])
        room_kw = min(limit_kw, self.other.unstarted_kw) + 1e-6
        released = waiting & (given_kw > 0)
        for turn, most_kw in (
            (released, room_kw),
            (waiting & next_in_line & ~released, min(room_kw, allowed_kw)),
        ):
            order = np.flatnonzero(turn)
            order = order[self._last_start[rows[order]].argsort(kind="stable")]
            power_kw[order] = in_turn(mean_kw[order], turn[order], most_kw - total(power_kw))
        ended = recorded & (power_kw * self._hours >= true.remaining_kwh - 1e-7) & (power_kw > 0)
        for row in rows[ended].tolist():
            self._run_times.learn(self._asked(row), float(self._requests.seconds[row]))

        flexible_kw = total(self._backlog.run(power_kw))
        blocked = released & (power_kw <= 0) & (mean_kw <= limit_kw - flexible_kw)
        return flexible_kw + self.other.run(flexible_kw, reserved=some(blocked))

    def _asked(self, row: int) -> Submission:
        requests = self._requests
        return Submission(
            requests.user[row], requests.name[row], float(requests.limit_seconds[row])
        )
