"""Solar is a supply: it stores nothing, and is settled last, against what the others draw."""

from typing import NamedTuple

from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Indices
from edgectl.model.snapshot import SOLAR, Snapshot


class SolarArray(NamedTuple):
    available_kw: float  # R(t)
    curtailable: bool

    def held_back(self, price_per_mwh: float) -> bool:
        """Below zero, buying beats using it."""
        return price_per_mwh < 0 and self.curtailable

    def used_kw(self, demand_kw: float, import_cap_kw: float, held_back: bool) -> float:
        """Nothing is exported. While it is held back, it makes only what the cap calls for."""
        wanted_kw = max(demand_kw - import_cap_kw, 0.0) if held_back else demand_kw
        return min(self.available_kw, wanted_kw)


def plan_solar(program: SiteProgram) -> Indices:
    used = program.columns(len(program.grid), 0.0, program.horizon.solar_kw)
    program.add(program.balance, used, 1.0)
    return used


def read_solar(snapshot: Snapshot) -> SolarArray:
    if (solar := snapshot.solar) is None:
        return SolarArray(0.0, curtailable=False)
    available_kw = max(solar.power_kw, solar.available_kw or 0.0, 0.0)
    return SolarArray(available_kw, not snapshot.left_alone(SOLAR))
