"""Influx line protocol, and the same points in Telegraf's JSON."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from edgectl.mqtt.telemetry.payload import MAX_BYTES, check_size, parse_json
from edgectl.mqtt.telemetry.refusals import Reason, Refusal, outline, shown

MAX_POINTS = 10_000

_KEY = r"(?:[^\\ ,=]|\\.)++"
_FIELD = re.compile(rf'({_KEY})=("(?:[^\\"]|\\.)*+"|[^ ,"]++)')
_TAG = re.compile(rf",({_KEY})=({_KEY})")
_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]|\\.)++)(?P<tags>(?:,{_KEY}={_KEY})*+) ++"
    rf'(?P<fields>(?:{_KEY}=(?:"(?:[^\\"]|\\.)*+"|[^ ,"]++),?)++)(?: ++(?P<time>\d{{1,20}}))?'
)
_ESCAPED = re.compile(r"\\([ ,=])")


class Point(NamedTuple):
    measurement: str
    tags: Mapping[str, str]
    fields: Mapping[str, Any]
    time: Any


def line_points(payload: bytes) -> Iterator[Point | Refusal]:
    """A bad line spoils only itself. Raises `Refusal` for a payload that is empty or too large."""
    check_size(payload, MAX_BYTES)
    _check_count(payload.count(b"\n"))
    lines = [line.strip() for line in payload.decode("utf-8-sig", "replace").split("\n")]
    if not any(lines):
        raise Refusal(Reason.NO_VALUE, "the payload is empty")
    return (_line_point(line) for line in lines if line and not line.startswith("#"))


def telegraf_points(payload: bytes) -> Iterator[Point | Refusal]:
    """One metric, or a batch under `metrics`."""
    document = parse_json(payload)
    batch = document.get("metrics") if isinstance(document, dict) else None
    metrics = batch if isinstance(batch, list) else [document]
    _check_count(len(metrics))
    return map(_telegraf_point, metrics)


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise Refusal(Reason.TOO_LARGE, f"{points:,} points; the limit is {MAX_POINTS:,}")


def _line_point(line: str) -> Point | Refusal:
    if (found := _LINE.fullmatch(line)) is None:
        cure = '; for JSON, set format = "telegraf"' if line.startswith("{") else ""
        return Refusal(Reason.MALFORMED, f"{shown(line)} is not line protocol{cure}")
    name, tags, fields = found["name"], _TAG.findall(found["tags"]), _FIELD.findall(found["fields"])
    if "\\" in line:
        name = _unescaped(name)
        tags = [(_unescaped(key), _unescaped(value)) for key, value in tags]
        fields = [(_unescaped(key), value) for key, value in fields]
    return Point(name, dict(tags), {key: _bare(value) for key, value in fields}, found["time"])


def _unescaped(text: str) -> str:
    return _ESCAPED.sub(r"\1", text)


def _bare(value: str) -> str:
    """A field's text, without a string's quotes or an integer's suffix."""
    if value[0] == '"':
        return value[1:-1]
    return value[:-1] if value[-1] in "iu" and value[-2:-1].isdigit() else value


def _telegraf_point(metric: Any) -> Point | Refusal:
    if isinstance(metric, dict):
        name, tags, fields = metric.get("name"), metric.get("tags", {}), metric.get("fields")
        if isinstance(name, str) and isinstance(tags, dict) and isinstance(fields, dict):
            texts = {key: value for key, value in tags.items() if isinstance(value, str)}
            return Point(name, texts, fields, metric.get("timestamp"))
    cause = f"a metric should have name, tags and fields, but is {outline(metric)}"
    return Refusal(Reason.MALFORMED, cause)
