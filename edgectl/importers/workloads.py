"""All of a backtest's jobs, from lists with deadlines and from schedulers' records."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from edgectl.config.bridges import Slurm
from edgectl.config.site import Site
from edgectl.importers.accounting import JobRecords, read_records
from edgectl.importers.job_terms import delays_hours, powers_kw
from edgectl.importers.jobs import read_jobs
from edgectl.importers.spelling import Spelling
from edgectl.model.arrays import Floats, Indices, no_floats
from edgectl.model.columns import joined, selected
from edgectl.model.times import HOUR
from edgectl.model.trace import ClusterLog, JobList, Requests
from edgectl.system.text import counted


@dataclass(frozen=True, slots=True)
class RecordTerms:
    """What a scheduler's records leave to be said."""

    slurm: Slurm | None = None
    delay_hours: float | None = None
    node_kw: float | None = None


@dataclass(frozen=True, slots=True)
class SubmittedJobs:
    """A recorded job arrives when it really started, and is due when it really ended."""

    jobs: JobList = field(default_factory=JobList)
    delay_hours: Floats = field(default_factory=no_floats)  # that each owner accepts; NaN: none
    notes: list[str] = field(default_factory=list)

    @property
    def usual_delay_hours(self) -> float | None:
        """The delay of the recorded jobs, if all have the same."""
        delays = np.unique(self.delay_hours[self.delay_hours == self.delay_hours])
        return float(delays[0]) if len(delays) == 1 else None

    def with_delay(self, start: float, end: float, hours: float | None = None) -> JobList:
        """A job that began before the trace has none, and none reaches past the trace's end.

        `hours` goes before each job's own delay.
        """
        due, free = self.jobs.deadline, (self.delay_hours >= 0) & (self.jobs.arrival >= start)
        delay = np.where(free, self.delay_hours if hours is None else hours, 0.0)
        return replace(self.jobs, deadline=np.minimum(due + delay * HOUR, np.maximum(due, end)))


def read_workloads(
    paths: Sequence[Path], site: Site, spelling: Spelling, terms: RecordTerms
) -> SubmittedJobs:
    """A job that two files have alike counts once."""
    parts = []
    for path in paths:
        if records := read_records(path, site.timezone, spelling):
            parts.append(_as_they_ran(records, site, terms))
        else:
            jobs, notes = read_jobs(path, site.timezone, spelling)
            jobs = replace(jobs, requests=Requests.unrecorded(len(jobs.ids)))
            parts.append(SubmittedJobs(jobs, np.full(len(jobs.ids), np.nan), notes))
    if not parts:
        return SubmittedJobs()
    notes = [note for part in parts for note in part.notes]
    jobs = joined([replace(part.jobs, log=None) for part in parts])
    kept = _first_of_each(jobs.ids, jobs.arrival, jobs.deadline, jobs.max_power_kw, jobs.energy_kwh)
    if repeats := len(jobs.ids) - len(kept):
        notes.append(f"{counted(repeats, 'job')} in more than one file counted once.")
    jobs = selected(jobs, kept)
    jobs = replace(jobs, ids=_distinct(jobs.ids))
    if logs := [part.jobs.log for part in parts if part.jobs.log]:
        log = joined(logs)
        jobs = replace(jobs, log=selected(log, _first_of_each(log.ids, log.start, log.end)))
    return SubmittedJobs(jobs, np.concatenate([part.delay_hours for part in parts])[kept], notes)


def _first_of_each(ids: Sequence[str], *columns: Floats) -> Indices:
    first: dict[tuple[object, ...], int] = {}
    for row, key in enumerate(zip(ids, *(column.tolist() for column in columns), strict=True)):
        first.setdefault(key, row)
    return np.array(list(first.values()), np.intp)


def _distinct(ids: Sequence[str]) -> tuple[str, ...]:
    seen: Counter[str] = Counter()
    names = []
    for name in ids:
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(names)


def _as_they_ran(records: JobRecords, site: Site, terms: RecordTerms) -> SubmittedJobs:
    """Each starts at the nearest slot that is not before its submission."""
    delay_hours = delays_hours(records, terms.slurm, terms.delay_hours)
    power_kw = powers_kw(records, terms.slurm, terms.node_kw)
    flexible = (delay_hours >= 0) & (power_kw > 0)
    slot, origin = site.control.slot_seconds, site.slot_start(float(records.start.min()))
    nearest = np.rint((records.start - origin) / slot)
    start = origin + slot * np.maximum(nearest, np.ceil((records.submitted - origin) / slot - 1e-9))
    seconds = np.maximum(records.seconds, slot)  # a shorter one is spread over its slot
    kwh, whole = power_kw * records.seconds / HOUR, np.zeros(len(start), bool)
    requests = Requests(
        recorded=~whole,
        user=records.user,
        name=records.name,
        power_kw=power_kw,
        seconds=records.seconds,
        limit_seconds=np.fmax(records.limit_seconds, records.seconds),
    )
    end = start + slot * np.ceil(seconds / slot - 1e-9)
    jobs = JobList(records.ids, start, end, kwh * HOUR / seconds, kwh, whole, requests)
    jobs = selected(jobs, np.flatnonzero(flexible))
    ended = records.start + records.seconds
    log = ClusterLog(records.ids, records.eligible, records.start, ended, power_kw, flexible)
    return SubmittedJobs(replace(jobs, log=log), delay_hours[flexible], records.notes)
