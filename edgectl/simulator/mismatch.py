"""The ways in which the simulated site differs from what its configuration says."""

import math
from collections import deque
from dataclasses import dataclass, replace
from random import Random

from edgectl.model.snapshot import Snapshot, ZoneReading


@dataclass(frozen=True, slots=True)
class Fault:
    """A cooling unit that misbehaves, with its hours counted from the start of the run."""

    zone: str
    from_hours: float = 0.0
    until_hours: float = math.inf
    capacity: float = 1.0  # the share of its power that is left; 0 for a unit that has stopped
    ignores_setpoint: bool = False


@dataclass(frozen=True, slots=True)
class Mismatch:
    """The defaults describe a site that is exactly as configured."""

    time_constant: float = 1.0  # these three multiply each zone's configured value
    heat_gain: float = 1.0
    cooling_gain: float = 1.0
    noise_c: float = 0.0  # the standard deviation of a temperature reading
    power_noise: float = 0.0  # the same for a power, as a share of it
    delay_seconds: float = 0.0  # how old each reading is when it is sent
    it_sensors: bool = True  # whether a zone reports its IT power
    load_step: float = 0.0  # the share by which the IT load jumps, up or back, in mid-slot
    overrun: float = 0.0  # the share of its declared energy that each job needs on top
    overrun_shows: bool = False  # as slow progress; otherwise as a job that runs on at 0 kWh left
    thermostat: bool = False  # cooling units follow `temperature_c` and not `power_kw`
    faults: tuple[Fault, ...] = ()


EXACT = Mismatch()
WRONG = Mismatch(
    time_constant=0.7,
    heat_gain=1.3,
    cooling_gain=1.3,
    noise_c=0.1,
    power_noise=0.01,
    delay_seconds=60.0,
    load_step=0.2,
    overrun=0.2,
)


class Sensors:
    def __init__(self, mismatch: Mismatch, seed: int) -> None:
        self._mismatch = mismatch
        self._random = Random(seed)
        self._past: deque[Snapshot] = deque()

    def read(self, truth: Snapshot) -> Snapshot:
        self._past.append(truth)
        due = truth.time - self._mismatch.delay_seconds
        while len(self._past) > 1 and self._past[1].time <= due:
            self._past.popleft()
        late = self._past[0]
        zones = {name: self._zone(reading) for name, reading in late.zones.items()}
        return replace(late, grid_kw=self._power(late.grid_kw or 0.0), zones=zones)

    def _zone(self, true: ZoneReading) -> ZoneReading:
        return ZoneReading(
            self._temperature(true.temperature_c),
            self._power(true.power_kw),
            self._temperature(true.ambient_c),
            self._power(true.it_power_kw or 0.0) if self._mismatch.it_sensors else None,
        )

    def _temperature(self, true_c: float) -> float:
        noise_c = self._mismatch.noise_c
        return self._random.gauss(true_c, noise_c) if noise_c else true_c

    def _power(self, true_kw: float) -> float:
        noise = self._mismatch.power_noise
        return true_kw * self._random.gauss(1.0, noise) if noise else true_kw
