"""Real batteries. The energy below the reserve is not theirs to give."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Battery
from edgectl.control.assets.contract import Schedule, StoredEnergy
from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Floats, total, within


class Batteries(NamedTuple):
    """The batteries that have a reading and are not left alone, as columns."""

    names: tuple[str, ...]
    stored_kwh: Floats
    reserve_kwh: Floats
    capacity_kwh: Floats
    charge_kw: Floats  # these two: its ratings, or less if it reports less or is weak
    discharge_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_per_mwh: Floats
    low_kw: Floats
    high_kw: Floats
    limit_low_kw: Floats  # as far as it may go to hold a limit on import
    least_refill_kw: Floats  # to which a demand charge may slow the refill of its reserve

    def power_to_reach(self, stored_kwh: Floats, hours: float) -> Floats:
        gain = (stored_kwh - self.stored_kwh) / hours
        return np.where(gain > 0, gain / self.charge_efficiency, gain * self.discharge_efficiency)

    def deliverable_kwh(self, stored_kwh: Floats) -> Floats:
        """What each could give from this level, down to its reserve."""
        return np.maximum(stored_kwh - self.reserve_kwh, 0.0) * self.discharge_efficiency

    def stored(self) -> StoredEnergy:
        reserve_kwh = total(self.reserve_kwh)
        usable_kwh = total(self.capacity_kwh) - reserve_kwh
        return StoredEnergy(total(self.stored_kwh) - reserve_kwh, 0.0, usable_kwh)

    def over(self, hours: float, limit_hours: float, kept_kwh: float = 0.0) -> "Batteries":
        """With its range. One found below its reserve is refilled, whatever the price.

        A price may spend it over `hours`, but for `kept_kwh`; a limit, over `limit_hours`.
        """
        if not self.names:
            return self
        floor_kwh, ratings = self.reserve_kwh, (-self.discharge_kw, self.charge_kw)
        if kept_kwh:
            held_kwh = np.maximum(self.stored_kwh - floor_kwh, 0.0)
            given_kwh = total(held_kwh * self.discharge_efficiency)
            floor_kwh = floor_kwh + held_kwh * min(kept_kwh / max(given_kwh, 1e-9), 1.0)
        low = limit_low = within(self.power_to_reach(floor_kwh, hours), *ratings)
        if kept_kwh or limit_hours != hours:
            limit_low = np.minimum(
                within(self.power_to_reach(self.reserve_kwh, limit_hours), *ratings), low
            )
        high = within(self.power_to_reach(self.capacity_kwh, hours), 0.0, self.charge_kw)
        return self._replace(low_kw=low, high_kw=high, limit_low_kw=limit_low)

    def lasting_kw(self, hours: float) -> Floats:
        """The lowest power that it could keep up for so long."""
        return within(self.power_to_reach(self.reserve_kwh, hours), -self.discharge_kw, 0.0)

    def charging_at_most(self, power_kw: Floats) -> "Batteries":
        return self._replace(
            low_kw=np.minimum(self.low_kw, power_kw),
            high_kw=np.minimum(self.high_kw, power_kw),
            limit_low_kw=np.minimum(self.limit_low_kw, power_kw),
        )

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
        charge = program.columns(shape, 0.0, self.charge_kw)
        discharge = program.columns(shape, 0.0, self.discharge_kw, self.wear_per_mwh * hours)
        worth, start = np.zeros(shape), np.zeros(shape)
        worth[-1], start[0] = horizon.end_prices.quantile(0.5), self.stored_kwh
        worth += horizon.holding_worth * hours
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


def gain_kwh(battery: Battery, power_kw: float, hours: float) -> float:
    """`Batteries.gain_kwh`, for one."""
    rate = battery.charge_efficiency if power_kw > 0 else 1 / battery.discharge_efficiency
    return power_kw * rate * hours


def batteries_of(
    levels: list[tuple[Battery, float]], limits_kw: Sequence[tuple[float, float]] = ()
) -> Batteries:
    """`limits_kw` has each one's limits of charge and discharge, where not its ratings."""
    limits_kw = limits_kw or [(battery.charge_kw, battery.discharge_kw) for battery, _ in levels]
    batteries = [battery for battery, _ in levels]
    charge_kw, discharge_kw = np.array(limits_kw, float).reshape(-1, 2).T
    return Batteries(
        names=tuple(battery.name for battery in batteries),
        stored_kwh=np.array([stored_kwh for _, stored_kwh in levels], float),
        reserve_kwh=np.array([battery.reserve_kwh for battery in batteries], float),
        capacity_kwh=np.array([battery.capacity_kwh for battery in batteries], float),
        charge_kw=charge_kw,
        discharge_kw=discharge_kw,
        charge_efficiency=np.array([each.charge_efficiency for each in batteries], float),
        discharge_efficiency=np.array([each.discharge_efficiency for each in batteries], float),
        wear_per_mwh=np.array([battery.wear_cost_per_mwh for battery in batteries], float),
        low_kw=-discharge_kw,
        high_kw=charge_kw,
        limit_low_kw=-discharge_kw,
        least_refill_kw=np.zeros(len(batteries)),
    )
