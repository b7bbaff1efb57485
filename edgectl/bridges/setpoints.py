"""What the daemon last asked of each asset. Without a living order, an asset is its own master."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import structlog
from pydantic import AwareDatetime, BaseModel, ValidationError

from edgectl.model.times import HOUR, Instant
from edgectl.mqtt.telemetry.payload import MAX_JOB_LIST_BYTES, parse_json
from edgectl.mqtt.telemetry.refusals import Refusal

log = structlog.get_logger()

T = TypeVar("T")
_LONGEST_LIFE_SECONDS = HOUR  # in case the daemon's clock is far ahead


class _Envelope(BaseModel):
    mode: str
    valid_until: AwareDatetime
    controlled: bool = True


@dataclass(frozen=True, slots=True)
class Order(Generic[T]):
    number: int  # counts the setpoints heard
    values: T
    until: Instant  # on both clocks, so that a step of the wall clock cannot prolong it
    life_seconds: float


class LatestOrders(Generic[T]):
    """`receive` runs in the network thread, and replaces an order whole."""

    def __init__(self, prefix: str, assets: Iterable[str], read: Callable[[str, Any], T]) -> None:
        """`read` takes the asset and the payload, and raises ValidationError."""
        self._assets = {f"{prefix}setpoint/{asset}": asset for asset in assets}
        self._status_topic = f"{prefix}status"
        self._read = read
        self._orders: dict[str, Order[T]] = {}
        self._complained = False
        self.heard = 0

    @property
    def topics(self) -> list[str]:
        return [*self._assets, self._status_topic] if self._assets else []

    def of(self, asset: str, now: Instant) -> Order[T] | None:
        order = self._orders.get(asset)
        if order and now.wall < order.until.wall and now.monotonic < order.until.monotonic:
            return order
        return None

    def drop_all(self) -> None:
        self._orders = {}

    def receive(self, topic: str, payload: bytes, retained: bool, now: Instant) -> None:
        try:
            if topic == self._status_topic:
                status = parse_json(payload)
                if isinstance(status, dict) and status.get("state") == "offline":
                    self.drop_all()
            elif topic in self._assets and not retained:
                self._take(self._assets[topic], parse_json(payload, MAX_JOB_LIST_BYTES), now)
        except (Refusal, ValidationError) as error:
            self._complain("ignored an unreadable message", topic=topic, cause=str(error)[:300])

    def _take(self, asset: str, content: Any, now: Instant) -> None:
        envelope = _Envelope.model_validate(content)
        if not envelope.controlled or envelope.mode not in ("optimising", "degraded"):
            self._orders.pop(asset, None)
            self.heard += 1
            return
        values = self._read(asset, content)
        life = min(envelope.valid_until.timestamp() - now.wall, _LONGEST_LIFE_SECONDS)
        if life <= 0:
            self._complain("a setpoint had expired on arrival; do the two hosts' clocks agree?")
        else:
            self._complained = False
        self.heard += 1
        self._orders[asset] = Order(
            self.heard, values, Instant(now.wall + life, now.monotonic + life), life
        )

    def _complain(self, event: str, **details: str) -> None:
        if not self._complained:
            log.warning(event, **details)
        self._complained = True
