"""A saving against no control: its cause, what the evidence supports, and its likely range."""

from collections.abc import Mapping
from enum import StrEnum

from edgectl.model import record

_RANGE = 1.65  # standard errors, to hold the truth nine times in ten
_TOLERATED = 1.1  # times the truth, that may be shown


class Cause(StrEnum):
    JOBS = "jobs"
    BATTERIES = "batteries"
    ROOM_TIMING = "room_timing"
    ROOM_LEVEL = "room_level"
    SOLAR = "solar"
    POWER_CAPS = "power_caps"
    DEMAND_CHARGE = "demand_charge"


CAUSE_WORDS: Mapping[str, str] = {
    Cause.JOBS: "Jobs run at another time",
    Cause.BATTERIES: "Batteries, less losses and wear",
    Cause.ROOM_TIMING: "Rooms cooled at another time",
    Cause.ROOM_LEVEL: "Rooms held at another temperature",
    Cause.SOLAR: "Solar held back",
    Cause.POWER_CAPS: "Power caps, less lost work",
    Cause.DEMAND_CHARGE: "Demand charge",
}


@record
class Saving:
    amount: float = 0.0  # what is shown
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def of(cls, estimate: float, error: float) -> "Saving":
        """`error` is the estimate's standard deviation, as a share of it.

        What is shown is at most a tenth too high, even if the truth is one error lower.
        """
        spread = _RANGE * error * abs(estimate)
        shown = estimate * min(max(_TOLERATED * (1 - error), 0.0), 1.0)
        return cls(shown, estimate - spread, estimate + spread)

    def __add__(self, other: "Saving") -> "Saving":
        return Saving(self.amount + other.amount, self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Saving") -> "Saving":
        return Saving(self.amount - other.amount, self.low - other.low, self.high - other.high)


Savings = Mapping[str, Saving]  # by cause

NO_SAVING = Saving()


def summed(first: Savings, second: Savings) -> Savings:
    if not second:
        return first
    return {
        **first,
        **{cause: first.get(cause, NO_SAVING) + more for cause, more in second.items()},
    }


def in_all(savings: Savings) -> Saving:
    return sum(savings.values(), NO_SAVING)
