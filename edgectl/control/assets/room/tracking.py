"""Keeps each room on the course that the decision set."""

from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Zone
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.rooms import Rooms
from edgectl.model.arrays import Floats, within
from edgectl.model.decision import Limit, ZoneAction
from edgectl.model.times import HOUR

# An error is worked off over at least this share of the room's time constant. A slow room
# answered faster than that turns its sensor's noise into large swings of power.
_GENTLEST = 1 / 30
_EDGES = {Limit.FULL_POWER: -np.inf, Limit.ZERO_POWER: np.inf}


class Course(NamedTuple):
    """What a decision asked of the rooms. One that is not in it goes to its setpoint."""

    start: float
    end: float
    zones: tuple[ZoneAction, ...] = ()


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
    planned = {zone.name: zone for zone in course.zones if zone.limit is not Limit.BASELINE}
    aims = np.array([_aim_c(zone, planned.get(zone.name)) for zone in rooms.zones], float)
    if least_c is not None:
        aims = np.maximum(aims, least_c)
    return within(aims, band.coldest_c, band.warmest_c)


def _aim_c(zone: Zone, action: ZoneAction | None) -> float:
    if action is None:
        return zone.setpoint_c
    return action.target_c if zone.thermostat else _EDGES.get(action.limit, action.target_c)
