"""What every policy is given, and what it answers."""

from typing import NamedTuple

from edgectl.config.site import Site
from edgectl.control.batteries.fleet import Fleet
from edgectl.control.batteries.merged import Baseline
from edgectl.control.policies.queue import Ladder
from edgectl.control.projection import Wish
from edgectl.model.arrays import Floats
from edgectl.model.decision import Plan, Queue, VirtualBattery
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import State


class Situation(NamedTuple):
    site: Site
    snapshot: Snapshot
    state: State  # with this slot's observations in it
    fleet: Fleet
    baseline: Baseline
    battery: VirtualBattery
    price_per_mwh: float  # with the adder
    ladder: Ladder  # the prices that are remembered
    queue: Queue
    lowest: Wish
    highest: Wish


class Choice(NamedTuple):
    """A threshold is the price below which an asset would rather take energy now."""

    policy: str
    wish: Wish
    reason: str
    urgency_cutoff: float
    room_thresholds: Floats | None = None
    jobs_threshold: float | None = None
    cell_thresholds: Floats | None = None
    start_at: Floats | None = None
    plan: Plan | None = None
