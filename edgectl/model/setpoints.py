"""What the guard asks of the devices at one tick.

Every configured asset has an entry. One that is not `controlled` is at its baseline, and its
receiver should regulate by itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

from edgectl.model.arrays import Floats
from edgectl.model.decision import Mode
from edgectl.model.flexibility import Sheddable

LIFE_TICKS = 3  # for which a setpoint holds


@dataclass(frozen=True, slots=True)
class Alarm:
    kind: str  # such as "room_out_of_band"
    subject: str  # an asset, a signal, or "site"
    message: str


@dataclass(frozen=True, slots=True)
class ZoneSetpoint:
    name: str
    temperature_c: float
    power_kw: float
    controlled: bool
    aim_c: float | None = None  # where the temperature is ramping to


@dataclass(frozen=True, slots=True)
class BatterySetpoint:
    name: str
    power_kw: float
    controlled: bool


@dataclass(frozen=True, slots=True)
class PowerCapSetpoint:
    name: str
    limit_kw: float
    share: float  # of what it would draw with no cap
    controlled: bool


@dataclass(frozen=True, slots=True)
class JobSetpoints:
    ids: tuple[str, ...]
    power_kw: Floats
    start_at: Floats  # for a waiting job that runs whole; NaN for the others
    controlled: bool
    for_a_limit: bool = False  # jobs are held to keep a limit, and not only for a price


@dataclass(frozen=True, slots=True)
class SolarSetpoint:
    limit_kw: float
    controlled: bool


@dataclass(frozen=True, slots=True)
class Setpoints:
    mode: Mode
    purchase_kw: float | None  # None without a meter reading
    zones: tuple[ZoneSetpoint, ...]
    jobs: JobSetpoints | None
    solar: SolarSetpoint | None
    batteries: tuple[BatterySetpoint, ...]
    alarms: tuple[Alarm, ...] = ()  # all that the guard finds to hold at this tick
    corrections: tuple[str, ...] = ()  # why they are not the decision's
    power_caps: tuple[PowerCapSetpoint, ...] = ()
    sheddable: Sheddable | None = None  # None while nothing can be controlled


@dataclass(frozen=True, slots=True)
class Stamp:
    """What every published setpoint carries besides its values and its mode."""

    slot_start: float
    sequence: int
    valid_until: float


class Message(NamedTuple):
    """An MQTT message on its way out."""

    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False
    expiry_seconds: float | None = None
