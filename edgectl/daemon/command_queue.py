"""Where commands arrive. They wait for a tick, which is called early for them.

A change is on the disk before its reply goes out. A retained command is never obeyed, since
nobody can tell how old it is.
"""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import structlog
from pydantic import ValidationError

from edgectl.config.site import Site
from edgectl.control.safety.events import felt_until
from edgectl.daemon.forecast import forecast_payload
from edgectl.daemon.orders import (
    COMMANDS,
    Announce,
    AnnounceSchedule,
    Orders,
    following_relays,
    orders_payload,
)
from edgectl.daemon.publisher import StatusPublisher
from edgectl.daemon.shedding import binding_limits, report_payload
from edgectl.model.baseline import SiteBaseline
from edgectl.model.flexibility import Sheddable
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import Event, Snapshot
from edgectl.mqtt.outputs.native import Payload
from edgectl.mqtt.telemetry.payload import parse_json
from edgectl.mqtt.telemetry.refusals import Refusal
from edgectl.store.store import Store
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

MAX_COMMAND_BYTES = 4096
MAX_SCHEDULE_BYTES = 128 * 1024
_MOST_WAITING = 256  # a day of quarter-hours may come as one command each
_OLDEST_SECONDS = 300.0
_QUIET_SECONDS = 10.0
_SAVING_SECONDS = 60.0  # a crash loses no more of an event's metering
_NO_RELAYS: Mapping[str, bool] = MappingProxyType({})

log = structlog.get_logger()


class CommandQueue:
    def __init__(self, site: Site, orders: Orders, store: Store) -> None:
        self.orders = orders
        self._site = site
        self._store = store
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=_MOST_WAITING)
        self._quiet_until = 0.0
        self._sheddable: Sheddable | None = None  # at the last tick

    @property
    def pending(self) -> bool:
        return bool(self._waiting)

    def receive(self, verb: str, payload: bytes, retained: bool) -> None:
        """For the network thread. An empty message only clears a retained one."""
        if retained:
            self._complain(verb, "it was retained, so its age is unknown; send it without retain")
        elif payload:
            self._waiting.append((verb[:64], payload[: _most_bytes(verb) + 1]))

    def serve(
        self, now: float, publisher: StatusPublisher, relays: Mapping[str, bool] = _NO_RELAYS
    ) -> None:
        before = self.orders
        try:
            self.orders = following_relays(before, self._site, relays, now)
        except InputError as error:
            self._complain("preset", str(error))
        for name in sorted(self.orders.closed_relays ^ before.closed_relays):
            log.info("a preset event's signal changed", preset=name, on=relays[name])
        replies = [self._obey(*self._waiting.popleft(), now) for _ in range(len(self._waiting))]
        if self.orders != before:
            self._store.remember(self.orders)
        standing = orders_payload(self.orders, now)
        publisher.post("orders", standing)
        for reply in replies:
            publisher.tell("reply", reply | {"saved": not self._store.problem} | standing)

    def meter_events(
        self, since: float, snapshot: Snapshot, baseline: SiteBaseline, setpoints: Setpoints
    ) -> None:
        self._sheddable = setpoints.sheddable
        limits = binding_limits(setpoints, self._site)
        booked = (each.after(since, snapshot, baseline, limits) for each in self.orders.sheddings)
        self.orders = replace(self.orders, sheddings=tuple(booked))
        now = snapshot.time
        running = any(event.start < now for event in self.orders.events(now))
        if running and now // _SAVING_SECONDS != since // _SAVING_SECONDS:
            self._store.remember(self.orders)

    def report(self, now: float, publisher: StatusPublisher) -> None:
        """An event is forgotten only once its report has been sent."""
        kept, recovering = [], list(self.orders.recovering)
        for shedding in self.orders.sheddings:
            if shedding.over(now) and publisher.post(
                "event_report", report := report_payload(shedding)
            ):
                log.info(
                    "event ended", **{key: report[key] for key in report if key != "intervals"}
                )
                recovering.append(shedding.event)
            else:
                kept.append(shedding)
        felt = tuple(event for event in recovering if now < felt_until(event, self._site))
        if len(kept) < len(self.orders.sheddings) or felt != self.orders.recovering:
            self.orders = replace(self.orders, sheddings=tuple(kept), recovering=felt)
            self._store.remember(self.orders)

    def _obey(self, verb: str, payload: bytes, now: float) -> Payload:
        request, error = None, None
        try:
            document = _document(payload, _most_bytes(verb))
            request = document.get("request")
            announced = self._apply(verb, document, now)
        except (InputError, Refusal) as refusal:
            error, announced = str(refusal), []
            self._complain(verb, error)
        request = request if isinstance(request, str) else None
        reply = {"command": verb, "request": request, "ok": error is None, "error": error}
        if not announced:
            return reply
        standing, shadow = self.orders.events(now), self._site.control.shadow
        return reply | forecast_payload(announced, standing, self._sheddable, now, shadow=shadow)

    def _apply(self, verb: str, document: dict[str, Any], now: float) -> list[Event]:
        """Returns the events that it announced."""
        if verb not in COMMANDS:
            raise InputError(f"there is no command {quoted(verb)}; use {', '.join(COMMANDS)}")
        try:
            command = COMMANDS[verb].model_validate(document)
        except ValidationError as error:
            fault = error.errors()[0]
            place = quoted(".".join(map(str, fault["loc"]))) + ": " if fault["loc"] else ""
            raise InputError(place + fault["msg"].removeprefix("Value error, ")) from None
        if command.time and now - command.time.timestamp() > _OLDEST_SECONDS:
            raise InputError(
                "its time is over five minutes ago; check the clocks, and send it anew"
            )
        orders = command.applied(self.orders, self._site, now)
        if orders != self.orders:
            fields = command.model_dump(mode="json", exclude_none=True, exclude={"events"})
            log.info("command obeyed", command=verb, **fields)
        before, self.orders = self.orders, orders
        if not isinstance(command, Announce | AnnounceSchedule):
            return []
        untouched = {id(each.event) for each in before.sheddings}
        return [event for event in orders.events(now) if id(event) not in untouched]

    def _complain(self, verb: str, cause: str) -> None:
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_SECONDS
            log.warning("command ignored", command=verb[:64], cause=cause)


def _most_bytes(verb: str) -> int:
    return MAX_SCHEDULE_BYTES if verb == "schedule" else MAX_COMMAND_BYTES


def _document(payload: bytes, most_bytes: int) -> dict[str, Any]:
    if len(payload) > most_bytes:
        raise InputError(f"a command should have at most {most_bytes} bytes")
    if not isinstance(document := parse_json(payload), dict):
        raise InputError("a command should be a JSON object, if only {}")
    return document
