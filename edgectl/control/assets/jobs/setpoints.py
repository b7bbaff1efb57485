"""What the scheduler is told."""

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.jobs.memory import JobsMemory
from edgectl.control.assets.jobs.work import Work
from edgectl.model.arrays import Floats, total
from edgectl.model.setpoints import JobSetpoints
from edgectl.model.times import HOUR


def job_setpoints(work: Work, power_kw: Floats, start_at: Floats, now: float) -> JobSetpoints:
    running = ~work.jobs.interruptible & (power_kw > 0)
    start_at = np.fmin(start_at, now + work.laxity_hours * HOUR)
    # One that is held back has not come to its time, whatever was planned.
    start_at = np.maximum(start_at, now + work.hours * HOUR * (start_at <= now))
    return JobSetpoints(
        work.jobs.ids,
        power_kw=np.where(running, work.jobs.max_power_kw, power_kw),
        start_at=np.where(work.waiting, np.where(running, now, start_at), np.nan),
        controlled=True,
    )


def jobs_baseline(site: Site, memory: JobsMemory) -> JobSetpoints | None:
    if not site.jobs:
        return None
    jobs = memory.listed
    share = min(site.cluster_kw / max(total(jobs.max_power_kw), 1e-9), 1.0)
    no_starts = np.full(len(jobs), np.nan)
    return JobSetpoints(jobs.ids, jobs.max_power_kw * share, no_starts, controlled=False)
