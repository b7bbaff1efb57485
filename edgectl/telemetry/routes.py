"""Leads each message to the readers of its topic, within a budget for each topic.

Past its budget a topic's messages are not decoded. Only the newest is kept, and it is read before
the next snapshot, so a flood costs little and still ends on its last value.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from paho.mqtt.client import topic_matches_sub

from edgectl.model.times import Instant
from edgectl.telemetry.refusals import Reason, Refusal, Tally

MESSAGES_PER_SECOND = 10_000
BYTES_PER_SECOND = 4 << 20
_MOST_MATCHED_TOPICS = 1000  # past this, the topics under one wildcard share a budget

# Takes the topic, the payload, whether it was retained, and the time of arrival.
# Returns whether the message gave a reading.
Reader = Callable[[str, bytes, bool, Instant], bool]

_TOO_FAST = Refusal(
    Reason.TOO_FAST,
    f"over {MESSAGES_PER_SECOND:,} messages or {BYTES_PER_SECOND >> 20} MiB in a second",
)


@dataclass(slots=True, eq=False)
class _Route:
    readers: list[Reader] = field(default_factory=list)
    renews_at: float = -inf
    messages: int = 0
    size: int = 0


class Router:
    def __init__(self, tally: Tally, on_stray: Callable[[str], None]) -> None:
        self._tally = tally
        self._on_stray = on_stray
        self._readers: dict[str, list[Reader]] = {}
        self._wildcards: list[str] = []
        self._heard: set[str] = set()
        self._routes: dict[str, _Route] = {}
        self._shared: dict[tuple[str, ...], _Route] = {}
        self._waiting: dict[_Route, tuple[str, bytes, bool, Instant]] = {}

    @property
    def filters(self) -> list[str]:
        return list(self._readers)

    def silent_filters(self) -> list[str]:
        return [name for name in self._readers if name not in self._heard]

    def add(self, topic_filter: str, reader: Reader) -> None:
        if topic_filter not in self._readers and ("+" in topic_filter or "#" in topic_filter):
            self._wildcards.append(topic_filter)
        self._readers.setdefault(topic_filter, []).append(reader)

    def deliver(self, topic: str, payload: bytes, retained: bool, now: Instant) -> None:
        route = self._routes.get(topic) or self._find(topic)
        if route is None:
            return self._on_stray(topic)
        if route in self._waiting:
            del self._waiting[route]
            self._tally.refuse(topic, _TOO_FAST)
        if now.monotonic >= route.renews_at:
            route.renews_at, route.messages, route.size = now.monotonic + 1, 0, 0
        if route.messages >= MESSAGES_PER_SECOND or route.size >= BYTES_PER_SECOND:
            kept = payload[: BYTES_PER_SECOND + 1]  # enough to be refused for its size
            self._waiting[route] = (topic, kept, retained, now)
            return None
        route.messages += 1
        route.size += len(payload)
        return self._read(route, topic, payload, retained, now)

    def catch_up(self) -> None:
        while self._waiting:
            route, message = self._waiting.popitem()
            self._read(route, *message)

    def _read(self, route: _Route, topic: str, data: bytes, retained: bool, now: Instant) -> None:
        taken = False
        for reader in route.readers:
            try:
                taken |= reader(topic, data, retained, now)
            except Exception as error:  # the network thread must outlive any message
                self._tally.refuse(topic, Refusal(Reason.MALFORMED, f"unreadable: {error!r:.200}"))
        self._tally.accepted += taken

    def _find(self, topic: str) -> _Route | None:
        filters = [wild for wild in self._wildcards if topic_matches_sub(wild, topic)]
        named = topic in self._readers
        if not filters and not named:
            return None
        names = (topic, *filters) if named else tuple(filters)
        self._heard.update(names)
        route = _Route(list(dict.fromkeys(r for name in names for r in self._readers[name])))
        if named or len(self._routes) < len(self._readers) + _MOST_MATCHED_TOPICS:
            return self._routes.setdefault(topic, route)
        return self._shared.setdefault(names, route)
