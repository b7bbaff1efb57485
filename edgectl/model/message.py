"""An MQTT message on its way out."""

from typing import NamedTuple


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 1
    retain: bool = False
    expiry_seconds: float | None = None
