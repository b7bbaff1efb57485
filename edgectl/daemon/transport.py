"""The daemon's two connections: one for telemetry, and one for commands and all that it sends.

On one connection, a flood of readings would stand in front of the broker's acknowledgements and
of an operator's pause, and hold up both.
"""

import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Self

import structlog

from edgectl.config.root import Config
from edgectl.daemon.command_queue import CommandQueue
from edgectl.daemon.cycle import Transport
from edgectl.daemon.publisher import StatusPublisher
from edgectl.daemon.setpoint_writer import SetpointWriter
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import Instant
from edgectl.mqtt.link import Link
from edgectl.mqtt.outputs.native import status_message
from edgectl.mqtt.peer import RETAINED_SECONDS, SHADOW, YIELDING_SECONDS, Peer
from edgectl.mqtt.telemetry.readings import Readings
from edgectl.store.archive import Slot
from edgectl.system.clock import Clock

log = structlog.get_logger()


class MqttTransport(Transport):
    def __init__(self, config: Config, clock: Clock, commands: CommandQueue) -> None:
        self.readings, self.commands = Readings(config), commands
        self._now = clock.now
        self.reconnected = threading.Event()
        self._config = config
        self._lock = threading.Lock()
        self._announced = False
        self._stack = ExitStack()
        self._prefix = self._login_prefix = config.topic_prefix
        shadow = config.control.shadow
        # Set for as long as a shadow has the site's own topics, which a live daemon may want.
        self._peer = Peer(self._prefix, YIELDING_SECONDS) if shadow else None
        name = config.site.name + "-shadow" * shadow
        self.control = Link(
            config.mqtt,
            client_id=f"edgectl-control-{name}",
            subscriptions=[f"{self._prefix}command/+", *(self._peer.topics if self._peer else ())],
            on_message=self._receive_command,
            on_login=self._forget_announcement,
            on_connect=self._go_online,
            will=status_message(config.topic_prefix, online=False),
        )
        self._telemetry = Link(
            config.mqtt,
            client_id=f"edgectl-telemetry-{name}",
            subscriptions=self.readings.subscriptions,
            on_message=self._receive_reading,
            on_login=self.readings.reconnected,
            on_connect=self._go_online,
        )
        self.writer = SetpointWriter(config, self.control, self.readings, clock.speed)
        self.publisher = StatusPublisher(None if shadow else self._prefix, self.control)

    def __enter__(self) -> Self:
        self._stack.enter_context(self.control)
        self._stack.enter_context(self._telemetry)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def connected(self) -> bool:
        return self.control.connected

    @property
    def both_connected(self) -> bool:
        return self.control.connected and self._telemetry.connected

    @property
    def alive(self) -> bool:
        return self.control.alive and self._telemetry.alive

    @property
    def problem(self) -> str | None:
        links = sorted((self.control, self._telemetry), key=lambda link: link.connected)
        return links[0].problem or links[1].problem or self.writer.problem

    def wait_connected(self, timeout: float) -> bool:
        return self.reconnected.wait(timeout)

    def price_is_due(self, now: Instant) -> bool:
        return self.readings.price_wait_seconds(now) > 0

    def nodes_are_due(self, now: Instant) -> bool:
        return self.readings.nodes_are_due(now)

    def snapshot(self, now: Instant) -> Snapshot:
        orders = self.commands.orders
        paused, events = frozenset(orders.paused(now.wall)), orders.felt_events
        tests, peaks = frozenset(orders.testing(now.wall)), orders.likely_peaks(now.wall)
        return replace(
            self.readings.snapshot(now),
            paused=paused,
            events=events,
            step_tests=tests,
            likely_peaks=peaks,
        )

    def announce(self, slot: Slot) -> None:
        self.publisher.post_decision(slot)

    def send(self, setpoints: Setpoints, slot: Slot, now: Instant) -> None:
        self.writer.send(setpoints, slot, now)

    def _receive_reading(self, topic: str, payload: bytes, retained: bool) -> None:
        self.readings.receive(topic, payload, retained, self._now())

    def _receive_command(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic.startswith(f"{self._prefix}command/"):
            self.commands.receive(topic.rpartition("/")[2], payload, retained)
        elif (peer := self._peer) and topic in peer.topics:
            peer.receive(topic, payload, retained)
            if peer.in_control(self._now().wall):
                self._step_aside()

    def _step_aside(self) -> None:
        self._peer, self.publisher.prefix = None, None
        self._prefix = prefix = self._config.topic_prefix + SHADOW
        log.info("a live daemon has this site's topics, so this shadow moves", to=prefix)
        self.control.change_terms([f"{prefix}command/+"], status_message(prefix, online=False))

    def _forget_announcement(self) -> None:
        self._announced = False
        self._login_prefix = self._prefix
        if self._peer:
            self.publisher.prefix = None

    def _go_online(self) -> None:
        """`online` means that readings and commands will be heard."""
        with self._lock:
            if self._peer and self.both_connected:
                time.sleep(RETAINED_SECONDS)
            if not self.both_connected or self._login_prefix != self._prefix:
                return
            if not self._announced:
                self._announced = True
                mqtt = self._config.mqtt
                log.info("connected", host=mqtt.host, port=mqtt.port, mqtt=self.control.protocol)
                if peer := self._peer:
                    peer.forget()
                self.publisher.prefix = self._login_prefix
                self.publisher.tell_status(online=True)
            self.reconnected.set()
