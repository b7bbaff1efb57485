"""A BACnet device's points: read with their flags and units, and written at a priority."""

import math
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from edgectl.bridges.bacnet.client import BacnetPeer, NoPropertyError
from edgectl.bridges.field.driver import (
    DeviceError,
    Driver,
    PointReading,
    SilenceError,
    WriteFault,
)
from edgectl.bridges.field.service import FieldBus
from edgectl.config.field_devices import Bacnet, BacnetPoint, FieldPoint
from edgectl.config.root import Config
from edgectl.config.wiring import HEARTBEAT
from edgectl.system.text import folded

_FAULT, _OVERRIDDEN, _OUT_OF_SERVICE = 1, 2, 3  # places in the status flags
_UNITS = {
    "watts": "W", "kilowatts": "kW", "megawatts": "MW",
    "watt-hours": "Wh", "kilowatt-hours": "kWh", "megawatt-hours": "MWh",
    "degrees-celsius": "°C", "degrees-fahrenheit": "°F", "degrees-kelvin": "K",
    "percent": "%", "no-units": None,
}  # fmt: skip
_CLOSE = 0.051  # controllers round what they are given


def bacnet_bus(config: Config) -> FieldBus:
    return FieldBus("bacnet", config.bacnet, Bacnet, BacnetDriver)


class BacnetDriver(Driver):
    def __init__(self, device: Bacnet) -> None:
        super().__init__(device)
        self._peer, self._priority = BacnetPeer(device.address, device.local_port), device.priority
        self._units: dict[str, str | None] = {}
        self._commandable: dict[str, bool] = {}

    def read(self) -> list[PointReading]:
        try:
            return [self._reading(point) for point in self.inputs]
        except SilenceError:  # it may come back with another program
            self._units.clear()
            raise

    def probe(self, point: FieldPoint) -> None:
        self._peer.read(self.key_of(point), "present-value")

    def unit_of(self, point: FieldPoint) -> str | None:
        item = self.key_of(point)
        if item not in self._commandable:
            self._peer.read(item, "present-value")
            self._commandable[item] = self._optional(item, "priority-array") is not None
        if not (
            self._commandable[item] or point.baseline is not None or point.setpoint == HEARTBEAT
        ):
            del self._commandable[item]
            raise DeviceError(
                f"{item} has no priorities, so it cannot be relinquished; give it a baseline"
            )
        return self._unit(point)

    def key_of(self, point: FieldPoint) -> str:
        assert isinstance(point, BacnetPoint)
        return point.object

    def encode(self, point: FieldPoint, value: float, life_seconds: float) -> Hashable:
        item = self.key_of(point)
        if item.startswith("binary"):
            return round(value) % 2
        return round(value) if "integer" in item else round(float(value), 3)

    def write(self, point: FieldPoint, raw: Any) -> None:
        item = self.key_of(point)
        self._peer.write(item, raw, self._priority if self._commandable[item] else None)

    def read_back(self, point: FieldPoint, raw: Any) -> WriteFault | None:
        """A write that is overridden is acknowledged all the same."""
        item = self.key_of(point)
        if self._commandable[item]:
            slots = self._peer.read(item, "priority-array")
            taken = [n for n, slot in enumerate(slots, 1) if slot.null is None]
            if self._priority not in taken:
                return WriteFault(
                    f"the device has dropped priority {self._priority}", write_again=True
                )
            if taken[0] < self._priority:
                return WriteFault(f"is overridden at priority {taken[0]}")
        if self._flags(item)[_OVERRIDDEN]:
            return WriteFault("is overridden at the device")
        if not math.isclose(
            float(self._peer.read(item, "present-value")), raw, rel_tol=1e-4, abs_tol=_CLOSE
        ):
            return WriteFault(
                "the device does not hold what was written: it was refused or overridden"
            )
        return None

    def steps_back(
        self, point: FieldPoint, baseline: float | None, *, as_found: bool
    ) -> list[list[Any]]:
        item = self.key_of(point)
        if self._commandable[item]:
            return [[item, None, self._priority]]
        return [] if baseline is None else [[item, self.encode(point, baseline, 0.0), None]]

    def undo(self, steps: list[list[Any]]) -> None:
        for item, value, priority in steps:
            self._peer.write(item, value, priority)
            if priority and self._peer.read(item, "priority-array")[priority - 1].null is None:
                raise DeviceError(f"the device keeps priority {priority}")

    def close(self) -> None:
        """It has no connection."""

    def _reading(self, point: FieldPoint) -> PointReading:
        item = self.key_of(point)
        try:
            value, flags = self._peer.read(item, "present-value"), self._flags(item)
            unit = self._unit(point)
        except SilenceError:
            raise
        except DeviceError as error:
            return PointReading(None, fault=str(error))
        if flags[_FAULT] or flags[_OUT_OF_SERVICE]:
            return PointReading(
                None, fault=f"{item} is {'faulted' if flags[_FAULT] else 'out of service'}"
            )
        if not isinstance(value, int | float):
            return PointReading(None, fault=f"{item} has no number")
        return PointReading(float(value), unit)

    def _flags(self, item: str) -> list[int]:
        return [*(self._optional(item, "status-flags") or ()), 0, 0, 0, 0]

    def _unit(self, point: FieldPoint) -> str | None:
        item = self.key_of(point)
        if (point.unit and "scale" in point.model_fields_set) or item.startswith(
            ("binary", "multi")
        ):
            return None
        if item not in self._units:
            name = self._optional(item, "units")
            self._units[item] = None if name is None else _UNITS.get(str(name), str(name))
        own = self._units[item]
        if point.unit and own in _UNITS.values() and own and folded(own) != folded(point.unit):
            raise DeviceError(
                f"{item} is in {own}, not {point.unit}; leave unit out, or give scale = 1 to insist"
            )
        return None if point.unit else own

    def _optional(self, item: str, name: str) -> Any:
        with suppress(NoPropertyError):
            return self._peer.read(item, name)
        return None
