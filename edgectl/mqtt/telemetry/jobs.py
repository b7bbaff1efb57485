"""The list of unfinished jobs. A bad job is left out, and the others stand."""

from typing import Any

import numpy as np
from pydantic import ValidationError

from edgectl.config.signals import Signal
from edgectl.model import replace
from edgectl.model.health import SignalStatus
from edgectl.model.snapshot import Jobs
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.messages import MAX_JOBS, NOTICE_SECONDS, Job, JobsMessage, refusal_for
from edgectl.mqtt.telemetry.refusals import MessageCounter, Reason, Refusal, shown


class JobListReader:
    def __init__(self, signal: Signal, channel: Channel[Jobs], counter: MessageCounter) -> None:
        self.channel = channel
        self._signal = signal
        self._counter = counter

    def put_message(self, message: Any, stamp: float | None, retained: bool, now: Instant) -> None:
        """A bad `available_kw` is refused, and the list stands without it."""
        available_kw = None
        try:
            available_kw = JobsMessage.model_validate(message | {"jobs": []}).available_kw
        except ValidationError as error:
            self._counter.refuse(self.channel.topic, refusal_for(error))
        self.put(message["jobs"], stamp, retained, now, available_kw)

    def put(
        self,
        entries: Any,
        stamp: float | None,
        retained: bool,
        now: Instant,
        available_kw: float | None = None,
    ) -> None:
        """Raises `Refusal` if no job can be read, since that is not the same as having none."""
        jobs, early, fault = _read_jobs(entries, self._signal.high, now.wall)
        if fault and not jobs and not early:
            raise fault
        self.channel.put(replace(jobs, available_kw=available_kw), stamp, retained, now)
        if fault:
            left_out = len(entries) - len(jobs) - early
            self._counter.refuse(self.channel.topic, fault, left_out)
            self.channel.fault = f"{left_out} of {len(entries)} jobs left out; {fault}"

    def status(self, now: Instant, listened_seconds: float) -> SignalStatus:
        channel = self.channel
        count = None if channel.value is None else float(len(channel.value))
        fresh = channel.read(now) is not None
        rhythm, interval, limit = channel.timing(now)
        return SignalStatus(
            name=self._signal.name,
            value=count,
            unit="jobs",
            age_seconds=channel.age(now),
            fresh=fresh,
            required=True,
            problem=channel.problem(now),
            rhythm=rhythm,
            interval_seconds=interval,
            stale_after_seconds=limit,
            awaited=not fresh and channel.awaited(listened_seconds),
        )


def _read_jobs(entries: Any, most_kw: float, now: float) -> tuple[Jobs, int, Refusal | None]:
    """The good jobs in their order, how many may not start yet, and the first bad one's fault."""
    if not isinstance(entries, list):
        raise Refusal(Reason.MISTYPED, f"jobs is {shown(entries)}; it should be a list")
    if len(entries) > MAX_JOBS:
        raise Refusal(Reason.TOO_LARGE, f"{len(entries):,} jobs; the limit is {MAX_JOBS:,}")
    Job.model_rebuild()
    validate = Job.__pydantic_validator__.validate_python
    rows: dict[str, tuple[float, ...]] = {}
    early, fault = 0, None
    for place, entry in enumerate(entries, 1):
        try:
            job = validate(entry)
        except ValidationError as error:
            fault = fault or refusal_for(error, _name(entry, place))
            continue
        if job.max_power_kw > most_kw or job.power_kw > most_kw:
            cause = "has a power above [site] plausible_kw"
            fault = fault or Refusal(Reason.IMPLAUSIBLE, f"{_name(entry, place)} {cause}")
        elif (name := str(job.id)) in rows:
            fault = fault or Refusal(Reason.DUPLICATE, f"{_name(entry, place)} is listed twice")
        elif (begin := job.earliest_start) and begin.timestamp() > now + NOTICE_SECONDS:
            early += 1
        else:
            rows[name] = (
                job.deadline.timestamp(),
                job.max_power_kw,
                job.remaining_kwh,
                job.power_kw,
                job.interruptible,
                _expected_share(job),
                job.contended,
                job.expected_kwh is not None,
            )
    table = np.array(list(rows.values()), float).reshape(-1, 8).clip(min=0).T.copy()
    deadline, max_power_kw, remaining_kwh, power_kw, interruptible, share, contended, bounded = (
        table
    )
    jobs = Jobs(
        tuple(rows),
        deadline,
        max_power_kw,
        remaining_kwh,
        power_kw,
        interruptible > 0,
        share,
        contended > 0,
        bounded > 0,
    )
    return jobs, early, fault


def _expected_share(job: Job) -> float:
    if job.expected_kwh is None or job.expected_kwh >= job.remaining_kwh:
        return 1.0
    return job.expected_kwh / job.remaining_kwh


def _name(entry: Any, place: int) -> str:
    known = isinstance(entry, dict) and isinstance(entry.get("id"), str | int)
    return f"job {shown(entry['id'])}" if known else f"job number {place}"
