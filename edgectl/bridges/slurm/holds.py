"""Places and lifts holds, and never touches one that somebody else placed.

A hold is written down before it is placed, and struck out only after it is lifted.
"""

from collections.abc import Collection, Sequence, Set

import structlog

from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.hold_file import Hold, HoldFile
from edgectl.bridges.slurm.jobs import BatchJob, Queue, by_job
from edgectl.bridges.slurm.records import Record, SlurmError

log = structlog.get_logger()

# scontrol makes one request for each job, and a whole call must fit the time limit.
_BATCH = 50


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
