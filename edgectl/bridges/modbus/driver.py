"""A Modbus device's points: its own registers, and those that a SunSpec map stands for."""

import time
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

from edgectl.bridges.field.driver import (
    DeviceError,
    Driver,
    PointReading,
    SilenceError,
    WriteFault,
    refusal_ignored,
)
from edgectl.bridges.field.service import FieldBus
from edgectl.bridges.modbus.client import ModbusUnit
from edgectl.bridges.modbus.registers import number_in, reading_of, words_for
from edgectl.bridges.modbus.sunspec import SunSpec
from edgectl.config.field_devices import FieldPoint, Modbus, ModbusPoint
from edgectl.config.root import Config
from edgectl.config.wiring import HEARTBEAT

_MOST_AT_ONCE = 120  # registers
_WIDEST_GAP = 16
_SETTLE_SECONDS = 0.5


def modbus_bus(config: Config) -> FieldBus:
    shared = sum(device.sunspec == "solar" for device in config.modbus) > 1
    solar_kw = config.solar.capacity_kw if config.solar and shared else None
    return FieldBus("modbus", config.modbus, Modbus, partial(ModbusDriver, solar_kw=solar_kw))


class ModbusDriver(Driver):
    def __init__(self, device: Modbus, solar_kw: float | None) -> None:
        super().__init__(device)
        self._unit = ModbusUnit(device)
        self._own = [point for point in device.points if point.signal]
        self._groups = _grouped(self._own)
        self._written: dict[tuple[str, int], tuple[int, ...]] = {}
        self._mapped = device.sunspec is not None
        self._sunspec = SunSpec(self._unit, device.sunspec or "", solar_kw)

    def read(self) -> list[PointReading]:
        found: dict[ModbusPoint, PointReading] = {}
        try:
            for group in list(self._groups):
                found |= self._read_group(group)
            return [*(found[point] for point in self._own), *self._read_map()]
        except SilenceError:
            self._sunspec.forget()
            raise

    def probe(self, point: FieldPoint) -> None:
        if isinstance(point, ModbusPoint):
            self._unit.read(point.table, point.address, point.words)
        else:
            self._sunspec.control()

    def unit_of(self, point: FieldPoint) -> None:
        """A register names none."""

    def key_of(self, point: FieldPoint) -> str:
        return f"{point.table} {point.address}" if isinstance(point, ModbusPoint) else "SunSpec"

    def encode(self, point: FieldPoint, value: float, life_seconds: float) -> Hashable:
        return (
            _words(point, value)
            if isinstance(point, ModbusPoint)
            else self._sunspec.command(value, life_seconds)
        )

    def write(self, point: FieldPoint, raw: Any) -> None:
        if isinstance(point, ModbusPoint):
            self._unit.write(point.table, point.address, raw)
            self._written[point.table, point.address] = raw
        else:
            self._sunspec.write(raw)

    def read_back(self, point: FieldPoint, raw: Any) -> WriteFault | None:
        if not isinstance(point, ModbusPoint):
            return self._sunspec.read_back(raw)
        try:
            words = self._unit.read(point.table, point.address, point.words)
        except SilenceError:
            raise
        except DeviceError:
            return WriteFault("is written, but the device does not let it be read back")
        held, sent = (_number(point, each, ()) for each in (words, raw))
        if (
            held is not None
            and sent is not None
            and abs(held - sent) <= 1e-3 * abs(sent) * point.type.startswith("float")
        ):
            return None
        return WriteFault("the device does not hold what was written: it was refused or overridden")

    def steps_back(
        self, point: FieldPoint, baseline: float | None, *, as_found: bool
    ) -> list[list[Any]]:
        if not isinstance(point, ModbusPoint):
            return [["SunSpec", *self._sunspec.own_state(as_found=as_found)]]
        return [] if baseline is None else [[point.table, point.address, _words(point, baseline)]]

    def undo(self, steps: list[list[Any]]) -> None:
        for table, place, values in steps:
            if table == "SunSpec":
                self._sunspec.restore(place, values)
                continue
            self._unit.write(table, place, values)
            ours = self._written.get((table, place))
            if ours not in (None, tuple(values)) and self._goes_on_holding(table, place, ours):
                raise DeviceError("the device keeps the setpoint")

    def try_now(self) -> None:
        self._unit.try_now()

    def _goes_on_holding(self, table: str, address: int, words: Any) -> bool:
        for seconds in (0.0, _SETTLE_SECONDS):
            time.sleep(seconds)
            held = None
            with refusal_ignored():  # some registers can only be written
                held = tuple(self._unit.read(table, address, len(words)))
            if held != words:
                return False
        return True

    def has_timer(self, point: FieldPoint) -> bool:
        return not isinstance(point, ModbusPoint) and self._sunspec.timer_works

    def close(self) -> None:
        self._unit.close()

    def _read_map(self) -> list[PointReading]:
        try:
            return self._sunspec.read() if self._mapped else []
        except SilenceError:
            raise
        except DeviceError as error:
            self._sunspec.forget()
            return [PointReading(None, fault=str(error))] * (len(self.inputs) - len(self._own))

    def _read_group(self, group: list[ModbusPoint]) -> dict[ModbusPoint, PointReading]:
        """A group that is refused, as for a hole between its points, is read point by point."""
        first = group[0].address
        try:
            words = self._unit.read(
                group[0].table, first, max(p.address + p.words for p in group) - first
            )
        except SilenceError:
            raise
        except DeviceError as error:
            if len(group) == 1:
                return {group[0]: PointReading(None, fault=str(error))}
            self._groups.remove(group)
            self._groups += [[point] for point in group]
            return {point: self._read_group([point])[point] for point in group}
        return {
            p: reading_of(_number(p, words[p.address - first :][: p.words], p.not_available))
            for p in group
        }


def _grouped(points: list[ModbusPoint]) -> list[list[ModbusPoint]]:
    groups: list[list[ModbusPoint]] = []
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        last = groups[-1] if groups else []
        if (
            last
            and last[0].table == point.table
            and point.address - last[-1].address - last[-1].words <= _WIDEST_GAP
            and point.address + point.words - last[0].address <= _MOST_AT_ONCE
        ):
            last.append(point)
        else:
            groups.append([point])
    return groups


def _number(
    point: ModbusPoint, words: Sequence[int], absent: Sequence[float] | None
) -> float | None:
    return number_in(words, point.type, low_first=point.word_order == "low-first", absent=absent)


def _words(point: ModbusPoint, value: float) -> tuple[int, ...]:
    if point.table == "coil" and point.setpoint == HEARTBEAT:
        return (round(value) % 2,)
    try:
        return words_for(value, point.type, low_first=point.word_order == "low-first")
    except ValueError as error:
        raise DeviceError(str(error)) from None
