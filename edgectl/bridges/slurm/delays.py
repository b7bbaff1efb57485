"""Moves begin times and puts them back, and never touches one that somebody else has set since.

A begin time lapses by itself, so a job is safe even if the bridge and its journal are lost.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypeVar

import structlog
from pydantic import StringConstraints, TypeAdapter

from edgectl.bridges.journal import Journal
from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.jobs import BatchJob
from edgectl.bridges.slurm.squeue import Queue, Record

log = structlog.get_logger()

_BATCH = 50  # scontrol makes one request for each job, and a whole call must fit the time limit
_MOST_FAULTS = 5

T = TypeVar("T")
JobNumber = Annotated[str, StringConstraints(pattern=r"^[0-9]+$")]


@dataclass(frozen=True, slots=True)
class Delay:
    own_begin: int
    begin: int
    before: int  # Slurm has this one until it confirms the move


@dataclass(frozen=True, slots=True)
class Hold:
    """As the first release of the bridge placed them, with `scontrol uhold`."""

    submitted: int  # tells the job from a later one with the same number


class Delays:
    def __init__(self, directory: Path, commands: Commands) -> None:
        self._journal = Journal(directory / "delays.json", TypeAdapter(dict[JobNumber, Delay]))
        self._holds = Journal(directory / "holds.json", TypeAdapter(dict[JobNumber, Hold]))
        self._commands = commands
        self.begins: dict[str, int] = {}  # of the delayed jobs, as Slurm has them
        self.overruled: set[str] = set()  # moved by somebody else, and not to be delayed again

    @property
    def jobs(self) -> set[str]:
        return {*self._journal.entries, *self._holds.entries}

    @property
    def own_begins(self) -> dict[str, int]:
        return {job: delay.own_begin for job, delay in self._journal.entries.items()}

    def review(self, queue: Queue, now: float) -> None:
        """Strikes out the delays that have lapsed, or whose jobs have gone."""
        self.begins, changed = {}, set()
        for job, delay in self._journal.entries.items():
            pending = [part for part in queue.get(job, ()) if not part.running]
            ours = [part for part in pending if part.begin in (delay.begin, delay.before)]
            if len(ours) < len(pending) and min(delay.begin, delay.before) > now:
                changed.add(job)
            if (begin := max((part.begin for part in ours), default=0)) > max(now, delay.own_begin):
                self.begins[job] = begin
        if changed - self.overruled:
            log.info("begin times set by somebody else; left alone", jobs=sorted(changed))
        self.overruled = (self.overruled | changed) & queue.keys()
        self._journal.strike(self._journal.entries.keys() - self.begins.keys())

    def release(self, jobs: Collection[str], queue: Queue, now: float, until: float) -> None:
        """Gives the jobs their owners' begin times back, the soonest first."""
        groups: dict[int | None, list[str]] = defaultdict(list)
        for job in sorted(jobs, key=self.begins.__getitem__):
            own_begin = self._journal.entries[job].own_begin
            groups[own_begin if own_begin > now else None].append(job)
        done: set[str] = set()

        def give_back(begin: int | None, batch: list[str]) -> None:
            addresses = [each for job in batch for each in self._addresses(job, queue[job])]
            self._commands.set_begin(addresses, begin)
            log.info("released", jobs=batch)
            done.update(batch)

        try:
            _in_batches(groups, give_back, until)
        finally:
            self._journal.strike(done)
            for job in done:
                del self.begins[job]

    def move(self, moves: Sequence[tuple[BatchJob, int]], until: float) -> None:
        """Sets begin times. Those that come forward go first, since a deadline may hang on them."""
        entries = {
            job.id: Delay(job.own_begin, begin, self.begins.get(job.id, job.own_begin))
            for job, begin in moves
        }
        if not entries:
            return
        if not self._journal.add(entries):
            raise SlurmError("delays cannot be recorded")
        groups: dict[int, list[str]] = defaultdict(list)
        for job, delay in sorted(entries.items(), key=lambda e: min(e[1].begin, e[1].before)):
            groups[delay.begin].append(job)
        confirmed = {}

        def delay_to(begin: int, batch: list[str]) -> None:
            self._commands.set_begin(batch, begin)
            log.info("delayed", jobs=batch, begin=begin)
            for job in batch:
                self.begins[job] = begin
                confirmed[job] = Delay(entries[job].own_begin, begin, begin)

        try:
            _in_batches(groups, delay_to, until)
        finally:
            self._journal.add(confirmed)

    def lift_holds(self, queue: Queue) -> bool:
        """Says whether there were any. A hold that an administrator took over is left."""
        addresses = []
        for job, hold in self._holds.entries.items():
            parts = queue.get(job, ())
            if any(part.submitted == hold.submitted for part in parts):
                held = [part.address for part in parts if part.reason == "JobHeldUser"]
                addresses += [job] if len(held) == len(parts) else held
        _in_batches(
            {"release": addresses},
            lambda verb, batch: self._commands.run("scontrol", verb, *batch),
            math.inf,
        )
        if addresses:
            log.info("lifted holds", jobs=addresses)
        self._holds.strike(set(self._holds.entries))
        return bool(addresses)

    def _addresses(self, job: str, parts: Sequence[Record]) -> list[str]:
        """The job's number, or its parts one by one if somebody has moved some of an array."""
        pending = [part for part in parts if not part.running]
        ours = [part.address for part in pending if part.begin == self.begins[job]]
        return ours if 0 < len(ours) < len(pending) else [job]


def _in_batches(
    groups: Mapping[T, list[str]], act: Callable[[T, list[str]], object], until: float
) -> None:
    """A batch that fails stops no other. What is left at `until` waits for the next round."""
    faults: list[SlurmError] = []
    batches = (
        (key, jobs[at : at + _BATCH])
        for key, jobs in groups.items()
        for at in range(0, len(jobs), _BATCH)
    )
    for key, batch in batches:
        try:
            act(key, batch)
        except SlurmError as error:
            faults.append(error)
        if time.monotonic() > until or len(faults) >= _MOST_FAULTS:
            break
    if faults:
        raise faults[0]
