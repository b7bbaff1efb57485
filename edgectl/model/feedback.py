"""What has been measured and summed up: over a slot, a utility's interval, and a billing period."""

from collections.abc import Mapping
from dataclasses import field

from edgectl.model import record
from edgectl.model.saving import Savings

ByPeriod = Mapping[str, Mapping[str, float]]  # by demand charge, and then by billing period


@record
class Tally:
    """What was measured in one slot."""

    slot_start: float = 0.0
    kwh: float = 0.0
    seconds: float = 0.0  # for which the meter was read
    cost: float = 0.0
    baseline_cost: float = 0.0  # less what has only been put off, and plus what has been stored
    watched_seconds: float = 0.0
    drawn_kwh: Mapping[str, float] = field(default_factory=dict)  # by asset
    ordered_kwh: Mapping[str, float] = field(default_factory=dict)  # the same, by its setpoints
    corrections: tuple[str, ...] = ()  # why the guard left the decision
    load_kwh: float = 0.0  # the part of `kwh` that was fixed load
    savings: Savings = field(default_factory=dict)  # the two costs' difference, by cause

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
    mean_c: float | None = None
    jobs_kw: float = 0.0  # the part of `it_power_kw` that is the jobs'
    sent_c: float = 0.0  # the mean setpoint that was sent, above the zone's own


@record
class Interval:
    """What has been imported so far in one of the utility's averaging intervals."""

    start: float
    kwh: float = 0.0
    seconds: float = 0.0
    variance: float = 0.0  # of that energy, since it is summed from samples


@record
class Demand:
    running: Mapping[str, Interval] = field(default_factory=dict)  # by their length in seconds
    peaks_kw: ByPeriod = field(default_factory=dict)
    doubts_kw: ByPeriod = field(default_factory=dict)  # by which each of those may be too high
    period: str = ""  # these three: how much of its charges the running totals have been given
    watched_seconds: float = 0.0
    cost: float = 0.0


@record
class StandingCaps:
    """The caps that were last decided. They hold for their billing period, decision or none."""

    period: str = ""
    caps_kw: Mapping[str, float] = field(default_factory=dict)  # by demand charge
    work_caps_kw: Mapping[str, float] = field(default_factory=dict)  # above which work is slowed


@record
class Position:
    """Energy that has been put off, or below zero stored, and the cost that was avoided by it."""

    kwh: float = 0.0
    cost: float = 0.0
