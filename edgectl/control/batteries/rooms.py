"""A cooling zone is a leaking battery: a room colder than its setpoint holds a charge.

θ' = α·θ + (1 − α)·(θ_a + c·r − b·p), where r includes the power of the jobs being decided.
"""

import math
from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.model.arrays import Flags, Floats
from edgectl.model.snapshot import Snapshot, zone_asset
from edgectl.model.state import Feedback, ZoneFeedback

# A unit this close to its full power is about to lose the room, so it stores cold and spends none.
_SCARCE_HEADROOM = 0.15
# A room that needs this little cooling could not be warmed again, so it is not cooled ahead.
_SCARCE_NEED = 0.03
_UNLEARNED = ZoneFeedback()


@dataclass(frozen=True, slots=True)
class Rooms:
    """The zones that have a reading, as columns."""

    zones: tuple[Zone, ...]
    free: Flags  # False: left at its baseline
    temperature_c: Floats  # θ
    setpoint_c: Floats  # θ_r
    reach_c: Floats  # Δ, less the margin
    max_kw: Floats  # p_m
    time_constant_hours: Floats
    cooling_gain: Floats  # b
    job_gain: Floats  # c times the zone's share of the jobs' heat
    uncooled_c: Floats  # where the room would settle with no cooling and no jobs
    capacity_kw: Floats  # p_m, or what a failing unit still delivers

    def keep(self, hours: float) -> Floats:
        """α"""
        return np.exp(-hours / self.time_constant_hours)

    def kwh_per_c(self, hours: float) -> Floats:
        return hours / (-np.expm1(-hours / self.time_constant_hours) * self.cooling_gain)

    @property
    def per_job_kw(self) -> Floats:
        """The cooling power that each kW of jobs calls for."""
        return self.job_gain / self.cooling_gain

    def nominal_kw(self, jobs_kw: float) -> Floats:
        """p_0: the power that holds the setpoint. It may lie outside the unit's range."""
        return (self.uncooled_c + self.job_gain * jobs_kw - self.setpoint_c) / self.cooling_gain

    def feasible(self, power_kw: Floats) -> Floats:
        return np.minimum(np.maximum(power_kw, 0.0), self.max_kw)

    def power_to_reach(self, target_c: Floats, hours: float | Floats) -> Floats:
        """With no jobs running, and with no regard for the unit's range."""
        lost = -np.expm1(-hours / self.time_constant_hours)
        settle_c = self.temperature_c + (target_c - self.temperature_c) / lost
        return (self.uncooled_c - settle_c) / self.cooling_gain

    def settles_at_c(self, power_kw: Floats, jobs_kw: float) -> Floats:
        return self.uncooled_c + self.job_gain * jobs_kw - self.cooling_gain * power_kw

    def after(self, power_kw: Floats, jobs_kw: float, hours: float) -> Floats:
        settle_c = self.settles_at_c(power_kw, jobs_kw)
        return settle_c + self.keep(hours) * (self.temperature_c - settle_c)

    def band_c(self, jobs_kw: float) -> tuple[Floats, Floats]:
        """The coldest and the warmest that a policy may ask for."""
        used = self.nominal_kw(0.0) / self.max_kw
        headroom = 1 - used - self.per_job_kw * jobs_kw / self.max_kw
        reach = self.reach_c * self.free
        low = self.setpoint_c - reach * np.minimum(np.maximum(used / _SCARCE_NEED, 0), 1)
        warmth = np.minimum(np.maximum(2 * headroom / _SCARCE_HEADROOM - 1, -1), 1)
        return low, np.maximum(self.setpoint_c + reach * warmth, low)

    def jobs_room_kw(self, need_kw: Floats) -> Floats:
        """For each room, the most job power that can be cooled on top of `need_kw`."""
        spare, slope = self.capacity_kw - need_kw, self.per_job_kw
        return np.divide(spare, slope, out=np.full(len(spare), math.inf), where=slope > 0)


def held_zones(snapshot: Snapshot, feedback: Feedback) -> Set[str]:
    """The zones that are paused, or whose unit ignores its setpoint."""
    paused = {name for name in snapshot.zones if zone_asset(name) in snapshot.paused}
    deaf = (
        name for name, zone in feedback.zones.items() if zone.unresponsive_until > snapshot.time
    )
    return paused.union(deaf)


def read_rooms(
    snapshot: Snapshot, site: Site, feedback: Feedback, load_kw: float, jobs_kw: float
) -> Rooms:
    """`jobs_kw` is what the flexible jobs draw now: their heat is taken out of the readings."""
    zones = tuple(zone for zone in site.zones if zone.name in snapshot.zones)
    held = held_zones(snapshot, feedback)
    rows = []
    for zone in zones:
        reading, learned = snapshot.zones[zone.name], feedback.zones.get(zone.name, _UNLEARNED)
        if reading.it_power_kw is None:
            it_kw = zone.it_share * load_kw
        else:
            it_kw = reading.it_power_kw - zone.it_share * jobs_kw
        failing = (
            learned.unresponsive_until > snapshot.time
            and reading.temperature_c > zone.setpoint_c + zone.tolerance_c / 2
        )
        rows.append(
            (
                reading.temperature_c,
                zone.setpoint_c,
                max(zone.tolerance_c - learned.margin_c, 0.0),
                zone.max_power_kw,
                zone.time_constant_hours,
                zone.cooling_gain_c_per_kw,
                zone.heat_gain_c_per_kw * zone.it_share,
                reading.ambient_c + zone.heat_gain_c_per_kw * it_kw + learned.bias_c,
                reading.power_kw if failing else zone.max_power_kw,
            )
        )
    free = np.array([zone.name not in held for zone in zones], bool)
    return Rooms(zones, free, *np.array(rows, float).reshape(-1, 9).T)
