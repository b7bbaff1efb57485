"""When silence means "unchanged", for a sender that has no availability topic to say so.

A hold is stated in the configuration, or guessed from how the sender behaves. A guess is asked
only about a reading that is overdue, so one that is merely slow keeps its true age.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

from edgectl.model.times import HOUR
from edgectl.mqtt.telemetry.channel import Channel, SilenceRule
from edgectl.mqtt.telemetry.rhythm import TOGETHER_SECONDS, Rhythm

_IDLE_SHARE = 0.02  # of a battery's rating: its standby draw, and its sensor's offset
_CHARGE_STEP = 0.02  # of its capacity: a coarse reading of its charge has changed by then


class StatedHold(SilenceRule):
    stated = True

    def __init__(self, longest_seconds: float) -> None:
        self.longest_seconds = longest_seconds

    def suits(self, channel: Channel[Any]) -> bool:
        return True

    def lag(self, channel: Channel[Any], now: float) -> float | None:
        return 0.0 if _silence(channel, now) <= self.longest_seconds else None


class FieldHold(SilenceRule):
    """A field that its device leaves out, while it goes on sending others."""

    def __init__(self, device: Sequence[Channel[Any]], longest_seconds: float = inf) -> None:
        self.longest_seconds = longest_seconds
        self._device = device

    def suits(self, channel: Channel[Any]) -> bool:
        rhythm = channel.rhythm
        return (
            rhythm is not None
            and rhythm.repeat_gap == inf
            and not self._keeps_time(channel, rhythm)
        )

    def lag(self, channel: Channel[Any], now: float) -> float | None:
        if channel.measured is None or now - channel.measured > self.longest_seconds:
            return None
        if not self.suits(channel):
            return None
        since = channel.measured + TOGETHER_SECONDS
        for other in self._device:
            heard = other.measured
            if heard is not None and heard > since and now - heard <= other.fresh_seconds:
                return 0.0
        return None

    def _keeps_time(self, channel: Channel[Any], rhythm: Rhythm) -> bool:
        return rhythm.steady


class BatteryHold(FieldHold):
    """An idle battery has nothing new to say, and has none until it is trusted with a setpoint."""

    def __init__(
        self,
        device: Sequence[Channel[Any]],
        powers: Sequence[Channel[float]],
        rating_kw: float,
        capacity_kwh: float,
    ) -> None:
        super().__init__(device)
        self._powers = powers
        self._idle_kw = _IDLE_SHARE * rating_kw
        self._step_kwh = _CHARGE_STEP * capacity_kwh
        self._idle_until = -inf
        self._has_rested = False  # it has been silent while idle, and has spoken again
        self._has_repeated = False  # before the last report
        self._report_began = -inf
        self._report_repeats = False  # nothing in the last report is new

    def suits(self, channel: Channel[Any]) -> bool:
        return not self._periodic or super().suits(channel)

    def heard(self, channel: Channel[Any], now: float) -> None:
        assert channel.rhythm is not None
        if now - self._report_began >= TOGETHER_SECONDS:
            self._begin_report(channel, now)
        self._report_repeats &= channel.rhythm.repeated

    def lag(self, channel: Channel[Any], now: float) -> float | None:
        if not self._periodic:
            if self._idle or self._within_a_step(now):
                return 0.0
            if now - self._idle_until <= channel.fresh_seconds:
                return now - self._idle_until  # its charge takes a while to move
        return super().lag(channel, now) if super().suits(channel) else None

    def _begin_report(self, channel: Channel[Any], now: float) -> None:
        self._has_repeated = self._periodic
        if self._idle:
            self._idle_until = now
            self._has_rested |= channel.fresh_seconds < now - self._report_began < inf
        self._report_began = now
        self._report_repeats = True

    def _keeps_time(self, channel: Channel[Any], rhythm: Rhythm) -> bool:
        """Whoever sends them, its power changes in steady time on a ramp, and else its charge."""
        if any(channel is power for power in self._powers):
            return False
        return rhythm.steady and (self._periodic or not self._has_rested)

    def _within_a_step(self, now: float) -> bool:
        """Whether its last power can have left its charge reading as it was."""
        if not all(power.intact and power.value is not None for power in self._powers):
            return False
        power_kw = sum(abs(power.value or 0.0) for power in self._powers)
        return power_kw * (now - self._report_began) / HOUR <= self._step_kwh

    @property
    def _periodic(self) -> bool:
        return self._has_repeated or self._report_repeats

    @property
    def _idle(self) -> bool:
        return all(
            power.intact and power.value is not None and abs(power.value) <= self._idle_kw
            for power in self._powers
        )


def _silence(channel: Channel[Any], now: float) -> float:
    return inf if channel.measured is None else now - channel.measured
