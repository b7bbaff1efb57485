"""Carries out changes to jobs with few calls of scontrol, and within a time limit."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import structlog

from edgectl.bridges.slurm.commands import Commands, DeniedError, SlurmError
from edgectl.bridges.slurm.squeue import Record

log = structlog.get_logger()

_BATCH = 50  # scontrol makes one request for each job, and a whole call must fit the time limit
_MOST_FAULTS = 5

T = TypeVar("T")


class Update(NamedTuple):
    job: str
    address: str
    begin: int | None
    comment: str


def updates_of(
    parts: Sequence[Record], chosen: Sequence[Record], begin: int | None, edit: Callable[[str], str]
) -> list[Update]:
    """By the job's number if all its parts are treated alike, since an array's parts can split."""
    job, comments = parts[0].job, [edit(part.admin_comment) for part in chosen]
    if len(chosen) == len(parts) and len(set(comments)) == 1:
        return [Update(job, job, begin, comments[0])]
    return [
        Update(job, part.address, begin, comment)
        for part, comment in zip(chosen, comments, strict=True)
    ]


class Updater:
    def __init__(self, commands: Commands) -> None:
        self._commands = commands
        self.may_mark = True

    def apply(self, updates: Iterable[Update], until: float, done: set[str]) -> None:
        """Adds to `done` the jobs whose updates were all made.

        A batch that fails stops no other. What is left at `until` waits for the next round.
        """
        groups: dict[tuple[int | None, str], list[Update]] = defaultdict(list)
        for update in updates:
            groups[update.begin, update.comment].append(update)
        made: set[Update] = set()
        faults: list[SlurmError] = []
        for batch in (batch for group in groups.values() for batch in batches(group)):
            try:
                self._send([update.address for update in batch], batch[0].begin, batch[0].comment)
                made.update(batch)
            except SlurmError as error:
                faults.append(error)
            if time.monotonic() > until or len(faults) >= _MOST_FAULTS:
                break
        unmade = {each.job for group in groups.values() for each in group if each not in made}
        done |= {update.job for update in made} - unmade
        if faults:
            raise faults[0]

    def _send(self, addresses: Sequence[str], begin: int | None, comment: str) -> None:
        """Slurm lets an operator set a begin time, but only an administrator an AdminComment."""
        if self.may_mark:
            with suppress(DeniedError):
                self._commands.update(addresses, begin, comment)
                return
        if begin is not None:
            self._commands.update(addresses, begin, None)
        if self.may_mark:
            log.warning("delays are not marked in Slurm; that takes SlurmUser or an administrator")
            self.may_mark = False


def batches(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[at : at + _BATCH] for at in range(0, len(items), _BATCH))
