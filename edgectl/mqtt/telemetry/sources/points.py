"""Topics on which Telegraf sends the points of several devices. A source picks by tag."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC
from itertools import islice

from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.refusals import MessageCounter, Refusal, outline
from edgectl.mqtt.telemetry.sources.feed import Feed
from edgectl.mqtt.telemetry.sources.influx import Point
from edgectl.mqtt.telemetry.sources.values import read_time

Parser = Callable[[bytes], Iterator[Point | Refusal]]
_STRANGERS_NAMED = 3
_TagValues = tuple[str | None, ...]


class PointTopic:
    def __init__(self, feeds: Sequence[Feed], parse: Parser, counter: MessageCounter) -> None:
        self._feeds = feeds
        self._parse = parse
        self._counter = counter
        self._strangers: list[str] = []  # the first few series that no source wants
        # By the tags that a source asks about, then by their values: a large site has many.
        self._index: dict[tuple[str, ...], dict[_TagValues, list[Feed]]] = defaultdict(dict)
        for feed in feeds:
            tags = feed.source.tags
            self._index[tuple(tags)].setdefault(tuple(tags.values()), []).append(feed)

    def __call__(self, topic: str, payload: bytes, retained: bool, now: Instant) -> bool:
        return self._counter.settle(topic, self._outcomes(payload, retained, now))

    def _outcomes(self, payload: bytes, retained: bool, now: Instant) -> Iterator[Refusal | None]:
        try:
            points = self._parse(payload)
        except Refusal as refusal:
            points = iter([refusal])
        complained = False
        for point in points:
            if isinstance(point, Point):
                yield from self._offer(point, retained, now)
            elif not complained:
                complained = True
                self._tell_the_unfed(str(point))
                yield point

    def _offer(self, point: Point, retained: bool, now: Instant) -> Iterator[Refusal | None]:
        feeds = list(self._matches(point))
        if not feeds and len(self._strangers) < _STRANGERS_NAMED:
            self._note_stranger(point)
        for feed in feeds:
            if (field := feed.source.field or "") not in point.fields:
                feed.channel.miss = f"field {field} is not in {outline(point.fields)}"
                continue
            try:
                stamp = None if point.time is None else read_time(point.time, UTC, now.wall)
            except Refusal as refusal:
                yield feed.channel.reject(refusal)
            else:
                sender = (point.measurement, frozenset(point.tags.items()))
                yield feed.offer(point.fields[field], stamp, retained, now, sender)

    def _matches(self, point: Point) -> Iterator[Feed]:
        for keys, by_values in self._index.items():
            for feed in by_values.get(tuple(map(point.tags.get, keys)), ()):
                if feed.source.measurement in (None, point.measurement):
                    yield feed

    def _note_stranger(self, point: Point) -> None:
        tags = "".join(f",{key}={value}" for key, value in islice(point.tags.items(), 6))
        if (series := repr(f"{point.measurement}{tags}"[:100])) not in self._strangers:
            self._strangers.append(series)
            unread = " and ".join(self._strangers)
            self._tell_the_unfed(f"none has this measurement and these tags; unread are {unread}")

    def _tell_the_unfed(self, cause: str) -> None:
        for feed in self._feeds:
            if feed.channel.value is None:
                feed.channel.miss = cause
