"""A site's ordinary life: what sound equipment does that its configuration does not say."""

from dataclasses import dataclass, fields
from typing import Literal

from edgectl.simulator.pulses import Pulses

Reporting = Literal["always", "message on change", "point on change"]


@dataclass(frozen=True, slots=True)
class Offices:
    size: float  # a share of the usual IT load
    opening_hour: float  # local time
    open_hours: float


@dataclass(frozen=True, slots=True)
class Humidifier:
    zone: str
    pulses: Pulses  # a share of the cooling unit's rating


@dataclass(frozen=True, slots=True)
class ChargeDrift:
    """An error of the charge reading that grows with throughput, and is removed in one step."""

    size: float  # at its largest, as a share of the capacity; below zero it reads low
    recalibration_hours: float  # how often; a full battery is recalibrated too


@dataclass(frozen=True, slots=True)
class Recalibration:
    """A room's sensor is off until this moment, at which its reading steps to the truth."""

    zone: str
    after_hours: float  # from the start of the run
    step_c: float


@dataclass(frozen=True, slots=True, repr=False)
class Habits:
    """The defaults describe a site that has none."""

    # Shares of the IT load that cannot be moved.
    bursts: Pulses | None = None
    swings: Pulses | None = None
    steps: Pulses | None = None

    # On the meter and on no other sensor, with no heat in the rooms.
    offices: Offices | None = None
    chiller: Pulses | None = None  # a share of the usual IT load

    checkpoints: Pulses | None = None  # the share of its draw that a running job drops
    job_draw: tuple[float, float] | None = None  # each job takes a share in this range of its power
    humidifier: Humidifier | None = None

    self_tests: Pulses | None = None  # a share of the battery's discharge rating
    efficiency_error: float = 0.0  # added to both of a battery's efficiencies
    charge_drift: ChargeDrift | None = None
    recalibration: Recalibration | None = None

    # The resolution of readings; 0 for every digit.
    resolution_c: float = 0.0
    resolution_kw: float = 0.0
    charge_resolution: float = 0.0  # a share of the capacity

    # When readings are sent; 0 for at every round.
    room_period_seconds: float = 0.0
    meter_period_seconds: float = 0.0
    battery_reports: Reporting = "always"

    @property
    def names(self) -> tuple[str, ...]:
        """Those that the site has."""
        return tuple(each.name for each in fields(self) if getattr(self, each.name) != each.default)

    def __repr__(self) -> str:
        present = ", ".join(f"{name}={getattr(self, name)!r}" for name in self.names)
        return f"Habits({present})"


NO_HABITS = Habits()
