"""Whether the daemon is at work, by its retained `status` and `health`.

A retained message outlives its sender, so health counts only if it is recent or was heard live.
"""

import secrets
import threading
import time
from dataclasses import dataclass
from typing import Literal

from pydantic import ValidationError

from edgectl.config.root import Config
from edgectl.monitoring.moments import shown
from edgectl.mqtt.link import Link
from edgectl.mqtt.outputs.models import HealthPayload
from edgectl.mqtt.peer import daemon_prefix
from edgectl.mqtt.telemetry.payload import parse_json
from edgectl.mqtt.telemetry.refusals import Refusal

Daemon = Literal["running", "stopped", "silent", "unreachable"]

_WAIT_SECONDS = 3.0
_LATE_TICKS = 3
_LEAST_LATE_SECONDS = 2.0


@dataclass(frozen=True, slots=True)
class Liveness:
    daemon: Daemon
    problem: str | None = None
    health: HealthPayload | None = None  # only while it is current


class _Listener:
    def __init__(self, config: Config) -> None:
        self._config = config
        prefix = daemon_prefix(config)
        self.topics = [f"{prefix}status", f"{prefix}health"]
        self._state: object = None
        self._health: HealthPayload | None = None
        self._live = False
        self.settled = threading.Event()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            content = parse_json(payload)
            if topic == self.topics[0] and isinstance(content, dict):
                self._state = content.get("state")
            elif topic == self.topics[1]:
                self._health, self._live = HealthPayload.model_validate(content), not retained
        except (Refusal, ValidationError):
            return
        if self.liveness().daemon != "silent":
            self.settled.set()

    def liveness(self) -> Liveness:
        health, control = self._health, self._config.control
        if self._state == "offline":
            return Liveness("stopped", "the daemon is offline")
        if health is None or self._state != "online":
            return Liveness("silent", "the broker has no word from the daemon")
        age = time.time() - health.time.timestamp()
        recent = abs(age) <= max(_LATE_TICKS * control.tick_seconds, _LEAST_LATE_SECONDS)
        if not (recent or self._live):
            last = shown(health.time.timestamp(), self._config.timezone)
            return Liveness("silent", f"the daemon last reported at {last}, by its own clock")
        if not health.ticking:
            return Liveness("silent", "the daemon is connected, but its ticks do not complete")
        return Liveness("running", None, health)


def check_liveness(config: Config) -> Liveness:
    listener = _Listener(config)
    client_id = f"edgectl-status-{secrets.token_hex(4)}"
    with Link(
        config.mqtt, client_id=client_id, subscriptions=listener.topics, on_message=listener.receive
    ) as link:
        if link.wait_connected(_WAIT_SECONDS):
            listener.settled.wait(_WAIT_SECONDS)
        if not listener.settled.is_set() and (problem := link.problem):
            return Liveness("unreachable", problem)
    return listener.liveness()
