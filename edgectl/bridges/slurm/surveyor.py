"""Reads the cluster in each round, and remembers from one round to the next what that needs."""

import math
from collections.abc import Callable
from typing import NamedTuple

from edgectl.bridges.slurm.budget.licence import with_licence_apart
from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.history import JobHistory
from edgectl.bridges.slurm.jobs import FlexibleJobs, flexible_in, list_jobs
from edgectl.bridges.slurm.nodes import read_nodes
from edgectl.bridges.slurm.reservations import Reservations, read_reservations
from edgectl.bridges.slurm.resources import Resources
from edgectl.bridges.slurm.rules import Rules, read_rules
from edgectl.bridges.slurm.runs import Survey, opted_in
from edgectl.bridges.slurm.squeue import Queue, Record
from edgectl.bridges.slurm.waits import Waits
from edgectl.config.assets import Cluster
from edgectl.config.bridges import Slurm
from edgectl.model.times import Instant

_RULES_SECONDS = 300.0


class ClusterView(NamedTuple):
    queue: Queue
    reservations: Reservations
    survey: Survey
    listing: FlexibleJobs


class Surveyor:
    def __init__(
        self,
        slurm: Slurm,
        cluster: Cluster | None,
        commands: Commands,
        delays: Delays,
        history: JobHistory,
        now: Callable[[], Instant],
        own_reservation: str,
    ) -> None:
        """With no `cluster`, no job is flexible."""
        self._slurm, self._cluster, self._commands = slurm, cluster, commands
        self._own_reservation = own_reservation
        self._delays, self._history, self._now = delays, history, now
        self._waits = Waits()
        self._rules, self._rules_read = Rules(), -math.inf
        self._owners: set[tuple[str, ...]] = set()
        self._last = FlexibleJobs([], 0.0)

    def survey(self, starting: Callable[[str], bool]) -> ClusterView:
        """`starting` says whether the daemon is about to have a job start."""
        commands, delays, history = self._commands, self._delays, self._history
        queue = delays.read_queue(self._matters, lambda: self._now().wall)
        flexible, now = flexible_in(queue, self._slurm) if self._cluster else set(), self._now()
        rules = self._current_rules([p[0] for p in queue.values() if self._matters(p[0])], now)
        reservations = read_reservations(commands, now.wall, self._own_reservation)
        resources = Resources(read_nodes(commands, reservations.nodes_taken), rules, reservations)
        queue = self._without_budget(queue, resources, reservations, now.wall)
        history.learn(commands, rules.keeps_accounts, now.wall)
        history.note_limits(queue, flexible, now.wall)
        self._waits.observe(queue, resources, flexible, now.wall)
        # The release time of a delayed job only comes forward, so that its plan is steady.
        releases = {job.id: job.release_at for job in self._last.jobs if job.id in delays.standing}
        survey = Survey(
            self._slurm,
            self._cluster.max_power_kw if self._cluster else math.inf,
            resources,
            self._waits,
            history,
            now.wall,
            own_begins=delays.own_begins,
            latest_releases=releases | dict.fromkeys(delays.overruled, 0.0),
            contended={job.id for job in self._last.jobs if job.contended},
            starting=starting,
        )
        self._last = list_jobs(queue, flexible, survey)
        return ClusterView(queue, reservations, survey, self._last)

    def _matters(self, part: Record) -> bool:
        """Whether the bridge must work out how long the job can wait."""
        return opted_in(self._slurm, part) or bool(self._slurm.power_cap and part.deadline)

    def _without_budget(
        self, queue: Queue, resources: Resources, reservations: Reservations, now: float
    ) -> Queue:
        if not self._slurm.power_cap:
            return queue
        licence, own, unreserved = self._slurm.licence, reservations.own, None
        if own and own.end > now:
            unreserved = resources.licences(licence) - own.licences.get(licence, 0)
        return with_licence_apart(queue, licence, unreserved)

    def _current_rules(self, jobs: list[Record], now: Instant) -> Rules:
        """Slurm shows a QOS's limits for a user or an account only once that has a job in it."""
        owners = {(job.user, job.account, job.qos, *job.partitions) for job in jobs}
        if not owners <= self._owners or now.monotonic > self._rules_read + _RULES_SECONDS:
            self._rules, self._rules_read = read_rules(self._commands), now.monotonic
            self._owners = owners
        return self._rules
