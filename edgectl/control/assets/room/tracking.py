"""Keeps each room on the course that the decision set, without making its compressor hunt."""

from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.rooms import Rooms
from edgectl.model.arrays import Floats, within
from edgectl.model.decision import Limit, ZoneAction
from edgectl.model.feedback import Feedback
from edgectl.model.setpoints import ZoneSetpoint
from edgectl.model.snapshot import zone_asset
from edgectl.model.times import HOUR

_RAMPS_IN_A_SLOT = 12
_DEAD_BAND = 0.02  # of the unit's full power
# An error is worked off over at least this share of the room's time constant. A slow room
# answered faster than that turns its sensor's noise into large swings of power.
_GENTLEST = 1 / 30


class Course(NamedTuple):
    """What a decision asked of the rooms. One that is not in it goes to its setpoint."""

    start: float
    end: float
    zones: tuple[ZoneAction, ...] = ()


def ramp_share(zone: Zone, site: Site, seconds: float) -> float:
    """The share of its whole range that a power, or a temperature that sheds, may cross."""
    ramp = zone.ramp_seconds
    if ramp is None:
        ramp = site.control.slot_seconds / _RAMPS_IN_A_SLOT
    return min(seconds / ramp, 1.0) if ramp else 1.0


def dead_band_kw(zone: Zone) -> float:
    return _DEAD_BAND * zone.max_power_kw if zone.dead_band_kw is None else zone.dead_band_kw


def eased(sent: float | None, wanted: float, dead_band: float, most_change: float) -> float:
    if sent is None:
        return wanted
    if abs(wanted - sent) < dead_band:
        return sent
    return min(max(wanted, sent - most_change), sent + most_change)


def on_course_kw(rooms: Rooms, course: Course, now: float, least_hours: float) -> Floats:
    """The power that the course needs, plus what works off the room's distance from it."""
    band = rooms.band
    planned = {zone.name: (zone.temperature_c, zone.target_c) for zone in course.zones}
    ends = [planned.get(zone.name, (zone.setpoint_c, zone.setpoint_c)) for zone in rooms.zones]
    first_c, last_c = np.array(ends, float).reshape(-1, 2).T
    last_c = within(last_c, band.coldest_c, band.warmest_c)
    hours = max(course.end - course.start, 1e-3) / HOUR
    passed = min(max(now - course.start, 0.0) / HOUR, hours)
    settles_c = first_c + (last_c - first_c) / thermal.leakage(rooms, hours)
    course_c = thermal.moved_c(first_c, settles_c, thermal.retention(rooms, passed))
    if passed == hours:
        settles_c = last_c
    catch_up = np.maximum(_GENTLEST * rooms.time_constant_hours, max(hours - passed, least_hours))
    more_c = (rooms.temperature_c - course_c) * (1 / thermal.leakage(rooms, catch_up) - 1)
    return thermal.holding_kw(rooms, rooms.uncooled_c + more_c, settles_c)


def aims_c(rooms: Rooms, course: Course, least_c: Floats | None) -> Floats:
    """What a thermostat is told. A unit that is to run flat out, or rest, gets an edge."""
    band = rooms.band
    planned = {zone.name: zone for zone in course.zones}
    aims = rooms.setpoint_c.copy()
    for n, zone in enumerate(rooms.zones):
        if (action := planned.get(zone.name)) and action.limit is not Limit.BASELINE:
            edges = {Limit.FULL_POWER: band.coldest_c[n], Limit.ZERO_POWER: band.warmest_c[n]}
            aims[n] = (
                action.target_c if zone.thermostat else edges.get(action.limit, action.target_c)
            )
    if least_c is not None:
        aims = np.maximum(aims, least_c)
    return within(aims, band.coldest_c, band.warmest_c)


class Pace(NamedTuple):
    """What a limit on import asks of the thermostats' ramps."""

    seconds: float  # since the last tick
    shedding: bool  # they may rise as fast as a power may fall
    spare_kw: Floats | None  # they may fall only as fast as this much more cooling takes a room


def room_setpoints(
    rooms: Rooms,
    aims_c: Floats,
    wanted_kw: Floats,
    range_kw: tuple[Floats, Floats],
    site: Site,
    feedback: Feedback,
    pace: Pace,
) -> dict[str, ZoneSetpoint]:
    """The ramp and the dead band smooth the policy's moves. They never hold back a safe one."""
    band, (least_kw, most_kw) = rooms.band, range_kw
    setpoints, hours = {}, pace.seconds / HOUR
    for n in np.flatnonzero(rooms.free).tolist():
        zone, coldest_c, warmest_c = rooms.zones[n], band.coldest_c[n], band.warmest_c[n]
        learned, share = feedback.zones[zone.name], ramp_share(zone, site, pace.seconds)
        sent_c = zone.setpoint_c if learned.sent_c is None else learned.sent_c
        aim_c = sent_c if learned.aim_c is None or learned.sent_c is None else learned.aim_c
        at_rest = aim_c == sent_c
        if abs(aims_c[n] - aim_c) >= zone.dead_band_c or not coldest_c <= aim_c <= warmest_c:
            aim_c = float(aims_c[n])
        # A ramp begins with a step that the unit can see.
        rise_c = fall_c = max(zone.rate_c_per_hour * max(hours, 1e-9), zone.dead_band_c * at_rest)
        if pace.shedding:
            rise_c = max(rise_c, share * 2 * zone.tolerance_c)
        if pace.spare_kw is not None:
            fall_c = min(fall_c, max(pace.spare_kw[n], 0.0) * hours / thermal.kwh_per_c(zone))
        temperature_c = min(max(aim_c, sent_c - fall_c), sent_c + rise_c)
        if not zone.thermostat:  # A thermostat is ramped back in, and let go if that is too slow.
            temperature_c = min(max(temperature_c, coldest_c), warmest_c)
        ramp_kw = share * zone.max_power_kw
        power_kw = eased(learned.sent_kw, wanted_kw[n], dead_band_kw(zone), ramp_kw)
        power_kw = float(min(max(power_kw, least_kw[n]), most_kw[n]))
        setpoints[zone.name] = ZoneSetpoint(zone.name, float(temperature_c), power_kw, True, aim_c)
    return setpoints


def returning_kw(feedback: Feedback) -> float:
    """Cooling that a thermostat may take up again unasked, once its room has warmed."""
    return sum(
        max(zone.nominal_kw - max(zone.sent_kw, zone.power.value), 0.0)
        for zone in feedback.zones.values()
        if zone.sent_kw is not None
    )


def zone_baseline(zone: Zone, feedback: Feedback, site: Site, now: float | None) -> ZoneSetpoint:
    """The power is the last that was known to hold the setpoint, or else the unit's full power.

    For a room that was read at `now`, it also brings the room back to its setpoint.
    """
    learned = feedback.zones.get(zone.name)
    power_kw = min(learned.nominal_kw, zone.max_power_kw) if learned else zone.max_power_kw
    if learned and learned.time == now:
        hours = max(site.control.slot_seconds / 4, site.control.reaction_seconds) / HOUR
        steady_kw = thermal.holding_kw(zone, learned.estimate_c, zone.setpoint_c)
        trust = feedback.trust.get(zone_asset(zone.name))
        if steady_kw > 0 or not (
            trust and trust.until > learned.time
        ):  # a doubted reading warms no room
            power_kw += steady_kw * zone.time_constant_hours / hours
        if learned.reading_c > zone.setpoint_c + zone.tolerance_c:
            power_kw = zone.max_power_kw
    power_kw = min(max(power_kw, 0.0), zone.max_power_kw)
    return ZoneSetpoint(zone.name, zone.setpoint_c, power_kw, controlled=False)
