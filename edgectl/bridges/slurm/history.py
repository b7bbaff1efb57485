"""What the cluster's earlier jobs teach: how long jobs really run, and how long they may ask to.

squeue shows a job for some minutes after its end. Where accounts are kept, sacct fills in what
ended while no bridge was looking.
"""

import math
from collections import OrderedDict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from pydantic import FiniteFloat, TypeAdapter

from edgectl.bridges.journal import Journal
from edgectl.bridges.slurm.commands import Commands, SlurmError, slurm_time
from edgectl.bridges.slurm.squeue import Queue, Record, seconds_in
from edgectl.control.assets.jobs.run_times import RunTimes, Submission
from edgectl.model.times import DAY

log = structlog.get_logger()

_SQUEUE = ("squeue", "--all", "--states=CD,F,TO,OOM,CA,CG")
_SQUEUE_FIELDS = ("StartTime", "EndTime", "TimeLimit", "UserID", "Name", "Partition", "Deadline")
_SACCT = ("sacct", "--allusers", "--allocations", "--state=CD,F,TO,OOM,CA", "--endtime=now")
_SACCT_FIELDS = ("Start", "End", "Timelimit", "UID", "JobName", "Partition")
_REMEMBERED_DAYS = 7
_UNLIMITED_SECONDS = int(365 * DAY)
_SAVE_SECONDS = 300.0
_LARGEST_STEP_SECONDS = 60.0


@dataclass(frozen=True, slots=True)
class _Saved:
    until: int = 0  # every job that ended before this has been learned from
    shares: dict[str, FiniteFloat] = field(default_factory=dict)
    longest: dict[int, dict[str, int]] = field(default_factory=dict)  # by day and partition


class History:
    def __init__(self, directory: Path | None = None) -> None:
        path = directory / "history.json" if directory else None
        self._journal = Journal(path, TypeAdapter(dict[str, _Saved]))
        saved = self._journal.entries.get("jobs", _Saved())
        self._until = saved.until
        self._longest = {day: dict(limits) for day, limits in saved.longest.items()}
        self._run_times = RunTimes()
        self._run_times.shares = OrderedDict(saved.shares)
        self._caught_up = False
        self._saved_at = -math.inf

    def expected_seconds(self, part: Record) -> float:
        return self._run_times.expected_seconds(
            Submission(part.user, part.name, part.limit_seconds)
        )

    def longest_seconds(self, partition: str) -> int:
        """The longest time limit that other work has had there in the last week."""
        return max((limits.get(partition, 0) for limits in self._longest.values()), default=0)

    def note_limits(self, queue: Queue, flexible: Container[str], now: float) -> None:
        """Flexible jobs with a deadline are booked around each other, and do not count."""
        for job, parts in queue.items():
            if job not in flexible or not parts[0].deadline:
                self._note_limit(parts[0].partitions, parts[0].limit_seconds, now)
        oldest = now // DAY - _REMEMBERED_DAYS
        self._longest = {day: limits for day, limits in self._longest.items() if day >= oldest}

    def learn(self, commands: Commands, keeps_accounts: bool, now: float) -> None:
        """From the jobs that have ended since the last call."""
        rows = commands.table(_SQUEUE, _SQUEUE_FIELDS)
        if keeps_accounts and not self._caught_up:
            recent = {tuple(row[:5]) for row in rows}
            rows += (row for row in self._accounted(commands, now) if tuple(row[:5]) not in recent)
        self._caught_up = True
        ended = [row for row in rows if row[0].isdecimal() and row[1].isdecimal()]
        for row in sorted(ended, key=lambda row: int(row[1])):
            if self._until <= int(row[1]) < int(now):
                self._learn(row)
        # A small step back of the clock teaches no job twice, and a large one stops no learning.
        self._until = int(min(max(self._until, now), now + _LARGEST_STEP_SECONDS))
        if abs(now - self._saved_at) >= _SAVE_SECONDS:
            self._saved_at = now
            self.save()

    def save(self) -> None:
        longest = {day: dict(limits) for day, limits in self._longest.items()}
        self._journal.add({"jobs": _Saved(self._until, dict(self._run_times.shares), longest)})

    def _accounted(self, commands: Commands, now: float) -> list[list[str]]:
        since = slurm_time(max(self._until, now - _REMEMBERED_DAYS * DAY))
        try:
            return commands.table((*_SACCT, f"--starttime={since}"), _SACCT_FIELDS)
        except SlurmError as error:
            log.warning("run times are learned only from now on", cause=str(error))
            return []

    def _learn(self, row: Sequence[str]) -> None:
        start, end, limit, user, name, partitions, *deadline = row
        ran, limit_seconds = int(end) - int(start), seconds_in(limit)
        if ran <= 0:  # It was cancelled while it waited.
            return
        if limit_seconds:
            self._run_times.learn(Submission(user, name, limit_seconds), ran)
        if (limit_seconds or limit == "UNLIMITED") and not "".join(deadline).isdecimal():
            self._note_limit(partitions.split(","), limit_seconds, int(end))

    def _note_limit(self, partitions: Iterable[str], seconds: int, when: float) -> None:
        limits = self._longest.setdefault(int(when // DAY), {})
        for partition in partitions:
            limits[partition] = max(limits.get(partition, 0), seconds or _UNLIMITED_SECONDS)
