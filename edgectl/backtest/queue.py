"""Fits a job list to the slots of a trace."""

import numpy as np

from edgectl.config.site import Site
from edgectl.errors import InputError
from edgectl.model.arrays import Floats, Indices
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Trace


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
    aligned = JobList(
        tuple(jobs.ids[n] for n in keep.tolist()),
        origin + first[keep] * slot,
        origin + last[keep] * slot,
        jobs.max_power_kw[keep],
        (jobs.energy_kwh * share)[keep],
        jobs.interruptible[keep],
    )
    return aligned, tuple(
        f"{what}: {which.sum():,}." for what, which in counts.items() if which.any()
    )
