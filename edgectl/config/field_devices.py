"""`[[modbus]]` and `[[bacnet]]`: devices that a bridge reads and writes."""

import ipaddress
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edgectl.config.mapping import Flag, Scaled, SignalNames, Source, Text
from edgectl.config.section import NonNegative, Number, Section

Interval = Annotated[float, Field(strict=True, ge=0.05, le=86400)]
Port = Annotated[int, Field(strict=True, ge=1, le=65535)]
BACNET_PORT = 47808
WORDS = {
    "int16": 1,
    "uint16": 1,
    "int32": 2,
    "uint32": 2,
    "int64": 4,
    "uint64": 4,
    "float32": 2,
    "float64": 4,
}
_OBJECT = re.compile(
    r"(?:analog|binary)-(?:input|output|value)|multi-state-(?:input|output|value)|accumulator|(?:large-analog|integer|positive-integer)-value"
)


class FieldPoint(Scaled):
    """It reads a signal or writes a setpoint, as a `[[source]]` or an `[[output]]` does."""

    signal: SignalNames = ()
    setpoint: Text | None = None
    min: Number | None = None  # these two and the dead band are in edgectl's unit
    max: Number | None = None
    dead_band: NonNegative = 0.0
    baseline: Number | None = None  # in the device's terms

    @property
    def name(self) -> str:
        return self.setpoint or ", ".join(self.signal)

    def source(self, topic: str, unit: str | None = None) -> Source:
        """`unit` is the one that the device names, for a point that names none."""
        keys = {"unit": self.unit or unit, "scale": self.scale, "invert": self.invert}
        return Source.model_construct(topic=topic, signal=self.signal, **keys)  # type: ignore[arg-type]

    @model_validator(mode="after")
    def _reads_or_writes(self) -> Self:
        if bool(self.signal) == bool(self.setpoint):
            raise ValueError("should have either signal or setpoint")
        if self.signal and self.model_fields_set & {"min", "max", "dead_band", "baseline"}:
            raise ValueError("min, max, dead_band and baseline go with setpoint")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min should be at most max")
        return self


class ModbusPoint(FieldPoint):
    address: Annotated[int, Field(strict=True, ge=0, le=65535, alias="register")]
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"] = (
        "uint16"
    )
    word_order: Literal["high-first", "low-first"] = "high-first"
    not_available: tuple[float, ...] | None = None  # None: the type's own marks

    @property
    def words(self) -> int:
        return WORDS[self.type]

    @model_validator(mode="after")
    def _fits_its_table(self) -> Self:
        if self.setpoint and self.table in ("input", "discrete"):
            raise ValueError(f'table = "{self.table}" cannot be written')
        if self.table in ("coil", "discrete") and self.type != "uint16":
            raise ValueError(f'type does not apply to table = "{self.table}"')
        if self.address + self.words > 65536:
            raise ValueError("register leaves no room for its type")
        return self


class FieldDevice(Section):
    poll_seconds: Interval = 10.0
    refresh_seconds: Interval = 900.0  # after which an unchanged value is written again

    @property
    def label(self) -> str:
        raise NotImplementedError

    @property
    def all_points(self) -> tuple[FieldPoint, ...]:
        raise NotImplementedError


def _host(text: str) -> str:
    try:
        text.encode("idna")
    except UnicodeError:
        raise ValueError("should be a host's name or address") from None
    return text


class Modbus(FieldDevice):
    host: Annotated[str, Field(min_length=1, max_length=253), AfterValidator(_host)]
    port: Port = 502
    unit_id: Annotated[int, Field(strict=True, ge=0, le=255)] = 1
    timeout_seconds: Annotated[float, Field(strict=True, ge=0.05, le=20)] = 3.0
    write_multiple: Flag = False
    sunspec: Annotated[Text, Field(pattern=r"^(meter|solar|battery\..+)$")] | None = None
    sunspec_invert: Flag = False
    sunspec_control: Flag = True
    points: tuple[ModbusPoint, ...] = Field((), alias="point")

    @property
    def label(self) -> str:
        return f"{self.host}:{self.port} unit {self.unit_id}"

    @property
    def all_points(self) -> tuple[FieldPoint, ...]:
        """Those that its SunSpec map stands for come last."""
        asset, invert = self.sunspec, self.sunspec_invert
        if asset is None:
            return self.points
        power = "meter.grid_kw" if asset == "meter" else f"{asset}.power_kw"
        found = [FieldPoint(signal=(power,), unit="W", invert=invert)]
        if asset.startswith("battery."):
            found.append(FieldPoint(signal=(f"{asset}.stored_kwh",), unit="%"))
        if asset != "meter" and self.sunspec_control:
            found.append(FieldPoint(setpoint="solar.limit_kw" if asset == "solar" else power))
        return (*self.points, *found)

    @model_validator(mode="after")
    def _writes_each_once(self) -> Self:
        written = [
            (p.table, p.address + n) for p in self.points if p.setpoint for n in range(p.words)
        ]
        if len(set(written)) < len(written):
            raise ValueError("has two setpoints in one register")
        return self


def bacnet_address(text: str) -> str:
    host, _, port = text.partition(":")
    try:
        address = ipaddress.IPv4Address(host)
        if (
            not 0 < int(port or BACNET_PORT) < 65536
            or address.is_multicast
            or address.is_reserved
            or address.is_unspecified
        ):
            raise ValueError
    except ValueError:
        raise ValueError(
            'should be one device\'s IPv4 address, such as "10.0.4.21" or "10.0.4.21:47809"'
        ) from None
    return f"{address}:{int(port or BACNET_PORT)}"


def _object(text: str) -> str:
    kind, _, number = (
        re.sub(r"(?<=[a-z])(?=[A-Z])", "-", text).lower().replace(":", ",").partition(",")
    )
    if (
        not _OBJECT.fullmatch(kind.strip())
        or not re.fullmatch(r"\s*\d{1,7}", number)
        or int(number) >= 4_194_303
    ):
        raise ValueError('should be a type and a number, such as "analog-input,1"')
    return f"{kind.strip()},{int(number)}"


class BacnetPoint(FieldPoint):
    object: Annotated[Text, AfterValidator(_object)]

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.setpoint and re.match(r".*input|accumulator|multi", self.object):
            raise ValueError("a setpoint needs an analog or binary output or value")
        return self


class Bacnet(FieldDevice):
    address: Annotated[Text, AfterValidator(bacnet_address)]
    priority: Annotated[int, Field(strict=True, ge=9, le=16)] = 12  # 8 is the operator's
    local_port: Annotated[int, Field(strict=True, ge=0, le=65535)] = 0
    points: tuple[BacnetPoint, ...] = Field((), alias="point")

    @property
    def label(self) -> str:
        return self.address

    @property
    def all_points(self) -> tuple[FieldPoint, ...]:
        return self.points

    @model_validator(mode="after")
    def _writes_each_once(self) -> Self:
        written = [point.object for point in self.points if point.setpoint]
        if len(set(written)) < len(written):
            raise ValueError("has two setpoints in one object")
        return self
