"""One `[[source]]`: takes its raw values, converts them, and puts them in its channel."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from math import inf
from typing import Any

from edgectl.config.mapping import Source
from edgectl.config.signals import FLAG, Signal
from edgectl.config.site import Control
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel, check_not_future
from edgectl.mqtt.telemetry.gauge import implausible
from edgectl.mqtt.telemetry.jobs import JobListReader
from edgectl.mqtt.telemetry.refusals import Reason, Refusal
from edgectl.mqtt.telemetry.sources.counter import Counter
from edgectl.mqtt.telemetry.sources.values import read_flag, read_number

_COUNTER_WINDOW_SECONDS = 60.0


class Feed(ABC):
    def __init__(self, source: Source, channel: Channel[Any]) -> None:
        self.source = source
        self.channel = channel
        self._sender: Hashable = None
        self._changed_at = self._clash_until = -inf

    def offer(
        self, value: Any, stamp: float | None, retained: bool, now: Instant, sender: Hashable = None
    ) -> Refusal | None:
        try:
            if sender is not None:
                self._check_sender(sender, now)
            self._take(value, stamp, retained, now)
        except Refusal as refusal:
            return self.refuse(refusal, now)
        return None

    def refuse(self, refusal: Refusal, now: Instant) -> Refusal | None:
        if refusal.reason is Reason.NO_VALUE and self.channel.sleep(now):
            return None
        if not self.channel.offline:
            self.channel.wake(now)
        return self.channel.reject(refusal)

    @abstractmethod
    def _take(self, value: Any, stamp: float | None, retained: bool, now: Instant) -> None: ...

    def _check_sender(self, sender: Hashable, now: Instant) -> None:
        """A device may be replaced or renamed. Two changes close together are several devices."""
        if self._sender is not None and sender != self._sender:
            if now.monotonic < self._changed_at + self.channel.fresh_seconds:
                self._clash_until = now.monotonic + self.channel.fresh_seconds
            self._changed_at = now.monotonic
        self._sender = sender
        if now.monotonic < self._clash_until:
            self.channel.forget()
            cause = "several devices match this source; narrow its topic, measurement or tags"
            raise Refusal(Reason.AMBIGUOUS, cause)


class NumberFeed(Feed):
    def __init__(
        self, source: Source, channel: Channel[float], signal: Signal, control: Control
    ) -> None:
        """`signal` has the range that this one source can be believed in."""
        super().__init__(source, channel)
        self._signal = signal
        self._line = source.conversion(signal.unit, signal.rating)
        self._counter = None
        if self._line.counter:
            window = min(
                _COUNTER_WINDOW_SECONDS, channel.fresh_seconds / 2, control.slot_seconds / 2
            )
            self._counter = Counter(
                max(signal.high, -signal.low), window, 2 * channel.fresh_seconds
            )
            channel.on_change = False

    def _take(self, value: Any, stamp: float | None, retained: bool, now: Instant) -> None:
        if self._signal.unit == FLAG:
            given = abs(self.source.invert - read_flag(value))
        else:
            given = self._line.inward(read_number(value))
        number = self._rate(self._counter, given, stamp, retained, now) if self._counter else given
        if number is None:
            self.channel.miss = "the energy counter needs two readings in a row"
        elif self._signal.low <= number <= self._signal.high:
            self.channel.put(number, stamp, retained, now)
        else:
            raise implausible(self._signal, number)

    def _rate(
        self, counter: Counter, kwh: float, stamp: float | None, retained: bool, now: Instant
    ) -> float | None:
        if stamp is not None:
            check_not_future(stamp, now.wall)
        elif retained:
            return None
        self.channel.hear(now.monotonic - (now.wall - stamp if retained and stamp else 0.0))
        counter.longest_gap_seconds = 2 * self.channel.fresh_seconds
        sign = 1 if self._line.factor > 0 else -1  # an inverted counter still counts upwards
        power_kw = counter.power_kw(sign * kwh, now.monotonic if stamp is None else stamp)
        return None if power_kw is None else sign * power_kw


class JobFeed(Feed):
    def __init__(self, source: Source, reader: JobListReader) -> None:
        super().__init__(source, reader.channel)
        self._reader = reader

    def _take(self, value: Any, stamp: float | None, retained: bool, now: Instant) -> None:
        self._reader.put(value, stamp, retained, now)
