"""A device's SunSpec map: where its models are, and their values. Offsets count from an id."""

from typing import NamedTuple

from edgectl.bridges.field.driver import DeviceError, PointReading, refusal_ignored
from edgectl.bridges.modbus.client import ModbusUnit
from edgectl.bridges.modbus.registers import number_in, reading_of
from edgectl.config.field_devices import WORDS

_BASES = (40000, 0, 50000)
_MARKER, _END = [0x5375, 0x6E53], 0xFFFF
_MOST_MODELS = 200


class Register(NamedTuple):
    model: int
    name: str  # in the specification
    offset: int
    kind: str = "uint16"
    scale_at: int | None = None


def in_models(models: range, offset: int, kind: str, scale_at: int | None = None) -> list[Register]:
    return [Register(model, "W", offset, kind, scale_at) for model in models]


class SunSpecMap:
    def __init__(self, unit: ModbusUnit) -> None:
        self._unit = unit
        self._models: dict[int, tuple[int, int]] = {}  # each one's address and length

    def forget(self) -> None:
        self._models = {}

    def check(self, model: int) -> None:
        """Before a write. New firmware may have moved the models."""
        address, length = self._models.get(model, (None, 0))
        if address is not None and self._unit.read("holding", address, 2) != [model, length]:
            self.forget()

    def reading(self, choices: tuple[Register, ...], what: str) -> PointReading:
        if not any(map(self.has, choices)):
            models = ", ".join(map(str, self._models))
            return PointReading(
                None, fault=f"the SunSpec map lacks {what}; its models are {models}"
            )
        return reading_of(self.first(choices))

    def first(self, choices: tuple[Register, ...]) -> float | None:
        values = (self.value(register) for register in choices if self.has(register))
        return next((value for value in values if value is not None), None)

    def value(self, register: Register) -> float | None:
        """A scale factor may change at any moment, so it comes in the same request."""
        count = WORDS[register.kind]
        span = count if register.scale_at is None else register.scale_at - register.offset + 1
        words = self._unit.read("holding", self.address(register), span)
        absent = {"int16": [-(2**15)], "int32": [-(2**31)]}.get(register.kind)
        value = number_in(words[:count], register.kind, absent=absent)
        scale = 0.0 if register.scale_at is None else _exponent(words[-1])
        return None if value is None or scale is None else value * 10**scale

    def scale(self, register: Register) -> float | None:
        if register.scale_at is None:
            return 0.0
        return _exponent(
            self._unit.read("holding", self._models[register.model][0] + register.scale_at, 1)[0]
        )

    def address(self, register: Register) -> int:
        return self._models[register.model][0] + register.offset

    def has(self, register: Register) -> bool:
        self._models = self._models or self._discover()
        _, length = self._models.get(register.model, (0, -2))
        return max(register.offset, register.scale_at or 0) < length + 2

    def _discover(self) -> dict[int, tuple[int, int]]:
        models: dict[int, tuple[int, int]] = {}
        for base in _BASES:
            with refusal_ignored():  # some maps end in a refusal
                if self._unit.read("holding", base, 2) != _MARKER:
                    continue
                address = base + 2
                for _ in range(_MOST_MODELS):
                    model, length = self._unit.read("holding", address, 2)
                    if model in (0, _END) or address + length + 4 > 0x10000:
                        break
                    models.setdefault(model, (address, length))
                    address += length + 2
            if models:
                return models
        raise DeviceError("the device has no SunSpec map at 40000, 0 or 50000; check unit_id")


def _exponent(word: int) -> float | None:
    scale = number_in([word], "int16")
    return scale if scale is not None and abs(scale) <= 10 else None
