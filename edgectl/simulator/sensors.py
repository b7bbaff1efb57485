"""The instruments between the plant and the controller, which can be noisy and late."""

from collections import deque
from dataclasses import replace
from random import Random

from edgectl.model.snapshot import Snapshot, ZoneReading
from edgectl.simulator.mismatch import Mismatch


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
