"""One round: read the queue, lift the holds that are due, place new ones, publish the jobs.

A job is held only while a living order has it waiting and its release time has not come. A new
job is also held for the few ticks that the daemon takes to answer, or it would start unasked.
"""

from collections.abc import Callable

import structlog

from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.holds import Holds
from edgectl.bridges.slurm.jobs import BatchJob, Queue, by_job, flexible_jobs
from edgectl.bridges.slurm.setpoints import LatestSetpoint
from edgectl.config.root import Slurm
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.messages import MAX_JOBS

log = structlog.get_logger()

_ORDERS_TO_ANSWER = 3


class Bridge:
    def __init__(
        self,
        slurm: Slurm,
        cluster_kw: float,
        commands: Commands,
        holds: Holds,
        orders: LatestSetpoint,
        now: Callable[[], Instant],
    ) -> None:
        self._slurm = slurm
        self._cluster_kw = cluster_kw
        self._commands = commands
        self._holds = holds
        self._orders = orders
        self._now = now
        self._jobs: list[BatchJob] = []
        self._answer_by: dict[str, int] = {}  # the number of the order that must list a job
        self.problem: str | None = None

    def round(self) -> list[BatchJob] | None:
        """The jobs to publish, or None if the queue could not be read."""
        try:
            queue = by_job(self._commands.queue())
        except SlurmError as error:
            self._jobs = [job for job in self._jobs if job.id in self._holds.jobs]
            self._report(self._release_unseen() or str(error))
            return None
        self._survey(queue)
        wanted = self._wanted()
        try:
            self._holds.release(self._holds.jobs - wanted.keys(), queue)
            self._holds.place(list(wanted.values()))
        except SlurmError as error:
            self._report(str(error))
        else:
            self._report(None)
        return self._jobs

    def pressing(self) -> bool:
        """Whether the next round should not wait for the next poll."""
        wanted, held = self._wanted().keys(), self._holds.jobs
        return bool(held - wanted) or (not self.problem and bool(wanted - held))

    def _survey(self, queue: Queue) -> None:
        self._holds.review(queue)
        now = self._now().wall
        jobs = flexible_jobs(queue, self._holds.jobs, self._slurm, self._cluster_kw, now)
        self._jobs = sorted(jobs, key=lambda job: (job.submitted, int(job.id)))[:MAX_JOBS]
        soon = self._orders.heard + _ORDERS_TO_ANSWER
        self._answer_by = {job.id: self._answer_by.get(job.id, soon) for job in self._jobs}

    def _wanted(self) -> dict[str, BatchJob]:
        now = self._now()
        order = self._orders.current(now)
        if order is None:
            return {}

        def waits(job: BatchJob) -> bool:
            if job.id not in order.starts:
                return order.number < self._answer_by[job.id]
            self._answer_by[job.id] = 0
            return now.wall < order.starts[job.id]

        return {
            job.id: job
            for job in self._jobs
            if not job.power_kw
            and now.wall < job.release_at
            and job.id not in self._holds.overruled
            and waits(job)
        }

    def _release_unseen(self) -> str | None:
        try:
            self._holds.release_unseen(self._holds.jobs - self._wanted().keys())
        except SlurmError as error:
            return str(error)
        return None

    def _report(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            log.error("Slurm is out of the bridge's control", cause=problem)
        elif self.problem and not problem:
            log.info("Slurm answers again")
        self.problem = problem
