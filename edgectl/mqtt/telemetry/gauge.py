"""One numeric signal, from one channel or several.

Powers and energies are summed; of temperatures and leads the highest counts, and of flags the
lowest. Every part must be fresh, since a sum with a part missing would count it as zero.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from edgectl.config.signals import FLAG, GRID_KW, Signal
from edgectl.model.health import RhythmKind, SignalStatus
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.refusals import Reason, Refusal


class Part(NamedTuple):
    channel: Channel[float]
    share: float = 1.0  # under 1 where one reading is divided among several assets


@dataclass(frozen=True, slots=True)
class Gauge:
    signal: Signal
    parts: tuple[Part, ...]
    mapped: bool = False

    def read(self, now: Instant) -> float | None:
        signal = self.signal
        if len(self.parts) > 1 or self.parts[0].share != 1:
            value = self._combine(lambda channel: channel.read(now))
        else:
            value = self.parts[0].channel.read(now)
        if value is None or not signal.low <= value <= signal.high:
            return None
        return max(value, signal.floor)

    def age(self, now: Instant) -> float:
        if len(self.parts) == 1:
            return self.parts[0].channel.lag(now)
        return max(channel.lag(now) for channel, _ in self.parts)

    @property
    def in_use(self) -> bool:
        """Whether the site is expected to send this signal, or ever has."""
        channel = self.parts[0].channel
        return (
            self.signal.required or self.mapped or bool(channel.value is not None or channel.fault)
        )

    def status(self, now: Instant, listened_seconds: float) -> SignalStatus:
        signal, value = self.signal, self._combine(lambda channel: channel.value)
        problem, age = None, 0.0 if value is not None else None
        for channel, _ in self.parts:
            problem = problem or channel.problem(now)
            age = None if age is None or (own := channel.age(now)) is None else max(age, own)
        if not problem and value is not None and not signal.low <= value <= signal.high:
            problem = f"refused: {implausible(signal, value)}"
        fresh = not problem or self.read(now) is not None
        rhythm, interval, limit = self._timing(now)
        return SignalStatus(
            name=signal.name,
            value=value,
            unit=signal.unit,
            age_seconds=age,
            fresh=fresh,
            required=signal.required,
            problem=problem,
            rhythm=rhythm,
            interval_seconds=interval,
            stale_after_seconds=limit,
            awaited=not fresh and self._awaited(now, listened_seconds),
        )

    def _timing(self, now: Instant) -> tuple[RhythmKind, float | None, float | None]:
        """Of several parts, that of one whose rhythm is unknown, or else of the slowest."""
        if len(self.parts) == 1:
            return self.parts[0].channel.timing(now)
        timings = (channel.timing(now) for channel, _ in self.parts)
        return max(timings, key=lambda each: (each[0] is RhythmKind.UNKNOWN, each[1] or 0.0))

    def _awaited(self, now: Instant, listened_seconds: float) -> bool:
        lacking = [channel for channel, _ in self.parts if channel.read(now) is None]
        return bool(lacking) and all(channel.awaited(listened_seconds) for channel in lacking)

    def _combine(self, value_of: Callable[[Channel[float]], float | None]) -> float | None:
        whole = None
        for channel, share in self.parts:
            if (value := value_of(channel)) is None:
                return None
            if self.signal.unit == FLAG:
                whole = value if whole is None else min(whole, value)
            elif self.signal.unit in ("°C", "s"):
                whole = value if whole is None else max(whole, value)
            else:
                whole = (whole or 0.0) + value * share
        return whole


def shares_of(fed: list[Signal]) -> list[float]:
    """Zones that share one reading of power divide it by size. A temperature holds for each."""
    if fed[0].unit != "kW":
        return [1.0] * len(fed)
    total = sum(signal.rating for signal in fed)
    return [signal.rating / total if total else 1 / len(fed) for signal in fed]


def believable(fed: list[Signal], senders: Mapping[str, int]) -> Signal:
    """The range of one reading that feeds these signals, each of which has so many senders."""
    signal = fed[0]
    if signal.unit not in ("°C", "s", FLAG):
        signal = replace(signal, low=sum(s.low for s in fed), high=sum(s.high for s in fed))
        if any(senders[s.name] > 1 for s in fed):  # a part of a sum may have any sign
            signal = replace(signal, low=-signal.high)
    return signal


def implausible(signal: Signal, value: float) -> Refusal:
    """Says why a value outside the signal's range is not believed, and what may be wrong."""
    if signal.name == GRID_KW and -signal.high <= value < 0:
        return impossible_export(value)
    if signal.unit != "°C" and signal.low <= -value <= signal.high:
        cure = "if the sign is reversed, read it through a [[source]] with invert = true"
    elif signal.name == GRID_KW:
        cure = "check its unit, or raise [site] plausible_kw"
    else:
        cure = "check its unit" + (", and the asset's size" if signal.rating else "")
    limits = f"{signal.low:g} to {signal.high:g} {signal.unit}"
    cause = f"{signal.field} of {value:g} is implausible, being outside {limits}; {cure}"
    return Refusal(Reason.IMPLAUSIBLE, cause)


def impossible_export(grid_kw: float) -> Refusal:
    return Refusal(
        Reason.IMPLAUSIBLE,
        f"an export of {-grid_kw:g} kW is impossible, being more than the site's solar and "
        "batteries could make; if the meter's sign is inverted, read it through a [[source]] "
        "with invert = true",
    )
