"""The rooms as an asset. Their powers leave out the cooling that the jobs' heat calls for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Zone
from edgectl.control.assets.contract import Schedule, StoredEnergy
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.band import Band
from edgectl.control.lp.site import ROOM_PENALTY, SiteProgram
from edgectl.model.arrays import Flags, Floats, Indices, some, total, within
from edgectl.model.prices import PriceDistribution

HOLD_HOURS = 4.0  # how long cold is taken to wait, and leak, before it is used


class Rooms(NamedTuple):
    """The zones, as columns."""

    zones: tuple[Zone, ...]
    band: Band
    free: Flags  # not left at its baseline
    hours: float  # the span
    plain: bool  # none makes the site draw anything but its cooling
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
    extra_kw_per_c: Floats  # g
    move_cost_kwh_per_c: Floats  # m
    rate_c_per_hour: Floats

    @property
    def site_kw_per_c(self) -> Floats:
        """s"""
        return self.extra_kw_per_c - 1 / self.cooling_gain_c_per_kw

    @property
    def kwh_per_c(self) -> Floats:
        """K"""
        return self.time_constant_hours / self.cooling_gain_c_per_kw

    def cold_kwh(self, temperature_c: Floats) -> float:
        return total((self.setpoint_c - temperature_c) * self.slot_kwh_per_c)

    def stored(self) -> StoredEnergy:
        reach_kwh = total(self.reach_c * self.slot_kwh_per_c * self.free)
        return StoredEnergy(self.cold_kwh(self.temperature_c), -reach_kwh, reach_kwh)

    def worth_per_mwh(self, day: PriceDistribution) -> Floats:
        """Of a kWh of cold. Where warmth is dear, cold earns while it waits, and does not leak."""
        if self.plain:
            return day.quantile(0.5) * thermal.retention(self, HOLD_HOURS)
        growth = HOLD_HOURS * self.site_kw_per_c / self.kwh_per_c
        return day.quantile(0.5) * (np.exp(np.minimum(growth, 0.0)) + np.maximum(growth, 0.0))

    @property
    def low_kw(self) -> Floats:
        return self.band.least_kw

    @property
    def high_kw(self) -> Floats:
        return self.band.most_kw

    def within_range(self, power_kw: Floats) -> Floats:
        return within(power_kw, self.band.least_kw, self.band.most_kw)

    def shedding(self, power_kw: Floats) -> Floats:
        """These floors, but none for a room whose warming would draw more than it saves."""
        if self.plain:
            return power_kw
        futile = (self.site_kw_per_c > 0) | (self.move_cost_kwh_per_c > self.kwh_per_c)
        return np.where(futile, np.inf, power_kw)

    def reaching_kw(self, temperature_c: Floats) -> Floats:
        per_c = thermal.kw_per_c(self, self.hours)
        return thermal.reaching_kw(self, self.uncooled_c, self.temperature_c, temperature_c, per_c)

    def recoverable_in(self, recovery_hours: float, jobs_kw: float) -> "Rooms":
        """With no more warmth, for a price, than each unit takes back in this time when let go."""
        spare_kw = self.max_kw - self.with_jobs(self.idle_kw, jobs_kw)
        return self.no_warmer_than(spare_kw / thermal.kw_per_c(self, recovery_hours))

    def no_warmer_than(self, warm_c: Floats) -> "Rooms":
        """Above their setpoints. A limit on import may still use the whole band."""
        band = self.band
        less_c = within(band.warmest_c - self.setpoint_c - warm_c, 0.0, np.inf)
        least_kw = np.maximum(
            band.least_kw, band.shed_kw + less_c * thermal.kw_per_c(self, self.hours)
        )
        most_kw = np.maximum(band.most_kw, least_kw)
        band = band._replace(warmest_c=band.warmest_c - less_c, least_kw=least_kw, most_kw=most_kw)
        return self._replace(band=band)

    def with_jobs(self, power_kw: Floats, jobs_kw: Floats | float) -> Floats:
        """The units' real power: with what the jobs' heat takes, and within their range."""
        return within(power_kw + self.per_job_kw * jobs_kw, 0.0, self.max_kw)

    def draw_kw(self, power_kw: Floats, jobs_kw: float) -> float:
        cooling_kw = self.with_jobs(power_kw, jobs_kw)
        if self.plain:
            return total(cooling_kw)
        then_c = self.after_cooling(cooling_kw, jobs_kw, self.hours)
        return total(cooling_kw + self.extra_kw(self.temperature_c, then_c))

    def extra_kw(self, from_c: Floats, to_c: Floats) -> Floats:
        """What the site draws beside the cooling, while the rooms move like this over the span."""
        moving_kw = self.move_cost_kwh_per_c * np.abs(to_c - from_c) / self.hours
        return self.extra_kw_per_c * ((from_c + to_c) / 2 - self.setpoint_c) + moving_kw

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
        kwh_per_c = np.where(self.extra_kw_per_c == 0, hours[-1] * kw_per_c[-1], self.kwh_per_c)
        worth[-1] = self.worth_per_mwh(horizon.end_prices) * kwh_per_c
        cooling = program.columns(shape, 0.0, self.max_kw)
        warmth = self._plan_warmth(program, worth)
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

    def _plan_warmth(self, program: SiteProgram, worth: Floats) -> Indices:
        """The degrees above the setpoint at each step's end, with their rate and their draw."""
        hours, shape = program.horizon.hours[:, None], worth.shape
        now_c, step_c = self.temperature_c - self.setpoint_c, self.rate_c_per_hour * hours
        low_c, high_c = (np.zeros(shape) + edge_c - self.setpoint_c for edge_c in self.band[:2])
        low_c[0], high_c[0] = (
            within(now_c + way * step_c[0], low_c[0], high_c[0]) for way in (-1, 1)
        )
        warmth = program.columns(shape, low_c, high_c, worth)
        step, room = np.nonzero(step_c[1:] < (high_c - low_c)[1:])
        if len(step):
            paced = program.rows(len(step), -step_c[step + 1, room], step_c[step + 1, room])
            program.add(paced, warmth[step + 1, room], 1.0)
            program.add(paced, warmth[step, room], -1.0)
        if self.plain:
            return warmth
        before = np.vstack((program.columns(len(now_c), now_c, now_c), warmth[:-1]))
        for end in (before, warmth):
            program.add(program.balance[:, None], end, -self.extra_kw_per_c / 2)
        if some(self.move_cost_kwh_per_c):
            widest_c = np.ptp(np.vstack((low_c, high_c, now_c)), axis=0)
            moved = program.rows(shape, 0.0, 0.0)
            program.add(moved, warmth, 1.0)
            program.add(moved, before, -1.0)
            for way in (-1.0, 1.0):
                move = program.columns(shape, 0.0, widest_c)
                program.add(moved, move, way)
                program.add(program.balance[:, None], move, -self.move_cost_kwh_per_c / hours)
        return warmth
