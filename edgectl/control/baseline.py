"""The setpoints that are safe with no readings at all: each device does as it would without us."""

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.model.arrays import total
from edgectl.model.decision import Mode
from edgectl.model.setpoints import (
    BatterySetpoint,
    JobSetpoints,
    Setpoints,
    SolarSetpoint,
    ZoneSetpoint,
)
from edgectl.model.state import Feedback


def zone_baseline(zone: Zone, feedback: Feedback) -> ZoneSetpoint:
    """The power is the last that was known to hold the setpoint, or else the unit's full power."""
    learned = feedback.zones.get(zone.name)
    power_kw = min(learned.nominal_kw, zone.max_power_kw) if learned else zone.max_power_kw
    return ZoneSetpoint(zone.name, zone.setpoint_c, power_kw, controlled=False)


def baseline_setpoints(site: Site, feedback: Feedback) -> Setpoints:
    jobs = feedback.jobs
    cluster_kw = site.jobs.max_power_kw if site.jobs else 0.0
    share = min(cluster_kw / max(total(jobs.max_power_kw), 1e-9), 1.0)
    running = JobSetpoints(jobs.ids, jobs.max_power_kw * share, np.full(len(jobs), np.nan), False)
    return Setpoints(
        Mode.FALLBACK,
        None,
        tuple(zone_baseline(zone, feedback) for zone in site.zones),
        running if site.jobs else None,
        SolarSetpoint(site.solar.capacity_kw, controlled=False) if site.solar else None,
        tuple(BatterySetpoint(battery.name, 0.0, controlled=False) for battery in site.batteries),
    )
