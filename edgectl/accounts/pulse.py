"""Whether the daemon is at work, by its retained `status` and `health`.

A retained message outlives its sender, so health counts only if it is recent or was heard live.
"""

import secrets
import threading
import time
from dataclasses import dataclass
from typing import Literal

from pydantic import ValidationError

from edgectl.accounts.moments import shown
from edgectl.config.whole import Config
from edgectl.link.link import Link
from edgectl.outputs.models import Health
from edgectl.telemetry.payload import parse_json
from edgectl.telemetry.refusals import Refusal

Daemon = Literal["running", "stopped", "silent", "unreachable"]

_WAIT_SECONDS = 3.0
_LATE_TICKS = 3
_LEAST_LATE_SECONDS = 2.0


@dataclass(frozen=True, slots=True)
class Pulse:
    daemon: Daemon
    problem: str | None = None
    health: Health | None = None  # only while it is current


class _Ear:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.topics = [f"{config.topic_prefix}status", f"{config.topic_prefix}health"]
        self._state: object = None
        self._health: Health | None = None
        self._live = False
        self.settled = threading.Event()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            content = parse_json(payload)
            if topic == self.topics[0] and isinstance(content, dict):
                self._state = content.get("state")
            elif topic == self.topics[1]:
                self._health, self._live = Health.model_validate(content), not retained
        except (Refusal, ValidationError):
            return
        if self.pulse().daemon != "silent":
            self.settled.set()

    def pulse(self) -> Pulse:
        health, control = self._health, self._config.control
        if self._state == "offline":
            return Pulse("stopped", "the daemon is offline")
        if health is None or self._state != "online":
            return Pulse("silent", "the broker has no word from the daemon")
        age = time.time() - health.time.timestamp()
        recent = abs(age) <= max(_LATE_TICKS * control.tick_seconds, _LEAST_LATE_SECONDS)
        if not (recent or self._live):
            last = shown(health.time.timestamp(), self._config.timezone)
            return Pulse("silent", f"the daemon last reported at {last}, by its own clock")
        if not health.ticking:
            return Pulse("silent", "the daemon is connected, but its ticks do not complete")
        return Pulse("running", None, health)


def take_pulse(config: Config) -> Pulse:
    ear = _Ear(config)
    client_id = f"edgectl-status-{secrets.token_hex(4)}"
    with Link(
        config.mqtt, client_id=client_id, subscriptions=ear.topics, on_message=ear.receive
    ) as link:
        if link.wait_connected(_WAIT_SECONDS):
            ear.settled.wait(_WAIT_SECONDS)
        if not ear.settled.is_set() and (problem := link.problem):
            return Pulse("unreachable", problem)
    return ear.pulse()
