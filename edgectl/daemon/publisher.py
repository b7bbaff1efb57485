"""What the daemon tells the world, other than setpoints.

A retained topic is sent when it changes, and again after each connection, because a broker that
has restarted may have forgotten it.
"""

import structlog

from edgectl.model.setpoints import Message
from edgectl.mqtt.link import Link
from edgectl.mqtt.outputs.native import (
    Payload,
    decision_payload,
    plan_payload,
    status_message,
    to_json,
)
from edgectl.store.archive import Slot

_LOGGED = ("slot_start", "sequence", "mode", "policy", "price_per_mwh", "queue_kwh", "purchase_kw")

log = structlog.get_logger()


class StatusPublisher:
    def __init__(self, prefix: str | None, link: Link) -> None:
        self.prefix = prefix  # None while it is not known whose the topics are
        self._link = link
        self._posted: dict[str, Message] = {}
        self._unsent: set[str] = set()

    def post(self, topic: str, payload: Payload) -> bool:
        """Retains a message, and says whether it has gone out."""
        message = Message(topic, to_json(payload), retain=True)
        if self._posted.get(topic) != message:
            self._posted[topic] = message
            self._unsent.add(topic)
        return self._send(topic)

    def tell(self, topic: str, payload: Payload) -> None:
        self._publish(Message(topic, to_json(payload)))

    def tell_status(self, *, online: bool) -> None:
        self._publish(status_message("", online=online))

    def post_decision(self, slot: Slot) -> None:
        if slot.decision:
            self.post("decision", payload := decision_payload(slot.sequence, slot.decision))
            self.post("plan", plan_payload(slot.sequence, slot.decision))
            log.info("decision", **{key: payload[key] for key in _LOGGED})

    def repost(self, present: Slot | None) -> None:
        """After a connection. Of decisions, only the present slot's is sent again."""
        for topic in ("decision", "plan"):
            self._posted.pop(topic, None)
        self._unsent = set(self._posted)
        if present:
            self.post_decision(present)
        if "event_report" in self._posted:  # every other topic is posted at each tick
            self._send("event_report")

    def _send(self, topic: str) -> bool:
        if topic in self._unsent and self._publish(self._posted[topic]):
            self._unsent.remove(topic)
        return topic not in self._unsent

    def _publish(self, message: Message) -> bool:
        prefix = self.prefix
        return prefix is not None and self._link.publish(
            message._replace(topic=prefix + message.topic)
        )
