"""Real batteries. The energy below the reserve is not theirs to give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Battery
from edgectl.config.site import Site
from edgectl.control.assets.contract import Schedule, StoredEnergy
from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Floats, total, within
from edgectl.model.snapshot import Snapshot, battery_asset


class Batteries(NamedTuple):
    """The batteries that have a reading and are not paused, as columns."""

    names: tuple[str, ...]
    stored_kwh: Floats
    reserve_kwh: Floats
    capacity_kwh: Floats
    max_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_per_mwh: Floats
    low_kw: Floats
    high_kw: Floats

    def power_to_reach(self, stored_kwh: Floats, hours: float) -> Floats:
        gain = (stored_kwh - self.stored_kwh) / hours
        return np.where(gain > 0, gain / self.charge_efficiency, gain * self.discharge_efficiency)

    def stored(self) -> StoredEnergy:
        reserve_kwh = total(self.reserve_kwh)
        usable_kwh = total(self.capacity_kwh) - reserve_kwh
        return StoredEnergy(total(self.stored_kwh) - reserve_kwh, 0.0, usable_kwh)

    def over(self, hours: float) -> "Batteries":
        """With the range for this span. One found below its reserve is refilled at once."""
        low = within(self.power_to_reach(self.reserve_kwh, hours), -self.max_kw, self.max_kw)
        high = within(self.power_to_reach(self.capacity_kwh, hours), 0.0, self.max_kw)
        return Batteries(*self[:-2], low, high)

    def within_range(self, power_kw: Floats) -> Floats:
        return within(power_kw, self.low_kw, self.high_kw) if self.names else power_kw

    def draw_kw(self, power_kw: Floats, jobs_kw: float) -> float:
        return total(power_kw) if self.names else 0.0

    def gain_kwh(self, power_kw: Floats, hours: float) -> Floats:
        rate = np.where(power_kw > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return power_kw * rate * hours

    def after(self, power_kw: Floats, jobs_kw: float, hours: float) -> Floats:
        return self.stored_kwh + self.gain_kwh(power_kw, hours) if self.names else power_kw

    def wear_costs(self, power_kw: Floats, hours: float) -> Floats:
        return np.maximum(-power_kw, 0.0) * self.wear_per_mwh * hours / 1000

    def wear_cost(self, power_kw: Floats, hours: float) -> float:
        return total(self.wear_costs(power_kw, hours)) if self.names else 0.0

    def plan(self, program: SiteProgram) -> Callable[[Floats], Schedule]:
        horizon = program.horizon
        hours, shape = horizon.hours[:, None], (len(horizon.hours), len(self.names))
        if not self.names:
            return lambda _: Schedule(np.zeros(shape))
        charge = program.columns(shape, 0.0, self.max_kw)
        discharge = program.columns(shape, 0.0, self.max_kw, self.wear_per_mwh * hours)
        worth, start = np.zeros(shape), np.zeros(shape)
        worth[-1], start[0] = horizon.end_prices.quantile(0.5), self.stored_kwh
        low = np.minimum(self.reserve_kwh, self.stored_kwh)
        stored = program.columns(shape, low, np.maximum(self.capacity_kwh, self.stored_kwh), -worth)
        level = program.rows(shape, start, start, -horizon.price_per_mwh[:, None])
        program.add(level, stored, 1.0)
        program.add(level[1:], stored[:-1], -1.0)
        program.add(level, charge, -hours * self.charge_efficiency)
        program.add(level, discharge, hours / self.discharge_efficiency)
        program.add(program.balance[:, None], charge, -1.0)
        program.add(program.balance[:, None], discharge, 1.0)
        return lambda x: Schedule(x[charge] - x[discharge])


def batteries_of(levels: list[tuple[Battery, float]]) -> Batteries:
    rows = [
        (
            stored_kwh,
            battery.reserve_kwh,
            battery.capacity_kwh,
            battery.max_power_kw,
            battery.charge_efficiency,
            battery.discharge_efficiency,
            battery.wear_cost_per_mwh,
            -battery.max_power_kw,
            battery.max_power_kw,
        )
        for battery, stored_kwh in levels
    ]
    names = tuple(battery.name for battery, _ in levels)
    return Batteries(names, *np.array(rows, float).reshape(-1, 9).T)


_NO_BATTERIES = batteries_of([])


def read_batteries(snapshot: Snapshot, site: Site, hours: float) -> Batteries:
    if not snapshot.batteries:
        return _NO_BATTERIES
    return batteries_of(
        [
            (battery, snapshot.batteries[battery.name].stored_kwh)
            for battery in site.batteries
            if battery.name in snapshot.batteries
            and battery_asset(battery.name) not in snapshot.paused
        ]
    ).over(hours)
