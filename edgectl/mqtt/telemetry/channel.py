"""The newest value from one sender, and its age.

A value dates from its own time, or else from its arrival. If it came retained with no time, its
age is unknown and it is not fresh. Once in, it ages on the monotonic clock, so a step of the wall
clock neither revives nor expires it.
"""

from dataclasses import dataclass
from math import inf
from typing import Generic, TypeVar, cast

from edgectl.model.times import DAY, Instant
from edgectl.mqtt.telemetry.refusals import Reason, Refusal
from edgectl.system.text import span

FUTURE_SECONDS = 60.0  # how far ahead of ours a device's clock may be
_ROUNDING_SECONDS = 1.0  # many devices cut their times to whole seconds

T = TypeVar("T")


@dataclass(slots=True)
class Presence:
    """Whether a device has said that it is there. None until it has said either."""

    topic: str
    online: bool | None = None


@dataclass(slots=True)
class Channel(Generic[T]):
    topic: str
    fresh_seconds: float
    presence: Presence | None = None
    on_change: bool = False  # silence means "unchanged" for as long as the device is online
    sleeps: bool = False  # a device that says it has gone makes nothing, as solar does at night
    hint: str = "check that the device publishes there, and that the broker lets edgectl read it"

    value: T | None = None
    measured: float | None = None  # on the monotonic clock
    dated: float = -inf  # the same moment on the wall clock
    interval: float = inf  # since the value before
    late_seconds: float = 0.0  # its age when it arrived
    held: bool = False
    fault: str | None = None  # why the last message gave no value
    miss: str | None = None  # why messages that are not at fault give none
    _asleep_until: float | None = None
    _older: float = -inf  # a time before this is out of order

    def put(self, value: T, stamp: float | None, retained: bool, now: Instant) -> None:
        """Raises `Refusal` if the value's time rules it out."""
        wall, measured = now
        if stamp is not None:
            self._check_time(value, stamp, wall)
            self._older = min(stamp, wall)
            self.late_seconds = wall - self._older
            measured -= self.late_seconds
        elif retained:
            return self._put_undated(value)
        else:
            stamp, self._older, self.late_seconds = wall, wall - _ROUNDING_SECONDS, 0.0
        self.interval = stamp - self.dated
        self.value, self.measured, self.dated = value, measured, stamp
        self.held, self.fault, self.miss = self.on_change, None, None
        if not self.offline:
            self._asleep_until = None
        return None

    def sleep(self, now: Instant) -> bool:
        """The device has gone. Says whether that is normal for it, which it is for a day."""
        if self.sleeps and self._asleep_until is None:
            self.value, self.measured = cast(T, 0.0), now.monotonic
            self.fault, self._asleep_until = None, now.monotonic + DAY
        return self.sleeps

    def wake(self, now: Instant) -> None:
        """The device is back, so a value must follow in the usual time."""
        if self._asleep(now):
            self.value, self.measured = self.read(now), now.monotonic
        self._asleep_until = None

    def _asleep(self, now: Instant) -> bool:
        return self._asleep_until is not None and now.monotonic < self._asleep_until

    def reject(self, refusal: Refusal) -> Refusal:
        """The last good value stays, and ages. It is no longer taken to be unchanged."""
        if refusal.reason is not Reason.DUPLICATE:
            self.fault = f"refused on {self.topic}: {refusal}"
            self.held = self.held and refusal.reason is Reason.OUT_OF_ORDER
        return refusal.with_traceback(None)  # which would keep the message in memory

    def release(self, now: Instant | None = None) -> None:
        """Silence no longer means "unchanged". If it did until `now`, the value ages from then."""
        if now and self.standing:
            self.measured, self.late_seconds = now.monotonic, 0.0
        self.held = False

    def forget(self) -> None:
        self.value, self.measured, self.held = None, None, False
        self.dated = self._older = -inf

    def age(self, now: Instant) -> float | None:
        return None if self.measured is None else max(now.monotonic - self.measured, 0.0)

    def lag(self, now: Instant) -> float:
        """How far behind the plant a value that can be read may be."""
        return 0.0 if self.standing or self._asleep(now) else self.age(now) or 0.0

    @property
    def offline(self) -> bool:
        return self.presence is not None and self.presence.online is False

    @property
    def standing(self) -> bool:
        """Whether the value holds whatever its age."""
        return self.held and self.presence is not None and self.presence.online is True

    def read(self, now: Instant) -> T | None:
        young = self.measured is not None and now.monotonic - self.measured <= self.fresh_seconds
        if self._asleep(now):  # of several inverters behind one topic, some may be awake
            return self.value if young else cast(T, 0.0)
        return self.value if (young and not self.offline) or self.standing else None

    def problem(self, now: Instant) -> str | None:
        if self._asleep(now):
            return None
        if self.presence and self.offline:
            return f"the device is offline, by {self.presence.topic}"
        if self.fault or self.read(now) is not None:
            return self.fault
        if self.miss:
            return f"messages arrive on {self.topic}, but {self.miss}"
        if self.value is None:
            return f"nothing has arrived on {self.topic}; {self.hint}"
        if self.held and self.presence:
            return f"stale: {self.presence.topic} has not said that the device is online"
        return self._staleness(self.age(now))

    def _staleness(self, age: float | None) -> str:
        if age is None:
            return f"stale: {self.topic} has only a retained value with no time, of unknown age"
        if self.late_seconds > self.fresh_seconds:
            return (
                f"stale: the last reading on {self.topic} was {span(self.late_seconds)} old on "
                "arrival; it is an old retained message, or the device's clock or zone is wrong"
            )
        return (
            f"stale: nothing new on {self.topic} for {span(age)}, "
            f"and stale_after_seconds is {self.fresh_seconds:g}"
        )

    def _put_undated(self, value: T) -> None:
        if self.on_change or self.measured is None:
            self.value, self.measured, self.miss = value, None, None
            self.held, self.fault = self.on_change, None

    def _check_time(self, value: T, stamp: float, wall: float) -> None:
        check_not_future(stamp, wall)
        if stamp == self.dated and type(value) is float and value == self.value:
            self.held = self.on_change  # a retained value, sent again after a reconnection
            raise Refusal(Reason.DUPLICATE, "it repeats the time and value of the last reading")
        if stamp < self._older <= wall:  # after our clock has stepped back, any order will do
            cause = f"it is dated {span(self.dated - stamp)} before the last reading"
            raise Refusal(Reason.OUT_OF_ORDER, cause)


def check_not_future(stamp: float, wall: float) -> None:
    if stamp > wall + FUTURE_SECONDS:
        cause = f"it is dated {span(stamp - wall)} ahead; check both clocks and the time zone"
        raise Refusal(Reason.FUTURE, cause)
