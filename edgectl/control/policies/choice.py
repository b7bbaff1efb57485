"""What every policy is given, and what it answers."""

from typing import NamedTuple

from edgectl.config.site import Site
from edgectl.control.fleet import Fleet
from edgectl.control.projection import Dispatch
from edgectl.control.tariff import Tariff
from edgectl.control.virtual_battery import Baseline
from edgectl.model.arrays import Flags, Floats
from edgectl.model.decision import Plan, Queue, VirtualBattery
from edgectl.model.prices import PriceDistribution
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import State


class Situation(NamedTuple):
    site: Site
    tariff: Tariff
    snapshot: Snapshot
    state: State  # with this slot's observations in it
    fleet: Fleet
    baseline: Baseline
    battery: VirtualBattery
    price_per_mwh: float  # with the adder
    prices: PriceDistribution  # the prices that are remembered
    queue: Queue
    lowest: Dispatch
    highest: Dispatch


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
    plan: Plan | None = None
    tested: Flags | None = None  # the rooms that a step test moves
