"""Listens as the daemon would, and says what it hears and what it lacks. It publishes nothing."""

import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from difflib import get_close_matches

from paho.mqtt.client import topic_matches_sub

from edgectl.config.root import Config
from edgectl.config.site import Site
from edgectl.model.health import RhythmKind, SignalStatus
from edgectl.model.snapshot import Snapshot
from edgectl.mqtt.batching import Receiver
from edgectl.mqtt.link import Link
from edgectl.mqtt.telemetry.readings import Readings
from edgectl.system.clock import Clock

_CONNECT_SECONDS = 10.0
_SHORTEST_SECONDS = 1.0  # lets optional signals, and what is retained, arrive too
_POLL_SECONDS = 0.1
_MOST_TOPICS = 5000
_MOST_GUESSES = 20
_MOST_NAMED = 3
_TOLERANCE = 1.1


@dataclass(frozen=True, slots=True)
class Findings:
    connected: bool
    problem: str | None  # with the broker
    seconds: float = 0.0
    signals: tuple[SignalStatus, ...] = ()
    messages: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    rhythm_notes: tuple[str, ...] = ()

    @property
    def missing(self) -> list[SignalStatus]:
        return [signal for signal in self.signals if signal.required and not signal.fresh]

    @property
    def healthy(self) -> bool:
        return self.connected and not self.missing


def examine(
    config: Config, clock: Clock, patience_seconds: float, *, for_rhythms: bool = False
) -> Findings:
    """Listens until every needed signal is fresh, or the patience runs out.

    With `for_rhythms`, the rhythm of each must be known too.
    """
    readings, topics = Readings(config), set[str]()

    def receive(topic: str, payload: bytes, retained: bool) -> None:
        readings.receive(topic, payload, retained, clock.now())

    def scout(topic: str, _: bytes, __: bool) -> None:
        if len(topics) < _MOST_TOPICS:
            topics.add(topic[:200])

    with ExitStack() as stack:
        link = stack.enter_context(_link(config, readings.subscriptions, receive))
        if not link.wait_connected(_CONNECT_SECONDS):
            return Findings(False, link.problem)
        began = time.monotonic()
        time.sleep(min(_SHORTEST_SECONDS, patience_seconds))
        if _lacking(readings, clock):  # only then is the rest of the broker's traffic of interest
            stack.enter_context(_link(config, ["#"], scout))
        while time.monotonic() - began < patience_seconds and (
            _lacking(readings, clock)
            or readings.nodes_are_due(clock.now())
            or (for_rhythms and _learning(readings, clock))
        ):
            time.sleep(_POLL_SECONDS)
        now = clock.now()
        signals = readings.signals(now)
        notes = (
            *_near_misses(readings, topics.copy(), config.topic_prefix),
            *_unasked(config, readings),
            *_unknown_groups(config, topics.copy()),
            *_groups_heard_twice(config, readings),
            *reading_warnings(config, readings.snapshot(now)),
        )
        return Findings(
            connected=link.connected,
            problem=link.problem,
            seconds=time.monotonic() - began,
            signals=signals,
            messages=readings.counts(),
            notes=notes,
            rhythm_notes=tuple(rhythm_notes(signals, config.control.stale_after_seconds)),
        )


def _link(config: Config, topics: list[str], receive: Receiver) -> Link:
    """Under a name of its own and with no will, so that a running daemon is not disturbed."""
    name = f"edgectl-{secrets.token_hex(6)}"
    return Link(config.mqtt, client_id=name, subscriptions=topics, on_message=receive)


def _lacking(readings: Readings, clock: Clock) -> bool:
    return any(signal.required and not signal.fresh for signal in readings.signals(clock.now()))


def _learning(readings: Readings, clock: Clock) -> bool:
    signals = readings.signals(clock.now())
    return any(signal.required and signal.rhythm is RhythmKind.UNKNOWN for signal in signals)


def rhythm_notes(signals: Sequence[SignalStatus], floor_seconds: float) -> Iterator[str]:
    """What the rhythms mean for the daemon, and what to do where one is not known."""
    heard = [signal for signal in signals if signal.value is not None]
    if unknown := [signal for signal in heard if signal.rhythm is RhythmKind.UNKNOWN]:
        yield (
            f"Listened too briefly to know the rhythm of {_some(unknown)}; that takes two "
            "messages. The daemon learns it by itself. To see it here, use --rhythms; for a "
            "sender that is slow or sends only changes, state it in a [[rhythm]] table."
        )
    slow = [
        signal
        for signal in heard
        if signal.rhythm is RhythmKind.LEARNED and (signal.interval_seconds or 0.0) > floor_seconds
    ]
    if slow:
        yield (
            f"Slower than stale_after_seconds: {_some(slow)}. After each start the daemon raises "
            "an alarm until the second message, unless a [[rhythm]] table states every_seconds."
        )
    if held := [signal for signal in heard if signal.rhythm is RhythmKind.SEEMS_ON_CHANGE]:
        yield (
            f"Silent, and taken to be unchanged: {_some(held)}. If the sender does send only "
            "changes, say so with on_change = true in a [[rhythm]] table."
        )


def _some(signals: Sequence[SignalStatus]) -> str:
    names = ", ".join(signal.name for signal in signals[:_MOST_NAMED])
    more = len(signals) - _MOST_NAMED
    return f"{names} and {more:,} more" if more > 0 else names


def _near_misses(readings: Readings, topics: set[str], prefix: str) -> Iterator[str]:
    """A topic that nobody reads, and that looks like a silent one, is most likely a misspelling."""
    read = set(readings.topics)
    wildcards = [name for name in read if "+" in name or "#" in name]
    unread = {
        topic
        for topic in topics - read
        if not any(topic_matches_sub(wildcard, topic) for wildcard in wildcards)
        and (not topic.startswith("edgectl/") or "/telemetry/" in topic)
    }
    for silent in readings.silent_topics()[:_MOST_GUESSES]:
        if silent.startswith(prefix):  # all begin alike, so they must match more closely
            other_site = sorted(t for t in unread if t.endswith(silent.removeprefix(prefix)))
            guesses = get_close_matches(silent, unread, 1, 0.93) or other_site[:1]
        else:
            guesses = get_close_matches(silent, unread, 1, 0.75)
        for near in guesses:
            yield f"Nothing came on {silent}, but something did on {near}."


def _unasked(config: Config, readings: Readings) -> Iterator[str]:
    silent = set(readings.silent_topics())
    for topic in dict.fromkeys(s.keepalive_topic for s in config.sources if s.topic in silent):
        if topic:
            yield f"A device may be waiting for a keep-alive on {topic}; only the daemon sends it."


def _unknown_groups(site: Site, topics: set[str]) -> Iterator[str]:
    above = f"{site.topic_prefix}telemetry/power_cap/"
    heard = {t.removeprefix(above).partition("/")[0] for t in topics if t.startswith(above)}
    for name in sorted(heard - {group.name for group in site.power_caps})[:_MOST_NAMED]:
        yield f"Readings come for a group {name}, but no [[power_cap]] has that name."


def _groups_heard_twice(site: Site, readings: Readings) -> Iterator[str]:
    heard = set(readings.topics) - set(readings.silent_topics())
    for group in site.power_caps:
        own = f"{site.topic_prefix}telemetry/power_cap/{group.name}"
        if {own, f"{own}/+"} <= heard:
            yield (
                f"Group {group.name} has both a topic of its own and nodes. The nodes count only "
                "while its own power_kw is missing or stale."
            )


def reading_warnings(site: Site, snapshot: Snapshot) -> Iterator[str]:
    """Readings that pass one by one, but look like a wrong unit or sign when seen together."""
    yield from _balance(site, snapshot)
    price = snapshot.price_per_mwh
    if price is not None and 0 < abs(price) < 1:
        yield f'A price of {price:g} per MWh is rare. If it is per kWh, set unit = "per kWh".'
    for zone in site.zones:
        if (room := snapshot.zones.get(zone.name)) is None:
            continue
        if abs(room.temperature_c - zone.setpoint_c) > zone.tolerance_c:
            fahrenheit = abs((room.temperature_c - 32) / 1.8 - zone.setpoint_c) < 10
            cure = ' If the sensor gives °F, set unit = "°F".' if fahrenheit else ""
            yield f"Zone {zone.name} reads {room.temperature_c:g} °C, outside its band.{cure}"
        if room.power_kw > _TOLERANCE * zone.max_power_kw:
            yield f"Zone {zone.name} draws {room.power_kw:g} kW, more than its max_power_kw."
        if room.it_power_kw is None and not zone.it_share and zone.heat_gain_c_per_kw:
            yield f"Zone {zone.name} has neither it_power_kw nor it_share, so it counts as empty."
    for group in site.power_caps:
        reading = snapshot.groups.get(group.name)
        if reading and reading.power_kw > _TOLERANCE * group.max_power_kw:
            yield f"Group {group.name} draws {reading.power_kw:g} kW, more than its max_power_kw."


def _balance(site: Site, snapshot: Snapshot) -> Iterator[str]:
    if snapshot.grid_kw is None or (site.solar and not snapshot.solar):
        return
    if len(snapshot.batteries) < len(site.batteries):
        return
    load_kw = snapshot.grid_kw + (snapshot.solar.power_kw if snapshot.solar else 0.0)
    load_kw -= sum(battery.power_kw for battery in snapshot.batteries.values())
    jobs_kw = float(snapshot.jobs.power_kw.sum()) if snapshot.jobs else 0.0
    it_kw = sum(room.it_power_kw or 0.0 for room in snapshot.zones.values())
    parts_kw = sum(room.power_kw for room in snapshot.zones.values())
    parts_kw += max(it_kw, jobs_kw, snapshot.groups_kw)
    if parts_kw > _TOLERANCE * load_kw + 1:
        yield (
            f"Cooling and IT draw {parts_kw:.4g} kW, but meter, solar and batteries supply only "
            f"{load_kw:.4g} kW. Check each unit and sign; import and charging are positive."
        )
