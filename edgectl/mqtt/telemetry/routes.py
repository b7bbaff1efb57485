"""Leads each message to the readers of its topic, within a budget for each topic.

The budget is in messages, bytes and processor time. Past it a topic's messages are not decoded.
Only the newest is kept, for a later snapshot, so a flood costs little and still ends on its last
value.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from time import thread_time

from paho.mqtt.client import topic_matches_sub

from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal

MESSAGES_PER_SECOND = 10_000
BYTES_PER_SECOND = 4 << 20
CPU_SHARE = 0.3
SHORT_BYTES = 512
_SAMPLE = 32  # of short messages one in so many is timed, since timing costs as much as reading
_LONGEST_SAMPLE_SECONDS = 0.002  # a longer one has met the garbage collector
_MOST_MATCHED_TOPICS = 1000  # past this, the topics under one wildcard share a budget
_LONGEST_MATCHED_TOPIC = 1024  # and so do longer ones, which are not worth remembering

# The topic, the payload, whether it was retained, and when it came.
Arrival = tuple[str, bytes, bool, Instant]
# Takes an arrival, and returns whether it gave a reading.
Reader = Callable[[str, bytes, bool, Instant], bool]

_TOO_FAST = Refusal(Reason.TOO_FAST, "the topic is flooded, so only its newest message is read")


@dataclass(slots=True, eq=False)
class _Route:
    readers: list[Reader] = field(default_factory=list)
    renews_at: float = -inf
    messages: int = 0
    size: int = 0
    cpu_seconds: float = 0.0

    def renew(self, now: Instant) -> None:
        self.renews_at, self.messages, self.size, self.cpu_seconds = now.monotonic + 1, 0, 0, 0.0


class Router:
    def __init__(self, counter: MessageCounter, on_stray: Callable[[str], None]) -> None:
        self._counter = counter
        self._on_stray = on_stray
        self._readers: dict[str, list[Reader]] = {}
        self._wildcards: list[str] = []
        self._heard: set[str] = set()
        self._routes: dict[str, _Route] = {}
        self._shared: dict[tuple[str, ...], _Route] = {}
        self._waiting: dict[_Route, Arrival] = {}
        self._most_matched = _MOST_MATCHED_TOPICS

    @property
    def filters(self) -> list[str]:
        return list(self._readers)

    def silent_filters(self) -> list[str]:
        return [name for name in self._readers if name not in self._heard]

    def add(self, topic_filter: str, reader: Reader, senders: int = 0) -> None:
        """`senders` is how many topics the filter is meant to match, if they are many."""
        self._most_matched += senders
        if topic_filter not in self._readers and ("+" in topic_filter or "#" in topic_filter):
            self._wildcards.append(topic_filter)
        self._readers.setdefault(topic_filter, []).append(reader)

    def deliver(self, topic: str, payload: bytes, retained: bool, now: Instant) -> None:
        route = self._routes.get(topic) or self._find(topic)
        if route is None:
            return self._on_stray(topic)
        if self._waiting and route in self._waiting:
            del self._waiting[route]
            self._counter.refuse(topic, _TOO_FAST)
        if now.monotonic >= route.renews_at:
            route.renew(now)
        elif (
            route.messages >= MESSAGES_PER_SECOND
            or route.size >= BYTES_PER_SECOND
            or route.cpu_seconds >= CPU_SHARE
        ):
            kept = payload[: BYTES_PER_SECOND + 1]  # enough to be refused for its size
            self._waiting[route] = (topic, kept, retained, now)
            return None
        return self._read(route, topic, payload, retained, now)

    def catch_up(self, now: Instant) -> None:
        """Reads what floods have left waiting, as far as each topic's processor time allows."""
        for route in list(self._waiting):
            if now.monotonic >= route.renews_at:
                route.renew(now)
            if route.cpu_seconds < CPU_SHARE:
                self._read(route, *self._waiting.pop(route))

    def _read(self, route: _Route, topic: str, data: bytes, retained: bool, now: Instant) -> None:
        route.messages += 1
        route.size += (size := len(data))
        began = thread_time() if size > SHORT_BYTES or not route.messages % _SAMPLE else None
        taken = False
        for reader in route.readers:
            try:
                taken |= reader(topic, data, retained, now)
            except Exception as error:  # the network thread must outlive any message
                self._counter.refuse(
                    topic, Refusal(Reason.MALFORMED, f"unreadable: {error!r:.200}")
                )
        self._counter.accepted += taken
        if began is not None:
            spent = thread_time() - began
            route.cpu_seconds += (
                spent if size > SHORT_BYTES else _SAMPLE * min(spent, _LONGEST_SAMPLE_SECONDS)
            )

    def _find(self, topic: str) -> _Route | None:
        filters = [wild for wild in self._wildcards if topic_matches_sub(wild, topic)]
        named = topic in self._readers
        if not filters and not named:
            return None
        names = (topic, *filters) if named else tuple(filters)
        self._heard.update(names)
        route = _Route(list(dict.fromkeys(r for name in names for r in self._readers[name])))
        has_room = len(self._routes) < len(self._readers) + self._most_matched
        if named or (has_room and len(topic) <= _LONGEST_MATCHED_TOPIC):
            return self._routes.setdefault(topic, route)
        return self._shared.setdefault(names, route)
