"""A topic on which a device says whether it is there. Any word but a yes is a no."""

from typing import Any

from edgectl.config.mapping import Source
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel, Presence
from edgectl.mqtt.telemetry.refusals import Refusal
from edgectl.mqtt.telemetry.sources.documents import parse_value
from edgectl.mqtt.telemetry.sources.paths import JsonPath

_USUAL_WORDS = ("online", "true", "1")


class AvailabilityTopic:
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
        self._presence.online = online
        if not online:
            self._channel.release()  # it may change unseen, so a new value must follow
        return True
