"""Keeps each room on the course that the decision set, without making its compressor hunt."""

import numpy as np

from edgectl.config.site import Site
from edgectl.control.batteries.fleet import Fleet
from edgectl.control.compressors import dead_band_kw, eased, ramp_share
from edgectl.control.projection import Allocation
from edgectl.model.arrays import Floats, within
from edgectl.model.decision import Decision, Limit
from edgectl.model.setpoints import ZoneSetpoint
from edgectl.model.state import Feedback
from edgectl.model.times import HOUR

# An error is worked off over at least this share of the room's time constant. A slow room
# answered faster than that turns its sensor's noise into large swings of power.
_GENTLEST = 1 / 30


def on_course_kw(fleet: Fleet, decision: Decision, now: float, least_hours: float) -> Floats:
    """The power that the course needs, plus what works off the room's distance from it."""
    rooms, band = fleet.rooms, fleet.band
    planned = {zone.name: (zone.temperature_c, zone.target_c) for zone in decision.zones}
    ends = [planned.get(zone.name, (zone.setpoint_c, zone.setpoint_c)) for zone in rooms.zones]
    first_c, last_c = np.array(ends, float).reshape(-1, 2).T
    last_c = within(last_c, band.coldest_c, band.warmest_c)
    hours = max(decision.slot_end - decision.time, 1e-3) / HOUR
    passed = min(max(now - decision.time, 0.0) / HOUR, hours)
    tau = rooms.time_constant_hours
    settles_c = first_c - (last_c - first_c) / np.expm1(-hours / tau)
    course_c = first_c - (settles_c - first_c) * np.expm1(-passed / tau)
    if passed == hours:
        settles_c = last_c
    catch_up = np.maximum(_GENTLEST, max(hours - passed, least_hours) / tau)
    more_c = (rooms.temperature_c - course_c) * np.exp(-catch_up) / -np.expm1(-catch_up)
    power_kw: Floats = (rooms.uncooled_c - settles_c + more_c) / rooms.cooling_gain
    return power_kw


def _aims_c(fleet: Fleet, decision: Decision, allocation: Allocation) -> Floats:
    """What a thermostat is told. A unit that is to run flat out, or rest, gets an edge."""
    rooms, band = fleet.rooms, fleet.band
    planned = {zone.name: zone for zone in decision.zones}
    aims = rooms.setpoint_c.copy()
    for n, zone in enumerate(rooms.zones):
        if action := planned.get(zone.name):
            edges = {Limit.FULL_POWER: band.coldest_c[n], Limit.ZERO_POWER: band.warmest_c[n]}
            aims[n] = edges.get(action.limit, action.target_c)
    if "cooling_kw" in allocation.wish.bound:
        granted_c = rooms.after(allocation.cooling_kw, allocation.jobs_mean_kw, fleet.hours)
        aims = np.maximum(aims, granted_c)
    return within(aims, band.coldest_c, band.warmest_c)


def room_setpoints(
    fleet: Fleet,
    decision: Decision,
    allocation: Allocation,
    site: Site,
    feedback: Feedback,
    seconds: float,
) -> dict[str, ZoneSetpoint]:
    """The ramp and the dead band smooth the policy's moves. They never hold back a safe one."""
    rooms, band, wanted_kw = fleet.rooms, fleet.band, allocation.cooling_kw
    aims_c = _aims_c(fleet, decision, allocation)
    least_kw = rooms.with_jobs(band.least_kw, allocation.jobs_mean_kw)
    most_kw = rooms.with_jobs(band.most_kw, allocation.jobs_mean_kw)
    if allocation.purchase_kw > fleet.import_limit_kw - rooms.max_kw.sum():
        most_kw = wanted_kw  # near a limit on import, no unit may lag on its way down
    setpoints = {}
    for n in np.flatnonzero(rooms.free).tolist():
        zone = rooms.zones[n]
        learned, share = feedback.zones[zone.name], ramp_share(zone, site, seconds)
        sent_c = zone.setpoint_c if learned.sent_c is None else learned.sent_c
        temperature_c = eased(sent_c, aims_c[n], zone.dead_band_c, share * 2 * zone.tolerance_c)
        ramp_kw = share * zone.max_power_kw
        power_kw = eased(learned.sent_kw, wanted_kw[n], dead_band_kw(zone), ramp_kw)
        setpoints[zone.name] = ZoneSetpoint(
            zone.name,
            float(min(max(temperature_c, band.coldest_c[n]), band.warmest_c[n])),
            float(min(max(power_kw, least_kw[n]), most_kw[n])),
            controlled=True,
        )
    return setpoints
