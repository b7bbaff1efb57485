"""The daemon's two connections: one for telemetry, and one for commands and all that it sends.

On one connection, a flood of readings would stand in front of the broker's acknowledgements and
of an operator's pause, and hold up both.
"""

import threading
from contextlib import ExitStack
from typing import Self

import structlog

from edgectl.config.whole import Config
from edgectl.daemon.inbox import Inbox
from edgectl.link.link import Link
from edgectl.outputs.native import status_message

log = structlog.get_logger()


class Links:
    def __init__(self, config: Config, inbox: Inbox) -> None:
        self.reconnected = threading.Event()
        self._config = config
        self._lock = threading.Lock()
        self._announced = False
        self._stack = ExitStack()
        self.control = Link(
            config.mqtt,
            client_id=f"edgectl-control-{config.site.name}",
            subscriptions=[inbox.command_topics],
            on_message=inbox.receive_command,
            on_login=self._forget_announcement,
            on_connect=self._announce,
            will=status_message(config.topic_prefix, online=False),
        )
        self._telemetry = Link(
            config.mqtt,
            client_id=f"edgectl-telemetry-{config.site.name}",
            subscriptions=inbox.readings.subscriptions,
            on_message=inbox.receive_reading,
            on_login=inbox.readings.reconnected,
            on_connect=self._announce,
        )

    def __enter__(self) -> Self:
        self._stack.enter_context(self.control)
        self._stack.enter_context(self._telemetry)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def connected(self) -> bool:
        return self.control.connected and self._telemetry.connected

    @property
    def alive(self) -> bool:
        return self.control.alive and self._telemetry.alive

    @property
    def problem(self) -> str | None:
        links = sorted((self.control, self._telemetry), key=lambda link: link.connected)
        return links[0].problem or links[1].problem

    def wait_connected(self, timeout: float) -> bool:
        return self.reconnected.wait(timeout)

    def _forget_announcement(self) -> None:
        self._announced = False

    def _announce(self) -> None:
        """`online` means that readings and commands will be heard."""
        with self._lock:
            if not self.connected:
                return
            if not self._announced:
                self._announced = True
                mqtt = self._config.mqtt
                log.info("connected", host=mqtt.host, port=mqtt.port, mqtt=self.control.protocol)
                self.control.publish(status_message(self._config.topic_prefix, online=True))
            self.reconnected.set()
