"""All that comes in from the broker: readings for the snapshot, and commands for the desk."""

from dataclasses import replace

from edgectl.clock import Clock
from edgectl.config.whole import Config
from edgectl.daemon.desk import Desk
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import Instant
from edgectl.telemetry.readings import Readings


class Inbox:
    def __init__(self, config: Config, clock: Clock, desk: Desk) -> None:
        self.readings = Readings(config)
        self.desk = desk
        self.command_topics = f"{config.topic_prefix}command/+"
        self._now = clock.now

    def receive_reading(self, topic: str, payload: bytes, retained: bool) -> None:
        self.readings.receive(topic, payload, retained, self._now())

    def receive_command(self, topic: str, payload: bytes, retained: bool) -> None:
        self.desk.receive(topic.rpartition("/")[2], payload, retained)

    def snapshot(self, now: Instant) -> Snapshot:
        orders = self.desk.orders
        paused, events = frozenset(orders.paused(now.wall)), orders.events(now.wall)
        return replace(self.readings.snapshot(now), paused=paused, events=events)
