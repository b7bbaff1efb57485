"""One round: read the queue, end the delays that are over, set the others, publish the jobs.

A job is delayed to the start that a living order gives it, and never past its release time. A new
job is also delayed for the few ticks that the daemon takes to answer, or it would start unasked.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import structlog

from edgectl.bridges.setpoints import LatestOrders
from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.jobs import BatchJob, Survey, flexible_jobs, opted_in
from edgectl.bridges.slurm.resources import Rules, read_resources, read_rules
from edgectl.bridges.slurm.setpoints import Starts, StartsOrder
from edgectl.bridges.slurm.squeue import Queue, read_queue
from edgectl.bridges.slurm.waits import Waits
from edgectl.config.assets import Cluster
from edgectl.config.bridges import Slurm
from edgectl.model.snapshot import JOBS
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.messages import MAX_JOBS, NOTICE_SECONDS

log = structlog.get_logger()

_ORDERS_TO_ANSWER = 3
_RULES_SECONDS = 300.0
# A distant begin time is set roughly and early, so that jobs share calls of scontrol and a plan
# that shifts a little needs none. It is set exactly when it comes near.
_ROUGH_SECONDS = 300
_NEAR_SECONDS = 900


class _Answer(NamedTuple):
    """By when the daemon must have listed a new job."""

    order: int
    time: float


class Bridge:
    def __init__(
        self,
        slurm: Slurm,
        cluster: Cluster,
        commands: Commands,
        delays: Delays,
        orders: LatestOrders[Starts],
        now: Callable[[], Instant],
    ) -> None:
        self._slurm, self._cluster = slurm, cluster
        self._commands, self._delays, self._orders, self._now = commands, delays, orders, now
        self._waits = Waits(partial(opted_in, slurm), slurm.poll_seconds)
        self._rules, self._rules_read = Rules(), -math.inf
        self._jobs: list[BatchJob] = []
        self._answers: dict[str, _Answer | None] = {}
        self.problem: str | None = None

    def round(self, most_jobs: int = MAX_JOBS) -> list[BatchJob] | None:
        """The jobs to publish, or None if the queue could not be read."""
        try:
            queue = self._survey(most_jobs)
        except SlurmError as error:
            self._report(str(error))
            return None
        over, moves = self._changes()
        until = time.monotonic() + min(self._slurm.timeout_seconds, self._slurm.poll_seconds)
        try:
            self._delays.release(over, queue, self._now().wall, until)
            self._delays.move(moves, until)
        except SlurmError as error:
            self._report(str(error))
        else:
            self._report(None)
        return self._jobs

    def pressing(self) -> bool:
        """Whether the next round should not wait for the next poll."""
        over, moves = self._changes()
        return bool(over) or (not self.problem and bool(moves))

    def _survey(self, most_jobs: int) -> Queue:
        commands, delays = self._commands, self._delays
        if delays.lift_holds(queue := read_queue(commands)):
            queue = read_queue(commands)
        now = self._now()
        delays.review(queue, now.wall)
        if now.monotonic > self._rules_read + _RULES_SECONDS:
            self._rules, self._rules_read = read_rules(commands), now.monotonic
        resources = read_resources(commands, self._rules)
        self._waits.observe(queue, resources, delays.begins, now.wall)
        survey = Survey(
            self._slurm,
            self._cluster.max_power_kw,
            resources,
            self._waits,
            delays.own_begins,
            now.wall,
            partial(self._starting, self._orders.of(JOBS, now), now.wall),
        )
        jobs = sorted(flexible_jobs(queue, survey), key=lambda job: (job.submitted, int(job.id)))
        self._jobs = jobs[:most_jobs]
        answer = _Answer(self._orders.heard + _ORDERS_TO_ANSWER, now.wall + NOTICE_SECONDS)
        self._answers = {
            job.id: self._answers.get(job.id, answer)
            for job in self._jobs
            if job.own_begin <= now.wall + NOTICE_SECONDS
        }
        return queue

    def _starting(self, order: StartsOrder | None, now: float, job: str) -> bool:
        soon = now + self._slurm.poll_seconds + self._slurm.timeout_seconds
        return order is not None and order.values.get(job, 0.0) <= soon

    def _changes(self) -> tuple[set[str], list[tuple[BatchJob, int]]]:
        """The jobs to release, and those to give another begin time."""
        now, begins = self._now(), self._delays.begins
        order = self._orders.of(JOBS, now)
        kept, moves = set(), []
        for job in self._jobs:
            if job.power_kw or job.id in self._delays.overruled:
                continue
            begin = int(min(self._planned(job, order), job.release_at))
            if begin <= max(now.wall, job.own_begin):
                continue
            kept.add(job.id)
            standing = begins.get(job.id, job.own_begin)
            if standing > now.wall + _NEAR_SECONDS and 0 <= begin - standing < 2 * _ROUGH_SECONDS:
                continue
            if (rough := begin - begin % _ROUGH_SECONDS) > max(
                now.wall + _NEAR_SECONDS, job.own_begin
            ):
                begin = rough
            if begin != standing:
                moves.append((job, begin))
        return {job for job, begin in begins.items() if job not in kept and begin > now.wall}, moves

    def _planned(self, job: BatchJob, order: StartsOrder | None) -> float:
        if order is None:
            timed = self._cluster.on_expiry == "timed"
            return self._delays.begins.get(job.id, 0) if timed else 0.0
        if job.in_the_way:
            return job.release_at
        if job.id in order.values:
            self._answers[job.id] = None
            return order.values[job.id]
        answer = self._answers.get(job.id)
        if answer and order.number < answer.order:
            return max(answer.time, self._delays.begins.get(job.id, 0))
        return 0.0

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.error("Slurm is out of the bridge's control", cause=problem)
        elif self.problem and not problem:
            log.info("Slurm answers again")
        self.problem = problem
