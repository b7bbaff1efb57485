"""What the controller remembers. Every field has a default, so that older state opens whole."""

from collections.abc import Mapping
from dataclasses import field
from typing import ClassVar

from edgectl.config.site import Site
from edgectl.control.assets.battery.estimate import BatteriesMemory
from edgectl.control.assets.jobs.memory import JobsMemory, unwatched_jobs
from edgectl.control.assets.power_cap.estimate import GroupsMemory
from edgectl.control.assets.power_cap.held_peaks import HeldPeak
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.solar.estimate import SolarMemory
from edgectl.control.estimation.meter import Meter
from edgectl.control.estimation.standstill import Standstill
from edgectl.control.estimation.trust import Trust
from edgectl.model import record
from edgectl.model.arrays import Floats, no_floats
from edgectl.model.baseline import SiteBaseline
from edgectl.model.feedback import Demand, Position, StandingCaps, Tally
from edgectl.model.state import Expectation, Extremes, History, Ledger, Peak, PeakHeadroom
from edgectl.model.twin import Twin


@record
class Feedback:
    """The part that is renewed at each tick."""

    time: float | None = None
    meter: Meter = field(default_factory=Meter)
    jobs: JobsMemory = field(default_factory=JobsMemory)
    batteries: BatteriesMemory = field(default_factory=dict)
    groups: GroupsMemory = field(default_factory=dict)
    held_peaks: Mapping[str, HeldPeak] = field(default_factory=dict)  # by demand charge
    solar: SolarMemory = field(default_factory=SolarMemory)
    rooms: RoomsMemory = field(default_factory=RoomsMemory.blank)
    trust: Mapping[str, Trust] = field(default_factory=dict)  # by asset, and the meter's
    standstill: Standstill = field(default_factory=Standstill)
    tally: Tally = field(default_factory=Tally)  # this slot's
    last_tally: Tally = field(default_factory=Tally)  # the slot's before
    positions: Mapping[str, Position] = field(default_factory=dict)  # by asset
    price_per_mwh: float | None = None  # the last known, with the adder
    export_per_mwh: float = 0.0
    demand: Demand = field(default_factory=Demand)  # by the meter
    baseline_demand: Demand = field(default_factory=Demand)  # the same with no control
    caps: StandingCaps = field(default_factory=StandingCaps)
    baseline: SiteBaseline = field(default_factory=SiteBaseline)
    twin: Twin = field(default_factory=Twin)  # these two are for shadow mode
    of_twin: "Feedback | None" = None


@record
class State:
    STORED_AS: ClassVar = "State"

    queue_kwh: float | None = None  # Q(t) at the last decision
    expectation: Expectation | None = None
    extremes: Extremes | None = None
    recent_prices: Floats = field(default_factory=no_floats)
    history: History = field(default_factory=History)
    ledger: Ledger = field(default_factory=Ledger)
    peak: Peak = field(default_factory=Peak)
    demand: Demand = field(default_factory=Demand)  # by the decisions, for a modelled plant
    baseline_demand: Demand = field(default_factory=Demand)  # the same with no control
    peak_headroom: PeakHeadroom = field(default_factory=PeakHeadroom)
    daily_caps_kw: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # by charge
    feedback: Feedback = field(default_factory=Feedback)


def cautious_feedback(site: Site) -> Feedback:
    """For a plant that has not been watched yet."""
    return Feedback(jobs=unwatched_jobs(site))
