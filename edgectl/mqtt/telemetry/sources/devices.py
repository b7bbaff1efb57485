"""Gives each mapped topic its reader, and keeps the devices behind them reporting."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, Any

from edgectl.config.mapping import Source, sparkplug_address
from edgectl.config.root import Config
from edgectl.model.setpoints import Message
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel, Presence
from edgectl.mqtt.telemetry.refusals import MessageCounter, Refusal
from edgectl.mqtt.telemetry.routes import Router
from edgectl.mqtt.telemetry.sources.documents import DocumentTopic, JsonPath, parse_value
from edgectl.mqtt.telemetry.sources.feed import Feed
from edgectl.mqtt.telemetry.sources.influx import line_points, telegraf_points
from edgectl.mqtt.telemetry.sources.points import PointTopic

_USUAL_WORDS = ("online", "true", "1")
_POINT_PARSERS = {"influx": line_points, "telegraf": telegraf_points}


class AvailabilityTopic:
    """A topic on which a device says whether it is there. Any word but a yes is a no."""

    def __init__(self, topic: str, source: Source, channel: Channel[Any]) -> None:
        self._presence = channel.presence = Presence(topic)
        self._channel = channel
        self._path = JsonPath(source.availability_path)
        self._words = _USUAL_WORDS if source.available is None else (source.available.lower(),)

    def __call__(self, topic: str, payload: bytes, retained: bool, now: Instant) -> bool:
        try:
            word = self._path.find(parse_value(payload))
        except Refusal:
            word = None
        online = isinstance(word, str | int | float) and str(word).lower() in self._words
        was, self._presence.online = self._presence.online, online
        if not online:
            self._channel.release()  # it may change unseen, so a new value must follow
            self._channel.intact = False
            self._channel.sleep(now)
        elif was is False:
            self._channel.wake(now)
        return True


if TYPE_CHECKING:
    from edgectl.mqtt.telemetry.sources.edge_nodes import EdgeNodeTopics


class Devices:
    def __init__(
        self, config: Config, feeds: Sequence[Feed], router: Router, counter: MessageCounter
    ) -> None:
        self.edge_nodes: dict[tuple[str, str], EdgeNodeTopics] = {}
        self._feeds = feeds
        self._keepalive_due: dict[tuple[str, str], float] = {}
        by_topic: dict[tuple[str, str], list[Feed]] = defaultdict(list)
        for feed in feeds:
            source = feed.source
            if source.format != "sparkplug":
                kind: str = source.format if source.format in _POINT_PARSERS else "json"
                by_topic[source.topic, kind].append(feed)
            if topic := source.availability_topic:
                router.add(topic, AvailabilityTopic(topic, source, feed.channel))
        for (topic, kind), alike in by_topic.items():
            if parse := _POINT_PARSERS.get(kind):
                router.add(topic, PointTopic(alike, parse, counter))
            else:
                router.add(topic, DocumentTopic(alike, config.timezone, counter))
        self._add_edge_nodes(config, router, counter)

    def requests(self, now: Instant) -> list[Message]:
        rebirths = (topics.node.rebirth_request(now) for topics in self.edge_nodes.values())
        messages = [message for message in rebirths if message]
        for source in (feed.source for feed in self._feeds):
            if topic := source.keepalive_topic:
                key = (topic, source.keepalive_payload)
                if now.monotonic >= self._keepalive_due.get(key, -inf):
                    self._keepalive_due[key] = now.monotonic + source.keepalive_seconds
                    messages.append(Message(topic, source.keepalive_payload.encode(), qos=0))
        return messages

    def reconnected(self) -> None:
        for feed in self._feeds:
            feed.channel.release()
            if feed.channel.presence:
                feed.channel.presence.online = None
        for topics in self.edge_nodes.values():
            topics.reconnected()
        self._keepalive_due.clear()

    def _add_edge_nodes(self, config: Config, router: Router, counter: MessageCounter) -> None:
        fed = [
            (sparkplug_address(feed.source.topic, "DATA"), feed)
            for feed in self._feeds
            if feed.source.format == "sparkplug"
        ]
        commanded = [
            sparkplug_address(o.topic, "CMD") for o in config.outputs if o.format == "sparkplug"
        ]
        for node in dict.fromkeys(address[:2] for address in [*(a for a, _ in fed), *commanded]):
            from edgectl.mqtt.telemetry.sources.edge_nodes import EdgeNodeTopics  # needs the extra

            feeds = [feed for address, feed in fed if address[:2] == node]
            devices = [address.device for address in commanded if address[:2] == node]
            topics = self.edge_nodes[node] = EdgeNodeTopics(*node, feeds, devices, counter)
            router.add(topics.node.topic_filter, topics)
