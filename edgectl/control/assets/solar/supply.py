"""Solar is a supply: it stores nothing, and is settled last, against what the others draw."""

from typing import NamedTuple

from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Indices
from edgectl.model.snapshot import SOLAR, Snapshot


class SolarArray(NamedTuple):
    available_kw: float  # R(t)
    curtailable: bool
    export_kw: float = 0.0  # the most that the site may export, while that pays

    def held_back(self, price_per_mwh: float) -> bool:
        """Below zero, buying beats using it."""
        return price_per_mwh < 0 and self.curtailable

    def used_kw(self, demand_kw: float, import_cap_kw: float, held_back: bool) -> float:
        """While it is held back, it makes only what the cap calls for."""
        wanted_kw = demand_kw - import_cap_kw if held_back else demand_kw + self.export_kw
        return min(self.available_kw, max(wanted_kw, 0.0))

    @property
    def free_kw(self) -> float:
        """A demand below this leaves some of it unused and unsold."""
        return self.available_kw - self.export_kw


def plan_solar(program: SiteProgram) -> Indices:
    used = program.columns(len(program.grid), 0.0, program.horizon.solar_kw)
    program.add(program.balance, used, 1.0)
    return used


def read_solar(snapshot: Snapshot, export_kw: float) -> SolarArray:
    if (solar := snapshot.solar) is None:
        return SolarArray(0.0, False, export_kw)
    available_kw = max(solar.power_kw, solar.available_kw or 0.0, 0.0)
    return SolarArray(available_kw, not snapshot.left_alone(SOLAR), export_kw)
