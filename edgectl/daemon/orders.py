"""What operators have ordered: pauses and demand-response events. Both outlive a restart."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from edgectl.daemon.shedding import Shedding
from edgectl.model.snapshot import Event
from edgectl.model.times import rfc3339
from edgectl.mqtt.outputs.native import Payload


@dataclass(frozen=True, slots=True)
class Orders:
    STORED_AS: ClassVar = "Orders"

    pauses: Mapping[str, float | None] = field(default_factory=dict)  # by asset, until when
    sheddings: tuple[Shedding, ...] = ()  # one for each event that is not yet reported

    def paused(self, now: float) -> dict[str, float | None]:
        return {asset: end for asset, end in self.pauses.items() if end is None or now < end}

    def events(self, now: float) -> tuple[Event, ...]:
        return tuple(each.event for each in self.sheddings if not each.over(now))


def orders_payload(orders: Orders, now: float) -> Payload:
    return {
        "pauses": [
            {"asset": asset, "until": None if until is None else rfc3339(until)}
            for asset, until in sorted(orders.paused(now).items())
        ],
        "events": [
            {
                "id": event.id,
                "start": rfc3339(event.start),
                "end": rfc3339(event.end),
                "limit_kw": event.limit_kw,
            }
            for event in orders.events(now)
        ],
    }
