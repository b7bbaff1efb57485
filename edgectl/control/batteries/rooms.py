"""A cooling zone is a leaking battery: a room colder than its setpoint holds a charge.

θ' = α·θ + (1 − α)·(θ_a + c·r − b·p), where r includes the power of the jobs being decided.
"""

import math
from collections.abc import Set
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.model.arrays import Flags, Floats, within
from edgectl.model.snapshot import Snapshot, zone_asset
from edgectl.model.state import Feedback, ZoneFeedback
from edgectl.model.times import HOUR

_UNLEARNED = ZoneFeedback()


class Rooms(NamedTuple):
    """The zones that have a reading, as columns."""

    zones: tuple[Zone, ...]
    held: Set[str]  # the names of those that are left at their baseline
    temperature_c: Floats  # θ
    setpoint_c: Floats  # θ_r
    reach_c: Floats  # Δ, less the margin
    max_kw: Floats  # p_m
    capacity_kw: Floats  # p_m, or what a failing unit still delivers
    time_constant_hours: Floats
    cooling_gain: Floats  # b
    job_gain: Floats  # c times the zone's share of the jobs' heat
    uncooled_c: Floats  # where the room would settle with no cooling and no jobs
    idle_kw: Floats  # p_0 with no jobs. It may lie outside the unit's range.
    per_job_kw: Floats  # the cooling that each kW of jobs calls for
    slot_kwh_per_c: Floats  # B for each degree below the setpoint

    @property
    def free(self) -> Flags:
        return np.array([zone.name not in self.held for zone in self.zones], bool)

    def keep(self, hours: float) -> Floats:
        """α"""
        return np.exp(-hours / self.time_constant_hours)

    def kwh_per_c(self, hours: float) -> Floats:
        return -hours / (np.expm1(-hours / self.time_constant_hours) * self.cooling_gain)

    def with_jobs(self, cooling_kw: Floats, jobs_kw: float) -> Floats:
        """`cooling_kw` plus what the jobs' heat takes, within the unit's range."""
        return within(cooling_kw + self.per_job_kw * jobs_kw, 0.0, self.max_kw)

    def after(self, power_kw: Floats, jobs_kw: float, hours: float) -> Floats:
        settle_c = self.uncooled_c + self.job_gain * jobs_kw - self.cooling_gain * power_kw
        return settle_c + self.keep(hours) * (self.temperature_c - settle_c)


def held_zones(snapshot: Snapshot, feedback: Feedback) -> Set[str]:
    """The zones that are paused, or whose unit ignores its setpoint."""
    now = snapshot.time
    held = {name for name, zone in feedback.zones.items() if zone.unresponsive_until > now}
    if snapshot.paused:
        held.update(name for name in snapshot.zones if zone_asset(name) in snapshot.paused)
    return held


def read_rooms(
    snapshot: Snapshot, site: Site, feedback: Feedback, load_kw: float, jobs_kw: float
) -> Rooms:
    """`jobs_kw` is what the flexible jobs draw now: their heat is taken out of the readings."""
    zones = tuple([zone for zone in site.zones if zone.name in snapshot.zones])
    slot_hours = site.control.slot_seconds / HOUR
    values: list[float] = []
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
        gain, job_gain = zone.cooling_gain_c_per_kw, zone.heat_gain_c_per_kw * zone.it_share
        uncooled_c = reading.ambient_c + zone.heat_gain_c_per_kw * it_kw + learned.bias_c
        values += (
            reading.temperature_c,
            zone.setpoint_c,
            max(zone.tolerance_c - learned.margin_c, 0.0),
            zone.max_power_kw,
            reading.power_kw if failing else zone.max_power_kw,
            zone.time_constant_hours,
            gain,
            job_gain,
            uncooled_c,
            (uncooled_c - zone.setpoint_c) / gain,
            job_gain / gain,
            -slot_hours / (math.expm1(-slot_hours / zone.time_constant_hours) * gain),
        )
    columns = np.array(values, float).reshape(-1, 12).T.copy()
    return Rooms(zones, held_zones(snapshot, feedback), *columns)
