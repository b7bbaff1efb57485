"""Topics that carry a bare value or a JSON document, from which JMESPath picks a value."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import jmespath
from jmespath import exceptions, functions

from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.payload import MAX_BYTES, MAX_JOB_LIST_BYTES, parse_json
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal, outline
from edgectl.mqtt.telemetry.sources.feed import Feed, JobFeed
from edgectl.mqtt.telemetry.sources.values import read_time

ABSENT: Any = object()  # unlike null, this is no word on the value
_LONGEST_BARE_BYTES = 64


class _Functions(functions.Functions):  # type: ignore[misc]
    @functions.signature({"types": ["array-number"]})  # type: ignore[untyped-decorator]
    def _func_sum(self, numbers: list[float]) -> float | None:
        """JMESPath's sum of nothing is zero, but missing is never zero."""
        return sum(numbers) if numbers else None


_OPTIONS = jmespath.Options(custom_functions=_Functions())


class JsonPath:
    def __init__(self, expression: str | None) -> None:
        self._compiled = jmespath.compile(expression or "@")
        self._keys = _plain_keys(self._compiled.parsed)

    def find(self, document: Any) -> Any:
        """Only a path of plain keys tells `ABSENT` from null; it is also much the quicker."""
        if self._keys is None:
            return self._search(document)
        for key in self._keys:
            if document is None:
                return None
            if not isinstance(document, dict) or key not in document:
                return ABSENT
            document = document[key]
        return document

    def _search(self, document: Any) -> Any:
        try:
            return self._compiled.search(document, _OPTIONS)
        except (exceptions.JMESPathError, TypeError, ValueError, OverflowError) as error:
            cause = f"the path does not fit the message ({type(error).__name__})"
            raise Refusal(Reason.MISTYPED, cause) from None


def _plain_keys(node: dict[str, Any]) -> list[str] | None:
    if node["type"] == "current":
        return []
    fields = node["children"] if node["type"] == "subexpression" else [node]
    return [f["value"] for f in fields] if all(f["type"] == "field" for f in fields) else None


def parse_value(payload: bytes, max_bytes: int = MAX_BYTES) -> Any:
    """JSON, or else a short text as it stands, such as `+21.5` or `Online`."""
    try:
        return parse_json(payload, max_bytes)
    except Refusal as refusal:
        bare = len(payload) <= _LONGEST_BARE_BYTES and not payload.lstrip().startswith((b"{", b"["))
        if refusal.reason is Reason.MALFORMED and bare:
            return payload.decode("utf-8-sig", "replace").strip("\0 \t\r\n")
        raise


class _Pick:
    def __init__(self, feed: Feed, zone: tzinfo) -> None:
        source = feed.source
        self.feed = feed
        self._value = JsonPath(source.path)
        self._time = JsonPath(source.time_path) if source.time_path else None
        self._zone = ZoneInfo(source.timezone) if source.timezone else zone
        self._wild = "+" in source.topic or "#" in source.topic

    def read(self, topic: str, document: Any, retained: bool, now: Instant) -> list[Refusal | None]:
        """No outcome if the message is about something else, as it often is on a shared topic."""
        feed = self.feed
        try:
            if (value := self._value.find(document)) is ABSENT:
                if not isinstance(document, dict):
                    raise Refusal(Reason.NO_VALUE, f"the payload is {outline(document)}")
                if not feed.channel.miss:
                    feed.channel.miss = f"path {feed.source.path} is not in {outline(document)}"
                return []
            stamp = self._stamp(self._time.find(document), now) if self._time else None
        except Refusal as refusal:
            return [feed.refuse(refusal, now)]
        return [feed.offer(value, stamp, retained, now, topic if self._wild else None)]

    def _stamp(self, value: Any, now: Instant) -> float:
        if value is ABSENT:
            raise Refusal(Reason.MALFORMED, f"time_path {self.feed.source.time_path} finds nothing")
        return read_time(value, self._zone, now.wall)


class DocumentTopic:
    def __init__(self, feeds: Sequence[Feed], zone: tzinfo, counter: MessageCounter) -> None:
        self._picks = [_Pick(feed, zone) for feed in feeds]
        self._counter = counter
        has_jobs = any(isinstance(feed, JobFeed) for feed in feeds)
        self._max_bytes = MAX_JOB_LIST_BYTES if has_jobs else MAX_BYTES

    def __call__(self, topic: str, payload: bytes, retained: bool, now: Instant) -> bool:
        outcomes: list[Refusal | None] = []
        try:
            document = parse_value(payload, self._max_bytes)
        except Refusal as refusal:
            outcomes += (pick.feed.refuse(refusal, now) for pick in self._picks)
        else:
            for pick in self._picks:
                outcomes += pick.read(topic, document, retained, now)
        return self._counter.settle(topic, outcomes)
