"""Real batteries. The energy below the reserve is not theirs to give."""

from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Battery
from edgectl.config.site import Site
from edgectl.model.arrays import Floats, total, within
from edgectl.model.snapshot import Snapshot, battery_asset


class Cells(NamedTuple):
    """The batteries that have a reading and are not paused, as columns."""

    names: tuple[str, ...]
    stored_kwh: Floats
    reserve_kwh: Floats
    capacity_kwh: Floats
    max_kw: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    wear_per_mwh: Floats

    def power_to_reach(self, stored_kwh: Floats, hours: float) -> Floats:
        gain = (stored_kwh - self.stored_kwh) / hours
        return np.where(gain > 0, gain / self.charge_efficiency, gain * self.discharge_efficiency)

    def range_kw(self, hours: float) -> tuple[Floats, Floats]:
        """One found below its reserve is refilled as fast as it can be."""
        if not self.names:
            return self.max_kw, self.max_kw
        low = within(self.power_to_reach(self.reserve_kwh, hours), -self.max_kw, self.max_kw)
        return low, within(self.power_to_reach(self.capacity_kwh, hours), 0.0, self.max_kw)

    def after(self, power_kw: Floats, hours: float) -> Floats:
        if not self.names:
            return power_kw
        rate = np.where(power_kw > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return self.stored_kwh + power_kw * rate * hours

    def wear_cost(self, power_kw: Floats, hours: float) -> float:
        if not self.names:
            return 0.0
        return total(np.maximum(-power_kw, 0.0) * self.wear_per_mwh) * hours / 1000


def cells_of(levels: list[tuple[Battery, float]]) -> Cells:
    rows = [
        (
            stored_kwh,
            battery.reserve_kwh,
            battery.capacity_kwh,
            battery.max_power_kw,
            battery.charge_efficiency,
            battery.discharge_efficiency,
            battery.wear_cost_per_mwh,
        )
        for battery, stored_kwh in levels
    ]
    names = tuple(battery.name for battery, _ in levels)
    return Cells(names, *np.array(rows, float).reshape(-1, 7).T)


_NO_CELLS = cells_of([])


def read_cells(snapshot: Snapshot, site: Site) -> Cells:
    if not snapshot.batteries:
        return _NO_CELLS
    return cells_of(
        [
            (battery, snapshot.batteries[battery.name].stored_kwh)
            for battery in site.batteries
            if battery.name in snapshot.batteries
            and battery_asset(battery.name) not in snapshot.paused
        ]
    )
