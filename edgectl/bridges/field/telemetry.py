"""Points' readings as the native telemetry, by the rules of `[[source]]`."""

import re
import threading
from collections import Counter, defaultdict
from collections.abc import Sequence

from edgectl.bridges.field.driver import Driver, PointReading
from edgectl.config.root import Config
from edgectl.config.signals import FLAG, signals_of
from edgectl.config.wiring import signals_fed
from edgectl.model.setpoints import Message
from edgectl.model.times import Instant
from edgectl.mqtt.outputs.native import Payload, to_json
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.gauge import Gauge, Part, believable, shares_of
from edgectl.mqtt.telemetry.sources.feed import NumberFeed

_POLLS_FRESH = 2.5
_SLOWEST_ANSWER_SECONDS = 5.0


class FieldTelemetry:
    """A signal with several points is sent only while all of them are fresh."""

    def __init__(self, config: Config, drivers: Sequence[Driver]) -> None:
        self._config, self._lock = config, threading.Lock()
        signals, parts = signals_of(config), defaultdict[str, list[Part]](list)
        self._fed = {
            (driver, n): signals_fed(point.source(""), signals)
            for driver in drivers
            for n, point in enumerate(driver.inputs)
        }
        self._senders = Counter(signal.name for fed in self._fed.values() for signal in fed)
        self._channels: dict[tuple[Driver, int], Channel[float]] = {}
        self._feeds: dict[tuple[Driver, int, str | None], NumberFeed] = {}
        for (driver, n), fed in self._fed.items():
            channel = self._channels[driver, n] = Channel(
                driver.device.label, config.control.stale_after_seconds
            )
            for signal, share in zip(fed, shares_of(fed), strict=True):
                parts[signal.name].append(Part(channel, share))
        self._gauges = {name: Gauge(signals[name], tuple(own)) for name, own in parts.items()}
        slowest = max((driver.device.poll_seconds for driver in drivers), default=0.0)
        self._fresh_seconds = _POLLS_FRESH * slowest + _SLOWEST_ANSWER_SECONDS

    def take(
        self, driver: Driver, readings: Sequence[PointReading], now: Instant
    ) -> tuple[list[Message], list[str | None]]:
        """The messages that these readings make, and each point's problem."""
        topics: dict[str, Payload] = defaultdict(dict)
        with self._lock:
            problems = [self._take(driver, n, reading, now) for n, reading in enumerate(readings)]
            for n in range(len(readings)):
                for signal in self._fed[driver, n]:
                    gauge = self._gauges[signal.name]
                    if (value := gauge.read(now)) is not None and gauge.age(
                        now
                    ) <= self._fresh_seconds:
                        topics[signal.subject][signal.field] = (
                            value > 0 if signal.unit == FLAG else round(value, 4)
                        )
        prefix = f"{self._config.topic_prefix}telemetry/"
        return [
            Message(prefix + subject, to_json(fields)) for subject, fields in topics.items()
        ], problems

    def _take(self, driver: Driver, n: int, reading: PointReading, now: Instant) -> str | None:
        channel, problem = self._channels[driver, n], reading.fault
        if problem is None:
            try:
                refusal = self._feed(driver, n, reading.unit).offer(reading.value, None, False, now)
                # Without the value, so that one lasting fault is reported once.
                problem = re.sub(r" of \S+ is impl", " is impl", str(refusal)) if refusal else None
            except ValueError:
                problem = f"the device gives it in {reading.unit}; set the point's unit and scale"
        if problem:
            channel.forget()
        return problem

    def _feed(self, driver: Driver, n: int, unit: str | None) -> NumberFeed:
        if (driver, n, unit) not in self._feeds:
            fed = self._fed[driver, n]
            source = driver.inputs[n].source("", None if fed[0].unit == FLAG else unit)
            self._feeds[driver, n, unit] = NumberFeed(
                source,
                self._channels[driver, n],
                believable(fed, self._senders),
                self._config.control,
            )
        return self._feeds[driver, n, unit]
