"""What the site has said so far. The network thread writes, and any other thread may read."""

from collections.abc import Mapping
from threading import Lock
from typing import TYPE_CHECKING

from edgectl.config.mapping import SparkplugAddress
from edgectl.config.whole import Config
from edgectl.model.health import SignalStatus
from edgectl.model.message import Message
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import Instant
from edgectl.telemetry.panel import Panel
from edgectl.telemetry.picture import Picture
from edgectl.telemetry.refusals import Reason, Refusal, Tally
from edgectl.telemetry.routes import Router

if TYPE_CHECKING:
    from edgectl.sparkplug.node import Declared

_STRAY = Refusal(Reason.UNKNOWN_TOPIC, "no asset has that topic, or a [[source]] replaces it")


class Readings:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._lock = Lock()
        self._tally = Tally()
        self._native = f"{config.topic_prefix}telemetry/"
        self._router = Router(self._tally, self._stray)
        self._panel = Panel(config, self._router, self._tally)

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
        with self._lock:
            self._router.deliver(topic, payload, retained, now)

    def snapshot(self, now: Instant) -> Snapshot:
        with self._lock:
            return self._picture(now).snapshot()

    def signals(self, now: Instant) -> tuple[SignalStatus, ...]:
        """Each signal that the site needs, and each optional one that it sends."""
        with self._lock:
            return tuple(self._picture(now).statuses())

    def price_wait_seconds(self, now: Instant) -> float:
        """Above zero while the snapshot's price is the last slot's and the new one is due."""
        with self._lock:
            return self._panel.prices.wait_seconds(now)

    def counts(self) -> Mapping[str, int]:
        with self._lock:
            return self._tally.counts()

    def silent_topics(self) -> list[str]:
        """Those of `topics` on which nothing has arrived."""
        with self._lock:
            return self._router.silent_filters()

    def requests(self, now: Instant) -> list[Message]:
        """What must be sent to devices, once, so that they go on reporting."""
        with self._lock:
            return self._panel.devices.requests(now)

    def reconnected(self) -> None:
        """Call before a connection's first message: changes may have been missed meanwhile."""
        with self._lock:
            self._panel.devices.reconnected()

    def declared(self, address: SparkplugAddress, metric: str) -> "Declared | None":
        """What the Sparkplug node's last birth said of a metric, if that still holds."""
        with self._lock:
            node = self._panel.devices.edge_nodes[address.group, address.node].node
            return node.declared(address.device, metric)

    def _picture(self, now: Instant) -> Picture:
        self._router.catch_up()
        return Picture(self._config, self._panel, now)

    def _stray(self, topic: str) -> None:
        if topic.startswith(self._native):
            self._tally.refuse(topic, _STRAY)
