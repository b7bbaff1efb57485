"""The rooms as an asset. Their powers leave out the cooling that the jobs' heat calls for."""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.contract import Schedule, StoredEnergy
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.band import Band, RoomState, band_of
from edgectl.control.lp.site import ROOM_PENALTY, SiteProgram
from edgectl.model.arrays import Floats, total, within
from edgectl.model.feedback import Feedback, ZoneFeedback
from edgectl.model.prices import PriceDistribution
from edgectl.model.snapshot import Snapshot, ZoneReading, zone_asset
from edgectl.model.times import HOUR

_UNLEARNED = ZoneFeedback()
_HOLD_HOURS = 4.0  # how long cold is taken to wait, and leak, before it is used


class Rooms(NamedTuple):
    """The zones, as columns."""

    zones: tuple[Zone, ...]
    band: Band
    free: list[bool]  # not left at its baseline
    temperature_c: Floats  # θ
    reach_c: Floats  # Δ, less the margin
    uncooled_c: Floats  # where the room would settle with no cooling and no jobs
    idle_kw: Floats  # p_0 with no jobs. It may lie outside the unit's range.
    per_job_kw: Floats  # the cooling that each kW of jobs calls for
    setpoint_c: Floats  # θ_r
    max_kw: Floats  # p_m
    time_constant_hours: Floats
    heat_gain_c_per_kw: Floats  # for each kW of the whole site's IT load
    cooling_gain_c_per_kw: Floats
    slot_kwh_per_c: Floats  # B for each degree below the setpoint

    def cold_kwh(self, temperature_c: Floats) -> float:
        return total((self.setpoint_c - temperature_c) * self.slot_kwh_per_c)

    def stored(self) -> StoredEnergy:
        reach_kwh = sum(compress((self.reach_c * self.slot_kwh_per_c).tolist(), self.free), 0.0)
        return StoredEnergy(self.cold_kwh(self.temperature_c), -reach_kwh, reach_kwh)

    def worth_per_mwh(self, day: PriceDistribution) -> Floats:
        return day.quantile(0.5) * thermal.retention(self, _HOLD_HOURS)

    @property
    def low_kw(self) -> Floats:
        return self.band.least_kw

    @property
    def high_kw(self) -> Floats:
        return self.band.most_kw

    def within_range(self, power_kw: Floats) -> Floats:
        return within(power_kw, self.band.least_kw, self.band.most_kw)

    def recoverable_in(self, recovery_hours: float, jobs_kw: float, hours: float) -> "Rooms":
        """With no more warmth, for a price, than each unit takes back in this time when let go."""
        spare_kw = self.max_kw - self.with_jobs(self.idle_kw, jobs_kw)
        warm_c = spare_kw / thermal.kw_per_c(self, recovery_hours)
        band = self.band
        less_c = within(band.warmest_c - self.setpoint_c - warm_c, 0.0, np.inf)
        least_kw = band.least_kw + less_c * thermal.kw_per_c(self, hours)
        return self._replace(
            band=band._replace(warmest_c=band.warmest_c - less_c, least_kw=least_kw)
        )

    def with_jobs(self, power_kw: Floats, jobs_kw: Floats | float) -> Floats:
        """The units' real power: with what the jobs' heat takes, and within their range."""
        return within(power_kw + self.per_job_kw * jobs_kw, 0.0, self.max_kw)

    def draw_kw(self, power_kw: Floats, jobs_kw: float) -> float:
        return total(self.with_jobs(power_kw, jobs_kw))

    def after(self, power_kw: Floats, jobs_kw: float, hours: float) -> Floats:
        return self.after_cooling(self.with_jobs(power_kw, jobs_kw), jobs_kw, hours)

    def after_cooling(self, cooling_kw: Floats, jobs_kw: float, hours: float) -> Floats:
        """The same, from the units' real power."""
        settling_c = thermal.settling_c(self, self.uncooled_c, cooling_kw)
        settling_c = thermal.uncooled_c(self, settling_c, jobs_kw)
        return thermal.moved_c(self.temperature_c, settling_c, thermal.retention(self, hours))

    def uncooled_with(self, more_ambient_c: Floats, more_it_kw: Floats) -> Floats:
        """A row for each of these changes from the present weather and load."""
        ambient_c = self.uncooled_c + more_ambient_c[:, None]
        return thermal.uncooled_c(self, ambient_c, more_it_kw[:, None])

    def plan(self, program: SiteProgram) -> Callable[[Floats], Schedule]:
        horizon, centre_c = program.horizon, self.setpoint_c
        hours, shape = horizon.hours[:, None], (len(horizon.hours), len(self.zones))
        kw_per_c = thermal.kw_per_c(self, hours)
        carried = (1 - thermal.leakage(self, hours)) * kw_per_c
        worth = np.zeros(shape)
        worth[-1] = self.worth_per_mwh(horizon.end_prices) * (hours[-1] * kw_per_c[-1])
        cooling = program.columns(shape, 0.0, self.max_kw)
        warmth = program.columns(
            shape, self.band.coldest_c - centre_c, self.band.warmest_c - centre_c, worth
        )
        uncooled_c = self.uncooled_with(horizon.more_ambient_c, horizon.more_load_kw)
        nominal_kw = thermal.holding_kw(self, uncooled_c, centre_c)
        nominal_kw[0] += (self.temperature_c - centre_c) * carried[0]
        heat = program.rows(shape, nominal_kw, nominal_kw, program.cost_per_kw[:, None])
        program.add(heat, cooling, 1.0)
        program.add(heat, warmth, kw_per_c)
        program.add(heat[1:], warmth[:-1], -carried[1:])
        program.add(heat, program.jobs[:, None], -self.per_job_kw)
        program.add(program.balance[:, None], cooling, -1.0)
        if program.elastic:
            for sign in (1.0, -1.0):
                program.add(heat, program.columns(shape, 0.0, np.inf, ROOM_PENALTY * hours), sign)
        program.kw_per_job_kw += total(self.per_job_kw)
        return lambda x: Schedule(x[cooling] - self.per_job_kw * x[program.jobs][:, None])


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
        uncooled_c = thermal.uncooled_c(zone, reading.ambient_c, it_kw) + learned.bias_c
        margin_c = margin_share * max(learned.margin_c, learned.least_margin_c) + learned.doubt_c
        state = (
            zone,
            reading.temperature_c,
            0.0 if assumed else max(zone.tolerance_c - margin_c, 0.0),
            reading.power_kw if failing else zone.max_power_kw,
            uncooled_c,
            thermal.holding_kw(zone, uncooled_c, zone.setpoint_c),
            thermal.cooling_per_it_kw(zone, zone.it_share),
            not (alone or assumed),
        )
        states.append(state)
    return states


def rooms_of(states: list[RoomState], site: Site, jobs_kw: float, hours: float) -> Rooms:
    """`jobs_kw` is the job power that must run in any case."""
    slot_hours = site.control.slot_seconds / HOUR
    values: list[float] = []
    for zone, temperature_c, reach_c, _, uncooled_c, idle_kw, per_job_kw, _ in states:
        values += (
            *(temperature_c, reach_c, uncooled_c, idle_kw, per_job_kw),
            zone.setpoint_c,
            zone.max_power_kw,
            zone.time_constant_hours,
            zone.heat_gain_c_per_kw * zone.it_share,
            zone.cooling_gain_c_per_kw,
            slot_hours * thermal.kw_per_c(zone, slot_hours),
        )
    columns = np.array(values, float).reshape(-1, 11).T.copy()
    zones, free = tuple([state[0] for state in states]), [state[-1] for state in states]
    return Rooms(zones, band_of(states, jobs_kw, hours), free, *columns)


def rooms_at_rest(site: Site, ambient_c: float | None, load_kw: float) -> Rooms:
    """Each at its setpoint, with its whole band. With no `ambient_c`, outside is as inside."""
    readings = {
        zone.name: ZoneReading(
            zone.setpoint_c, 0.0, zone.setpoint_c if ambient_c is None else ambient_c
        )
        for zone in site.zones
    }
    states = room_states(Snapshot(0.0, 0.0, zones=readings), site, Feedback(), load_kw, 0.0)
    rooms = rooms_of(states, site, 0.0, site.control.slot_seconds / HOUR)
    coldest_c, warmest_c = rooms.setpoint_c - rooms.reach_c, rooms.setpoint_c + rooms.reach_c
    return rooms._replace(band=rooms.band._replace(coldest_c=coldest_c, warmest_c=warmest_c))
