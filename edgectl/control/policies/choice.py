"""What every policy is given, and what it answers."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from edgectl.config.site import Site
from edgectl.control.policies.virtual_battery import Baseline
from edgectl.control.safety.fleet import Fleet, fixed_import_kw
from edgectl.control.safety.projection import Dispatch
from edgectl.control.state import State
from edgectl.control.tariff.rates import Tariff
from edgectl.model.arrays import Flags, Floats
from edgectl.model.decision import Plan, Queue, StartPrices, VirtualBattery
from edgectl.model.prices import PriceDistribution
from edgectl.model.snapshot import Snapshot

_NO_CAPS: Mapping[str, float] = MappingProxyType({})


class Situation(NamedTuple):
    site: Site
    tariff: Tariff
    snapshot: Snapshot
    state: State  # with this slot's observations in it
    fleet: Fleet
    baseline: Baseline
    battery: VirtualBattery
    price_per_mwh: float  # with the adder
    export_per_mwh: float
    prices: PriceDistribution  # the prices that are remembered
    queue: Queue
    lowest: Dispatch
    highest: Dispatch

    @property
    def fixed_kw(self) -> float:
        return fixed_import_kw(self.fleet, self.snapshot)


class Choice(NamedTuple):
    """A threshold is the price below which an asset would rather take energy now."""

    policy: str
    dispatch: Dispatch
    reason: str
    urgency_cutoff: float
    room_thresholds: Floats | None = None
    jobs_threshold: float | None = None
    battery_thresholds: Floats | None = None
    start_at: Floats | None = None
    start_prices: StartPrices | None = None
    plan: Plan | None = None
    caps_kw: Mapping[str, float] = _NO_CAPS  # by demand charge
    work_caps_kw: Mapping[str, float] = _NO_CAPS  # those above which work is slowed
    shed_ahead_kw: Floats | None = None  # by which slow groups are to come down, for a price
    selling: bool = False  # the batteries may feed the grid
    tested: Flags | None = None  # the rooms that a step test moves
