"""Moves begin times and puts them back, and never touches one that somebody else has set since.

A delay is recorded twice: in the journal before it is set, and in the job's mark. Either is enough
to end it. A begin time also lapses by itself, so a job is safe even if both are lost.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import structlog
from pydantic import TypeAdapter

from edgectl.bridges.journal import Journal
from edgectl.bridges.slurm.commands import AT_ONCE, Commands, SlurmError
from edgectl.bridges.slurm.holds import Holds, JobNumber
from edgectl.bridges.slurm.marks import Mark, Marks, Why
from edgectl.bridges.slurm.squeue import Queue, Record, read_queue
from edgectl.bridges.slurm.updates import Update, Updater, updates_of

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Delay:
    """Kept until the job starts, since Slurm forgets when a released job first became eligible."""

    own_begin: int
    begin: int
    before: int  # Slurm has this one until it confirms the move
    why: Why = Why.PRICE
    overruled: bool = False


class Delays:
    def __init__(self, directory: Path, commands: Commands, site: str) -> None:
        self._journal = Journal(directory / "delays.json", TypeAdapter(dict[JobNumber, Delay]))
        self._holds, self._marks = Holds(directory, commands), Marks(site)
        self._commands, self._updater = commands, Updater(commands)
        self._queue: dict[str, Sequence[Record]] = {}  # without the jobs released since
        self._known: dict[str, Delay] = dict(self._journal.entries)
        self.standing: dict[str, Mark] = {}  # of the delayed jobs, as Slurm has them

    @property
    def jobs(self) -> set[str]:
        """Those that are held back, or may be."""
        moved = (job for job, d in self._known.items() if max(d.begin, d.before) > d.own_begin)
        return {*moved, *self.standing, *self._holds.jobs}

    @property
    def own_begins(self) -> dict[str, int]:
        return {job: delay.own_begin for job, delay in self._known.items() if not delay.overruled}

    @property
    def overruled(self) -> set[str]:
        """Moved by somebody else, and not to be delayed again."""
        return {job for job, delay in self._known.items() if delay.overruled}

    def read_queue(self, matters: Callable[[Record], bool], now: Callable[[], float]) -> Queue:
        """Reads the queue, and from it which delays stand."""

        def in_detail(part: Record) -> bool:
            return part.job in self._known or self._marks.is_in(part.admin_comment) or matters(part)

        if self._holds.lift(queue := read_queue(self._commands, in_detail)):
            queue = read_queue(self._commands, in_detail)
        self._review(queue, now())
        return queue

    def release(self, jobs: Collection[str], now: float, until: float) -> None:
        """Gives the jobs their owners' begin times back, the soonest first."""
        updates: list[Update] = []
        for job in sorted(jobs, key=lambda job: self.standing[job].begin):
            mark, parts = self.standing[job], self._queue[job]
            ours = [part for part in parts if part.running or part.begin == mark.begin]
            begin = mark.own_begin if mark.own_begin > now else AT_ONCE
            updates += updates_of(parts, ours, begin, self._marks.without)
        done: set[str] = set()
        try:
            self._updater.apply(updates, until, done)
        finally:
            for job in done:
                del self._queue[job]
                own_begin = self.standing.pop(job).own_begin
                self._known[job] = replace(self._known[job], begin=own_begin, before=own_begin)
            if done:
                log.info("released", jobs=sorted(done))
                self._journal.add(self._known)

    def move(self, moves: Mapping[str, Mark], until: float) -> None:
        """Sets begin times. Those that come forward go first, since a deadline may hang on them."""
        entries = {
            job: Delay(mark.own_begin, mark.begin, self._queue[job][0].begin, mark.why)
            for job, mark in moves.items()
        }
        if not entries:
            return
        if not self._journal.add(entries):
            raise SlurmError("delays cannot be recorded")
        self._known |= entries
        updates: list[Update] = []
        for job in sorted(entries, key=lambda job: min(entries[job].begin, entries[job].before)):
            parts, edit = self._queue[job], partial(self._marks.with_delay, mark=moves[job])
            updates += updates_of(parts, parts, moves[job].begin, edit)
        done: set[str] = set()
        try:
            self._updater.apply(updates, until, done)
        finally:
            for job in done:
                self.standing[job] = moves[job]
                self._known[job] = replace(entries[job], before=moves[job].begin)
            if done:
                log.info("delayed", begins={job: moves[job].begin for job in sorted(done)})
                self._journal.add(self._known)

    def tidy_marks(self, until: float) -> None:
        """Takes the marks off the jobs whose delay is over, and notes a start set by hand."""
        updates: list[Update] = []
        overruled = self.overruled
        for job in self._queue.keys() - self.standing.keys() if self._updater.may_mark else ():
            parts = self._queue[job]
            edit = self._marks.with_left_alone if job in overruled else self._marks.without
            stale = [part for part in parts if edit(part.admin_comment) != part.admin_comment]
            updates += updates_of(parts, stale, None, edit)
        self._updater.apply(updates, until, set())

    def _review(self, queue: Queue, now: float) -> None:
        overruled, known = self.overruled, {}
        self._queue, self.standing = dict(queue), {}
        for job, parts in queue.items():
            pending = [part for part in parts if not part.running]
            if not pending or not (delay := self._recorded(job, pending)):
                continue
            ours = [part.begin for part in pending if part.begin in (delay.begin, delay.before)]
            # Slurm itself moves a begin time that has passed, but only to another that has.
            theirs = [part.begin for part in pending if part.begin not in ours]
            if theirs and max(*theirs, min(delay.begin, delay.before)) > now:
                delay = replace(delay, overruled=True)
            if (begin := max(ours, default=0)) > max(now, delay.own_begin):
                self.standing[job] = Mark(delay.why, begin, delay.own_begin)
            else:
                begin = delay.own_begin
            known[job] = replace(delay, begin=begin, before=begin)
        self._known = known
        if changed := self.overruled - overruled:
            log.info("begin times set by somebody else; left alone", jobs=sorted(changed))
        self._journal.strike(self._journal.entries.keys() - known.keys())
        self._journal.add(known)

    def _recorded(self, job: str, pending: Sequence[Record]) -> Delay | None:
        """A mark that is still true goes before the journal, which may be out of date."""
        delay = self._known.get(job)
        comments = {part.admin_comment for part in pending if part.admin_comment}
        overruled = any(map(self._marks.says_left_alone, comments)) or bool(
            delay and delay.overruled
        )
        mark = next(filter(None, map(self._marks.delay_in, comments)), None)
        if mark and (not delay or any(part.begin == mark.begin for part in pending)):
            return Delay(mark.own_begin, mark.begin, mark.begin, mark.why, overruled)
        if overruled and not delay:
            return Delay(0, 0, 0, overruled=True)
        return delay
