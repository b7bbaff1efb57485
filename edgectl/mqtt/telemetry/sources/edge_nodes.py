"""The topics of one Sparkplug edge node. Its births and deaths are its availability."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import chain

from edgectl.config.mapping import sparkplug_address
from edgectl.model.times import Instant
from edgectl.mqtt.sparkplug.node import VERBS, Device, Node, Sample
from edgectl.mqtt.sparkplug.payload import decode
from edgectl.mqtt.telemetry.channel import Presence
from edgectl.mqtt.telemetry.payload import MAX_BYTES, check_size
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal, outline
from edgectl.mqtt.telemetry.sources.feed import Feed

_HINT = "a Sparkplug node sends only changes, until the daemon asks it for a rebirth"
_UNBORN = "they cannot be read before the node's next birth, which the daemon asks for"


class EdgeNodeTopics:
    def __init__(
        self,
        group: str,
        name: str,
        feeds: Sequence[Feed],
        commanded: Collection[Device],
        counter: MessageCounter,
    ) -> None:
        self._counter = counter
        self._feeds: dict[Device, dict[str, list[Feed]]] = defaultdict(dict)
        self._presence: dict[Device, Presence] = {}
        for feed in feeds:
            device = sparkplug_address(feed.source.topic, "DATA").device
            self._feeds[device].setdefault(feed.source.metric or "", []).append(feed)
            presence = self._presence.setdefault(device, Presence("its Sparkplug session"))
            feed.channel.presence, feed.channel.hint = presence, _HINT
        self.node = Node(group, name, {*self._feeds, *commanded})

    def __call__(self, topic: str, payload: bytes, retained: bool, now: Instant) -> bool:
        _, _, verb, _, *below = topic.split("/")
        if retained or verb not in VERBS or len(below) != verb.startswith("D"):
            return False
        device = below[0] if below else None
        try:
            check_size(payload, MAX_BYTES)
            samples = self.node.hear(verb, device, decode(payload))
        except ValueError as error:
            if self.node.pass_over(device):
                return False
            self.node.lose_step()
            self._follow(now)
            for feed in chain.from_iterable(self._feeds.get(device, {}).values()):
                feed.channel.miss = f"its {verb} cannot be read: {error}"
            fault = error if isinstance(error, Refusal) else Refusal(Reason.MALFORMED, str(error))
            return self._counter.settle(topic, [fault])
        self._follow(now)
        feeds = self._feeds.get(device, {})
        if verb.endswith("BIRTH"):
            _start_afresh(feeds, samples)
        elif self.node.online(device) is None:
            for feed in chain.from_iterable(feeds.values()):
                feed.channel.miss = _UNBORN
        outcomes = (
            feed.offer(sample.value, sample.time, False, now)
            for sample in samples
            for feed in feeds.get(sample.name, ())
        )
        return self._counter.settle(topic, outcomes)

    def reconnected(self) -> None:
        self.node.lose_step()
        self._follow(None)

    def _follow(self, now: Instant | None) -> None:
        """What stood until `now` stays fresh for the usual time, which lets a rebirth come."""
        for device, presence in self._presence.items():
            online = self.node.online(device)
            if presence.online and not online:
                for feed in chain.from_iterable(self._feeds[device].values()):
                    feed.channel.release(now)
            presence.online = online


def _start_afresh(feeds: dict[str, list[Feed]], samples: list[Sample]) -> None:
    """A birth is the whole truth: what it does not list is gone."""
    listed = outline({sample.name: None for sample in samples})
    for metric, readers in feeds.items():
        for feed in readers:
            feed.channel.forget()
            feed.channel.miss = f"metric {metric} is not in the birth, which is {listed}"
