"""What the site has said so far. The network thread writes, and any other thread may read.

Short messages are decoded in batches, which takes far less processor time than one by one. Each
keeps its time of arrival, and whoever looks has the batch decoded first, so no delay can be seen.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import inf
from threading import Lock
from typing import TYPE_CHECKING

from edgectl.config.mapping import SparkplugAddress
from edgectl.config.root import Config
from edgectl.model.health import SignalStatus
from edgectl.model.setpoints import Message
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal
from edgectl.mqtt.telemetry.routes import SHORT_BYTES, Arrival, Router
from edgectl.mqtt.telemetry.signal_table import SignalTable, SnapshotBuilder

if TYPE_CHECKING:
    from edgectl.mqtt.sparkplug.node import Declared

_BATCH = 64
_STRAY = Refusal(Reason.UNKNOWN_TOPIC, "no asset has that topic, or a [[source]] replaces it")


class Readings:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._lock = Lock()
        self._first_look = inf  # on the monotonic clock
        self._arrivals: deque[Arrival] = deque()
        self._counter = MessageCounter()
        self._native = f"{config.topic_prefix}telemetry/"
        self._router = Router(self._counter, self._stray)
        self._table = SignalTable(config, self._router, self._counter)

    @property
    def topics(self) -> list[str]:
        """The topics, or filters, that are read."""
        return self._router.filters

    @property
    def subscriptions(self) -> list[str]:
        mapped = [topic for topic in self.topics if not topic.startswith(self._native)]
        return [f"{self._native}#", *mapped]

    def receive(self, topic: str, payload: bytes, retained: bool, now: Instant) -> None:
        """Never raises: what cannot be believed is counted and logged."""
        self._arrivals.append((topic, payload, retained, now))
        if len(self._arrivals) >= _BATCH or len(payload) > SHORT_BYTES:
            with self._lock:
                self._decode()

    def snapshot(self, now: Instant) -> Snapshot:
        with self._up_to_date(now):
            return SnapshotBuilder(self._config, self._table, now).snapshot()

    def signals(self, now: Instant) -> tuple[SignalStatus, ...]:
        """Each signal that the site needs, and each optional one that it sends."""
        with self._up_to_date(now):
            builder = SnapshotBuilder(self._config, self._table, now)
            return tuple(builder.statuses(now.monotonic - self._first_look))

    def price_wait_seconds(self, now: Instant) -> float:
        """Above zero while the snapshot's price is the last slot's and the new one is due."""
        with self._up_to_date(now):
            return self._table.prices.wait_seconds(now)

    def nodes_are_due(self, now: Instant) -> bool:
        """Whether a group's reading may still lack nodes that have yet to report."""
        with self._up_to_date(now):
            return any(nodes.gathering(now) for nodes in self._table.nodes.values())

    def counts(self) -> Mapping[str, int]:
        with self._up_to_date():
            return self._counter.counts()

    def silent_topics(self) -> list[str]:
        """Those of `topics` on which nothing has arrived."""
        with self._up_to_date():
            return self._router.silent_filters()

    def requests(self, now: Instant) -> list[Message]:
        """What must be sent to devices, once, so that they go on reporting."""
        with self._up_to_date():
            return self._table.devices.requests(now)

    def reconnected(self) -> None:
        """Call before a connection's first message: changes may have been missed meanwhile."""
        with self._up_to_date():
            self._table.reconnected()

    def declared(self, address: SparkplugAddress, metric: str) -> "Declared | None":
        """What the Sparkplug node's last birth said of a metric, if that still holds."""
        with self._up_to_date():
            node = self._table.devices.edge_nodes[address.group, address.node].node
            return node.declared(address.device, metric)

    @contextmanager
    def _up_to_date(self, now: Instant | None = None) -> Iterator[None]:
        with self._lock:
            self._decode()
            if now:
                self._first_look = min(self._first_look, now.monotonic)
                self._router.catch_up(now)
            yield

    def _decode(self) -> None:
        take, deliver = self._arrivals.popleft, self._router.deliver
        for _ in range(len(self._arrivals)):
            deliver(*take())

    def _stray(self, topic: str) -> None:
        if topic.startswith(self._native):
            self._counter.refuse(topic, _STRAY)
