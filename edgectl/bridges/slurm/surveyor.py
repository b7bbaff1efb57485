"""Reads the cluster in each round, and remembers from one round to the next what that needs."""

import math
from collections.abc import Callable
from functools import partial

from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.delays import Delays
from edgectl.bridges.slurm.history import History
from edgectl.bridges.slurm.jobs import Listing, flexible_in, list_jobs
from edgectl.bridges.slurm.nodes import read_nodes
from edgectl.bridges.slurm.reservations import read_reservations
from edgectl.bridges.slurm.resources import Resources
from edgectl.bridges.slurm.rules import Rules, read_rules
from edgectl.bridges.slurm.runs import Survey, opted_in
from edgectl.bridges.slurm.squeue import Record
from edgectl.bridges.slurm.waits import Waits
from edgectl.config.bridges import Slurm
from edgectl.model.times import Instant

_RULES_SECONDS = 300.0


class Surveyor:
    def __init__(
        self,
        slurm: Slurm,
        cluster_kw: float,
        commands: Commands,
        delays: Delays,
        history: History,
        now: Callable[[], Instant],
    ) -> None:
        self._slurm, self._cluster_kw, self._commands = slurm, cluster_kw, commands
        self._delays, self._history, self._now = delays, history, now
        self._waits = Waits()
        self._rules, self._rules_read = Rules(), -math.inf
        self._owners: set[tuple[str, ...]] = set()
        self._last = Listing([], 0.0)

    def survey(self, starting: Callable[[str], bool]) -> Listing:
        """`starting` says whether the daemon is about to have a job start."""
        commands, delays, history = self._commands, self._delays, self._history
        queue = delays.read_queue(partial(opted_in, self._slurm), lambda: self._now().wall)
        flexible, now = flexible_in(queue, self._slurm), self._now()
        rules = self._current_rules([queue[job][0] for job in flexible], now)
        reservations = read_reservations(commands, now.wall)
        resources = Resources(read_nodes(commands, reservations.nodes_taken), rules, reservations)
        history.learn(commands, rules.keeps_accounts, now.wall)
        history.note_limits(queue, flexible, now.wall)
        self._waits.observe(queue, resources, flexible, now.wall)
        # The release time of a delayed job only comes forward, so that its plan is steady.
        releases = {job.id: job.release_at for job in self._last.jobs if job.id in delays.standing}
        survey = Survey(
            self._slurm,
            self._cluster_kw,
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
        return self._last

    def _current_rules(self, jobs: list[Record], now: Instant) -> Rules:
        """Slurm shows a QOS's limits for a user or an account only once that has a job in it."""
        owners = {(job.user, job.account, job.qos, *job.partitions) for job in jobs}
        if not owners <= self._owners or now.monotonic > self._rules_read + _RULES_SECONDS:
            self._rules, self._rules_read = read_rules(self._commands), now.monotonic
            self._owners = owners
        return self._rules
