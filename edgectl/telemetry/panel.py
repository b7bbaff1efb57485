"""Every signal of the site, wired to the topics that feed it."""

from collections import defaultdict

from edgectl.config.signals import JOB_LIST, PRICE_LIST, PRICE_NOW, Signal, signals_of
from edgectl.config.whole import Config
from edgectl.model.prices import PriceCurve
from edgectl.telemetry.channel import Channel
from edgectl.telemetry.gauge import Gauge, Part
from edgectl.telemetry.jobs import JobBoard
from edgectl.telemetry.native import ListField, NativeTopic, NumberField
from edgectl.telemetry.prices import PriceBook, native_quote
from edgectl.telemetry.refusals import Tally
from edgectl.telemetry.routes import Router


class Panel:
    def __init__(self, config: Config, router: Router, tally: Tally) -> None:
        self._config = config
        signals = signals_of(config)
        self.gauges = {
            name: Gauge(signal, (Part(self._channel(signal)),))
            for name, signal in signals.items()
            if name not in (PRICE_LIST, JOB_LIST)
        }
        numbers: dict[str, dict[str, NumberField]] = defaultdict(dict)
        lists: dict[str, dict[str, ListField]] = defaultdict(dict)
        for gauge in self.gauges.values():
            numbers[gauge.signal.subject][gauge.signal.field] = NumberField(
                gauge.signal, gauge.parts[0].channel
            )
        bare = self.gauges.pop(PRICE_NOW)
        self.prices = PriceBook(config, bare.signal, bare.parts[0].channel, tally)
        listed: Channel[PriceCurve] = self._channel(signals[PRICE_LIST])
        self.prices.lists.append(listed)
        lists["price"]["prices"] = ListField(
            signals[PRICE_LIST],
            listed,
            lambda e, s, _, n: self.prices.put_list(listed, e, native_quote, s, n),
        )
        self.jobs = None
        if signal := signals.get(JOB_LIST):
            self.jobs = JobBoard(signal, self._channel(signal), tally)
            lists["jobs"]["jobs"] = ListField(signal, self.jobs.channel, self.jobs.put)
        for subject in [*numbers, *(["jobs"] if self.jobs else [])]:
            router.add(
                f"{config.topic_prefix}telemetry/{subject}",
                NativeTopic(subject, numbers[subject], lists[subject], tally),
            )

    def _channel(self, signal: Signal) -> Channel:  # type: ignore[type-arg]
        topic = f"{self._config.topic_prefix}telemetry/{signal.subject}"
        return Channel(topic, self._config.control.stale_after_seconds)
