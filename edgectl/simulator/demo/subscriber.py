"""What any client of the broker can learn of the daemon: its status, and each decision."""

import json
import time
from collections import deque
from datetime import datetime
from threading import Event

from pydantic import BaseModel

from edgectl.config.root import Config
from edgectl.mqtt.link import Link

_KEPT = 200


class Announced(BaseModel):
    """The part of a `decision` message that the demo shows."""

    slot_start: datetime
    slot_end: datetime
    mode: str
    price_per_mwh: float
    queue_kwh: float
    purchase_kw: float
    baseline_purchase_kw: float
    grid_to_battery_kwh: float
    renewable_to_battery_kwh: float
    battery_to_load_kwh: float

    @property
    def net_charge_kwh(self) -> float:
        return self.grid_to_battery_kwh + self.renewable_to_battery_kwh - self.battery_to_load_kwh


class DecisionSubscriber:
    def __init__(self, config: Config) -> None:
        self.online = Event()
        self.count = 0  # of slots decided; one left in fallback does not count
        self._decisions: deque[Announced] = deque(maxlen=_KEPT)
        self._news: deque[Announced] = deque()
        self._heard_at = time.monotonic()
        self._status, self._decision = (config.topic_prefix + t for t in ("status", "decision"))
        self.link = Link(
            config.mqtt,
            client_id="edgectl-demo",
            subscriptions=[self._status, self._decision],
            on_message=self._receive,
        )

    @property
    def decisions(self) -> tuple[Announced, ...]:
        return tuple(self._decisions)

    @property
    def silent_seconds(self) -> float:
        return time.monotonic() - self._heard_at

    def take(self) -> Announced | None:
        """The next slot's decision, once it has come."""
        while self._news:
            news = self._news.popleft()
            if not self._decisions or news.slot_start > self._decisions[-1].slot_start:
                self._decisions.append(news)
                self.count += 1
                self._heard_at = time.monotonic()
                return news
        return None

    def _receive(self, topic: str, payload: bytes, _: bool) -> None:
        if topic == self._status and json.loads(payload)["state"] == "online":
            self.online.set()
        elif topic == self._decision and json.loads(payload)["mode"] != "fallback":
            self._news.append(Announced.model_validate_json(payload))
