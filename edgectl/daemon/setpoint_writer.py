"""The one way out for setpoints, native and mapped. In shadow mode nothing passes it."""

import json
import math
import threading
from bisect import bisect_right
from itertools import accumulate

from edgectl.config.root import Config
from edgectl.model.setpoints import LIFE_TICKS, Message, Setpoints, Stamp
from edgectl.model.times import Instant
from edgectl.mqtt.link import Link
from edgectl.mqtt.outputs.mapped import MappedOutputs
from edgectl.mqtt.outputs.native import setpoint_messages, to_json
from edgectl.mqtt.telemetry.readings import Readings
from edgectl.store.archive import Slot


class SetpointWriter:
    def __init__(self, config: Config, link: Link, readings: Readings | None, speed: float) -> None:
        self._config = config
        self._link = link
        self._mapped = MappedOutputs(config, readings)
        self._life_seconds = LIFE_TICKS * config.control.tick_seconds
        self._speed = speed
        self._lock = threading.Lock()
        self._shut = config.control.shadow
        self.problem: str | None = None

    @property
    def blocked(self) -> bool:
        """Whether setpoints are known not to reach the devices."""
        link = self._link
        return not link.connected or link.refuses(f"{self._config.topic_prefix}setpoint/grid")

    def send(self, setpoints: Setpoints, slot: Slot, now: Instant, *, last: bool = False) -> None:
        """Nothing follows the `last` setpoints, not even from a tick that is under way."""
        _check_finite(setpoints)
        stamp = Stamp(slot.start, slot.sequence, now.wall + self._life_seconds)
        prefix, real_life = self._config.topic_prefix, self._life_seconds / self._speed
        with self._lock:
            if self._shut:
                return
            self._shut = last
            self.problem = None
            for message in setpoint_messages(prefix, setpoints, stamp, real_life):
                self._link.publish(self._fitted(message))
            for message in self._mapped.messages(setpoints, stamp, now):
                self._link.publish(message)

    def _fitted(self, message: Message) -> Message:
        """A list of jobs that is too long for the broker keeps those that can wait longest."""
        most = self._link.most_payload_bytes(message.topic)
        if len(message.payload) <= most or "jobs" not in (content := json.loads(message.payload)):
            return message
        jobs = sorted(content["jobs"], key=lambda job: job.get("start_at", ""), reverse=True)
        jobs.sort(key=lambda job: job["power_kw"] > 0)
        spare = most - len(to_json(content | {"jobs": []}))
        count = bisect_right(list(accumulate(len(to_json(job)) + 1 for job in jobs)), spare)
        if count < len(jobs) and not jobs[count]["power_kw"]:
            self.problem = (
                f"only {count:,} of {len(jobs):,} jobs fit a message to {message.topic}, and the "
                "others run under their own control; raise the broker's maximum packet size"
            )
        return message._replace(payload=to_json(content | {"jobs": jobs[:count]}))


def _check_finite(setpoints: Setpoints) -> None:
    total = sum(zone.temperature_c + zone.power_kw for zone in setpoints.zones)
    total += sum(battery.power_kw for battery in setpoints.batteries)
    total += sum(cap.limit_kw + cap.share for cap in setpoints.power_caps)
    total += setpoints.jobs.power_kw.sum() if setpoints.jobs else 0.0
    total += setpoints.solar.limit_kw if setpoints.solar else 0.0
    if not math.isfinite(total):
        raise ValueError("a setpoint is not a finite number")
