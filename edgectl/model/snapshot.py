"""The site at one moment. What is missing or stale is absent here; it is never zero."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import field
from itertools import compress

import numpy as np

from edgectl.model import record, replace
from edgectl.model.arrays import Flags, Floats, no_flags, no_floats
from edgectl.model.checks import Check
from edgectl.model.prices import PriceCurve
from edgectl.model.times import HOUR

# Assets are named as in their topics: "jobs", "solar", "crac/<zone>", "battery/<name>",
# "power_cap/<name>".
SITE = "site"
METER = "meter"
JOBS = "jobs"
SOLAR = "solar"

_DONE_KWH = 1e-7
_JOB_COLUMNS = (
    "deadline",
    "max_power_kw",
    "remaining_kwh",
    "power_kw",
    "interruptible",
    "expected_share",
    "contended",
    "bounded",
)


def zone_asset(name: str) -> str:
    return f"crac/{name}"


def battery_asset(name: str) -> str:
    return f"battery/{name}"


def power_cap_asset(name: str) -> str:
    return f"power_cap/{name}"


@record
class ZoneReading:
    temperature_c: float  # θ(t)
    power_kw: float  # p(t)
    ambient_c: float  # θ_a(t)
    it_power_kw: float | None = None  # r(t); None: the zone's it_share of the site's IT load


@record
class BatteryReading:
    stored_kwh: float
    power_kw: float
    charge_limit_kw: float | None = None  # these two as it reports them now
    discharge_limit_kw: float | None = None


@record
class GroupReading:
    """Of running work under a power cap."""

    power_kw: float
    uncapped_kw: float | None = None  # what it would draw with no cap
    lead_seconds: float | None = None  # that it takes to come down; None: no time to speak of

    @property
    def shed_kw(self) -> float:
        return max((self.uncapped_kw or 0.0) - self.power_kw, 0.0)


@record
class SolarReading:
    power_kw: float
    available_kw: float | None = None


@record
class Jobs:
    """Every unfinished job, as columns, in order of arrival.

    A job that cannot be interrupted counts as started once its `power_kw` is above zero.
    """

    ids: tuple[str, ...] = ()
    deadline: Floats = field(default_factory=no_floats)
    max_power_kw: Floats = field(default_factory=no_floats)
    remaining_kwh: Floats = field(default_factory=no_floats)
    power_kw: Floats = field(default_factory=no_floats)
    interruptible: Flags = field(default_factory=no_flags)
    expected_share: Floats = field(default_factory=no_floats)  # of what remains, that it will use
    contended: Flags = field(default_factory=no_flags)  # other work would take its place
    bounded: Flags = field(default_factory=no_flags)  # its size is a limit, and no estimate
    available_kw: float | None = None  # what the cluster's other work leaves these jobs

    def __post_init__(self) -> None:
        if len(self.expected_share) != len(self.ids):
            object.__setattr__(self, "expected_share", np.ones(len(self.ids)))
        for name in ("contended", "bounded"):
            if len(getattr(self, name)) != len(self.ids):
                object.__setattr__(self, name, np.zeros(len(self.ids), bool))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def expected_kwh(self) -> Floats:
        return self.remaining_kwh * self.expected_share

    def select(self, keep: Flags) -> "Jobs":
        ids = tuple(compress(self.ids, keep.tolist()))
        columns = {name: getattr(self, name)[keep] for name in _JOB_COLUMNS}
        return Jobs(ids, **columns, available_kw=self.available_kw)

    def slack_seconds(self, moment: float) -> Floats:
        """The time to the deadline, less the time that the rest of the job takes at full power."""
        return self.deadline - moment - np.maximum(self.remaining_kwh, 0) / self.max_power_kw * HOUR

    def after(self, power_kw: Floats, hours: float) -> tuple["Jobs", Flags]:
        """Those that are still unfinished after running at these powers, and which they were."""
        left_kwh = self.remaining_kwh - power_kw * hours
        keep = left_kwh > _DONE_KWH
        return replace(self, remaining_kwh=left_kwh, power_kw=power_kw).select(keep), keep

    def extend(self, more: "Jobs") -> "Jobs":
        columns = {
            name: np.concatenate((getattr(self, name), getattr(more, name)))
            for name in _JOB_COLUMNS
        }
        return Jobs(self.ids + more.ids, **columns, available_kw=self.available_kw)


@record
class Event:
    """A demand-response event: hold import under `limit_kw` from `start` to `end`.

    In a believed snapshot that is all there is to one, since the rest has been turned into limits.
    """

    id: str
    start: float
    end: float
    limit_kw: float  # infinite where it is a reduction below the site with no control
    reduce_kw: float | None = None
    baseline_kw: float | None = None  # the programme's own
    ramp_seconds: float = 0.0
    late_seconds: float = 0.0  # of the ramp, that short notice puts after the start
    recovery_limit_kw: float | None = None
    recovery_seconds: float = 0.0
    highest_baseline_kw: float = 0.0  # of the site with no control, while it has lasted
    binds: bool = True  # the site with no control imports more just now
    is_ramp: bool = False  # a step on the way, which the meter is a tick behind


@record
class LikelyPeak:
    """A time in which the grid may set one of its coincident peaks."""

    id: str
    start: float
    end: float
    chance: float


@record
class Belief:
    """What the estimate adds to a snapshot. The defaults are those of exact readings."""

    excluded: Mapping[str, str] = field(default_factory=dict)  # assets left alone, and why
    assumed: frozenset[str] = frozenset()  # zones whose temperature is not known
    unread: frozenset[str] = frozenset()  # those of them that have no reading at all
    load_kw: float | None = None  # the level of the fixed load, as last known
    load_error_kw: float = 0.0  # by which that may be off, since it is made from samples
    margin_kw: float = 0.0  # by which it is higher just now; kept free under every limit on import
    swing_kw: float = 0.0  # how much higher still it keeps going; only deadlines may use that
    doubt_kw: float = 0.0  # ... and how much higher it may be or go; no price may use that
    overstated_kw: float = 0.0  # by which the meter may read high; it makes no job late
    held_kw: float = 0.0  # by which the jobs' power may rise if they are let go
    ended_kw: float = 0.0  # the mean power of the jobs that ended since the last tick
    baseline_kw: float | None = None  # the import with no control, which a reduction lies below
    checks: Sequence[Check] = ()
    off_grid: bool = False


@record
class Snapshot:
    time: float
    slot_start: float
    price_per_mwh: float | None = None  # the market's price for this slot
    prices: PriceCurve = field(default_factory=PriceCurve)  # all that is published so far
    grid_kw: float | None = None
    solar: SolarReading | None = None
    zones: Mapping[str, ZoneReading] = field(default_factory=dict)
    jobs: Jobs | None = None
    batteries: Mapping[str, BatteryReading] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    paused: frozenset[str] = frozenset()  # assets, or SITE
    grid_present: bool | None = None
    ages: Mapping[str, float] = field(default_factory=dict)  # by asset, and METER; absent: none
    belief: Belief = field(default_factory=Belief)
    step_tests: frozenset[str] = frozenset()  # the zones in one
    likely_peaks: tuple[LikelyPeak, ...] = ()
    swing_kw: float = 0.0  # in a replay: how far the slot's highest interval lies above its mean
    unplanned_kw: float = 0.0  # in a replay: what the last slot imported beyond its decision
    bill_ends: float | None = None  # in a replay: the end of the trace
    groups: Mapping[str, GroupReading] = field(default_factory=dict)
    relays: Mapping[str, bool] = field(default_factory=dict)  # the preset events' signals
    recovery_kw: float = math.inf  # after an event: how far catching up may take the import

    @property
    def groups_kw(self) -> float:
        return sum([reading.power_kw for reading in self.groups.values()], 0.0)

    def left_alone(self, asset: str) -> bool:
        return asset in self.paused or asset in self.belief.excluded
