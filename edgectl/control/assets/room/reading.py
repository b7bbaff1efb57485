"""The rooms as an asset, from their readings and from what has been learned of them."""

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.band import RoomState, band_of
from edgectl.control.assets.room.rooms import Rooms
from edgectl.model.feedback import Feedback, ZoneFeedback
from edgectl.model.snapshot import Snapshot, ZoneReading, zone_asset
from edgectl.model.times import HOUR

_UNLEARNED = ZoneFeedback()


def warmth_kw(snapshot: Snapshot, site: Site, feedback: Feedback) -> float:
    """The part of the metered load that is there because rooms are off their setpoints."""
    return sum(
        thermal.extra_kw_per_c(zone, feedback.zones.get(zone.name))
        * (reading.temperature_c - zone.setpoint_c)
        for zone in site.zones
        if (zone.thermostat or zone.site_kw_per_c is not None)
        and (reading := snapshot.zones.get(zone.name))
    )


def _margins_c(zone: Zone, learned: ZoneFeedback, share: float) -> tuple[float, float]:
    """At the warm edge and at the cold one."""
    if zone.thermostat:
        least_c = learned.least_margin_c + learned.doubt_c
        return max(learned.margin_c, least_c), max(learned.cold_margin_c, least_c)
    margin_c = share * max(learned.margin_c, learned.least_margin_c) + learned.doubt_c
    return margin_c, margin_c


def room_states(
    snapshot: Snapshot,
    site: Site,
    feedback: Feedback,
    load_kw: float,
    jobs_kw: float,
    margin_share: float = 1.0,
) -> list[RoomState]:
    """`jobs_kw` is what the flexible jobs draw now: their heat is taken out of the readings."""
    belief, states = snapshot.belief, []
    any_alone = snapshot.paused or belief.excluded
    for zone in site.zones:
        if (reading := snapshot.zones.get(zone.name)) is None:
            continue
        learned = feedback.zones.get(zone.name, _UNLEARNED)
        if reading.it_power_kw is None:
            it_kw = zone.it_share * load_kw
        else:
            it_kw = reading.it_power_kw - zone.it_share * jobs_kw
        alone = bool(any_alone) and snapshot.left_alone(zone_asset(zone.name))
        assumed = zone.name in belief.assumed
        failing = (
            alone
            and zone_asset(zone.name) in belief.excluded
            and reading.temperature_c > zone.setpoint_c + zone.tolerance_c / 2
        )
        bias_c = thermal.base_c(zone) + learned.bias_c
        uncooled_c = thermal.uncooled_c(zone, reading.ambient_c, it_kw) + bias_c
        warm_c, cold_c = _margins_c(zone, learned, margin_share)
        state = RoomState(
            zone,
            reading.temperature_c,
            0.0 if assumed else max(zone.tolerance_c - warm_c, 0.0),
            0.0 if assumed else max(zone.tolerance_c - cold_c, 0.0),
            reading.power_kw if failing else zone.max_power_kw,
            uncooled_c,
            thermal.holding_kw(zone, uncooled_c, zone.setpoint_c),
            thermal.cooling_per_it_kw(zone, zone.it_share),
            thermal.extra_kw_per_c(zone, learned),
            not (alone or assumed),
        )
        states.append(state)
    return states


def rooms_of(
    states: list[RoomState], site: Site, jobs_kw: float, hours: float, paced: bool
) -> Rooms:
    """`jobs_kw` is the job power that must run in any case."""
    slot_hours = site.control.slot_seconds / HOUR
    values: list[float] = []
    for zone, temperature_c, reach_c, _, _, uncooled_c, idle_kw, per_job_kw, extra, _ in states:
        values += (
            *(temperature_c, reach_c, uncooled_c, idle_kw, per_job_kw),
            zone.setpoint_c,
            zone.max_power_kw,
            zone.time_constant_hours,
            zone.heat_gain_c_per_kw * zone.it_share,
            zone.cooling_gain_c_per_kw,
            slot_hours * thermal.kw_per_c(zone, slot_hours),
            *(extra, zone.move_cost_kwh_per_c, zone.rate_c_per_hour),
        )
    columns = np.array(values, float).reshape(-1, 14).T.copy()
    zones, free = tuple([state.zone for state in states]), [state.free for state in states]
    plain = not any(state.extra_kw_per_c or state.zone.move_cost_kwh_per_c for state in states)
    return Rooms(zones, band_of(states, jobs_kw, hours, paced), free, hours, plain, *columns)


def rooms_at_rest(site: Site, ambient_c: float | None, load_kw: float) -> Rooms:
    """Each at its setpoint, with its whole band. With no `ambient_c`, outside is as inside."""
    readings = {
        zone.name: ZoneReading(
            zone.setpoint_c, 0.0, zone.setpoint_c if ambient_c is None else ambient_c
        )
        for zone in site.zones
    }
    states = room_states(Snapshot(0.0, 0.0, zones=readings), site, Feedback(), load_kw, 0.0)
    rooms = rooms_of(states, site, 0.0, site.control.slot_seconds / HOUR, paced=False)
    coldest_c, warmest_c = rooms.setpoint_c - rooms.reach_c, rooms.setpoint_c + rooms.reach_c
    return rooms._replace(band=rooms.band._replace(coldest_c=coldest_c, warmest_c=warmest_c))
