"""A SunSpec meter, inverter or battery. In SunSpec, power that a device gives out is positive."""

import math
from typing import NamedTuple, TypeAlias

from edgectl.bridges.field.driver import DeviceError, PointReading, WriteFault, refusal_ignored
from edgectl.bridges.modbus.client import ModbusUnit
from edgectl.bridges.modbus.registers import words_for
from edgectl.bridges.modbus.sunspec_map import Register, SunSpecMap, in_models

_TIMER_STEP_SECONDS = 5
_NOT_IMPLEMENTED = 0xFFFF

_DER_POWER = Register(701, "W", 10, "int16", 116)
INVERTER_POWER = (
    *in_models(range(101, 104), 14, "int16", 15),
    *in_models(range(111, 114), 22, "float32"),
    _DER_POWER,
)
METER_POWER = (
    *in_models(range(201, 205), 18, "int16", 22),
    *in_models(range(211, 215), 28, "float32"),
)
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
        Register(704, "WMaxLimPctRvrt", 16, scale_at=54),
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


class ControlPoints(NamedTuple):
    """A way to command a device, by the names of its points."""

    model: int
    released: dict[str, float]  # the setpoint first, and the switch last
    timer: str

    @property
    def switch(self) -> str:
        return next(reversed(self.released))


_LIMITS = (
    ControlPoints(704, {"WMaxLimPct": 100, "WMaxLimPctEna": 0}, "WMaxLimPctRvrtTms"),
    ControlPoints(123, {"WMaxLimPct": 100, "WMaxLim_Ena": 0}, "WMaxLimPct_RvrtTms"),
)
_POWERS = (
    ControlPoints(704, {"WSet": 0, "WSetEna": 0}, "WSetRvrtTms"),
    ControlPoints(124, {"OutWRte": 100, "InWRte": 100, "StorCtl_Mod": 0}, "InOutWRte_RvrtTms"),
)
_ALSO_SET = {"WSetEna": "WSetMod", "StorCtl_Mod": "ChaGriSet"}


class Writes(NamedTuple):
    timer: Write  # a device may lack it,
    afterwards: tuple[Write, ...]  # and what is to hold when it has run out: a value, and a switch
    setpoint: tuple[Write, ...]


class SunSpec:
    """`asset` is "meter", "solar" or a battery."""

    def __init__(self, unit: ModbusUnit, asset: str, solar_kw: float | None) -> None:
        """With `solar_kw`, a limit is shared: it is a percentage of that, not of its rating."""
        self._unit, self._asset, self._solar_kw = unit, asset, solar_kw
        self._map = SunSpecMap(unit)
        self._armed: object = None
        self._found: dict[str, float] = {}  # such as an installer's limit, which is kept
        self.timer_works = False

    def forget(self) -> None:
        """After a silence, it may be another device or firmware."""
        self._map.forget()
        self._armed = None

    def read(self) -> list[PointReading]:
        reading = self._map.reading
        if self._asset == "meter":
            return [reading(METER_POWER, "a meter's power")]
        if self._asset == "solar":
            return [reading(INVERTER_POWER, "an inverter's power")]
        power = reading(BATTERY_POWER, "a battery's power")
        charging = None if power.value is None else -power.value
        return [power._replace(value=charging), reading(CHARGE, "a state of charge")]

    def control(self) -> ControlPoints:
        """The first whose setpoint has a scale factor, and so is implemented."""
        choices = _LIMITS if self._asset == "solar" else _POWERS
        for control in choices:
            self._map.check(control.model)
            register = CONTROLS[control.model, next(iter(control.released))]
            if self._map.has(register) and self._map.scale(register) is not None:
                return control
        raise DeviceError(
            f"the SunSpec map has no control: neither model 704 nor {choices[1].model}"
        )

    def command(self, kw: float, life_seconds: float) -> Writes:
        seconds = _TIMER_STEP_SECONDS * math.ceil(life_seconds / _TIMER_STEP_SECONDS)
        control = self.control()
        model, own = control.model, control.released | self._found
        (timer,), afterwards = self._set(model, {control.timer: seconds}), {}
        if self._asset == "solar":
            rating_w = 1000 * self._solar_kw if self._solar_kw else self._map.first(RATING)
            if not rating_w:
                raise DeviceError(
                    "the SunSpec map gives no rating, of which a limit is a percentage"
                )
            values = {
                "WMaxLimPct": min(100_000 * kw / rating_w, own["WMaxLimPct"]),
                control.switch: 1,
            }
        elif model == 704:
            values = {"WSetMod": 1, "WSet": -1000 * kw, "WSetEna": 1}
        else:
            values = self._rates(kw, own)
        if model == 704:
            afterwards = {f"{name}Rvrt": own[name] for name in control.released}
        return Writes(timer, self._set(model, afterwards), self._set(model, values))

    def write(self, command: Writes) -> None:
        if command[:2] != self._armed:
            self.timer_works, self._armed = self._arm(command), command[:2]
        self._write(*command.setpoint)

    def read_back(self, command: Writes) -> WriteFault | None:
        if not all(map(self._holds, command.setpoint)):
            return WriteFault("the device does not hold the setpoint: it was refused or overridden")
        if self.timer_works and not self._holds(command.timer):
            self._armed = None
            return WriteFault("the device's reversion timer was changed", write_again=True)
        if not self.timer_works:
            return WriteFault(
                "the device takes no reversion timer, so it keeps its setpoint if the gateway fails"
            )
        return None

    def own_state(self, *, as_found: bool) -> tuple[int, dict[str, float]]:
        """What `restore` takes. A command that is on a timer is nobody's standing setting."""
        control = self.control()
        names = (*control.released, control.timer, *filter(None, [_ALSO_SET.get(control.switch)]))
        values = {name: self._map.value(CONTROLS[control.model, name]) for name in names * as_found}
        self._found = {name: value for name, value in values.items() if value is not None}
        if not self._found.get(control.switch) or self._found.get(control.timer):
            self._found |= control.released
        return control.model, control.released | self._found

    def restore(self, model: int, state: dict[str, float]) -> None:
        """One point that is refused does not keep the others from being tried."""
        self.forget()
        control = next(c for c in (*_LIMITS, *_POWERS) if c.model == model and c.switch in state)
        if not self._map.has(CONTROLS[model, control.switch]):
            raise DeviceError(f"the SunSpec map no longer has model {model}")
        *setpoint, switch = self._set(model, {name: state[name] for name in control.released})
        others = self._set(model, {n: x for n, x in state.items() if n not in control.released})
        # A standing setting is switched on last, so that no timer runs on it.
        standing = bool(state[control.switch])
        for write in (*setpoint, *others, switch) if standing else (switch, *setpoint, *others):
            with refusal_ignored():
                self._write(write)
        if not all(map(self._holds, (switch, *setpoint * standing))):
            raise DeviceError("the device keeps the setpoint")
        self._found = {}

    def _rates(self, kw: float, own: dict[str, float]) -> dict[str, float]:
        if not (most_w := self._map.value(CONTROLS[124, "WChaMax"])):
            raise DeviceError("the SunSpec map gives no WChaMax, of which a rate is a percentage")
        binding = int(own["StorCtl_Mod"])  # a bit for charging, and one for discharging
        high, low = own["InWRte"] if binding & 1 else 100, -own["OutWRte"] if binding & 2 else -100
        percent = max(min(100_000 * kw / most_w, high), low)
        grid = {"ChaGriSet": 1} if kw > 0 and "ChaGriSet" in own else {}
        return {"OutWRte": -percent, "InWRte": percent, **grid, "StorCtl_Mod": _BOTH_WAYS}

    def _arm(self, command: Writes) -> bool:
        """A timer is stopped if it would switch the device to a value of somebody else's."""
        for write in command.afterwards:
            with refusal_ignored():
                self._write(write)
        safe = not command.afterwards or self._holds(command.afterwards[0])
        if not safe:
            switch_at = command.afterwards[1][0]
            safe = self._holds((switch_at, (0,))) or self._holds((switch_at, (_NOT_IMPLEMENTED,)))
        address, words = command.timer
        with refusal_ignored():
            self._write((address, words if safe else (0,) * len(words)))
        return self._holds(command.timer)

    def _write(self, *writes: Write) -> None:
        for address, words in writes:
            self._unit.write("holding", address, words, multiple=True)

    def _holds(self, write: Write) -> bool:
        return tuple(self._unit.read("holding", write[0], len(write[1]))) == write[1]

    def _set(self, model: int, values: dict[str, float]) -> tuple[Write, ...]:
        writes: list[Write] = []
        for name, value in values.items():
            register = CONTROLS[model, name]
            try:
                words = words_for(value / 10 ** (self._map.scale(register) or 0), register.kind)
            except ValueError:
                raise DeviceError(f"{name} cannot hold the setpoint at its scale factor") from None
            if name == "InWRte":  # a device refuses two rates that leave no power to choose
                writes[-1] = writes[-1][0], writes[-1][1] + words
            else:
                writes.append((self._map.address(register), words))
        return tuple(writes)
