"""Places and lifts holds, and never touches one that somebody else placed.

A hold is written down before it is placed, and struck out only after it is lifted.
"""

import fcntl
import os
import time
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import structlog
from pydantic import StringConstraints, TypeAdapter, ValidationError

from edgectl.bridges.slurm.commands import Commands, Record, SlurmError
from edgectl.bridges.slurm.jobs import BatchJob, Queue, by_job
from edgectl.system.errors import InputError

log = structlog.get_logger()
log = structlog.get_logger()
# scontrol makes one request for each job, and a whole call must fit the time limit.
_BATCH = 50


@dataclass(frozen=True, slots=True)
class Hold:
    submitted: int  # tells the job from a later one with the same number
    release_at: float


_HOLDS = TypeAdapter(dict[Annotated[str, StringConstraints(pattern=r"^[0-9]+$")], Hold])


class HoldFile:
    """The holds that the bridge placed, on disk so that they can be lifted after a crash."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.holds: Mapping[str, Hold] = self._read()
        self._stored: Mapping[str, Hold] = self.holds

    def write(self, holds: Mapping[str, Hold]) -> bool:
        """Replaces the holds, and says whether they are safely on disk."""
        self.holds = holds
        if holds != self._stored:
            try:
                self._store(holds)
            except OSError as error:
                log.error("cannot record holds, so none is placed", cause=str(error))
                return False
            self._stored = holds
        return True

    def _store(self, holds: Mapping[str, Hold]) -> None:
        draft = self._path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(_HOLDS.dump_json(dict(holds)))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        folder = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def _read(self) -> dict[str, Hold]:
        try:
            return _HOLDS.validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return {}
        except ValidationError:
            aside = self._path.rename(self._path.with_suffix(f".damaged-{time.time_ns()}"))
            log.error(
                "the record of holds is damaged; release jobs left in JobHeldUser by hand",
                kept_as=str(aside),
            )
            return {}


@contextmanager
def open_hold_file(directory: Path) -> Iterator[HoldFile]:
    """One bridge at a time has the file of holds."""
    with ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((directory / "lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            hold_file = HoldFile(directory / "holds.json")
        except BlockingIOError:
            raise InputError(f"another bridge is using {directory}; stop it first") from None
        except OSError as error:
            raise InputError(
                f"slurm.directory: cannot use {directory} ({error.strerror}); "
                "it should be a folder that the bridge's user can write"
            ) from None
        yield hold_file


class Holds:
    def __init__(self, hold_file: HoldFile, commands: Commands) -> None:
        self._file = hold_file
        self._commands = commands
        self._placed: set[str] = set()  # those that scontrol has confirmed
        self.overruled: set[str] = set()  # released by their owners, and not to be held again

    @property
    def jobs(self) -> Set[str]:
        return self._file.holds.keys()

    def review(self, queue: Queue) -> None:
        """Strikes out the holds that have gone, or that an administrator has taken over."""
        lost = {
            job for job, hold in self._file.holds.items() if not _held(queue.get(job, ()), hold)
        }
        overruled = lost & self._placed & queue.keys()
        if overruled:
            log.info("holds changed by somebody else; left alone", jobs=sorted(overruled))
        self.overruled = (self.overruled | overruled) & queue.keys()
        self._strike(lost)

    def release(self, jobs: Collection[str], queue: Queue) -> None:
        """Lifts the holds on these jobs, the most urgent first."""
        for batch in _batches(self._by_urgency(jobs)):
            self._placed -= set(batch)
            self._commands.release([part for job in batch for part in _addresses(queue[job])])
            log.info("released", jobs=batch)
            self._strike(batch)

    def release_unseen(self, jobs: Collection[str]) -> None:
        """The same for when squeue fails: it asks about each job by itself."""
        for job in self._by_urgency(jobs):
            if not self._commands.held_by_administrator(job):
                self._placed.discard(job)
                self._commands.release([job])
                log.info("released", jobs=[job])
                self._strike([job])

    def release_all(self) -> None:
        if not self.jobs:
            return
        try:
            queue = by_job(self._commands.queue())
        except SlurmError:
            self.release_unseen(self.jobs)
        else:
            self.review(queue)
            self.release(self.jobs, queue)

    def place(self, jobs: Sequence[BatchJob]) -> None:
        """Holds these jobs, and renews the release times of those already held."""
        before = self._file.holds
        entries = {job.id: Hold(job.submitted, job.release_at) for job in jobs}
        new = [job for job in entries if job not in before]
        if not self._file.write({**before, **entries}):
            self._file.write(before)
            raise SlurmError("holds cannot be recorded")
        for batch in _batches(new):
            self._commands.hold(batch)
            self._placed.update(batch)
            log.info("held", jobs=batch)

    def _by_urgency(self, jobs: Collection[str]) -> list[str]:
        return sorted(jobs, key=lambda job: self._file.holds[job].release_at)

    def _strike(self, jobs: Collection[str]) -> None:
        self._placed -= set(jobs)
        self._file.write({job: hold for job, hold in self._file.holds.items() if job not in jobs})


def _held(parts: Sequence[Record], hold: Hold) -> bool:
    return any(part.held_by_user and part.submitted == hold.submitted for part in parts)


def _addresses(parts: Sequence[Record]) -> list[str]:
    """The job's number, or its parts one by one if an administrator holds some of an array."""
    if all(part.held_by_user for part in parts):
        return [parts[0].job]
    return [part.address for part in parts if part.held_by_user]


def _batches(jobs: list[str]) -> list[list[str]]:
    return [jobs[at : at + _BATCH] for at in range(0, len(jobs), _BATCH)]
