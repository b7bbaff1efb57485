"""The jobs of a replay: fitted to the slots of its trace, then admitted and run slot by slot."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from edgectl.backtest.cluster_load import cluster_load
from edgectl.config.site import Site
from edgectl.control.assets.jobs.ledger import first_come_first_served
from edgectl.model.arrays import Floats, Indices, total
from edgectl.model.columns import selected
from edgectl.model.snapshot import Jobs
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Trace
from edgectl.system.errors import InputError


def slot_of(site: Site, trace: Trace, moments: Floats) -> Indices:
    """For moments that lie on the boundaries of slots."""
    slots: Floats = np.rint((moments - trace.starts[0]) / site.control.slot_seconds)
    return slots.astype(np.intp)


def align_jobs(site: Site, trace: Trace, jobs: JobList) -> tuple[JobList, tuple[str, ...]]:
    """The jobs in order of arrival, with windows of whole slots inside the trace, and notes."""
    if not jobs.ids:
        return jobs, ()
    if site.jobs is None:
        raise InputError("there is a job list, but the site has no [jobs] table with max_power_kw")
    slot, origin, count = site.control.slot_seconds, trace.starts[0], len(trace.starts)
    arrival, deadline = (jobs.arrival - origin) / slot, (jobs.deadline - origin) / slot
    first, last = np.ceil(arrival - 1e-6), np.floor(deadline + 1e-6)
    rounded = (np.abs(first - arrival) > 1e-6) | (np.abs(last - deadline) > 1e-6)
    needed = jobs.energy_kwh / np.maximum(jobs.max_power_kw, 1e-9) * HOUR / slot
    # Rounding must not make a job late that could have been on time.
    possible = needed <= deadline - arrival + 1e-6
    last = np.maximum(last, first + np.where(possible, np.ceil(needed - 1e-6), 1))
    inside = (np.minimum(last, count) > np.maximum(first, 0)) & (jobs.energy_kwh > 0)
    window = np.maximum(last - first, 1)
    first, last = np.maximum(first, 0), np.minimum(last, count)
    share = (last - first) / window
    keep = np.flatnonzero(inside)
    keep = keep[first[keep].argsort(kind="stable")]
    counts = {
        "Jobs whose times were rounded to whole slots": rounded & inside,
        "Jobs that reach past the trace, counted for their share inside it": inside & (share < 1),
        "Jobs left out, being empty or outside the trace": ~inside,
    }
    fitted = replace(
        jobs,
        arrival=origin + first * slot,
        deadline=origin + last * slot,
        energy_kwh=jobs.energy_kwh * share,
        log=None,
    )
    aligned = selected(fitted, keep)
    if jobs.log:
        load = cluster_load(site, trace, jobs.log, uncontrolled_jobs(site, trace, aligned)[0])
        aligned = replace(aligned, log=jobs.log, cluster=load)
    return aligned, tuple(
        f"{what}: {which.sum():,}." for what, which in counts.items() if which.any()
    )


class Backlog:
    """For each slot in turn, call `admit` and then `run`."""

    def __init__(self, site: Site, trace: Trace, submitted: JobList) -> None:
        self._submitted = submitted
        self._hours = site.control.slot_seconds / HOUR
        slots = np.arange(len(trace.starts) + 1)
        self._first_arrival = slot_of(site, trace, submitted.arrival).searchsorted(slots).tolist()
        self.jobs = Jobs()
        self.rows: Indices = np.zeros(0, np.intp)  # of those jobs, in the list that was submitted
        self._record: list[tuple[Indices, Floats]] = []

    def fork(self) -> Self:
        other = copy.copy(self)
        other._record = []
        return other

    def admit(self, slot: int) -> Jobs:
        new, jobs = slice(*self._first_arrival[slot : slot + 2]), self._submitted
        if new.start < new.stop:
            arrived = Jobs(
                jobs.ids[new],
                jobs.deadline[new],
                jobs.max_power_kw[new],
                jobs.energy_kwh[new],
                np.zeros(new.stop - new.start),
                jobs.interruptible[new],
            )
            self.jobs = self.jobs.extend(arrived)
            self.rows = np.concatenate((self.rows, np.arange(new.start, new.stop)))
        return self.jobs

    def run(self, power_kw: Floats) -> Floats:
        """Returns each job's mean power, which is lower for one that ends in the slot."""
        mean_kw = np.minimum(power_kw, self.jobs.remaining_kwh / self._hours)
        ran = mean_kw > 0
        self._record.append((self.rows[ran], mean_kw[ran]))
        self.jobs, unfinished = self.jobs.after(mean_kw, self._hours)
        self.rows = self.rows[unfinished]
        return mean_kw

    def runs(self) -> tuple[Indices, Indices, Floats]:
        """The slot, the job and the power of each job that ran in each slot."""
        rows, powers = zip(*self._record, strict=True)
        slots = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        return slots, np.concatenate(rows), np.concatenate(powers)


def uncontrolled_jobs(site: Site, trace: Trace, jobs: JobList) -> tuple[Floats, Backlog]:
    """Their power in each slot: first come, first served, or as they were recorded."""
    count, hours = len(trace.starts), site.control.slot_seconds / HOUR
    cluster_kw = site.cluster_kw
    backlog, jobs_kw = Backlog(site, trace, jobs), np.zeros(count)
    for slot in range(count):
        queued = backlog.admit(slot)
        wanted_kw = np.minimum(queued.max_power_kw, queued.remaining_kwh / hours)
        recorded_kw = wanted_kw * (jobs.requests.recorded[backlog.rows] if jobs.requests else 0.0)
        room_kw = max(cluster_kw - total(recorded_kw), 0.0)
        listed_kw = first_come_first_served(queued, wanted_kw - recorded_kw, room_kw)
        jobs_kw[slot] = total(backlog.run(recorded_kw + listed_kw))
    return jobs_kw, backlog
