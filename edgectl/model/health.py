"""What the daemon tells of itself, for the page, the metrics and `edgectl status`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from edgectl.model import record
from edgectl.model.checks import Check
from edgectl.model.decision import Decision, Mode
from edgectl.model.feedback import Tally
from edgectl.model.saving import Saving, Savings, in_all, summed
from edgectl.model.setpoints import Alarm, Setpoints
from edgectl.model.snapshot import Snapshot


class RhythmKind(StrEnum):
    UNKNOWN = "unknown"  # too few messages have come
    LEARNED = "learned"
    STATED = "stated"
    ON_CHANGE = "on_change"  # by the configuration
    SEEMS_ON_CHANGE = "seems_on_change"  # overdue, and held as unchanged by how its sender behaves


@record
class SignalStatus:
    name: str  # the native topic and field, with dots: "crac.hall-a.temperature_c"
    value: float | None
    unit: str
    age_seconds: float | None
    fresh: bool
    required: bool
    problem: str | None  # the likely cause, when it is missing, stale or was refused
    rhythm: RhythmKind | None = None  # None for a price, which has its own times
    interval_seconds: float | None = None  # the usual time between its messages
    stale_after_seconds: float | None = None  # None: silence alone does not make it stale
    awaited: bool = False  # by its stated rhythm, the first message since the start is not yet due


@dataclass(frozen=True, slots=True)
class SlotRecord:
    sequence: int
    decision: Decision
    metered_kw: float | None  # the slot's mean import, once it is over
    outcome: Tally | None = None  # what the assets did, likewise


@dataclass(frozen=True, slots=True)
class Totals:
    """Sums over slots. The saving, `baseline_cost - cost`, is an estimate."""

    cost: float = 0.0
    baseline_cost: float = 0.0
    savings: Savings = field(default_factory=dict)  # earlier versions kept no causes

    @property
    def saving(self) -> Saving:
        """What has no cause on record adds nothing to the width of the range."""
        amount, known = self.baseline_cost - self.cost, in_all(self.savings)
        return Saving(amount, amount + known.low - known.amount, amount + known.high - known.amount)

    def plus(self, tally: Tally) -> "Totals":
        return Totals(
            self.cost + tally.cost,
            self.baseline_cost + tally.baseline_cost,
            summed(self.savings, tally.savings),
        )


@dataclass(frozen=True, slots=True)
class Health:
    time: float
    ticking: bool = False  # whether a tick has completed within the last three
    connected: bool = False
    mode: Mode = Mode.FALLBACK
    last_tick: float | None = None
    ticks: int = 0
    tick_duration_seconds: float = 0.0
    alarms: tuple[Alarm, ...] = ()
    signals: tuple[SignalStatus, ...] = ()
    messages: Mapping[str, int] = field(default_factory=dict)  # "accepted", and refusals by reason
    today: Totals = field(default_factory=Totals)
    overall: Totals = field(default_factory=Totals)
    record: SlotRecord | None = None  # the latest
    snapshot: Snapshot | None = None
    checks: Sequence[Check] = ()  # at the last tick
    setpoints: Setpoints | None = None
    balance_cost: float = 0.0  # of what has been put off, less what has been stored
