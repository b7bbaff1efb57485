"""What the cooling units are told, without making their compressors hunt."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.assets.room.temperature import target_c
from edgectl.control.assets.room.zones import zones_of
from edgectl.model.arrays import Floats, total, within
from edgectl.model.setpoints import ZoneSetpoint
from edgectl.model.times import HOUR

_RAMPS_IN_A_SLOT = 12


class RoomTargets(NamedTuple):
    """What the projection has left each room."""

    aim_c: Floats
    power_kw: Floats
    least_kw: Floats
    most_kw: Floats


class Pace(NamedTuple):
    """What a limit on import asks of the thermostats' ramps."""

    seconds: float  # since the last tick
    shedding: bool  # they may rise as fast as a power may fall
    spare_kw: Floats | None  # they may fall only as fast as this much more cooling takes a room


def room_setpoints(
    rooms: Rooms,
    wanted: RoomTargets,
    baseline_kw: Floats,
    site: Site,
    memory: RoomsMemory,
    pace: Pace,
) -> tuple[ZoneSetpoint, ...]:
    """The ramp and the dead band smooth the policy's moves. They never hold back a safe one."""
    if not (zones := zones_of(site)):
        return ()
    band, unit, hours = rooms.band, memory.unit, pace.seconds / HOUR
    usual_seconds = site.control.slot_seconds / _RAMPS_IN_A_SLOT
    ramp_seconds = np.where(np.isnan(zones.ramp_seconds), usual_seconds, zones.ramp_seconds)
    # The share of its whole range that a power, or a temperature that sheds, may cross.
    share = np.where(ramp_seconds > pace.seconds, pace.seconds / (ramp_seconds + 1e-12), 1.0)

    sent_c = target_c(memory, zones)
    last_aim_c = np.where(np.isnan(unit.aim_c), sent_c, unit.aim_c)
    kept = np.abs(wanted.aim_c - last_aim_c) < zones.dead_band_c
    kept &= (band.coldest_c <= last_aim_c) & (last_aim_c <= band.warmest_c)
    aim_c = np.where(kept, last_aim_c, wanted.aim_c)
    # A ramp begins with a step that the unit can see.
    first_c = zones.dead_band_c * (last_aim_c == sent_c)
    rise_c = fall_c = np.maximum(zones.rate_c_per_hour * max(hours, 1e-9), first_c)
    if pace.shedding:
        rise_c = np.maximum(rise_c, share * 2 * zones.tolerance_c)
    if pace.spare_kw is not None:
        fall_c = np.minimum(fall_c, np.maximum(pace.spare_kw, 0.0) * hours / zones.kwh_per_c)
    ramped_c = within(aim_c, sent_c - fall_c, sent_c + rise_c)
    # A thermostat is ramped back in, and let go if that is too slow.
    inside_c = np.where(
        zones.thermostat, ramped_c, within(ramped_c, band.coldest_c, band.warmest_c)
    )

    sent_kw = np.where(np.isnan(unit.sent_kw), wanted.power_kw, unit.sent_kw)
    step_kw = share * zones.max_kw * (np.abs(wanted.power_kw - sent_kw) >= zones.dead_band_kw)
    eased_kw = within(wanted.power_kw, sent_kw - step_kw, sent_kw + step_kw)
    power_kw = within(eased_kw, wanted.least_kw, wanted.most_kw)
    return tuple(
        map(
            ZoneSetpoint,
            zones.names,
            np.where(rooms.free, inside_c, zones.setpoint_c).tolist(),
            np.where(rooms.free, power_kw, baseline_kw).tolist(),
            rooms.free.tolist(),
            np.where(rooms.free, aim_c, np.full(len(zones), None)).tolist(),
        )
    )


def returning_kw(memory: RoomsMemory) -> float:
    """Cooling that a thermostat may take up again unasked, once its room has warmed."""
    drawn_kw = np.maximum(memory.unit.sent_kw, memory.unit.power_kw)
    return total(np.fmax(memory.model.nominal_kw - drawn_kw, 0.0))


def baseline_kw(
    site: Site, memory: RoomsMemory, now: float | None, doubted: Collection[str] = ()
) -> Floats:
    """The last power that was known to hold each setpoint, or else the unit's full power.

    For a room that was read at `now`, it also brings the room back to its setpoint.
    """
    zones = zones_of(site)
    memory = memory.of(zones)
    hours = max(site.control.slot_seconds / 4, site.control.reaction_seconds) / HOUR
    back_kw = thermal.holding_kw(zones, memory.model.estimate_c, zones.setpoint_c)
    back_kw *= zones.time_constant_hours / hours
    if doubted:  # A doubted reading warms no room.
        back_kw *= (back_kw > 0) | np.array([asset not in doubted for asset in zones.assets], bool)
    hot = memory.sensor.reading_c > zones.setpoint_c + zones.tolerance_c
    back_kw = np.where(memory.read_at == now, np.where(hot, np.inf, back_kw), 0.0)
    return within(np.fmin(memory.model.nominal_kw, zones.max_kw) + back_kw, 0.0, zones.max_kw)


def rooms_baseline(site: Site, power_kw: Floats) -> tuple[ZoneSetpoint, ...]:
    return tuple(
        ZoneSetpoint(zone.name, zone.setpoint_c, kw, controlled=False)
        for zone, kw in zip(site.zones, power_kw.tolist(), strict=True)
    )
