"""The newest value from one sender, and its age.

A value dates from its own time, or else from its arrival. If it came retained with no time, its
age is unknown and it is not fresh. Once in, it ages on the monotonic clock, so a step of the wall
clock neither revives nor expires it. It is stale once it is overdue by its sender's rhythm, unless
the silence is known, or can be taken, to mean "unchanged".
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from math import inf
from typing import Any, Generic, TypeVar, cast

from edgectl.model.health import RhythmKind
from edgectl.model.times import DAY, Instant
from edgectl.mqtt.telemetry.refusals import Reason, Refusal
from edgectl.mqtt.telemetry.rhythm import (
    LONGEST_SECONDS,
    TOGETHER_SECONDS,
    Rhythm,
    every,
)
from edgectl.system.text import span

FUTURE_SECONDS = 60.0  # how far ahead of ours a device's clock may be
_ROUNDING_SECONDS = 1.0  # many devices cut their times to whole seconds
_FIRST_DUE_INTERVALS = 1.5  # after a start: a whole interval, and the usual allowance for jitter

T = TypeVar("T")


@dataclass(slots=True)
class Presence:
    """Whether a device has said that it is there. None until it has said either."""

    topic: str
    online: bool | None = None


class SilenceRule(ABC):
    """A reason to take a channel's silence for "unchanged". Times are on the monotonic clock."""

    stated = False
    longest_seconds = inf

    @abstractmethod
    def suits(self, channel: "Channel[Any]") -> bool:
        """Whether the sender may be one that sends only changes."""

    @abstractmethod
    def lag(self, channel: "Channel[Any]", now: float) -> float | None:
        """How long ago the value last held for sure. None if the silence has no such reason."""

    def heard(self, channel: "Channel[Any]", now: float) -> None:  # noqa: B027
        """A report has come. The channel still has the value before it."""


@dataclass(slots=True, eq=False)
class Channel(Generic[T]):
    topic: str
    fresh_seconds: float  # a learned rhythm may raise it
    presence: Presence | None = None
    on_change: bool = False  # silence means "unchanged" for as long as the device is online
    sleeps: bool = False  # a device that says it has gone makes nothing, as solar does at night
    hint: str = "check that the device publishes there, and that the broker lets edgectl read it"
    rhythm: Rhythm | None = None  # None: nothing is learned
    hold: SilenceRule | None = None
    stated_interval: float | None = None
    floor_seconds: float = field(init=False)

    value: T | None = None
    measured: float | None = None  # on the monotonic clock
    dated: float = -inf  # the same moment on the wall clock
    interval: float = inf  # since the value before
    late_seconds: float = 0.0  # its age when it arrived
    held: bool = False
    intact: bool = False  # nothing since the value, such as a null, says that it has changed
    fault: str | None = None  # why the last message gave no value
    miss: str | None = None  # why messages that are not at fault give none
    _asleep_until: float | None = None
    _older: float = -inf  # a time before this is out of order
    _interrupted: bool = False  # a message may have been missed since the value

    def __post_init__(self) -> None:
        self.floor_seconds = self.fresh_seconds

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
        if (rhythm := self.rhythm) and now.monotonic - rhythm.heard >= TOGETHER_SECONDS:
            same_value = not retained and type(value) is float and value == self.value
            self.hear(measured if retained else now.monotonic, same_value)
        self.intact = True
        self._interrupted = False
        self.interval = stamp - self.dated
        self.value, self.measured, self.dated = value, measured, stamp
        self.held, self.fault, self.miss = self.on_change, None, None
        if not self.offline:
            self._asleep_until = None
        return None

    def hear(self, moment: float, same_value: bool = False) -> None:
        """Learns from a report's time, on the monotonic clock."""
        rhythm = self.rhythm
        if rhythm is None or moment - rhythm.heard < TOGETHER_SECONDS:
            return
        rhythm.hear(moment, same_value)
        if self.hold:
            self.hold.heard(self, moment)
        self.fresh_seconds = max(rhythm.overdue_seconds, self.floor_seconds)

    def interrupt(self) -> None:
        """The connection to the broker was lost."""
        self._interrupted = True
        if self.rhythm:
            self.rhythm.interrupt()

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
            self.intact = self.intact and refusal.reason is Reason.OUT_OF_ORDER
        return refusal.with_traceback(None)  # which would keep the message in memory

    def release(self, now: Instant | None = None) -> None:
        """Silence no longer means "unchanged". If it did until `now`, the value ages from then."""
        if now and self.standing:
            self.measured, self.late_seconds = now.monotonic, 0.0
        self.held = False

    def forget(self) -> None:
        self.value, self.measured, self.held = None, None, False
        self.intact = False
        self.dated = self._older = -inf

    def age(self, now: Instant) -> float | None:
        return None if self.measured is None else max(now.monotonic - self.measured, 0.0)

    def lag(self, now: Instant) -> float:
        """How far behind the plant a value that can be read may be."""
        if (self.held and self.standing) or (self.sleeps and self._asleep(now)):
            return 0.0
        age = self.age(now)
        if self.hold and (self.hold.stated or age is None or age > self.fresh_seconds):
            held_lag = self._held_lag(now)
            if held_lag is not None:
                return held_lag
        return age or 0.0

    def timing(self, now: Instant) -> tuple[RhythmKind, float | None, float | None]:
        """How its rhythm is known, its usual interval, and the age at which it is stale."""
        if rhythm := self.rhythm:
            if not self._young(now) and self._held_lag(now) is not None:
                return RhythmKind.SEEMS_ON_CHANGE, None, self._longest_hold
            kind = RhythmKind.LEARNED if rhythm.interval else RhythmKind.UNKNOWN
            return kind, rhythm.interval, self.fresh_seconds
        if self.on_change or self.hold:
            return RhythmKind.ON_CHANGE, self.stated_interval, self._longest_hold
        return RhythmKind.STATED, self.stated_interval, self.fresh_seconds

    def awaited(self, listened_seconds: float) -> bool:
        """Whether it is too early to miss the first message of a sender with a stated rhythm."""
        if self.stated_interval is None or self.measured is not None:
            return False
        silent = not (self.fault or self.offline)
        return silent and listened_seconds < _FIRST_DUE_INTERVALS * self.stated_interval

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
        if young and (self.presence is None or not self.offline):
            return self.value
        return self.value if self.standing or self._held_lag(now) is not None else None

    def _young(self, now: Instant) -> bool:
        return self.measured is not None and now.monotonic - self.measured <= self.fresh_seconds

    def _held_lag(self, now: Instant) -> float | None:
        hold = self.hold
        if hold is None or not self.intact or self.offline:
            return None
        if self.late_seconds > self.fresh_seconds and not hold.stated:
            return None  # no guess revives what was stale on arrival
        return hold.lag(self, now.monotonic)

    @property
    def _longest_hold(self) -> float | None:
        if self.hold is None or self.hold.longest_seconds == inf:
            return None
        return max(self.hold.longest_seconds, self.fresh_seconds)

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
        return f"stale: nothing new on {self.topic} for {span(age)}, {self._expectation(age)}"

    def _expectation(self, age: float) -> str:
        if self.hold and self.hold.stated:
            return "which is too long to take it as unchanged"
        if self.stated_interval:
            return f"and its [[rhythm]] is every {span(self.stated_interval)}"
        if self.rhythm and self.rhythm.interval:
            return f"and it usually comes {every(self.rhythm.interval)}"
        limit = f"and stale_after_seconds is {self.fresh_seconds:g}"
        if self.rhythm and age <= LONGEST_SECONDS:
            return f"{limit}; if the sender is only slow, its next message will show that"
        return limit

    def _put_undated(self, value: T) -> None:
        if self.on_change or self.measured is None:
            self.value, self.measured, self.miss = value, None, None
            self.held, self.fault = self.on_change, None
            self.intact = True
        elif self._interrupted and self.hold and self.hold.suits(self):
            self.value = value  # the change that was missed; it is no older than the last one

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
