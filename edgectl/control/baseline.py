"""The setpoints that are safe with no readings at all: each device does as it would without us."""

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.room.tracking import zone_baseline
from edgectl.model.arrays import total
from edgectl.model.decision import Mode
from edgectl.model.setpoints import BatterySetpoint, JobSetpoints, Setpoints, SolarSetpoint
from edgectl.model.state import Feedback


def jobs_baseline(site: Site, feedback: Feedback) -> JobSetpoints | None:
    if not site.jobs:
        return None
    jobs = feedback.jobs
    share = min(site.cluster_kw / max(total(jobs.max_power_kw), 1e-9), 1.0)
    return JobSetpoints(jobs.ids, jobs.max_power_kw * share, np.full(len(jobs), np.nan), False)


def baseline_setpoints(site: Site, feedback: Feedback, now: float | None = None) -> Setpoints:
    return Setpoints(
        Mode.FALLBACK,
        None,
        tuple(zone_baseline(zone, feedback, site, now) for zone in site.zones),
        jobs_baseline(site, feedback),
        SolarSetpoint(site.solar.capacity_kw, controlled=False) if site.solar else None,
        tuple(BatterySetpoint(battery.name, 0.0, controlled=False) for battery in site.batteries),
    )
