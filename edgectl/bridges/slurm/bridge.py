"""One round: read the queue, keep the power budget, end the delays that are over, set the others.

A job is delayed to the start that a living order gives it, and never past its release time. A new
job that is about to start unasked is also delayed, for the few ticks until the daemon answers.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import structlog

from edgectl.bridges.setpoints import LatestOrders
from edgectl.bridges.slurm.budget.keeper import Budget
from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.history import JobHistory
from edgectl.bridges.slurm.jobs import BatchJob, FlexibleJobs, slack_seconds
from edgectl.bridges.slurm.marks import Mark, Why
from edgectl.bridges.slurm.setpoints import PlannedStarts, PlanOrder
from edgectl.bridges.slurm.surveyor import ClusterView, Surveyor
from edgectl.config.assets import Cluster
from edgectl.config.bridges import Slurm
from edgectl.model.snapshot import JOBS
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.messages import MAX_JOBS, NOTICE_SECONDS

log = structlog.get_logger()

_ORDERS_TO_ANSWER = 3


class _Answer(NamedTuple):
    """By when the daemon must have listed a new job."""

    order: int
    time: float


class Bridge:
    def __init__(
        self,
        slurm: Slurm,
        cluster: Cluster | None,
        commands: Commands,
        delays: Delays,
        history: JobHistory,
        orders: LatestOrders[PlannedStarts],
        now: Callable[[], Instant],
        budget: Budget | None = None,
    ) -> None:
        self._slurm, self._budget = slurm, budget
        self._timed = cluster is not None and cluster.on_expiry == "timed"
        self._delays, self._orders, self._now = delays, orders, now
        own_reservation = budget.reservation.name if budget else ""
        self._surveyor = Surveyor(slurm, cluster, commands, delays, history, now, own_reservation)
        self._listing = FlexibleJobs([], 0.0)
        self._answers: dict[str, _Answer | None] = {}
        self.problem: str | None = None

    def round(self, most_jobs: int = MAX_JOBS) -> FlexibleJobs | None:
        """What to publish, or None if the cluster could not be read."""
        try:
            view = self._survey(most_jobs)
        except SlurmError as error:
            self._report(str(error))
            return None
        problem = self._keep_budget(view)
        over, moves = self._changes()
        until = time.monotonic() + min(self._slurm.timeout_seconds, self._slurm.poll_seconds)
        try:
            self._delays.release(over, self._now().wall, until)
            self._delays.move(moves, until)
            self._delays.tidy_marks(until)
        except SlurmError as error:
            problem = str(error)
        self._report(problem)
        return self._listing

    def pressing(self) -> bool:
        """Whether the next round should not wait for the next poll."""
        over, moves = self._changes()
        budget_changed = self._budget is not None and self._budget.pressing(self._now())
        return bool(over) or budget_changed or (not self.problem and bool(moves))

    def _keep_budget(self, view: ClusterView) -> str | None:
        """Returns its failure, which must keep no delay from ending."""
        try:
            if self._budget:
                self._budget.keep(view, self._listing.jobs, self._now())
        except SlurmError as error:
            return str(error)
        return None

    def _survey(self, most_jobs: int) -> ClusterView:
        now = self._now()
        view = self._surveyor.survey(partial(self._starting, self._orders.of(JOBS, now), now.wall))
        self._listing = view.listing._replace(jobs=view.listing.jobs[:most_jobs])
        answer = _Answer(self._orders.heard + _ORDERS_TO_ANSWER, now.wall + NOTICE_SECONDS)
        self._answers = {
            job.id: self._answers.get(job.id, answer)
            for job in self._listing.jobs
            if job.own_begin <= now.wall + NOTICE_SECONDS
        }
        return view

    def _starting(self, order: PlanOrder | None, now: float, job: str) -> bool:
        soon = now + slack_seconds(self._slurm)
        return order is not None and order.values.starts.get(job, 0.0) <= soon

    def _changes(self) -> tuple[set[str], dict[str, Mark]]:
        """The jobs to release, and those to give another begin time or another reason."""
        now, standing = self._now(), self._delays.standing
        order = self._orders.of(JOBS, now)
        wanted = {}
        for job in self._listing.jobs:
            if job.power_kw:
                continue
            start, why = self._planned(job, order, now.wall)
            if (begin := int(min(start, job.release_at))) > max(now.wall, job.own_begin):
                wanted[job.id] = Mark(why, begin, job.own_begin)
        over = {job for job in standing.keys() - wanted.keys() if standing[job].begin > now.wall}
        return over, {job: mark for job, mark in wanted.items() if mark != standing.get(job)}

    def _planned(self, job: BatchJob, order: PlanOrder | None, now: float) -> tuple[float, Why]:
        unplanned = Mark(Why.PLAN, 0, job.own_begin)
        standing = self._delays.standing.get(job.id, unplanned)
        if order is None:
            return standing.begin if self._timed else 0.0, standing.why
        start = order.values.starts.get(job.id)
        if job.in_the_way:
            return job.release_at, Why.DEADLINE
        if start is not None:
            self._answers[job.id] = None
            return start, order.values.why
        answer = self._answers.get(job.id)
        if not answer or order.number >= answer.order:
            return 0.0, standing.why
        about_to_start = job.own_begin <= now + slack_seconds(self._slurm)
        return standing.begin or (answer.time if about_to_start else 0.0), standing.why

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.error("Slurm is out of the bridge's control", cause=problem)
        elif self.problem and not problem:
            log.info("Slurm answers again")
        self.problem = problem
