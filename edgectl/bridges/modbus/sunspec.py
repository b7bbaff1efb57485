"""A SunSpec meter, inverter or battery, found from its own map.

Offsets count from a model's id. In SunSpec, power that a device gives out is positive.
"""

import math
from typing import NamedTuple, TypeAlias

from edgectl.bridges.field.driver import DeviceError, Mismatch, PointReading, refusal_ignored
from edgectl.bridges.modbus.client import ModbusUnit
from edgectl.bridges.modbus.registers import number_in, words_for
from edgectl.config.field_devices import WORDS

_BASES = (40000, 0, 50000)
_MARKER, _END = [0x5375, 0x6E53], 0xFFFF
_MOST_MODELS = 200
_TIMER_STEP_SECONDS = 5


class Register(NamedTuple):
    model: int
    name: str  # in the specification
    offset: int
    kind: str = "uint16"
    scale_at: int | None = None


def _for(models: range, offset: int, kind: str, scale_at: int | None = None) -> list[Register]:
    return [Register(model, "W", offset, kind, scale_at) for model in models]


_DER_POWER = Register(701, "W", 10, "int16", 116)
INVERTER_POWER = (
    *_for(range(101, 104), 14, "int16", 15),
    *_for(range(111, 114), 22, "float32"),
    _DER_POWER,
)
METER_POWER = (*_for(range(201, 205), 18, "int16", 22), *_for(range(211, 215), 28, "float32"))
BATTERY_POWER = (Register(802, "W", 47, "int16", 63), *INVERTER_POWER)
CHARGE = (
    Register(802, "SoC", 11, scale_at=56),
    Register(713, "SoC", 4, scale_at=8),
    Register(124, "ChaState", 8, scale_at=22),
)
RATING = (
    Register(702, "WMax", 26, scale_at=45),
    Register(702, "WMaxRtg", 2, scale_at=45),
    Register(121, "WMax", 2, scale_at=22),
    Register(120, "WRtg", 3, scale_at=4),
)
CONTROLS = {
    (register.model, register.name): register
    for register in (
        Register(704, "WMaxLimPctEna", 14),
        Register(704, "WMaxLimPct", 15, scale_at=54),
        Register(704, "WMaxLimPctEnaRvrt", 17),
        Register(704, "WMaxLimPctRvrtTms", 18, "uint32"),
        Register(704, "WSetEna", 22),
        Register(704, "WSetMod", 23),
        Register(704, "WSet", 24, "int32", 55),
        Register(704, "WSetRvrt", 26, "int32", 55),
        Register(704, "WSetEnaRvrt", 30),
        Register(704, "WSetRvrtTms", 31, "uint32"),
        Register(123, "WMaxLimPct", 5, scale_at=23),
        Register(123, "WMaxLimPct_RvrtTms", 7),
        Register(123, "WMaxLim_Ena", 9),
        Register(124, "WChaMax", 2, scale_at=18),
        Register(124, "StorCtl_Mod", 5),
        Register(124, "OutWRte", 12, "int16", 25),
        Register(124, "InWRte", 13, "int16", 25),
        Register(124, "InOutWRte_RvrtTms", 15),
        Register(124, "ChaGriSet", 17),
    )
}
_BOTH_WAYS = 3  # of StorCtl_Mod: the rates of charge and of discharge both bind

Write: TypeAlias = tuple[int, tuple[int, ...]]  # an address, and its words


class Command(NamedTuple):
    reversion: tuple[Write, ...]  # the timer, and what holds after it. A device may lack them.
    setpoint: tuple[Write, ...]


class SunSpec:
    """`asset` is "meter", "solar" or a battery."""

    def __init__(self, unit: ModbusUnit, asset: str, solar_kw: float | None) -> None:
        """With `solar_kw`, a limit is shared: it is a percentage of that, not of its rating."""
        self._unit, self._asset, self._solar_kw = unit, asset, solar_kw
        self._models: dict[int, tuple[int, int]] = {}  # each one's address and length
        self._reversion: tuple[Write, ...] | None = None
        self.timer_works = False

    def forget(self) -> None:
        """After a silence, it may be another device or firmware."""
        self._models, self._reversion = {}, None

    def read(self) -> list[PointReading]:
        if self._asset == "meter":
            return [self._reading(METER_POWER, "a meter's power")]
        if self._asset == "solar":
            return [self._reading(INVERTER_POWER, "an inverter's power")]
        power = self._reading(BATTERY_POWER, "a battery's power")
        charging = None if power.value is None else -power.value
        return [power._replace(value=charging), self._reading(CHARGE, "a state of charge")]

    def command(self, kw: float, life_seconds: float) -> Command:
        seconds = _TIMER_STEP_SECONDS * math.ceil(life_seconds / _TIMER_STEP_SECONDS)
        model = self.control_model()
        if self._asset == "solar":
            rating_w = 1000 * self._solar_kw if self._solar_kw else self._first(RATING)
            if not rating_w:
                raise DeviceError(
                    "the SunSpec map gives no rating, of which a limit is a percentage"
                )
            percent = min(100_000 * kw / rating_w, 100.0)
            if model == 123:
                return Command(
                    self._set(123, WMaxLimPct_RvrtTms=seconds),
                    self._set(123, WMaxLimPct=percent, WMaxLim_Ena=1),
                )
            reversion = self._set(704, WMaxLimPctRvrtTms=seconds, WMaxLimPctEnaRvrt=0)
            return Command(reversion, self._set(704, WMaxLimPct=percent, WMaxLimPctEna=1))
        if model == 704:
            reversion = self._set(704, WSetRvrtTms=seconds, WSetRvrt=0, WSetEnaRvrt=0)
            return Command(reversion, self._set(704, WSetMod=1, WSet=-1000 * kw, WSetEna=1))
        if not (most_w := self._value(CONTROLS[124, "WChaMax"])):
            raise DeviceError("the SunSpec map gives no WChaMax, of which a rate is a percentage")
        grid = (
            self._set(124, ChaGriSet=1)
            if self._value(CONTROLS[124, "ChaGriSet"]) is not None
            else ()
        )
        percent = max(min(100_000 * kw / most_w, 100.0), -100.0)
        setpoint = (self._rates(-percent, percent), *grid, *self._set(124, StorCtl_Mod=_BOTH_WAYS))
        return Command(self._set(124, InOutWRte_RvrtTms=seconds), setpoint)

    def write(self, command: Command) -> None:
        if command.reversion != self._reversion:
            self.timer_works = self._set_reversion(command.reversion)
            self._reversion = command.reversion
        for address, words in command.setpoint:
            self._unit.write("holding", address, words, multiple=True)

    def read_back(self, command: Command) -> Mismatch | None:
        if not all(self._holds(write) for write in command.setpoint):
            return Mismatch("the device does not hold the setpoint: it was refused or overridden")
        if self.timer_works and not self._holds(command.reversion[0]):
            self._reversion = None
            return Mismatch("the device's reversion timer was changed", write_again=True)
        if not self.timer_works:
            return Mismatch(
                "the device takes no reversion timer, so it keeps its setpoint if the gateway fails"
            )
        return None

    def steps_back(self) -> list[Write]:
        model = self.control_model()
        if self._asset == "solar":
            enable = "WMaxLim_Ena" if model == 123 else "WMaxLimPctEna"
            return list(self._set(model, WMaxLimPct=100, **{enable: 0}))
        if model == 704:
            return list(self._set(704, WSet=0, WSetEna=0))
        grid = self._value(CONTROLS[124, "ChaGriSet"])
        before = () if grid is None else self._set(124, ChaGriSet=grid)
        return [*self._set(124, StorCtl_Mod=0), self._rates(100, 100), *before]

    def control_model(self) -> int:
        """The one whose setpoint has a scale factor, and so is implemented."""
        solar = self._asset == "solar"
        for model, name in (
            ((704, "WMaxLimPct"), (123, "WMaxLimPct"))
            if solar
            else ((704, "WSet"), (124, "InWRte"))
        ):
            if self._has(register := CONTROLS[model, name]) and self._scale(register) is not None:
                return model
        raise DeviceError(
            f"the SunSpec map has no control: neither model 704 nor {123 if solar else 124}"
        )

    def _set_reversion(self, writes: tuple[Write, ...]) -> bool:
        for address, words in writes:
            with refusal_ignored():
                self._unit.write("holding", address, words, multiple=True)
        return self._holds(writes[0])

    def _holds(self, write: Write) -> bool:
        return tuple(self._unit.read("holding", write[0], len(write[1]))) == write[1]

    def _rates(self, out_percent: float, in_percent: float) -> Write:
        """In one request, since a device refuses a pair that leaves no power to choose."""
        (address, out), (_, into) = self._set(124, OutWRte=out_percent, InWRte=in_percent)
        return address, out + into

    def _set(self, model: int, **values: float) -> tuple[Write, ...]:
        writes = []
        for name, value in values.items():
            register = CONTROLS[model, name]
            try:
                words = words_for(value / 10 ** (self._scale(register) or 0), register.kind)
            except ValueError:
                raise DeviceError(f"{name} cannot hold the setpoint at its scale factor") from None
            writes.append((self._address(register), words))
        return tuple(writes)

    def _reading(self, choices: tuple[Register, ...], what: str) -> PointReading:
        if not any(map(self._has, choices)):
            models = ", ".join(map(str, self._models))
            return PointReading(
                None, fault=f"the SunSpec map lacks {what}; its models are {models}"
            )
        value = self._first(choices)
        return PointReading(
            value, fault='the device says "not available"' if value is None else None
        )

    def _first(self, choices: tuple[Register, ...]) -> float | None:
        values = (self._value(register) for register in choices if self._has(register))
        return next((value for value in values if value is not None), None)

    def _value(self, register: Register) -> float | None:
        """A scale factor may change at any moment, so it comes in the same request."""
        count = WORDS[register.kind]
        span = count if register.scale_at is None else register.scale_at - register.offset + 1
        words = self._unit.read("holding", self._address(register), span)
        absent = {"int16": [-(2**15)], "int32": [-(2**31)]}.get(register.kind)
        value = number_in(words[:count], register.kind, absent=absent)
        scale = 0.0 if register.scale_at is None else _exponent(words[-1])
        return None if value is None or scale is None else value * 10**scale

    def _scale(self, register: Register) -> float | None:
        if register.scale_at is None:
            return 0.0
        return _exponent(
            self._unit.read("holding", self._models[register.model][0] + register.scale_at, 1)[0]
        )

    def _address(self, register: Register) -> int:
        return self._models[register.model][0] + register.offset

    def _has(self, register: Register) -> bool:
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
