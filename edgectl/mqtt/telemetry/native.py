"""Reads edgectl's own telemetry topics.

Each field stands alone: a bad one is refused, and the others in its message are taken. Fields may
also come in separate messages.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

from pydantic import ConfigDict, TypeAdapter, ValidationError

from edgectl.config.signals import FLAG, Signal
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry import messages
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.gauge import implausible
from edgectl.mqtt.telemetry.payload import MAX_BYTES, MAX_JOB_LIST_BYTES, parse_json
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal, outline, shown
from edgectl.mqtt.telemetry.sources.values import read_flag

MODELS: dict[str, type[messages.Reading]] = {
    "meter": messages.MeterMessage,
    "price": messages.PriceMessage,
    "solar": messages.SolarMessage,
    "crac": messages.CracMessage,
    "jobs": messages.JobsMessage,
    "battery": messages.BatteryMessage,
    "power_cap": messages.PowerCapMessage,
    "event": messages.RelayMessage,
}
_SHORT_BYTES = 1024
_BRACKET, _BRACE = b"[{"


class NumberField(NamedTuple):
    signal: Signal
    channel: Channel[float]


class ListField(NamedTuple):
    signal: Signal
    channel: Channel[Any]
    put: Callable[[Any, float | None, bool, Instant], None]
    whole_message: bool = False  # is put, and not the list alone


class NativeTopic:
    def __init__(self, fields: Sequence[NumberField | ListField], counter: MessageCounter) -> None:
        model = MODELS[fields[0].signal.subject.partition("/")[0]]
        model.model_rebuild()
        self._validate = model.__pydantic_validator__.validate_json
        self._fields = {field.signal.field: field for field in fields}
        self._counter = counter
        self._max_bytes = MAX_JOB_LIST_BYTES if model is messages.JobsMessage else MAX_BYTES
        numbers = (field for field in fields if isinstance(field, NumberField))
        self._optional = all(isinstance(f, NumberField) and not f.signal.required for f in fields)
        self._quick = [(s.field, s.low, s.high, channel.put) for s, channel in numbers]

    def __call__(self, topic: str, payload: bytes, retained: bool, now: Instant) -> bool:
        """A short, flat and valid message takes one call of pydantic. Any other is taken apart."""
        if len(payload) > _SHORT_BYTES or _BRACKET in payload or payload.count(_BRACE) > 1:
            return self._take_apart(topic, payload, retained, now)
        try:
            fields = self._validate(payload).__dict__
        except ValidationError:
            return self._take_apart(topic, payload, retained, now)
        stamp = fields["time"] and fields["time"].timestamp()
        outcomes: list[Refusal | None] = []
        for name, low, high, put in self._quick:
            if (value := fields[name]) is None:
                continue
            try:
                if not low <= value <= high:
                    raise implausible(self._fields[name].signal, value)
                put(float(value), stamp, retained, now)
                outcomes.append(None)
            except Refusal as refusal:
                outcomes.append(self._fields[name].channel.reject(refusal))
        if not outcomes:
            return self._take_apart(topic, payload, retained, now)
        return not any(outcomes) or self._counter.settle(topic, outcomes)

    def _take_apart(self, topic: str, payload: bytes, retained: bool, now: Instant) -> bool:
        fields = self._fields
        try:
            document = parse_json(payload, self._max_bytes)
            if self._optional and isinstance(document, dict) and not fields.keys() & document:
                return False  # what the topic must have is read through a [[source]]
            names = _names_given(document, list(fields))
            stamp = _stamp(document.get("time"))
        except Refusal as refusal:
            for field in fields.values():
                if field.channel.value is not None or field.signal.required:
                    field.channel.reject(refusal)
            self._counter.refuse(topic, refusal)
            return False
        outcomes: list[Refusal | None] = []
        for name in names:
            try:
                _put(fields[name], document, stamp, retained, now)
                outcomes.append(None)
            except Refusal as refusal:
                outcomes.append(fields[name].channel.reject(refusal))
        return self._counter.settle(topic, outcomes)


def _put(
    field: NumberField | ListField, message: Any, stamp: float | None, retained: bool, now: Instant
) -> None:
    signal, value = field.signal, message[field.signal.field]
    if isinstance(field, ListField):
        return field.put(message if field.whole_message else value, stamp, retained, now)
    try:
        number = read_flag(value) if signal.unit == FLAG else _number().validate_python(value)
    except ValidationError as error:
        raise messages.refusal_for(error, signal.field) from None
    if not signal.low <= number <= signal.high:
        raise implausible(signal, number)
    return field.channel.put(number, stamp, retained, now)


def _names_given(document: Any, names: list[str]) -> list[str]:
    wanted = " or ".join(names)
    if document is None:
        raise Refusal(Reason.NO_VALUE, "the payload is null")
    if not isinstance(document, dict):
        cause = f"the payload is {shown(document)}; it should be an object with {wanted}"
        raise Refusal(Reason.MISTYPED, cause)
    if given := [name for name in names if document.get(name) is not None]:
        return given
    if nulls := [name for name in names if name in document]:
        raise Refusal(Reason.NO_VALUE, f"{nulls[0]} is null")
    raise Refusal(Reason.MALFORMED, f"there is no {wanted} in {outline(document)}")


def _stamp(time: Any) -> float | None:
    try:
        moment = None if time is None else messages.Reading(time=time).time
    except ValidationError as error:
        raise messages.refusal_for(error) from None
    return None if moment is None else moment.timestamp()


@cache
def _number() -> TypeAdapter[float]:
    return TypeAdapter(messages.Number, config=ConfigDict(allow_inf_nan=False))
