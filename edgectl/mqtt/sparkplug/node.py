"""The session of one edge node: its births, aliases, sequence and death.

A node reports only what changes. Its silence means "unchanged" only from a birth onwards and while
no message has been lost. When one has, its aliases are in doubt too, and a rebirth is asked for.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from edgectl.model.setpoints import Message
from edgectl.model.times import Instant
from edgectl.mqtt.sparkplug.payload import DATATYPES, Metric, Payload, command

REBIRTH = "Node Control/Rebirth"
VERBS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")
# Between two requests. A rebirth disturbs every reader of the node, so the wait doubles for as
# long as requests do not help.
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 5.0, 900.0
_CALM_SECONDS = 60.0
_SEQUENCE_LENGTH = 256

Device = str | None  # None is the node itself


class Declared(NamedTuple):
    alias: int | None
    datatype: int


class Sample(NamedTuple):
    name: str
    value: float | bool | str | None
    time: float | None


@dataclass(slots=True)
class _Birth:
    metrics: dict[str, Declared] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)


class Node:
    def __init__(self, group: str, name: str, devices: Collection[Device]) -> None:
        """Only the metrics of `devices` are followed."""
        self.topic_filter = f"spBv1.0/{group}/+/{name}/#"
        self._command_topic = f"spBv1.0/{group}/NCMD/{name}"
        self._devices = devices
        self._births: dict[Device, _Birth] = {}
        self._dead: set[Device] = set()
        self._birth_number: int | None = None  # bdSeq
        self._seq: int | None = None  # None while out of step
        self._wants_rebirth = True
        self._asked_at = self._wanted_at = -inf
        self._wait_seconds = _FIRST_WAIT_SECONDS

    def online(self, device: Device) -> bool | None:
        """None while it is not known."""
        return False if device in self._dead else True if device in self._births else None

    def declared(self, device: Device, metric: str) -> Declared | None:
        birth = self._births.get(device)
        return birth.metrics.get(metric) if birth else None

    def hear(self, verb: str, device: Device, payload: Payload) -> list[Sample]:
        if verb == "NDEATH":
            self._die(payload)
            return []
        if verb == "NBIRTH":
            self._be_born(payload)
        else:
            self._count(payload.seq)
        if device not in self._devices:
            return []
        if verb == "DDEATH":
            self._births.pop(device, None)
            self._dead.add(device)
            return []
        if verb.endswith("BIRTH"):
            self._declare(device, payload.metrics)
        return self._samples(device, payload.metrics)

    def pass_over(self, device: Device) -> bool:
        """Counts a message that cannot be read, if it is of a device that is not followed."""
        if device is None or device in self._devices:
            return False
        if self._seq is not None:
            self._seq = (self._seq + 1) % _SEQUENCE_LENGTH
        return True

    def lose_step(self) -> None:
        self._births.clear()
        self._seq, self._wants_rebirth = None, True

    def rebirth_request(self, now: Instant) -> Message | None:
        if not self._wants_rebirth:
            if now.monotonic > self._wanted_at + _CALM_SECONDS:
                self._asked_at, self._wait_seconds = -inf, _FIRST_WAIT_SECONDS
            return None
        self._wanted_at = now.monotonic
        if now.monotonic < self._asked_at + self._wait_seconds:
            return None
        if self._asked_at > -inf:
            self._wait_seconds = min(2 * self._wait_seconds, _LONGEST_WAIT_SECONDS)
        self._asked_at = now.monotonic
        payload = command(REBIRTH, None, DATATYPES["Boolean"], True, now.wall)
        return Message(self._command_topic, payload, qos=0)

    def _be_born(self, payload: Payload) -> None:
        self._births.clear()
        self._birth_number = _birth_number(payload)
        self._seq, self._wants_rebirth = payload.seq or 0, False

    def _die(self, payload: Payload) -> None:
        """The late will of an earlier session is no death. Some stacks send the next number."""
        theirs, ours = _birth_number(payload), self._birth_number
        if theirs is None or ours is None or (theirs - ours) % _SEQUENCE_LENGTH <= 1:
            self.lose_step()
            self._dead.update(self._devices)
            self._wants_rebirth = False

    def _count(self, seq: int | None) -> None:
        if self._seq is not None and seq == (self._seq + 1) % _SEQUENCE_LENGTH:
            self._seq = seq
        else:
            self.lose_step()

    def _declare(self, device: Device, metrics: list[Metric]) -> None:
        self._dead.discard(device)
        if self._seq is None:
            return  # a loss could not be seen, so this birth vouches for nothing
        self._births[device] = _Birth(
            {metric.name: Declared(metric.alias, metric.datatype) for metric in metrics},
            {metric.alias: metric.name for metric in metrics if metric.alias is not None},
        )

    def _samples(self, device: Device, metrics: list[Metric]) -> list[Sample]:
        birth = self._births.get(device) or _Birth()
        samples = []
        for metric in metrics:
            name = metric.name or birth.names.get(-1 if metric.alias is None else metric.alias)
            declared = birth.metrics.get(name or "")
            self._wants_rebirth |= declared is None
            if name and not metric.historical:
                datatype = declared.datatype if declared else metric.datatype
                samples.append(Sample(name, metric.value(datatype), metric.time))
        return samples


def _birth_number(payload: Payload) -> int | None:
    values = (m.value(DATATYPES["UInt64"]) for m in payload.metrics if m.name == "bdSeq")
    return next((value for value in values if isinstance(value, int)), None)
