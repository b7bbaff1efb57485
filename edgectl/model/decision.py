"""What was decided for a slot, with all that is needed to explain it later."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from edgectl.model import record
from edgectl.model.arrays import Floats
from edgectl.model.checks import Check
from edgectl.model.feedback import ZoneTally
from edgectl.model.snapshot import Jobs


@dataclass(frozen=True, slots=True)
class Flows:
    """Where a slot's energy comes from and where it goes, in kWh."""

    grid_to_load: float  # G_e
    grid_to_battery: float  # G_b
    renewable_to_load: float  # R_e
    renewable_to_battery: float  # R_b
    battery_to_load: float  # B_e

    @property
    def purchase(self) -> float:
        return self.grid_to_load + self.grid_to_battery

    @property
    def net_charge(self) -> float:
        """U(t): what the battery gains."""
        return self.grid_to_battery + self.renewable_to_battery - self.battery_to_load


class Policy(StrEnum):
    NONE = "none"
    LYAPUNOV = "lyapunov"
    LOOKAHEAD = "lookahead"


class Mode(StrEnum):
    OPTIMISING = "optimising"
    DEGRADED = "degraded"
    FALLBACK = "fallback"


class Limit(StrEnum):
    """What bound an asset. Each value reads after the words "bound by"."""

    NONE = "nothing"
    BASELINE = "its baseline"
    WARM_EDGE = "the warm edge of its band"
    COLD_EDGE = "the cold edge of its band"
    RATE = "the rate at which its temperature may change"
    FULL_POWER = "its full power"
    ZERO_POWER = "zero power"
    DEADLINES = "deadlines"
    CLUSTER = "the cluster's power limit"
    COOLING = "the rooms' cooling capacity"
    MIN_SPEED = "min_speed"
    RESERVE = "its backup reserve"
    CAPACITY = "its capacity"
    IMPORT = "the limit on import"
    EXPORT = "the limit on export"
    EXPIRY = "what could be let go safely, should the setpoints expire"


@record
class VirtualBattery:
    """The site's flexibility. The two limits are what its parts can deliver in this slot."""

    stored_kwh: float  # B(t)
    min_kwh: float  # B_min(t)
    max_kwh: float  # B_max(t)
    charge_limit_kwh: float  # B_char(t)
    discharge_limit_kwh: float  # B_dis(t)


@record
class Queue:
    queue_kwh: float  # Q(t)
    v: float  # V
    v_max: float | None  # V_max; None until a price other than zero has been seen
    threshold_per_mwh: float  # -Q/V
    guarantee: Literal["theorem", "projection"]  # which of the two keeps the bounds
    correction_kwh: float = 0.0  # the measured B(t) less the one that the last decision expected


@record
class ZoneAction:
    name: str
    temperature_c: float  # measured
    target_c: float  # expected at the slot's end
    power_kw: float
    baseline_kw: float
    threshold_per_mwh: float | None  # below this price the room is cooled ahead
    limit: Limit
    measured: ZoneTally | None = None  # over the slot before; real in shadow mode too


@record
class BatteryAction:
    name: str
    stored_kwh: float  # measured
    power_kw: float
    threshold_per_mwh: float | None  # what a stored kWh is taken to be worth
    limit: Limit


@record
class PowerCapAction:
    name: str
    uncapped_kw: float
    power_kw: float  # what it is left, over the slot
    limit_kw: float  # what it is sent; a slow group takes time to come down to that
    speed: float  # as a share, at `power_kw`
    lost_per_hour: float  # the worth of the work that is lost
    threshold_per_mwh: float | None  # above this price the first kW is shed
    limit: Limit
    ahead_kw: float = 0.0  # by which a slow group is to come down for a price


@record
class StartPrices:
    """What a kWh is taken to cost a job that runs whole, from one edge to the next."""

    edges: Floats
    per_mwh: Floats
    least_gain: float  # for less than this, no job is delayed


@record
class JobActions:
    """The arrays follow the order of `jobs`."""

    jobs: Jobs
    power_kw: Floats
    start_at: Floats  # for a waiting job that runs whole; NaN for the others
    shortfall_kwh: Floats  # work that cannot be done by the deadline even at full power
    total_kw: float  # the mean over the slot
    must_run_kw: float
    baseline_kw: float
    urgency_cutoff: float  # a job that arrives in mid-slot runs if its urgency is above this
    threshold_per_mwh: float | None
    limit: Limit
    busiest_kw: float = 0.0  # the pace of arrivals for which room is kept
    start_prices: StartPrices | None = None  # for whole jobs that arrive in mid-slot


@record
class Plan:
    """What the lookahead policy expects, step by step. The first step is this slot."""

    starts: Floats
    ends: Floats
    price_per_mwh: Floats
    purchase_kw: Floats
    published_until: float  # later prices are forecasts


@record
class Balance:
    """The site's mean powers for the rest of the slot, and what they cost."""

    load_kw: float  # what cannot be moved
    demand_kw: float  # E(t): the load, with each flexible asset at its baseline
    solar_available_kw: float  # R(t)
    solar_used_kw: float
    purchase_kw: float
    baseline_purchase_kw: float
    ambient_c: float | None
    cost: float  # energy, wear and lost work; the demand charge is not spread over slots
    baseline_cost: float
    month_peak_kw: float
    import_limit_kw: float | None  # the site's or an event's
    import_cap_kw: float | None  # the same, or a lower one chosen against the demand charge
    excess_kw: float  # what could not be shed to meet `import_limit_kw`
    demand_cap_kw: float | None = None  # the cap against the demand charges alone
    charge_caps_kw: Mapping[str, float] = field(default_factory=dict)  # the same, by charge
    batteries_export: bool = False
    work_caps_kw: Mapping[str, float] = field(default_factory=dict)  # above which work is slowed


@record
class Decision:
    """In `fallback` only the fields up to `price_per_mwh` are filled."""

    time: float
    slot_start: float
    slot_end: float
    mode: Mode
    policy: str  # the one that did decide
    shadow: bool
    reasons: tuple[str, ...]
    price_per_mwh: float | None = None
    adder_per_mwh: float = 0.0
    balance: Balance | None = None
    flows: Flows | None = None
    queue: Queue | None = None
    battery: VirtualBattery | None = None
    zones: tuple[ZoneAction, ...] = ()  # those with a reading
    jobs: JobActions | None = None
    batteries: tuple[BatteryAction, ...] = ()
    plan: Plan | None = None
    checks: tuple[Check, ...] = ()  # as they stood when it was made
    power_caps: tuple[PowerCapAction, ...] = ()
