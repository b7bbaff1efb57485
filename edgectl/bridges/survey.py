"""The state of every bridge's points, for `doctor`. Nothing is written or published."""

import time
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from edgectl.bridges.reports import PointState
from edgectl.config.root import Config
from edgectl.model.times import HOUR
from edgectl.mqtt.peer import hear_retained
from edgectl.mqtt.telemetry.payload import parse_json
from edgectl.mqtt.telemetry.refusals import Refusal
from edgectl.system.errors import InputError

if TYPE_CHECKING:
    from edgectl.bridges.field.service import FieldBus

_CONNECT_SECONDS = 3.0


def field_bus(config: Config, kind: str) -> "FieldBus":
    bus: FieldBus = getattr(with_extra(kind, "driver"), f"{kind}_bus")(config)
    return bus


def with_extra(kind: str, module: str) -> ModuleType:
    try:
        return import_module(f"edgectl.bridges.{kind}.{module}")
    except ModuleNotFoundError as error:
        raise InputError(
            f'the {kind} bridge needs {error.name}; install the extra: pip install ".[{kind}]"'
        ) from None


def survey_bridges(config: Config) -> tuple[list[PointState], list[str]]:
    """A running bridge's own report is taken, since many devices accept only one connection."""
    kinds = {"modbus": config.modbus, "bacnet": config.bacnet, "prices": config.price_feed}
    if not (used := [kind for kind, tables in kinds.items() if tables]):
        return [], []
    reports, points, notes = _reports(config, used), list[PointState](), []
    for kind in used:
        if kind in reports:
            points += reports[kind]
            continue
        notes.append(f"`edgectl bridge {kind}` is not running, so doctor asked in its place.")
        try:
            points += _asked(config, kind)
        except InputError as error:
            points.append(PointState(kind, "", str(error)))
    return points, notes


def _asked(config: Config, kind: str) -> list[PointState]:
    from edgectl.bridges.field.service import read_once
    from edgectl.bridges.prices.fetching import FeedError
    from edgectl.bridges.prices.provider import Provider

    if kind != "prices":
        return read_once(config, field_bus(config, kind))
    provider, hour = Provider(config), time.time() // HOUR * HOUR
    try:
        problem = (
            None
            if provider.prices(hour - HOUR, hour + HOUR)
            else "the service has no price for the present"
        )
    except FeedError as error:
        problem = str(error)
    return [PointState(provider.label, "price.prices", problem)]


def _reports(config: Config, kinds: list[str]) -> dict[str, list[PointState]]:
    reports: dict[str, list[PointState]] = {}

    def receive(topic: str, payload: bytes, _: bool) -> None:
        with suppress(Refusal, KeyError, TypeError):
            if (report := parse_json(payload))["state"] == "online":
                reports[topic.rpartition("/")[2]] = [
                    PointState(**each) for each in report["points"]
                ]

    topics = [f"{config.topic_prefix}bridge/{kind}" for kind in kinds]
    hear_retained(config, topics, receive, _CONNECT_SECONDS)
    return reports
