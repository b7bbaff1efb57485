"""`[[source]]` and `[[output]]`: how the site's own topics map onto signals and setpoints."""

import json
import re
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, JsonValue, model_validator

from edgectl.config.section import Number, Positive, Section
from edgectl.config.site import Place
from edgectl.config.units import Conversion, conversion

PRICE_SHAPES = ("nordpool", "tibber", "awattar", "energi-data-service", "evcc")
PLACEHOLDERS = ("$value", "$controlled", "$mode", "$sequence", "$valid_until")

_SPARKPLUG = re.compile(r"spBv1\.0/([^/+#]+)/([ND])([A-Z]+)/([^/+#]+)(?:/([^/+#]+))?")
_FORMATS_OF_KEY = {
    "path": ("json", *PRICE_SHAPES),
    "time_path": ("json",),
    "timezone": ("json", *PRICE_SHAPES),
    "measurement": ("influx", "telegraf"),
    "tags": ("influx", "telegraf"),
    "field": ("influx", "telegraf", *PRICE_SHAPES),
    "metric": ("sparkplug",),
    "area": ("energi-data-service",),
    "availability_topic": ("json", "influx", "telegraf"),
}
_NEEDED_KEY = {"influx": "field", "telegraf": "field", "sparkplug": "metric"}


class SparkplugAddress(NamedTuple):
    group: str
    node: str
    device: str | None


def sparkplug_address(topic: str, verb: str) -> SparkplugAddress:
    found = _SPARKPLUG.fullmatch(topic)
    if not found or found[3] != verb or (found[2] == "D") != bool(found[5]):
        forms = f"spBv1.0/GROUP/N{verb}/NODE or spBv1.0/GROUP/D{verb}/NODE/DEVICE"
        raise ValueError(f"topic should be {forms}")
    return SparkplugAddress(found[1], found[4], found[5])


def _topic_filter(topic: str) -> str:
    *levels, last = topic.split("/")
    plain = [level for level in levels if level != "+"] + ([] if last in ("+", "#") else [last])
    if not topic or not topic.isprintable() or any("+" in p or "#" in p for p in plain):
        raise ValueError("should be a topic, with + only as a whole level and # only as the last")
    return topic


def _topic(topic: str) -> str:
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("should be one topic, without + or #")
    return topic


def _jmespath(path: str) -> str:
    import jmespath
    from jmespath.functions import Functions

    try:
        nodes = [jmespath.compile(path).parsed]
    except (ValueError, RecursionError):
        hint = """quote a key that has a colon, dash or space: 'params."em:0".power'"""
        raise ValueError(f"should be a JMESPath expression; {hint}") from None
    while nodes:
        node = nodes.pop()
        if node["type"] == "function_expression" and node["value"] not in Functions.FUNCTION_TABLE:
            raise ValueError(f"should be a JMESPath expression, which has no {node['value']}()")
        nodes.extend(child for child in node["children"] if isinstance(child, dict))
    return path


def _names(names: Any) -> Any:
    if isinstance(names, str):
        return (names,)
    if not isinstance(names, list | tuple) or not names:
        raise ValueError('should be a name such as "meter.grid_kw", or a list of names')
    return names


def _not_zero(number: float) -> float:
    if abs(number) < 1e-12:
        raise ValueError("should not be 0")
    return number


Text = Annotated[str, Field(max_length=1000)]
Topic = Annotated[Text, AfterValidator(_topic)]
JmesPath = Annotated[Text, AfterValidator(_jmespath)]
Flag = Annotated[bool, Field(strict=True)]
SignalNames = Annotated[tuple[Text, ...], BeforeValidator(_names)]


class Scaled(Section):
    """A device's number, times `scale`, is a number in `unit`."""

    unit: Text | None = None
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1.0
    invert: Flag = False

    def conversion(self, target: str, rating: float = 0.0, usual: str | None = None) -> Conversion:
        line = conversion(self.unit or usual, target, rating)
        return line._replace(factor=line.factor * (-self.scale if self.invert else self.scale))


class Source(Scaled):
    topic: Annotated[Text, AfterValidator(_topic_filter)]
    signal: SignalNames
    format: Literal[
        "json",
        "influx",
        "telegraf",
        "sparkplug",
        "nordpool",
        "tibber",
        "awattar",
        "energi-data-service",
        "evcc",
    ] = "json"
    path: JmesPath | None = None
    time_path: JmesPath | None = None
    timezone: Annotated[Text, AfterValidator(Place._known_timezone)] | None = None
    measurement: Text | None = None
    tags: Mapping[Text, Text] = Field(default_factory=dict)
    field: Text | None = None
    metric: Text | None = None
    area: Text | None = None
    stale_after_seconds: Positive | None = None
    availability_topic: Topic | None = None
    availability_path: JmesPath | None = None
    available: Text | None = None
    on_change: Flag | None = None  # None: only Sparkplug reports that way
    sleeps: Flag = False
    keepalive_topic: Topic | None = None
    keepalive_payload: Text = ""
    keepalive_seconds: Positive = 20.0

    @model_validator(mode="after")
    def _keys_suit_the_format(self) -> Self:
        given = self.model_fields_set
        for key, formats in _FORMATS_OF_KEY.items():
            if key in given and self.format not in formats:
                choices = " or ".join(f'"{name}"' for name in formats)
                raise ValueError(f'{key} goes with format = {choices}, not "{self.format}"')
        if (needed := _NEEDED_KEY.get(self.format)) and needed not in given:
            raise ValueError(f'{needed} is needed with format = "{self.format}"')
        if self.format == "sparkplug":
            _check_sparkplug(self.topic, "DATA")
        elif self.on_change and not self.availability_topic:
            raise ValueError("on_change needs an availability_topic, to tell silence from death")
        if given & {"available", "availability_path"} and not self.availability_topic:
            raise ValueError("available and availability_path need an availability_topic")
        if given & {"keepalive_payload", "keepalive_seconds"} and not self.keepalive_topic:
            raise ValueError("keepalive_payload and keepalive_seconds need a keepalive_topic")
        return self


class Output(Scaled):
    topic: Topic
    setpoint: Text
    format: Literal["json", "sparkplug"] = "json"
    payload: JsonValue = "$value"
    decimals: Annotated[int, Field(strict=True, ge=0, le=9)] = 3
    baseline: Number | None = None  # in the device's terms; written when not in control
    metric: Text | None = None
    datatype: (
        Literal[
            "Int8",
            "Int16",
            "Int32",
            "Int64",
            "UInt8",
            "UInt16",
            "UInt32",
            "UInt64",
            "Float",
            "Double",
            "Boolean",
        ]
        | None
    ) = None

    @model_validator(mode="after")
    def _keys_suit_the_format(self) -> Self:
        if self.format == "sparkplug":
            if not self.metric or not self.datatype or "payload" in self.model_fields_set:
                raise ValueError('format = "sparkplug" needs metric and datatype, and no payload')
            _check_sparkplug(self.topic, "CMD")
        elif self.metric or self.datatype:
            raise ValueError('metric and datatype go with format = "sparkplug"')
        used = {text for text in _texts(self.payload) if text.startswith("$")}
        if "$value" not in used or not used <= set(PLACEHOLDERS):
            others = ", ".join(PLACEHOLDERS[1:])
            example = '{ value = "$value" }'
            raise ValueError(f"payload should be a table such as {example}; it may use {others}")
        json.dumps(self.payload, allow_nan=False)
        return self


def _check_sparkplug(topic: str, verb: str) -> None:
    sparkplug_address(topic, verb)
    if not (find_spec("google") and find_spec("google.protobuf")):
        cure = 'install edgectl with its extra: pip install ".[sparkplug]"'
        raise ValueError(f'format = "sparkplug" needs the protobuf package; {cure}')


def _texts(value: JsonValue) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
