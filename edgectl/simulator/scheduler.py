"""The cluster's job scheduler.

By itself it runs jobs first come, first served, under the cluster's limit. A job that an order
lists gets the power that it is given; one that runs whole cannot be stopped once it has started.
One that is `capped` keeps, when its orders end, to the most that they ever allowed.
A job may draw less than it is given, and its progress follows what it draws.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edgectl.model.snapshot import Jobs
from edgectl.model.times import HOUR
from edgectl.simulator.chance import generator
from edgectl.simulator.habits import NO_HABITS, Habits
from edgectl.simulator.messages import DeviceSetpoint
from edgectl.simulator.pulses import PulseTrain
from edgectl.simulator.world import SubmittedJob

_DONE_KWH = 1e-6
_SLACK_KW = 1e-6
_SLACK_SECONDS = 1.0
_NO_ORDER = DeviceSetpoint(math.inf)


@dataclass(slots=True)
class _Job:
    asked: SubmittedJob
    left_kwh: float
    power_kw: float = 0.0  # what it is given
    share: float = 1.0  # of that, what it draws between checkpoints
    checkpoints: PulseTrain | None = None  # on a clock that runs only while the job does

    @property
    def draw_kw(self) -> float:
        dropped = self.checkpoints.value if self.checkpoints else 0.0
        return self.power_kw * self.share * (1 - dropped)

    def run(self, seconds: float) -> float:
        """Returns its mean draw."""
        train = self.checkpoints
        dropped = train.advance(train.time + seconds) if train else 0.0
        return self.power_kw * self.share * (1 - dropped)


class Scheduler:
    def __init__(
        self, limit_kw: float, overrun_shows: bool, habits: Habits = NO_HABITS, capped: bool = False
    ) -> None:
        self.finished = 0
        self._finished_late = 0
        self._limit_kw = limit_kw
        self._overrun_shows = overrun_shows
        self._habits = habits
        self._capped = capped
        self._most_ordered_kw = 0.0
        self._jobs: list[_Job] = []

    @property
    def owed_kwh(self) -> float:
        return sum(job.left_kwh for job in self._jobs)

    def late(self, moment: float) -> int:
        """Jobs that ended after their deadlines, and those still running past theirs."""
        overdue = sum(moment > job.asked.deadline + _SLACK_SECONDS for job in self._jobs)
        return self._finished_late + overdue

    def submit(self, submissions: Iterable[SubmittedJob]) -> None:
        self._jobs.extend(self._job(asked) for asked in submissions)

    def advance(self, moment: float, seconds: float, order: DeviceSetpoint | None) -> float:
        """Runs the jobs, and returns their mean power."""
        limit_kw = self._limit_kw
        if order:
            self._most_ordered_kw = max(self._most_ordered_kw, sum(order.job_kw.values()))
        elif self._capped and self._most_ordered_kw:
            limit_kw = min(limit_kw, self._most_ordered_kw)
        self._allocate(moment, order or _NO_ORDER, limit_kw)
        hours, used_kwh, ended = seconds / HOUR, 0.0, 0
        for job in self._jobs:
            if job.power_kw:
                mean_kw = job.run(seconds)
                drawn_kwh = min(mean_kw * hours, job.left_kwh)
                job.left_kwh -= drawn_kwh
                used_kwh += drawn_kwh
                if job.left_kwh <= _DONE_KWH:
                    end = moment + drawn_kwh / mean_kw * HOUR
                    self._finished_late += end > job.asked.deadline + _SLACK_SECONDS
                    ended += 1
        if ended:
            self.finished += ended
            self._jobs = [job for job in self._jobs if job.left_kwh > _DONE_KWH]
        return used_kwh / hours

    def listing(self) -> Jobs:
        jobs = self._jobs
        return Jobs(
            tuple(job.asked.id for job in jobs),
            np.array([job.asked.deadline for job in jobs], float),
            np.array([job.asked.max_power_kw for job in jobs], float),
            np.array([self._reported_kwh(job) for job in jobs], float),
            np.array([job.draw_kw for job in jobs], float),
            np.array([job.asked.interruptible for job in jobs], bool),
        )

    def _job(self, asked: SubmittedJob) -> _Job:
        """Its habits follow from its id, so that it has the same ones in plant and twin."""
        job = _Job(asked, asked.needed_kwh)
        if shares := self._habits.job_draw:
            job.share = generator(0, f"draw/{asked.id}").uniform(*shares)
        if pulses := self._habits.checkpoints:
            job.checkpoints = PulseTrain(pulses, generator(0, f"checkpoints/{asked.id}"), 0.0)
        return job

    def _reported_kwh(self, job: _Job) -> float:
        asked = job.asked
        if self._overrun_shows:
            return job.left_kwh * asked.declared_kwh / asked.needed_kwh
        return max(job.left_kwh - (asked.needed_kwh - asked.declared_kwh), 0.0)

    def _allocate(self, moment: float, order: DeviceSetpoint, free_kw: float) -> None:
        """Started whole jobs keep their power; then come the listed jobs, then the rest."""
        listed: list[tuple[_Job, float]] = []
        others: list[tuple[_Job, float]] = []
        for job in self._jobs:
            asked = job.asked
            if job.power_kw and not asked.interruptible:
                free_kw -= job.power_kw
                continue
            job.power_kw = 0.0
            given_kw = order.job_kw.get(asked.id)
            if given_kw is None:
                if moment >= asked.ready:
                    others.append((job, asked.max_power_kw))
            elif given_kw > 0:
                listed.append((job, given_kw))
            elif moment >= order.job_start_at.get(asked.id, math.inf):
                listed.append((job, asked.max_power_kw))
        for job, wanted_kw in listed + others:
            if job.asked.interruptible:
                job.power_kw = max(min(wanted_kw, job.asked.max_power_kw, free_kw), 0.0)
            elif job.asked.max_power_kw <= free_kw + _SLACK_KW:
                job.power_kw = job.asked.max_power_kw
            free_kw -= job.power_kw
