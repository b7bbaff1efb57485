"""The Prometheus metrics, read from the daemon's health at each scrape.

What is not known has no sample, since a zero would be taken for a reading. Jobs are only summed.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector

from edgectl.config.site import Site
from edgectl.model.checks import Check
from edgectl.model.decision import Decision, Mode
from edgectl.model.health import Health
from edgectl.model.snapshot import Snapshot
from edgectl.monitoring.checks import alarm_share
from edgectl.monitoring.web.groups import configured_groups, speed_of

_WATTS_PER_KW = 1e3
_JOULES_PER_KWH = 3.6e6
_PROCESS = ProcessCollector(namespace="edgectl", registry=None)


def exposition(site: Site, health: Health) -> bytes:
    return generate_latest(_Scrape(site, health))


@dataclass(frozen=True)
class _Scrape(Collector):
    site: Site
    health: Health

    def collect(self) -> Iterator[Metric]:
        site, health = self.site, self.health
        snapshot = health.snapshot or Snapshot(health.time, health.time)
        yield from _daemon(site, health)
        yield from _inputs(health)
        yield _evidence(health.checks)
        yield from _plant(site, snapshot)
        yield from _rooms(site, snapshot)
        yield from _jobs(snapshot)
        yield from _groups(site, health)
        if health.record:
            yield from _decision(health.record.sequence, health.record.decision)
        yield from _PROCESS.collect()


def _gauge(name: str, meaning: str, value: float | None, scale: float = 1.0) -> Metric:
    return GaugeMetricFamily(
        f"edgectl_{name}", meaning, value=None if value is None else value * scale
    )


def _gauges(
    name: str, meaning: str, label: str, values: Mapping[str, float | None], scale: float = 1.0
) -> Metric:
    family = GaugeMetricFamily(f"edgectl_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value * scale)
    return family


def _daemon(site: Site, health: Health) -> Iterator[Metric]:
    about = {"site": site.site.name, "policy": site.control.policy, "currency": site.site.currency}
    info = GaugeMetricFamily("edgectl_site_info", "The site.", labels=list(about))
    info.add_metric(list(about.values()), 1)
    yield info
    modes = {mode.value: mode is health.mode for mode in Mode}
    yield _gauges("mode", "1 for the mode in force.", "mode", modes)
    yield _gauge("shadow", "1 in shadow mode.", site.control.shadow)
    yield _gauge("ticking", "1 while ticks complete.", health.ticking)
    yield _gauge("broker_connected", "1 while connected to the broker.", health.connected)
    yield CounterMetricFamily("edgectl_ticks", "Ticks completed.", value=health.ticks)
    yield _gauge("last_tick_timestamp_seconds", "When a tick last completed.", health.last_tick)
    yield _gauge("tick_duration_seconds", "What the last tick took.", health.tick_duration_seconds)
    paused = health.snapshot.paused if health.snapshot else ()
    yield _gauges("paused", "1 for each paused asset, or site.", "asset", dict.fromkeys(paused, 1))
    alarms = GaugeMetricFamily("edgectl_alarm", "1 for each alarm.", labels=["kind", "subject"])
    for labels in dict.fromkeys((alarm.kind, alarm.subject) for alarm in health.alarms):
        alarms.add_metric(labels, 1)
    yield alarms
    overall = health.overall
    yield _gauge("estimated_cost", "The cost of all slots.", overall.cost)
    saving = overall.saving
    yield _gauge("estimated_saving", "The saving against no control.", saving.amount)
    yield _gauge("estimated_saving_low", "The lower end of its likely range.", saving.low)
    yield _gauge("estimated_saving_high", "The upper end of its likely range.", saving.high)
    by_cause = {str(cause): part.amount for cause, part in overall.savings.items()}
    yield _gauges("estimated_saving_by_cause", "The saving, by cause.", "cause", by_cause)


def _inputs(health: Health) -> Iterator[Metric]:
    messages = CounterMetricFamily(
        "edgectl_messages", "Readings accepted, or refused by reason.", labels=["result"]
    )
    for result, count in health.messages.items():
        messages.add_metric([result], count)
    yield messages
    due = (signal for signal in health.signals if signal.required and not signal.awaited)
    fresh = {signal.name: signal.fresh for signal in due}
    yield _gauges("signal_fresh", "1 while a required signal is fresh.", "signal", fresh)
    ages = {signal.name: signal.age_seconds for signal in health.signals}
    yield _gauges("signal_age_seconds", "The age of a signal's last reading.", "signal", ages)


def _evidence(checks: Iterable[Check]) -> Metric:
    family = GaugeMetricFamily(
        "edgectl_fault_evidence_ratio",
        "How near a check is to an alarm, from 0 to 1.",
        labels=["subject", "quantity"],
    )
    shares: dict[tuple[str, str], float] = {}
    for check in checks:
        labels = (check.subject, check.quantity)
        shares[labels] = max(alarm_share(check), shares.get(labels, 0.0))
    for labels, share in shares.items():
        family.add_metric(labels, share)
    return family


def _plant(site: Site, snapshot: Snapshot) -> Iterator[Metric]:
    solar_kw = snapshot.solar.power_kw if snapshot.solar else None
    yield _gauge("price_per_mwh", "The market's price now.", snapshot.price_per_mwh)
    yield _gauge("grid_watts", "Import at the meter.", snapshot.grid_kw, _WATTS_PER_KW)
    yield _gauge(
        "import_limit_watts", "The site's limit.", site.site.import_limit_kw, _WATTS_PER_KW
    )
    yield _gauge("solar_watts", "Solar output.", solar_kw, _WATTS_PER_KW)
    stored = {name: each.stored_kwh for name, each in snapshot.batteries.items()}
    yield _gauges("battery_stored_joules", "Stored energy.", "battery", stored, _JOULES_PER_KWH)
    power = {name: each.power_kw for name, each in snapshot.batteries.items()}
    yield _gauges("battery_watts", "Charging power.", "battery", power, _WATTS_PER_KW)


def _rooms(site: Site, snapshot: Snapshot) -> Iterator[Metric]:
    read = {name: zone.temperature_c for name, zone in snapshot.zones.items()}
    yield _gauges("zone_temperature_celsius", "A room's temperature.", "zone", read)
    for name, sign, edge in (("min", -1, "cold"), ("max", 1, "warm")):
        edges = {zone.name: zone.setpoint_c + sign * zone.tolerance_c for zone in site.zones}
        yield _gauges(f"zone_{name}_celsius", f"The {edge} edge of a room's band.", "zone", edges)
    power = {name: zone.power_kw for name, zone in snapshot.zones.items()}
    yield _gauges("zone_cooling_watts", "A room's cooling power.", "zone", power, _WATTS_PER_KW)


def _jobs(snapshot: Snapshot) -> Iterator[Metric]:
    if (jobs := snapshot.jobs) is None:
        return
    slack = jobs.slack_seconds(snapshot.time)
    yield _gauge("jobs_unfinished", "Unfinished jobs.", len(jobs))
    yield _gauge("jobs_overdue", "Jobs past their deadline.", (jobs.deadline < snapshot.time).sum())
    yield _gauge("jobs_watts", "What the jobs draw.", jobs.power_kw.sum(), _WATTS_PER_KW)
    least = slack.min() if len(jobs) else None
    yield _gauge("jobs_least_slack_seconds", "How long the tightest job could wait.", least)


def _groups(site: Site, health: Health) -> Iterator[Metric]:
    groups = configured_groups(site, health)
    power = {group.name: state.power_kw for group, state in groups}
    yield _gauges("power_cap_watts", "What a group draws.", "group", power, _WATTS_PER_KW)
    uncapped = {group.name: state.uncapped_kw for group, state in groups}
    meaning = "What it would draw with no cap."
    yield _gauges("power_cap_uncapped_watts", meaning, "group", uncapped, _WATTS_PER_KW)
    limits = {group.name: state.limit_kw for group, state in groups}
    meaning = "Its limit, while it is capped."
    yield _gauges("power_cap_limit_watts", meaning, "group", limits, _WATTS_PER_KW)
    speeds = {group.name: speed_of(group, state) for group, state in groups}
    yield _gauges("power_cap_speed_ratio", "Its speed, by its curve.", "group", speeds)
    nodes = {group.name: state.nodes for group, state in groups}
    yield _gauges("power_cap_nodes", "How many of its nodes are heard.", "group", nodes)


def _decision(sequence: int, decision: Decision) -> Iterator[Metric]:
    yield _gauge("decision_sequence", "The latest decision's number.", sequence)
    yield _gauge("decision_timestamp_seconds", "When it was made.", decision.time)
    if balance := decision.balance:
        yield _gauge("purchase_watts", "The decided import.", balance.purchase_kw, _WATTS_PER_KW)
    if queue := decision.queue:
        yield _gauge("queue_joules", "The virtual queue, Q(t).", queue.queue_kwh, _JOULES_PER_KWH)
    if virtual := decision.battery:
        levels = {"stored": virtual.stored_kwh, "min": virtual.min_kwh, "max": virtual.max_kwh}
        meaning = "The virtual battery and its bounds."
        yield _gauges("virtual_battery_joules", meaning, "level", levels, _JOULES_PER_KWH)
