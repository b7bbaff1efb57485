"""What is left at its baseline, and the setpoints that let each device do as it would alone."""

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.room.tracking import zone_baseline
from edgectl.model.arrays import total
from edgectl.model.decision import Mode
from edgectl.model.feedback import Feedback
from edgectl.model.setpoints import BatterySetpoint, JobSetpoints, Setpoints, SolarSetpoint
from edgectl.model.snapshot import JOBS, SITE, SOLAR, Snapshot, battery_asset, zone_asset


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


def fallback_cause(snapshot: Snapshot) -> str | None:
    if SITE in snapshot.paused:
        return "control is paused"
    if snapshot.belief.off_grid:
        return "the grid is not known to be present"
    readings = {"meter reading": snapshot.grid_kw, "price": snapshot.price_per_mwh}
    missing = [name for name, value in readings.items() if value is None]
    return f"there is no fresh {' or '.join(missing)}" if missing else None


def left_at_baseline(snapshot: Snapshot, site: Site) -> dict[str, str]:
    """The assets that make the mode `degraded`, each with the cause."""
    unread = [
        *[
            zone_asset(zone.name)
            for zone in site.zones
            if zone.name not in snapshot.zones or zone.name in snapshot.belief.unread
        ],
        *[battery_asset(b.name) for b in site.batteries if b.name not in snapshot.batteries],
        *([JOBS] if site.jobs and snapshot.jobs is None else []),
        *([SOLAR] if site.solar and snapshot.solar is None else []),
    ]
    causes = {**snapshot.belief.excluded, **dict.fromkeys(unread, "has no fresh reading")}
    return causes | dict.fromkeys(snapshot.paused.intersection(site.assets), "is paused")
