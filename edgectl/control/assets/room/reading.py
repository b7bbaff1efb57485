"""The rooms as an asset, from their readings and from what has been learned of them."""

from collections.abc import Collection

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.band import RoomStates, band_of
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.assets.room.samples import RoomReadings
from edgectl.control.assets.room.zones import Zones, zones_of
from edgectl.model.arrays import Flags, Floats, some, total
from edgectl.model.snapshot import Snapshot, ZoneReading
from edgectl.model.times import HOUR


def read_rooms(
    snapshot: Snapshot,
    site: Site,
    memory: RoomsMemory,
    load_kw: float,
    jobs_kw: float,
    margin_share: float = 1.0,
) -> tuple[RoomStates, float]:
    """The rooms, and the load without what is in it only because they are off their setpoints.

    `jobs_kw` is what the flexible jobs draw now: their heat is taken out of the readings.
    """
    zones = zones_of(site)
    if len(snapshot.zones) < len(zones):
        zones = Zones.of(tuple(zone for zone in site.zones if zone.name in snapshot.zones))
    readings, belief = RoomReadings.of(snapshot, zones), snapshot.belief
    bias_c: Floats | float = 0.0
    reach_c = cold_reach_c = zones.tolerance_c
    site_kw_per_c = zones.site_kw_per_c
    if memory.names:
        memory = memory.of(zones)
        bias_c, site_kw_per_c = memory.model.bias_c, memory.site_kw_per_c(zones)
        reach_c = _reach_c(zones, memory, memory.margins.warm_c, margin_share)
        cold_reach_c = _reach_c(zones, memory, memory.margins.cold_c, margin_share)
    extra_kw_per_c = site_kw_per_c + 1 / zones.cooling_gain_c_per_kw
    off_c = readings.temperature_c - zones.setpoint_c
    load_kw = max(load_kw - total(extra_kw_per_c * off_c), 0.0)
    it_kw = np.where(
        np.isnan(readings.it_power_kw),
        zones.it_share * load_kw,
        readings.it_power_kw - zones.it_share * jobs_kw,
    )
    uncooled_c = thermal.uncooled_c(zones, readings.ambient_c, it_kw) + zones.base_c + bias_c

    known, excluded = ~_among(zones.names, belief.assumed), _among(zones.assets, belief.excluded)
    failing = excluded & (off_c > zones.tolerance_c / 2)
    states = RoomStates(
        zones,
        readings.temperature_c,
        reach_c=reach_c * known,
        cold_reach_c=cold_reach_c * known,
        capacity_kw=np.where(failing, readings.power_kw, zones.max_kw),
        uncooled_c=uncooled_c,
        idle_kw=thermal.holding_kw(zones, uncooled_c, zones.setpoint_c),
        extra_kw_per_c=extra_kw_per_c,
        free=known & ~(excluded | _among(zones.assets, snapshot.paused)),
    )
    return states, load_kw


def rooms_of(states: RoomStates, site: Site, jobs_kw: float, hours: float, paced: bool) -> Rooms:
    """`jobs_kw` is the job power that must run in any case."""
    zones, slot_hours = states.zones, site.control.slot_seconds / HOUR
    return Rooms(
        zones=zones.each,
        band=band_of(states, jobs_kw, hours, paced),
        free=states.free,
        hours=hours,
        plain=not (some(states.extra_kw_per_c) or some(zones.move_cost_kwh_per_c)),
        temperature_c=states.temperature_c,
        reach_c=states.reach_c,
        uncooled_c=states.uncooled_c,
        idle_kw=states.idle_kw,
        per_job_kw=zones.per_job_kw,
        setpoint_c=zones.setpoint_c,
        max_kw=zones.max_kw,
        time_constant_hours=zones.time_constant_hours,
        heat_gain_c_per_kw=zones.heat_gain_c_per_kw * zones.it_share,
        cooling_gain_c_per_kw=zones.cooling_gain_c_per_kw,
        slot_kwh_per_c=slot_hours * thermal.kw_per_c(zones, slot_hours),
        extra_kw_per_c=states.extra_kw_per_c,
        move_cost_kwh_per_c=zones.move_cost_kwh_per_c,
        rate_c_per_hour=zones.rate_c_per_hour,
    )


def unplanned_kw(rooms: Rooms, snapshot: Snapshot, jobs_kw: float) -> float:
    """What units under their own control are measured to draw beyond what their model needs."""
    if rooms.free.all():
        return 0.0
    drawn_kw = np.array([snapshot.zones[zone.name].power_kw for zone in rooms.zones])
    return total(np.maximum(drawn_kw - rooms.with_jobs(rooms.low_kw, jobs_kw), 0.0)[~rooms.free])


def rooms_at_rest(site: Site, ambient_c: float | None, load_kw: float) -> Rooms:
    """Each at its setpoint, with its whole band. With no `ambient_c`, outside is as inside."""
    readings = {
        zone.name: ZoneReading(
            zone.setpoint_c, 0.0, zone.setpoint_c if ambient_c is None else ambient_c
        )
        for zone in site.zones
    }
    snapshot = Snapshot(0.0, 0.0, zones=readings)
    states, _ = read_rooms(snapshot, site, RoomsMemory.blank(), load_kw, 0.0)
    rooms = rooms_of(states, site, 0.0, site.control.slot_seconds / HOUR, paced=False)
    coldest_c, warmest_c = rooms.setpoint_c - rooms.reach_c, rooms.setpoint_c + rooms.reach_c
    return rooms._replace(band=rooms.band._replace(coldest_c=coldest_c, warmest_c=warmest_c))


def _reach_c(zones: Zones, memory: RoomsMemory, learned_c: Floats, share: float) -> Floats:
    """A thermostat's overshoot is no noise, so all of its margin is always kept."""
    margin_c = np.fmax(learned_c, memory.margins.least_c) * np.where(zones.thermostat, 1.0, share)
    reach_c: Floats = zones.tolerance_c - margin_c - memory.margins.doubt_c
    return np.maximum(reach_c, 0.0)


def _among(names: tuple[str, ...], chosen: Collection[str]) -> Flags:
    if not chosen:
        return np.zeros(len(names), bool)
    return np.array([name in chosen for name in names], bool)
