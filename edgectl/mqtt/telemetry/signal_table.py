"""Every signal of the site, wired to the topics that feed it.

A signal that a `[[source]]` feeds is no longer read from its native topic. Price lists are the
exception, since they join into one timeline wherever they come from.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

from edgectl.config.mapping import Source
from edgectl.config.root import Config
from edgectl.config.signals import JOB_LIST, PRICE_LIST, PRICE_NOW, Signal, signals_of
from edgectl.config.wiring import signals_fed
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.gauge import Gauge, Part
from edgectl.mqtt.telemetry.jobs import JobListReader
from edgectl.mqtt.telemetry.native import ListField, NativeTopic, NumberField
from edgectl.mqtt.telemetry.prices import PriceReader, native_quote
from edgectl.mqtt.telemetry.refusals import MessageCounter
from edgectl.mqtt.telemetry.routes import Router
from edgectl.mqtt.telemetry.sources.devices import Devices
from edgectl.mqtt.telemetry.sources.feed import Feed, JobFeed, NumberFeed
from edgectl.mqtt.telemetry.sources.price_shapes import PriceListFeed


class SignalTable:
    def __init__(self, config: Config, router: Router, counter: MessageCounter) -> None:
        self._config = config
        signals = signals_of(config)
        sources = [(s, signals_fed(s, signals), self._mapped_channel(s)) for s in config.sources]
        self._senders = Counter(signal.name for _, fed, _ in sources for signal in fed)
        native = {name: self._native_channel(signal) for name, signal in signals.items()}
        mapped: dict[str, list[Part]] = defaultdict(list)
        for _, fed, channel in sources:
            for signal, share in zip(fed, _shares(fed), strict=True):
                mapped[signal.name].append(Part(channel, share))
        parts = {name: tuple(mapped.get(name) or [Part(native[name])]) for name in signals}

        self.gauges = {
            name: Gauge(signal, parts[name], name in mapped)
            for name, signal in signals.items()
            if name not in (PRICE_NOW, PRICE_LIST, JOB_LIST)
        }
        lists: list[Channel[Any]] = [part.channel for part in mapped.get(PRICE_LIST, ())]
        bare = parts[PRICE_NOW][0].channel
        self.prices = PriceReader(
            config, signals[PRICE_NOW], bare, native[PRICE_LIST], lists, counter
        )
        self.jobs = None
        if config.jobs:
            jobs: Channel[Any] = parts[JOB_LIST][0].channel
            self.jobs = JobListReader(signals[JOB_LIST], jobs, counter)
        self._add_native_topics(signals, native, router, counter)
        self.devices = Devices(config, [self._feed(*source) for source in sources], router, counter)

    def _native_channel(self, signal: Signal) -> Channel[Any]:
        topic = f"{self._config.topic_prefix}telemetry/{signal.subject}"
        return Channel(topic, self._config.control.stale_after_seconds)

    def _mapped_channel(self, source: Source) -> Channel[Any]:
        fresh_seconds = source.stale_after_seconds or self._config.control.stale_after_seconds
        on_change = source.format == "sparkplug" if source.on_change is None else source.on_change
        return Channel(source.topic, fresh_seconds, on_change=on_change)

    def _add_native_topics(
        self,
        signals: dict[str, Signal],
        channels: dict[str, Channel[Any]],
        router: Router,
        counter: MessageCounter,
    ) -> None:
        topics: dict[str, list[NumberField | ListField]] = defaultdict(list)
        for name, signal in signals.items():
            channel = channels[name]
            if name == PRICE_LIST:
                put = partial(self.prices.put_list, channel, native_quote)
                topics[channel.topic].append(ListField(signal, channel, put))
            elif name in self._senders:
                continue
            elif name == JOB_LIST and self.jobs:
                topics[channel.topic].append(ListField(signal, channel, self.jobs.put))
            else:
                topics[channel.topic].append(NumberField(signal, channel))
        for topic, fields in topics.items():
            router.add(topic, NativeTopic(fields, counter))

    def _feed(self, source: Source, fed: list[Signal], channel: Channel[Any]) -> Feed:
        if fed[0].name == PRICE_LIST:
            return PriceListFeed(source, channel, self._config, self.prices)
        if fed[0].name == JOB_LIST and self.jobs:
            return JobFeed(source, self.jobs)
        signal = fed[0]
        if signal.unit != "°C":
            signal = replace(signal, low=sum(s.low for s in fed), high=sum(s.high for s in fed))
            if any(self._senders[s.name] > 1 for s in fed):  # a part of a sum may have any sign
                signal = replace(signal, low=-signal.high)
        return NumberFeed(source, channel, signal, self._config.control)


def _shares(fed: list[Signal]) -> list[float]:
    """Zones that share one reading of power divide it by size. A temperature holds for each."""
    if fed[0].unit != "kW":
        return [1.0] * len(fed)
    total = sum(signal.rating for signal in fed)
    return [signal.rating / total if total else 1 / len(fed) for signal in fed]
