"""What the cluster's earlier jobs teach: how long jobs really run, and how long they may ask to.

squeue shows a job for some minutes after its end. Where accounts are kept, sacct fills in what
ended while no bridge was looking.
"""

import math
from collections import Counter, OrderedDict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from pydantic import FiniteFloat, TypeAdapter

from edgectl.bridges.journal import Journal
from edgectl.bridges.slurm.commands import Commands, SlurmError, slurm_time
from edgectl.bridges.slurm.squeue import Queue, Record, gpus_in, seconds_in
from edgectl.control.assets.jobs.run_times import RunTimes, Submission
from edgectl.model.times import DAY

log = structlog.get_logger()

_SQUEUE = ("squeue", "--all", "--states=CD,F,TO,OOM,CA,CG")
_SQUEUE_FIELDS = ("StartTime", "EndTime", "TimeLimit", "UserID", "Name")
_SACCT = ("sacct", "--allusers", "--allocations", "--state=CD,F,TO,OOM,CA", "--endtime=now")
_SACCT_FIELDS = ("Start", "End", "Timelimit", "UID", "JobName", "Partition", "AllocTRES")
_REMEMBERED_DAYS = 7
_UNLIMITED_SECONDS = int(365 * DAY)
_SAVE_SECONDS = 300.0
_LARGEST_STEP_SECONDS = 60.0


@dataclass(frozen=True, slots=True)
class _Saved:
    until: int = 0  # every job that ended before this has been learned from
    shares: dict[str, FiniteFloat] = field(default_factory=dict)
    longest: dict[int, dict[str, int]] = field(default_factory=dict)  # by day, and by _kind


class JobHistory:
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

    def longest_seconds(self, partition: str, with_gpus: bool) -> int:
        """The longest time limit that such work has had there in the last week."""
        kind = _kind(partition, with_gpus)
        return max((limits.get(kind, 0) for limits in self._longest.values()), default=0)

    def note_limits(self, queue: Queue, flexible: Container[str], now: float) -> None:
        """Flexible jobs with a deadline are booked around each other, and do not count."""
        for job, (part, *_) in queue.items():
            if job not in flexible or not part.deadline:
                self._note_limit(part.partitions, part.request.gpus, part.limit_seconds, now)
        oldest = now // DAY - _REMEMBERED_DAYS
        self._longest = {day: limits for day, limits in self._longest.items() if day >= oldest}

    def learn(self, commands: Commands, keeps_accounts: bool, now: float) -> None:
        """From the jobs that have ended since the last call."""
        ended = _ended(commands.table(_SQUEUE, _SQUEUE_FIELDS))
        if keeps_accounts and not self._caught_up:
            ended += (Counter(_ended(self._accounted(commands, now))) - Counter(ended)).elements()
        self._caught_up = True
        for end, ran_seconds, job in sorted(ended):
            if self._until <= end < int(now):
                self._run_times.learn(job, ran_seconds)
        # A small step back of the clock teaches no job twice, and a large one stops no learning.
        self._until = int(min(max(self._until, now), now + _LARGEST_STEP_SECONDS))
        if abs(now - self._saved_at) >= _SAVE_SECONDS:
            self._saved_at = now
            self.save()

    def save(self) -> None:
        longest = {day: dict(limits) for day, limits in self._longest.items()}
        self._journal.add({"jobs": _Saved(self._until, dict(self._run_times.shares), longest)})

    def _accounted(self, commands: Commands, now: float) -> list[list[str]]:
        """Notes the jobs' limits, and returns the cells that squeue would have had."""
        since = slurm_time(max(self._until, now - _REMEMBERED_DAYS * DAY))
        try:
            rows = commands.table((*_SACCT, f"--starttime={since}"), _SACCT_FIELDS)
        except SlurmError as error:
            log.warning("run times are learned only from now on", cause=str(error))
            return []
        for _, end, limit, _, _, partitions, resources in rows:
            if end.isdecimal() and (seconds_in(limit) or limit == "UNLIMITED"):
                gpus = gpus_in(resources)
                self._note_limit(partitions.split(","), gpus, seconds_in(limit), int(end))
        return [row[: len(_SQUEUE_FIELDS)] for row in rows]

    def _note_limit(self, partitions: Iterable[str], gpus: int, seconds: int, when: float) -> None:
        limits = self._longest.setdefault(int(when // DAY), {})
        for kind in (_kind(partition, gpus > 0) for partition in partitions):
            limits[kind] = max(limits.get(kind, 0), seconds or _UNLIMITED_SECONDS)


def _ended(rows: Iterable[Sequence[str]]) -> list[tuple[int, int, Submission]]:
    """The end and the run time of each job that had a time limit and did run."""
    return [
        (int(end), int(end) - int(start), Submission(user, name, seconds_in(limit)))
        for start, end, limit, user, name in rows
        if start.isdecimal() and end.isdecimal() and int(end) > int(start) and seconds_in(limit)
    ]


def _kind(partition: str, with_gpus: bool) -> str:
    return f"{partition} {'gpus' if with_gpus else 'cpus'}"
