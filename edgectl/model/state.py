"""What the controller remembers. Every field has a default, so that older state opens whole."""

from collections.abc import Mapping
from dataclasses import field
from typing import ClassVar

from edgectl.model import record
from edgectl.model.arrays import Floats, no_floats
from edgectl.model.snapshot import Jobs


@record
class Extremes:
    """The paper's constants, taken as the extremes seen so far."""

    min_kwh: float  # B̄_min, the highest lower bound
    max_kwh: float  # B̄_max, the lowest upper bound
    charge_kwh: float  # B_char
    discharge_kwh: float  # B_dis
    min_price_per_kwh: float  # P_min
    max_price_per_kwh: float  # P_max


@record
class Ledger:
    """For each unfinished job, its size and what would be left of it with no control."""

    ids: tuple[str, ...] = ()
    size_kwh: Floats = field(default_factory=no_floats)
    baseline_left_kwh: Floats = field(default_factory=no_floats)
    pace_kw: Floats = field(default_factory=no_floats)  # its size over the time it was given
    busiest_kw: float = 0.0  # the highest sum of those paces, slowly forgotten


@record
class History:
    """Recent values on a regular grid of time: a row for each series, NaN where unknown."""

    end: float = 0.0
    step_seconds: float = 0.0
    values: Floats = field(default_factory=no_floats)


@record
class Peak:
    """The highest slot of import in a local month, and in the month before."""

    month: str = ""
    kw: float = 0.0
    previous_kw: float | None = None


@record
class Expectation:
    """What the last decision should have come to by the end of its slot."""

    slot_start: float
    stored_kwh: float
    purchase_kw: float


@record
class Twin:
    """The plant as it would be, had it followed the decisions made in shadow mode."""

    temperature_c: Mapping[str, float] = field(default_factory=dict)
    stored_kwh: Mapping[str, float] = field(default_factory=dict)
    jobs: Jobs = field(default_factory=Jobs)
    seen: tuple[str, ...] = ()  # real jobs that the twin has already taken on


@record
class Tally:
    """The energy metered in one slot."""

    slot_start: float = 0.0
    kwh: float = 0.0
    seconds: float = 0.0

    @property
    def mean_kw(self) -> float | None:
        return self.kwh * 3600 / self.seconds if self.seconds else None


@record
class ZoneTally:
    """The means of a room's real readings over one slot, and its temperature at either end."""

    slot_start: float
    seconds: float
    first_c: float
    last_c: float
    power_kw: float
    ambient_c: float
    it_power_kw: float


@record
class ZoneFeedback:
    """What the guard has learned of one room, and what it last asked of it."""

    estimate_c: float = 0.0
    bias_c: float = 0.0  # what the model lacks in the temperature that the room would settle at
    margin_c: float = 0.0
    nominal_kw: float = 0.0
    sent_c: float | None = None
    sent_kw: float | None = None
    ignored_c: float = 0.0  # the change of temperature that was asked for and not made
    unresponsive_until: float = 0.0
    time: float = 0.0  # of the last reading
    tally: ZoneTally | None = None  # this slot's
    last_tally: ZoneTally | None = None  # the slot's before


@record
class Feedback:
    """The guard's memory, renewed at each tick."""

    time: float | None = None
    zones: Mapping[str, ZoneFeedback] = field(default_factory=dict)
    jobs: Jobs = field(default_factory=Jobs)  # the last list seen
    sizes_kwh: Floats = field(default_factory=no_floats)  # the most ever left of each of them
    jobs_time: float | None = None
    drawn_kwh: float = 0.0  # what jobs drew, and ...
    progress_kwh: float = 0.0  # ... how far their remaining work fell; both fade
    overrun: float = 0.0  # the share of its size that a job is allowed on top
    lead_seconds: float = 0.0  # how long before its deadline a job is meant to end
    tally: Tally = field(default_factory=Tally)  # this slot's
    last_tally: Tally = field(default_factory=Tally)  # the slot's before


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
    twin: Twin = field(default_factory=Twin)
    feedback: Feedback = field(default_factory=Feedback)
