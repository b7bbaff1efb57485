"""What every bridge does as a process: signals, systemd's watchdog, and a link to the broker."""

import secrets
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue

import structlog

from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.mqtt.batching import Receiver
from edgectl.mqtt.link import Link
from edgectl.system.systemd import notify

log = structlog.get_logger()

CONNECT_SECONDS = 5.0
_GLANCE_SECONDS = 0.5


class Process:
    def __init__(
        self,
        config: Config,
        kind: str,
        subscriptions: Sequence[str] = (),
        on_message: Receiver | None = None,
        on_connect: Callable[[], None] | None = None,
        will: Message | None = None,
    ) -> None:
        self.link = Link(
            config.mqtt,
            client_id=f"edgectl-{kind}-{secrets.token_hex(4)}",
            subscriptions=subscriptions,
            on_message=on_message,
            on_connect=on_connect,
            will=will,
        )
        self._link_problem: str | None = None
        self._stop: SimpleQueue[int] = SimpleQueue()  # unlike an Event, safe in a signal handler
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda received, _: self._stop.put(received))

    def report(self, problem: str | None, otherwise: str) -> None:
        """Tells systemd how the bridge is doing, and the log of a new trouble with the broker."""
        if (link_problem := self.link.problem) and link_problem != self._link_problem:
            log.warning("the daemon is out of reach", cause=link_problem)
        self._link_problem = link_problem
        notify(f"STATUS={problem or link_problem or otherwise}")

    def rest(self, seconds: float, due: Callable[[float], bool] = lambda _: False) -> bool:
        """Waits so long, or until `due(seconds waited)`. False if the process is to stop."""
        began = time.monotonic()
        while True:
            notify("WATCHDOG=1")
            left = seconds - (time.monotonic() - began)
            with suppress(Empty):
                self._stop.get(timeout=max(min(_GLANCE_SECONDS, left), 0.0))
                notify("STOPPING=1")
                return False
            waited = time.monotonic() - began
            if waited >= seconds or due(waited):
                return True
