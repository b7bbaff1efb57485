"""From what the projection has granted to what each device is told."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.jobs.setpoints import job_setpoints, jobs_baseline
from edgectl.control.assets.power_cap.reading import power_cap_setpoints, power_caps_baseline
from edgectl.control.assets.room.setpoints import Pace, RoomTargets, baseline_kw, room_setpoints
from edgectl.control.assets.room.tracking import aims_c
from edgectl.control.safety.fleet import Fleet, flexible_jobs
from edgectl.control.safety.intent import Intent
from edgectl.control.safety.power_caps import with_slow_groups
from edgectl.control.safety.projection import Allocation
from edgectl.control.state import Feedback
from edgectl.model.arrays import total
from edgectl.model.setpoints import (
    BatterySetpoint,
    JobSetpoints,
    PowerCapSetpoint,
    SolarSetpoint,
    ZoneSetpoint,
)
from edgectl.model.snapshot import Snapshot


class Granted(NamedTuple):
    """One tick's allocation. An asset that has no part in it gets its baseline."""

    site: Site
    snapshot: Snapshot
    feedback: Feedback
    fleet: Fleet
    intent: Intent
    allocation: Allocation

    def zones(self, seconds: float) -> tuple[ZoneSetpoint, ...]:
        """`seconds` have passed since the last tick."""
        rooms, allocation, memory = self.fleet.rooms, self.allocation, self.feedback.rooms
        jobs_kw, power_kw = allocation.jobs_mean_kw, allocation.cooling_kw
        shed = "cooling_kw" in allocation.dispatch.bound
        least_c = rooms.after_cooling(power_kw, jobs_kw, self.fleet.hours) if shed else None
        wanted = RoomTargets(
            aim_c=aims_c(rooms, self.intent.course, least_c),
            power_kw=power_kw,
            least_kw=rooms.with_jobs(rooms.low_kw, jobs_kw),
            most_kw=rooms.with_jobs(rooms.high_kw, jobs_kw),
        )
        headroom_kw, spare_kw = self.fleet.limits.soft_kw - allocation.purchase_kw, None
        if headroom_kw < total(rooms.max_kw):
            wanted = wanted._replace(
                most_kw=power_kw
            )  # Near a limit, none may lag on its way down.
            spare_kw = np.maximum(power_kw - rooms.with_jobs(rooms.idle_kw, jobs_kw), 0.0)
            spare_kw += max(headroom_kw, 0.0) * rooms.max_kw / max(total(rooms.max_kw), 1e-9)
        pace = Pace(seconds, shedding=shed and headroom_kw < 1e-3, spare_kw=spare_kw)
        alone_kw = baseline_kw(self.site, memory, self.snapshot.time, self.snapshot.belief.excluded)
        return room_setpoints(rooms, wanted, alone_kw, self.site, memory, pace)

    def jobs(self) -> JobSetpoints | None:
        if flexible_jobs(self.snapshot, self.site) is None:
            return jobs_baseline(self.site, self.feedback.jobs)
        dispatch, now = self.allocation.dispatch, self.snapshot.time
        setpoints = job_setpoints(self.fleet.work, dispatch.jobs_kw, self.intent.start_at, now)
        return replace(setpoints, for_a_limit="jobs_kw" in dispatch.bound)

    def batteries(self) -> tuple[BatterySetpoint, ...]:
        granted_kw = self.allocation.dispatch.battery_kw.tolist()
        powers = dict(zip(self.fleet.batteries.names, granted_kw, strict=True))
        return tuple(
            BatterySetpoint(each.name, powers.get(each.name, 0.0), controlled=each.name in powers)
            for each in self.site.batteries
        )

    def power_caps(self) -> tuple[PowerCapSetpoint, ...]:
        groups, site = self.fleet.groups, self.site
        if not groups.members:
            return power_caps_baseline(site)
        ahead_kw = np.array([self.intent.ahead_kw.get(each.name, 0.0) for each in groups.members])
        shed_kw = self.allocation.dispatch.shed_kw
        seconds = site.control.reaction_seconds
        shed_kw = with_slow_groups(self.fleet, self.snapshot, seconds, shed_kw, ahead_kw)
        tick_seconds = site.control.tick_seconds
        return power_cap_setpoints(groups, shed_kw, site, self.feedback.groups, tick_seconds)

    def solar(self) -> SolarSetpoint | None:
        """While import is over its limit there is no export to prevent, so all sun is wanted."""
        site, solar, allocation = self.site, self.fleet.solar, self.allocation
        if not site.solar:
            return None
        if (
            not solar.curtailable
            or self.feedback.meter.over_seconds > site.control.patience_seconds
        ):
            return SolarSetpoint(site.solar.capacity_kw, controlled=False)
        limit_kw = allocation.demand_kw + solar.export_kw
        limit_kw = allocation.solar_kw if allocation.solar_held else max(limit_kw, 0.0)
        return SolarSetpoint(min(limit_kw, site.solar.capacity_kw), controlled=True)
