"""Each setpoint's value in an order, the limits that the bridge holds it to, and its baseline."""

import math
from typing import Annotated, Any, NamedTuple, TypeAlias

from pydantic import Field, TypeAdapter

from edgectl.config.field_devices import FieldPoint
from edgectl.config.root import Config
from edgectl.config.wiring import HEARTBEAT, OutputPoint, setpoints_of
from edgectl.model.snapshot import JOBS, SOLAR, battery_asset, zone_asset

OrderValues: TypeAlias = dict[str, float | None]

_NUMBER: TypeAdapter[float | None] = TypeAdapter(
    Annotated[float, Field(strict=True, allow_inf_nan=False)] | None
)
_ENTRIES = TypeAdapter(list[dict[str, Any]])
_FIELDS = ("temperature_c", "power_kw", "limit_kw", "share", "purchase_kw")


class Target(NamedTuple):
    """All in edgectl's unit."""

    point: FieldPoint
    output: OutputPoint
    low: float
    high: float
    baseline: float | None  # None: there is nothing to write back

    @property
    def is_heartbeat(self) -> bool:
        return self.output.field == HEARTBEAT

    def clamped(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def outward(self, value: float, unit: str | None) -> float:
        """In the device's terms. `unit` is the device's own. Raises ValueError."""
        if not self.output.unit:
            return value
        line = self.point.conversion(self.output.unit, self.output.rating, unit)
        if line.counter:
            raise ValueError("a setpoint is no energy")
        return line.outward(value)

    def baseline_outward(self, unit: str | None) -> float | None:
        if self.point.baseline is not None or self.baseline is None:
            return self.point.baseline
        return self.outward(self.clamped(self.baseline), unit)


def order_values(asset: str, content: Any) -> OrderValues:
    values = {name: _NUMBER.validate_python(content.get(name)) for name in _FIELDS}
    if asset == JOBS:
        jobs = _ENTRIES.validate_python(content.get("jobs"))
        values["power_kw"] = sum(
            _NUMBER.validate_python(job.get("power_kw")) or 0.0 for job in jobs
        )
    return values | {"controlled": 1.0}


def target_of(config: Config, point: FieldPoint) -> Target:
    """A point's own limits go before the asset's."""
    output = setpoints_of(config)[point.setpoint or ""]
    low, high, baseline = _of_the_asset(config, output)
    low = low if point.min is None else point.min
    high = high if point.max is None else point.max
    # A limit of the point's own holds even where it lies outside the asset's range.
    low, high = (min(low, high), high) if point.min is None else (low, max(low, high))
    return Target(point, output, low, high, baseline)


def _of_the_asset(config: Config, output: OutputPoint) -> tuple[float, float, float | None]:
    if output.field == "controlled":
        return 0.0, 1.0, 0.0
    for zone in config.zones:
        if output == (zone_asset(zone.name), "temperature_c", "°C", 0.0):
            return (
                zone.setpoint_c - zone.tolerance_c,
                zone.setpoint_c + zone.tolerance_c,
                zone.setpoint_c,
            )
    for battery in config.batteries:
        if output.asset == battery_asset(battery.name):
            return -battery.discharge_kw, battery.charge_kw, 0.0
    if output.asset in (JOBS, SOLAR) or output.rating:
        return 0.0, output.rating, output.rating
    return -math.inf, math.inf, None
