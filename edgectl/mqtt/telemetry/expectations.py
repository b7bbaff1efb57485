"""Tells each channel what to expect of its sender: a stated rhythm, or one that it learns."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

from edgectl.config.mapping import Source
from edgectl.config.rhythms import StatedRhythm
from edgectl.config.signals import GRID_KW, Signal
from edgectl.model.times import HOUR
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.holds import BatteryHold, FieldHold, StatedHold
from edgectl.mqtt.telemetry.rhythm import OVERDUE_INTERVALS, Rhythm

_LONGEST_HOLD_SECONDS = HOUR  # of a meter or a temperature, on which the limits rest


class Sender(NamedTuple):
    channel: Channel[Any]
    fed: Sequence[Signal]
    source: Source | None = None  # None: a native topic

    @property
    def counts_energy(self) -> bool:
        signal = self.fed[0]
        return bool(self.source and self.source.conversion(signal.unit, signal.rating).counter)


def set_expectations(senders: Iterable[Sender], stated: Mapping[str, StatedRhythm]) -> None:
    devices: dict[Hashable, list[Sender]] = defaultdict(list)
    for sender in senders:
        devices[_device_of(sender)].append(sender)
        channel, source = sender.channel, sender.source
        if channel.on_change or (source and source.stale_after_seconds):
            continue
        if table := next((stated[s.name] for s in sender.fed if s.name in stated), None):
            _state(sender, table)
        else:
            channel.rhythm = Rhythm()
    for device in devices.values():
        _allow_guesses(device)


def _state(sender: Sender, table: StatedRhythm) -> None:
    channel = sender.channel
    channel.stated_interval = table.every_seconds
    longest = _longest_hold(sender.fed[0])
    if table.every_seconds:
        longest = max(OVERDUE_INTERVALS * table.every_seconds, channel.floor_seconds)
    if table.on_change and not sender.counts_energy:
        channel.hold = StatedHold(longest)
    elif table.every_seconds:
        channel.fresh_seconds = longest


def _allow_guesses(device: Sequence[Sender]) -> None:
    channels = [sender.channel for sender in device]
    battery = _battery_hold(device, channels)
    for sender in device:
        signal = sender.fed[0]
        periodic = sender.counts_energy or (sender.source and sender.source.on_change is False)
        if sender.channel.rhythm and not periodic and signal.name != GRID_KW and len(device) > 1:
            sender.channel.hold = battery or FieldHold(channels, _longest_hold(signal))


def _battery_hold(device: Sequence[Sender], channels: Sequence[Channel[Any]]) -> BatteryHold | None:
    if not _is_battery(device[0].fed[0]):
        return None
    powers = [sender for sender in device if sender.fed[0].field == "power_kw"]
    rating_kw = powers[0].fed[0].rating / len(powers)
    capacity_kwh = max(each.fed[0].rating for each in device if each.fed[0].field == "stored_kwh")
    return BatteryHold(channels, [sender.channel for sender in powers], rating_kw, capacity_kwh)


def _device_of(sender: Sender) -> Hashable:
    """A battery is one device. A room's sensors are one only if they share a topic and its tags."""
    subjects = tuple(signal.subject for signal in sender.fed)
    if _is_battery(sender.fed[0]) or sender.source is None:
        return subjects
    source = sender.source
    return subjects, source.topic, source.measurement, frozenset(source.tags.items())


def _is_battery(signal: Signal) -> bool:
    return signal.subject.startswith("battery/")


def _longest_hold(signal: Signal) -> float:
    return _LONGEST_HOLD_SECONDS if signal.name == GRID_KW or signal.unit == "°C" else inf
