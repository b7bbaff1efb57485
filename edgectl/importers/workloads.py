"""All of a backtest's jobs, from lists with deadlines and from schedulers' records."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.importers.accounting import JobRecords, read_records
from edgectl.importers.jobs import read_jobs
from edgectl.importers.spelling import Spelling
from edgectl.model.arrays import Flags
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable

_FIELDS = ("arrival", "deadline", "max_power_kw", "energy_kwh", "interruptible")


@dataclass(frozen=True, slots=True)
class SubmittedJobs:
    """A recorded job arrives when it really started, and is due when it really ended."""

    jobs: JobList
    recorded: Flags
    notes: list[str]

    def with_delay(self, hours: float, start: float, end: float) -> JobList:
        """A job that began before the trace has none, and none reaches past the trace's end."""
        due, free = self.jobs.deadline, self.recorded & (self.jobs.arrival >= start)
        later = np.minimum(due + free * hours * HOUR, np.maximum(due, end))
        return replace(self.jobs, deadline=later)


def read_workloads(
    paths: Sequence[Path],
    site: Site,
    spelling: Spelling,
    delay_hours: float | None,
    node_kw: float | None,
) -> SubmittedJobs:
    """A job that two files have alike counts once."""
    rows: dict[tuple[str | float, ...], bool] = {}
    notes, repeats = [], 0
    for path in paths:
        if records := read_records(path, site.timezone, spelling):
            if delay_hours is None:
                raise InputError(
                    f"{path}: has jobs as they ran, with no deadlines. Say by how many hours "
                    "their users would let them be delayed, as in --delay 6"
                )
            jobs = _as_they_ran(records, site, node_kw)
            said = [*records.notes, *_crowding(path, jobs, site)]
        else:
            jobs, said = read_jobs(path, site.timezone, spelling)
        own = list(zip(jobs.ids, *(getattr(jobs, name).tolist() for name in _FIELDS), strict=True))
        repeats += sum(row in rows for row in own)
        rows |= dict.fromkeys(own, records is not None)
        notes += said
    if not rows:
        return SubmittedJobs(JobList(), np.zeros(0, bool), notes)
    if repeats:
        notes.append(f"{counted(repeats, 'job')} in more than one file counted once.")
    ids, arrival, deadline, power_kw, kwh, interruptible = zip(*rows, strict=True)
    columns = (np.array(each, float) for each in (arrival, deadline, power_kw, kwh))
    jobs = JobList(
        _distinct(ids),
        next(columns),
        next(columns),
        next(columns),
        next(columns),
        np.array(interruptible, bool),
    )
    return SubmittedJobs(jobs, np.array(list(rows.values())), notes)


def _crowding(path: Path, jobs: JobList, site: Site) -> list[str]:
    order = np.argsort(np.append(jobs.deadline, jobs.arrival), kind="stable")
    peak_kw = np.append(-jobs.max_power_kw, jobs.max_power_kw)[order].cumsum().max()
    if site.jobs is None or peak_kw <= 1.001 * site.jobs.max_power_kw:
        return []
    return [
        f"{printable(path.name)}: its jobs drew up to {peak_kw:,.0f} kW together, more than "
        "jobs.max_power_kw, so some start later than they did. Raise that key."
    ]


def _distinct(ids: Sequence[str]) -> tuple[str, ...]:
    seen: Counter[str] = Counter()
    names = []
    for name in ids:
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(names)


def _as_they_ran(records: JobRecords, site: Site, node_kw: float | None) -> JobList:
    """Each starts at the nearest slot that is not before its submission."""
    slot, kwh = site.control.slot_seconds, records.energies_kwh(node_kw)
    origin = site.slot_start(float(records.start.min()))
    nearest = np.rint((records.start - origin) / slot)
    start = origin + slot * np.maximum(nearest, np.ceil((records.submitted - origin) / slot - 1e-9))
    seconds = np.maximum(records.seconds, slot)  # a shorter one is spread over its slot
    end = start + slot * np.ceil(seconds / slot - 1e-9)
    return JobList(records.ids, start, end, kwh * HOUR / seconds, kwh, np.zeros(len(kwh), bool))
