"""Every signal of the site, wired to the topics that feed it.

A signal that a `[[source]]` feeds is no longer read from its native topic. Price lists are the
exception, since they join into one timeline wherever they come from.

A group of running work is read from its own signal, or else from its nodes, and never from both.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from edgectl.config.mapping import Source
from edgectl.config.rhythms import StatedRhythm, stated_rhythms
from edgectl.config.root import Config
from edgectl.config.signals import (
    EVENT,
    GRID_KW,
    GRID_PRESENT,
    JOB_LIST,
    PRICE,
    PRICE_LIST,
    PRICE_NOW,
    Signal,
    export_limit_kw,
    signal_name,
    signals_of,
)
from edgectl.config.site import Site
from edgectl.config.wiring import signals_fed
from edgectl.model.health import SignalStatus
from edgectl.model.snapshot import (
    JOBS,
    SOLAR,
    BatteryReading,
    GroupReading,
    Snapshot,
    SolarReading,
    ZoneReading,
    battery_asset,
    power_cap_asset,
    zone_asset,
)
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.expectations import Sender, set_expectations
from edgectl.mqtt.telemetry.gauge import Gauge, Part, believable, impossible_export, shares_of
from edgectl.mqtt.telemetry.jobs import JobListReader
from edgectl.mqtt.telemetry.native import ListField, NativeTopic, NumberField
from edgectl.mqtt.telemetry.nodes import MOST_NODES, NODES, GroupNodes, NodeSum
from edgectl.mqtt.telemetry.prices import PriceReader, TariffPrices, native_quote
from edgectl.mqtt.telemetry.refusals import MessageCounter
from edgectl.mqtt.telemetry.routes import Router
from edgectl.mqtt.telemetry.sources.devices import Devices
from edgectl.mqtt.telemetry.sources.feed import Feed, JobFeed, NumberFeed
from edgectl.mqtt.telemetry.sources.price_shapes import PriceListFeed

_PASSING_CLOUD = 0.25  # the share of its capacity by which solar may lag behind the meter


class SignalTable:
    def __init__(self, config: Config, router: Router, counter: MessageCounter) -> None:
        self._config = config
        signals = signals_of(config)
        sources = [(s, signals_fed(s, signals), self._mapped_channel(s)) for s in config.sources]
        self._senders = Counter(signal.name for _, fed, _ in sources for signal in fed)
        native = {name: self._native_channel(signal) for name, signal in signals.items()}
        mapped: dict[str, list[Part]] = defaultdict(list)
        for _, fed, channel in sources:
            for signal, share in zip(fed, shares_of(fed), strict=True):
                mapped[signal.name].append(Part(channel, share))
        parts = {name: tuple(mapped.get(name) or [Part(native[name])]) for name in signals}
        senders = [Sender(native[name], [signals[name]]) for name in signals if name not in mapped]
        senders += [Sender(channel, fed, source) for source, fed, channel in sources]
        timed = [sender for sender in senders if sender.fed[0].subject != PRICE]
        stated = stated_rhythms(config.rhythms, signals)
        set_expectations(timed, stated)
        self._timed_channels = [sender.channel for sender in timed]

        self.gauges = {
            name: Gauge(signal, parts[name], name in mapped)
            for name, signal in signals.items()
            if name not in (PRICE_NOW, PRICE_LIST, JOB_LIST)
        }
        lists: list[Channel[Any]] = [part.channel for part in mapped.get(PRICE_LIST, ())]
        bare = parts[PRICE_NOW][0].channel
        reader = TariffPrices if config.market.kind == "tariff" else PriceReader
        self.prices = reader(config, signals[PRICE_NOW], bare, native[PRICE_LIST], lists, counter)
        self.jobs = None
        if config.jobs:
            jobs: Channel[Any] = parts[JOB_LIST][0].channel
            self.jobs = JobListReader(signals[JOB_LIST], jobs, counter)
        self._add_native_topics(signals, native, router, counter)
        self.nodes = dict(self._add_node_topics(signals, stated, router, counter))
        self.devices = Devices(config, [self._feed(*source) for source in sources], router, counter)

    def reconnected(self) -> None:
        self.devices.reconnected()
        for channel in self._timed_channels:
            channel.interrupt()
        for nodes in self.nodes.values():
            nodes.interrupt()

    def _native_channel(self, signal: Signal) -> Channel[Any]:
        topic = f"{self._config.topic_prefix}telemetry/{signal.subject}"
        return Channel(topic, self._config.control.stale_after_seconds)

    def _mapped_channel(self, source: Source) -> Channel[Any]:
        fresh_seconds = source.stale_after_seconds or self._config.control.stale_after_seconds
        on_change = source.format == "sparkplug" if source.on_change is None else source.on_change
        return Channel(source.topic, fresh_seconds, on_change=on_change, sleeps=source.sleeps)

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
                field = ListField(signal, channel, self.jobs.put_message, whole_message=True)
                topics[channel.topic].append(field)
            else:
                topics[channel.topic].append(NumberField(signal, channel))
        for topic, fields in topics.items():
            router.add(topic, NativeTopic(fields, counter))

    def _add_node_topics(
        self,
        signals: dict[str, Signal],
        stated: dict[str, StatedRhythm],
        router: Router,
        counter: MessageCounter,
    ) -> Iterator[tuple[str, GroupNodes]]:
        config = self._config
        for group in config.power_caps:
            asset = power_cap_asset(group.name)
            power = signals[signal_name(asset, "power_kw")]
            interval = stated[power.name].every_seconds if power.name in stated else None
            topic = f"{config.topic_prefix}telemetry/{asset}/+"
            nodes = GroupNodes(topic, power, config.control.stale_after_seconds, interval, counter)
            router.add(topic, nodes, senders=MOST_NODES)
            yield asset, nodes

    def _feed(self, source: Source, fed: list[Signal], channel: Channel[Any]) -> Feed:
        if fed[0].name == PRICE_LIST:
            return PriceListFeed(source, channel, self._config, self.prices)
        if fed[0].name == JOB_LIST and self.jobs:
            return JobFeed(source, self.jobs)
        return NumberFeed(source, channel, believable(fed, self._senders), self._config.control)


class SnapshotBuilder:
    """Freezes the signals. An asset with a signal missing or stale is left out."""

    def __init__(self, site: Site, table: SignalTable, now: Instant) -> None:
        self._site = site
        self._table = table
        self._now = now

    def snapshot(self) -> Snapshot:
        table, now = self._table, self._now
        grid_kw = table.gauges[GRID_KW].read(now)
        present = table.gauges[GRID_PRESENT].read(now)
        price_per_mwh = table.prices.price(now)
        return Snapshot(
            time=now.wall,
            slot_start=self._site.slot_start(now.wall),
            price_per_mwh=price_per_mwh,
            prices=table.prices.curve,
            grid_kw=None if self._exports_too_much(grid_kw) else grid_kw,
            solar=self._solar(),
            zones=dict(self._zones()),
            jobs=table.jobs.channel.read(now) if table.jobs else None,
            batteries=dict(self._batteries()),
            groups=dict(self._groups()),
            relays=dict(self._relays()),
            grid_present=None if present is None else present > 0,
            ages=self._ages(),
        )

    def statuses(self, listened_seconds: float) -> Iterator[SignalStatus]:
        table, now = self._table, self._now
        yield self._meter_status(listened_seconds)
        yield from table.prices.statuses(now)
        needs_ambient = self._shared_ambient_c() is None
        for name, gauge in table.gauges.items():
            if needs_ambient and gauge.signal.field == "ambient_c":
                status = gauge.status(now, listened_seconds)
                cure = "or map one sensor to crac.*.ambient_c, or set [site] ambient_c"
                yield replace(status, required=True, problem=f"{status.problem}; {cure}")
            elif gauge.signal.subject in table.nodes:
                yield from self._group_statuses(gauge, listened_seconds)
            elif gauge.in_use and name != GRID_KW:
                yield gauge.status(now, listened_seconds)
        if table.jobs:
            yield table.jobs.status(now, listened_seconds)

    def _read(self, subject: str, field: str) -> float | None:
        return self._table.gauges[signal_name(subject, field)].read(self._now)

    def _node_sum(self, asset: str) -> NodeSum | None:
        """None while the group has a reading of its own."""
        if self._read(asset, "power_kw") is not None:
            return None
        return self._table.nodes[asset].read(self._now)

    def _group_statuses(self, gauge: Gauge, listened_seconds: float) -> Iterator[SignalStatus]:
        """That of one of a group's signals. The count of its nodes follows its power."""
        signal, now = gauge.signal, self._now
        nodes, total = self._table.nodes[signal.subject], self._node_sum(signal.subject)
        if total and signal.field in NodeSum._fields:
            if (value := getattr(total, signal.field)) is not None:
                yield nodes.sum_status(signal, value, total, now)
        elif gauge.in_use:
            status = gauge.status(now, listened_seconds)
            if signal.required and not status.fresh and (problem := nodes.problem(now)):
                has_own = gauge.mapped or status.value is not None
                problem = f"{status.problem}; and {problem}" if has_own else problem
                status = replace(status, problem=problem, awaited=False)
            yield status
        if signal.required and (
            count := nodes.count_status(signal_name(signal.subject, NODES), now)
        ):
            yield count

    def _ages(self) -> dict[str, float]:
        """For each device, that of the oldest signal that it needs."""
        table, ages = self._table, dict[str, float]()
        for gauge in table.gauges.values():
            if (signal := gauge.signal).required:
                ages[signal.subject] = max(ages.get(signal.subject, 0.0), gauge.age(self._now))
        for asset in table.nodes:
            if total := self._node_sum(asset):
                ages[asset] = total.age_seconds
        return ages | ({JOBS: table.jobs.channel.lag(self._now)} if table.jobs else {})

    def _meter_status(self, listened_seconds: float) -> SignalStatus:
        status = self._table.gauges[GRID_KW].status(self._now, listened_seconds)
        if status.fresh and status.value and self._exports_too_much(status.value):
            return replace(
                status, fresh=False, problem=f"refused: {impossible_export(status.value)}"
            )
        return status

    def _exports_too_much(self, grid_kw: float | None) -> bool:
        """Catches a reversed meter that the ratings alone would let pass, as at night."""
        if grid_kw is None or not self._site.solar or (solar := self._solar()) is None:
            return False
        lag_kw = _PASSING_CLOUD * self._site.solar.capacity_kw
        return -grid_kw > export_limit_kw(self._site, solar.power_kw + lag_kw)

    def _solar(self) -> SolarReading | None:
        if not self._site.solar or (power_kw := self._read(SOLAR, "power_kw")) is None:
            return None
        available_kw = self._read(SOLAR, "available_kw")
        return SolarReading(power_kw, None if available_kw is None else max(available_kw, power_kw))

    def _shared_ambient_c(self) -> float | None:
        values = (self._read(zone_asset(zone.name), "ambient_c") for zone in self._site.zones)
        known = [value for value in values if value is not None]
        return fmean(known) if known else self._site.site.ambient_c

    def _zones(self) -> Iterator[tuple[str, ZoneReading]]:
        shared_c = self._shared_ambient_c()
        for zone in self._site.zones:
            asset = zone_asset(zone.name)
            room_c, power_kw = self._read(asset, "temperature_c"), self._read(asset, "power_kw")
            own_c = self._read(asset, "ambient_c")
            ambient_c = shared_c if own_c is None else own_c
            if room_c is not None and power_kw is not None and ambient_c is not None:
                it_power_kw = self._read(asset, "it_power_kw")
                yield zone.name, ZoneReading(room_c, power_kw, ambient_c, it_power_kw)

    def _groups(self) -> Iterator[tuple[str, GroupReading]]:
        for group in self._site.power_caps:
            asset = power_cap_asset(group.name)
            power_kw, uncapped_kw = self._read(asset, "power_kw"), self._read(asset, "uncapped_kw")
            if total := self._node_sum(asset):
                power_kw, uncapped_kw = total.power_kw, total.uncapped_kw
            if power_kw is not None:
                lead_seconds = self._read(asset, "lead_seconds") or 60 * group.lead_minutes
                yield group.name, GroupReading(power_kw, uncapped_kw, lead_seconds or None)

    def _relays(self) -> Iterator[tuple[str, bool]]:
        for preset in self._site.demand_response.preset:
            if (active := self._read(f"{EVENT}/{preset.name}", "active")) is not None:
                yield preset.name, active > 0

    def _batteries(self) -> Iterator[tuple[str, BatteryReading]]:
        for battery in self._site.batteries:
            asset = battery_asset(battery.name)
            stored_kwh, power_kw = self._read(asset, "stored_kwh"), self._read(asset, "power_kw")
            if stored_kwh is not None and power_kw is not None:
                yield (
                    battery.name,
                    BatteryReading(
                        min(stored_kwh, battery.capacity_kwh),
                        power_kw,
                        self._read(asset, "charge_limit_kw"),
                        self._read(asset, "discharge_limit_kw"),
                    ),
                )
