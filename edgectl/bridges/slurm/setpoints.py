"""What the daemon last asked of the jobs. Without a living order, no job is delayed."""

from collections.abc import Mapping
from dataclasses import dataclass

import structlog
from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.payload import MAX_JOB_LIST_BYTES, parse_json
from edgectl.mqtt.telemetry.refusals import Refusal

log = structlog.get_logger()


class _Entry(BaseModel):
    id: str
    power_kw: float = Field(allow_inf_nan=False)
    start_at: AwareDatetime | None = None


class _JobsMessage(BaseModel):
    mode: str
    valid_until: AwareDatetime
    controlled: bool = True
    jobs: list[_Entry] = Field(fail_fast=True)


@dataclass(frozen=True, slots=True)
class Order:
    number: int  # counts the setpoints heard
    starts: Mapping[str, float]  # for each listed job, when it may start
    until: Instant  # on both clocks, so that a step of the wall clock cannot prolong it


class LatestSetpoint:
    """`receive` runs in the network thread, and replaces the order whole."""

    def __init__(self, prefix: str) -> None:
        self._setpoint_topic = f"{prefix}setpoint/jobs"
        self._status_topic = f"{prefix}status"
        self._order: Order | None = None
        self._complained = False
        self.heard = 0

    @property
    def topics(self) -> list[str]:
        return [self._setpoint_topic, self._status_topic]

    def current(self, now: Instant) -> Order | None:
        order = self._order
        if order and now.wall < order.until.wall and now.monotonic < order.until.monotonic:
            return order
        return None

    def receive(self, topic: str, payload: bytes, retained: bool, now: Instant) -> None:
        try:
            if topic == self._status_topic:
                status = parse_json(payload)
                if isinstance(status, dict) and status.get("state") == "offline":
                    self._order = None
            elif topic == self._setpoint_topic and not retained:
                self._take(
                    _JobsMessage.model_validate(parse_json(payload, MAX_JOB_LIST_BYTES)), now
                )
        except (Refusal, ValidationError) as error:
            self._complain("ignored an unreadable message", topic=topic, cause=str(error)[:300])

    def _take(self, setpoint: _JobsMessage, now: Instant) -> None:
        self.heard += 1
        until = setpoint.valid_until.timestamp()
        if until <= now.wall:
            self._complain("a setpoint had expired on arrival; do the two hosts' clocks agree?")
        else:
            self._complained = False
        if not setpoint.controlled or setpoint.mode not in ("optimising", "degraded"):
            self._order = None
            return
        starts = {
            job.id: job.start_at.timestamp() if job.start_at and job.power_kw <= 0 else 0.0
            for job in setpoint.jobs
        }
        self._order = Order(self.heard, starts, Instant(until, now.monotonic + until - now.wall))

    def _complain(self, event: str, **details: str) -> None:
        if not self._complained:
            log.warning(event, **details)
        self._complained = True
