"""Finds out whether another daemon is at work under the site's name.

A live daemon does not start beside another. One in shadow mode moves to topics of its own.
"""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from edgectl.config.root import Config
from edgectl.model.setpoints import LIFE_TICKS
from edgectl.mqtt.batching import Receiver
from edgectl.mqtt.link import Link
from edgectl.mqtt.telemetry.payload import parse_json
from edgectl.mqtt.telemetry.refusals import Refusal

SHADOW = "shadow/"  # after the site's prefix, for a shadow beside a live daemon
RETAINED_SECONDS = 0.25  # nothing marks the end of the retained messages
_CONNECT_SECONDS = 1.5
_LEAST_LATE_SECONDS = 90.0
YIELDING_SECONDS = 900.0  # a shadow does not know the other's tick, and loses nothing by moving


class Peer:
    """What `status` and `health` under one prefix say of the daemon there."""

    def __init__(self, prefix: str, late_seconds: float) -> None:
        """A retained `health` that is older than `late_seconds` says nothing."""
        self.topics = [f"{prefix}status", f"{prefix}health"]
        self.online: bool | None = None
        self.settled = threading.Event()
        self._late_seconds = late_seconds
        self._in_control_at: float | None = None
        self._heard_live = False

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        with suppress(Refusal, AttributeError, TypeError, ValueError):
            content = parse_json(payload)
            if topic == self.topics[0]:
                self.online = content.get("state") == "online"
                if not self.online:
                    self.forget()
                    self.settled.set()
            elif content.get("ticking") is True and content.get("shadow") is not True:
                self._in_control_at = datetime.fromisoformat(content.get("time")).timestamp()
                self._heard_live |= not retained
            else:
                self.forget()

    def forget(self) -> None:
        """When we say `online` ourselves, the health that a dead daemon left must not count."""
        self._in_control_at, self._heard_live = None, False

    def in_control(self, now: float) -> bool:
        """Whether it is a daemon that sends setpoints."""
        if not self.online or self._in_control_at is None:
            return False
        return self._heard_live or abs(now - self._in_control_at) <= self._late_seconds


def ask_broker(config: Config, prefix: str) -> Peer:
    """With no broker, no daemon is found."""
    peer = Peer(prefix, max(LIFE_TICKS * config.control.tick_seconds, _LEAST_LATE_SECONDS))
    hear_retained(config, peer.topics, peer.receive, _CONNECT_SECONDS, peer.settled.wait)
    return peer


def hear_retained(
    config: Config,
    topics: list[str],
    receive: Receiver,
    connect_seconds: float,
    wait: Callable[[float], object] = time.sleep,
) -> None:
    """Over a connection of its own, which publishes nothing. `wait` may end early."""
    name = f"edgectl-{secrets.token_hex(6)}"
    with Link(config.mqtt, client_id=name, subscriptions=topics, on_message=receive) as link:
        if link.wait_connected(connect_seconds, or_refused=True):
            wait(RETAINED_SECONDS)


def daemon_prefix(config: Config) -> str:
    """Where the daemon of this configuration takes commands and reports."""
    prefix, aside = config.topic_prefix, config.topic_prefix + SHADOW
    if not config.control.shadow or (online := ask_broker(config, aside).online) is None:
        return prefix
    # The configuration of a shadow that has stopped must not command the live daemon.
    return aside if online or ask_broker(config, prefix).in_control(time.time()) else prefix
