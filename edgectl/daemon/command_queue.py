"""Where commands arrive. They wait for a tick, which is called early for them.

A change is on the disk before its reply goes out. A retained command is never obeyed, since
nobody can tell how old it is.
"""

import time
from collections import deque
from dataclasses import replace
from typing import Any

import structlog
from pydantic import ValidationError

from edgectl.config.site import Site
from edgectl.daemon.orders import COMMANDS, Orders, orders_payload
from edgectl.daemon.publisher import StatusPublisher
from edgectl.daemon.shedding import binding_limits, report_payload
from edgectl.model.baseline import SiteBaseline
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import Snapshot
from edgectl.mqtt.outputs.native import Payload
from edgectl.mqtt.telemetry.payload import parse_json
from edgectl.mqtt.telemetry.refusals import Refusal
from edgectl.store.store import Store
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

MAX_COMMAND_BYTES = 4096
_MOST_WAITING = 32
_OLDEST_SECONDS = 300.0
_QUIET_SECONDS = 10.0

log = structlog.get_logger()


class CommandQueue:
    def __init__(self, site: Site, orders: Orders, store: Store) -> None:
        self.orders = orders
        self._site = site
        self._store = store
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=_MOST_WAITING)
        self._quiet_until = 0.0

    @property
    def pending(self) -> bool:
        return bool(self._waiting)

    def receive(self, verb: str, payload: bytes, retained: bool) -> None:
        """For the network thread. An empty message only clears a retained one."""
        if retained:
            self._complain(verb, "it was retained, so its age is unknown; send it without retain")
        elif payload:
            self._waiting.append((verb[:64], payload[: MAX_COMMAND_BYTES + 1]))

    def serve(self, now: float, publisher: StatusPublisher) -> None:
        before = self.orders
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
        limits = binding_limits(setpoints, self._site)
        booked = (each.after(since, snapshot, baseline, limits) for each in self.orders.sheddings)
        self.orders = replace(self.orders, sheddings=tuple(booked))

    def report(self, now: float, publisher: StatusPublisher) -> None:
        """An event is forgotten only once its report has been sent."""
        kept = []
        for shedding in self.orders.sheddings:
            if shedding.over(now) and publisher.post("event_report", report_payload(shedding)):
                log.info("event ended", **report_payload(shedding))
            else:
                kept.append(shedding)
        if len(kept) < len(self.orders.sheddings):
            self.orders = replace(self.orders, sheddings=tuple(kept))
            self._store.remember(self.orders)

    def _obey(self, verb: str, payload: bytes, now: float) -> Payload:
        request, error = None, None
        try:
            document = _document(payload)
            request = document.get("request")
            self._apply(verb, document, now)
        except (InputError, Refusal) as refusal:
            error = str(refusal)
            self._complain(verb, error)
        request = request if isinstance(request, str) else None
        return {"command": verb, "request": request, "ok": error is None, "error": error}

    def _apply(self, verb: str, document: dict[str, Any], now: float) -> None:
        if verb not in COMMANDS:
            raise InputError(f"there is no command {quoted(verb)}; use {', '.join(COMMANDS)}")
        try:
            command = COMMANDS[verb].model_validate(document)
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{quoted(str(fault['loc'][0]))}: {fault['msg']}") from None
        if command.time and now - command.time.timestamp() > _OLDEST_SECONDS:
            raise InputError(
                "its time is over five minutes ago; check the clocks, and send it anew"
            )
        orders = command.applied(self.orders, self._site, now)
        if orders != self.orders:
            fields = command.model_dump(mode="json", exclude_none=True)
            log.info("command obeyed", command=verb, **fields)
        self.orders = orders

    def _complain(self, verb: str, cause: str) -> None:
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _QUIET_SECONDS
            log.warning("command ignored", command=verb[:64], cause=cause)


def _document(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"a command should have at most {MAX_COMMAND_BYTES} bytes")
    if not isinstance(document := parse_json(payload), dict):
        raise InputError("a command should be a JSON object, if only {}")
    return document
