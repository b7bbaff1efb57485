"""Power from an energy counter.

A reading that falls, or leaps further than the signal could, is in doubt. If the counter then goes
on from where it was, it was a glitch. If it rises from the new level over three readings, it was
reset or replaced, and counting goes on from there. Neither adds or takes away any energy.
"""

from collections import deque
from typing import NamedTuple

from edgectl.model.times import HOUR
from edgectl.mqtt.telemetry.refusals import Reason, Refusal

_READINGS_TO_CONFIRM = 3
_POINTS_IN_WINDOW = 16


class _Point(NamedTuple):
    time: float
    kwh: float


class Counter:
    def __init__(self, most_kw: float, window_seconds: float, longest_gap_seconds: float) -> None:
        """The power is a mean over `window_seconds` or so, since counters rise in steps."""
        self.counted_kwh = 0.0
        self._most_kw = most_kw
        self._window_seconds = window_seconds
        self.longest_gap_seconds = longest_gap_seconds
        self._last: _Point | None = None
        self._abandoned_kwh = 0.0  # where the counter stood before it was last reset
        self._doubted: list[_Point] = []
        self._window: deque[_Point] = deque()  # of `counted_kwh`

    def power_kw(self, kwh: float, time: float) -> float | None:
        """None until two readings lie far enough apart. Raises `Refusal` for one in doubt."""
        point, last = _Point(time, kwh), self._last
        if last is None or abs(time - last.time) > self.longest_gap_seconds:
            self._restart(point)
        elif time < last.time or point == last:
            reason = Reason.DUPLICATE if point == last else Reason.OUT_OF_ORDER
            raise Refusal(reason, "the counter's reading is no newer than the last")
        elif not self._follows(last, point):
            self._doubt(last, point)
        assert self._last is not None
        self.counted_kwh += kwh - self._last.kwh
        self._last, self._doubted = point, []
        return self._mean_kw(_Point(time, self.counted_kwh))

    def _restart(self, point: _Point) -> None:
        if self._last and point.kwh < self._last.kwh:
            self._abandoned_kwh = self._last.kwh
        self._last = point
        self._window = deque([_Point(point.time, self.counted_kwh)])

    def _follows(self, before: _Point, point: _Point) -> bool:
        if 2 * before.kwh < self._abandoned_kwh <= point.kwh:
            return False  # it is back at its old level, so the reset was a long glitch
        hours = (point.time - before.time + self._window_seconds) / HOUR
        return 0 <= point.kwh - before.kwh <= self._most_kw * hours

    def _doubt(self, last: _Point, point: _Point) -> None:
        doubted = self._doubted
        if doubted and not (point.time > doubted[-1].time and self._follows(doubted[-1], point)):
            doubted.clear()
        doubted.append(point)
        del doubted[:-_READINGS_TO_CONFIRM]
        was_idle = len(self._window) > 1 and self._window[0].kwh == self.counted_kwh
        if len(doubted) < _READINGS_TO_CONFIRM or not (point.kwh > doubted[0].kwh or was_idle):
            cause = f"the counter went from {last.kwh:.12g} to {point.kwh:.12g} kWh"
            raise Refusal(Reason.IMPLAUSIBLE, f"{cause}; it was reset, or its unit is wrong")
        self._restart(doubted[0])

    def _mean_kw(self, point: _Point) -> float | None:
        window = self._window
        while len(window) > 1 and point.time - window[1].time >= self._window_seconds:
            window.popleft()
        start = window[0]
        if point.time - window[-1].time >= self._window_seconds / _POINTS_IN_WINDOW:
            window.append(point)
        seconds = point.time - start.time
        return (
            None if seconds < self._window_seconds / 4 else (point.kwh - start.kwh) * HOUR / seconds
        )
