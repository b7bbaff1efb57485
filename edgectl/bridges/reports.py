"""A bridge's retained report on `bridge/<kind>`: each of its points, and what is wrong with it."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import structlog

from edgectl.model.setpoints import Message
from edgectl.mqtt.link import Link
from edgectl.mqtt.outputs.native import to_json

log = structlog.get_logger()


class PointState(NamedTuple):
    device: str
    point: str
    problem: str | None


def report_message(prefix: str, kind: str, points: Sequence[PointState] | None) -> Message:
    """With no points, it says that the bridge is offline."""
    state = "offline" if points is None else "online"
    payload = {"state": state, "points": [point._asdict() for point in points or ()]}
    return Message(f"{prefix}bridge/{kind}", to_json(payload), retain=True)


class Reporter:
    def __init__(self, prefix: str, kind: str) -> None:
        self._prefix, self._kind = prefix, kind
        self.will = report_message(prefix, kind, None)
        self.reconnected = threading.Event()
        self._logged: set[PointState] = set()
        self._sent: Sequence[PointState] | None = None

    def update(self, link: Link, points: Sequence[PointState]) -> str | None:
        """Logs and publishes what has changed, and returns the first problem."""
        troubled = [point for point in points if point.problem]
        for point in troubled:
            if point not in self._logged:
                log.warning("a point has a problem", **point._asdict())
        for device, name in {point[:2] for point in self._logged} - {
            point[:2] for point in troubled
        }:
            log.info("a point is well again", device=device, point=name)
        self._logged = set(troubled)
        if self.reconnected.is_set():
            self.reconnected.clear()
            self._sent = None
        if points != self._sent and link.publish(report_message(self._prefix, self._kind, points)):
            self._sent = points
        return next((f"{point.device}, {point.point}: {point.problem}" for point in troubled), None)
