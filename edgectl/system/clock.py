"""The only source of time. It can run fast, so that a week of control takes minutes."""

import time
from dataclasses import dataclass
from typing import Protocol

from edgectl.model.times import Instant


class TimeSource(Protocol):
    @property
    def speed(self) -> float: ...

    def now(self) -> Instant: ...


@dataclass(slots=True)
class ManualClock:
    """Shows whatever it is set to."""

    time: float
    speed = 1.0

    def now(self) -> Instant:
        return Instant(self.time, self.time)


@dataclass(frozen=True, slots=True)
class Clock:
    """Shows the true time at `origin` and gains `speed` seconds for each real one.

    Processes that are given the same two numbers agree on the time.
    """

    speed: float = 1.0
    origin: float = 0.0

    def now(self) -> Instant:
        wall = self.origin + (time.time() - self.origin) * self.speed
        return Instant(wall, time.monotonic() * self.speed)

    def real_seconds(self, seconds: float) -> float:
        """How long `seconds` of this clock really take."""
        return seconds / self.speed
