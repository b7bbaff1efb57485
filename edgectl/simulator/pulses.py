"""Something that comes and goes: its present state, and its exact mean over any step."""

from dataclasses import dataclass
from random import Random

_JITTER = 0.3  # the share by which a phase may be longer or shorter than usual


@dataclass(frozen=True, slots=True)
class Pulses:
    size: float  # while it is on; each use says of what it is a share
    on_seconds: float
    off_seconds: float

    @property
    def mean(self) -> float:
        return self.size * self.on_seconds / (self.on_seconds + self.off_seconds)


class PulseTrain:
    """It starts somewhere in an off phase. Its edges do not depend on how it is stepped."""

    def __init__(self, pulses: Pulses, random: Random, start: float) -> None:
        self.time = start
        self.on = False
        self.next_edge = start + pulses.off_seconds * random.uniform(0.05, 1)
        self._pulses = pulses
        self._random = random

    @property
    def value(self) -> float:
        return self._pulses.size if self.on else 0.0

    def advance(self, until: float) -> float:
        """Moves on to a later moment, and returns the mean on the way."""
        seconds = until - self.time
        area = 0.0
        while self.next_edge <= until:
            area += self.value * (self.next_edge - self.time)
            self.time = self.next_edge
            self.on = not self.on
            usual_seconds = self._pulses.on_seconds if self.on else self._pulses.off_seconds
            self.next_edge += usual_seconds * self._random.uniform(1 - _JITTER, 1 + _JITTER)
        area += self.value * (until - self.time)
        self.time = until
        return area / seconds
