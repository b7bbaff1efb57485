"""The small filters that the observers share."""

import math

from edgectl.model.feedback import Filtered, Window

_MOST_SPANS = 24


def toward(value: float, target: float, seconds: float, time_constant: float) -> float:
    return target + (value - target) * math.exp(-seconds / time_constant)


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def beyond(value: float, low: float, high: float) -> float:
    """How far the value lies above the range, or, below zero, under it."""
    return value - clamp(value, low, high)


def lesser(first: float, second: float) -> float:
    """The one nearer to zero, if both have one sign."""
    return min(first, second, key=abs) if first * second > 0 else 0.0


def counted(jumps: int, distance: float) -> int:
    """One more jump to the same side, or the first to the other."""
    side = 1 if distance > 0 else -1
    return jumps + side if jumps * side > 0 else side


def despiked(
    last: Filtered, sample: float, jump: float, is_new: bool, expected: float | None = None
) -> Filtered:
    """A sample far from both the last and the expected value is believed when another follows."""
    other = last.value if expected is None else expected
    distance = beyond(sample, min(last.value, other) - jump, max(last.value, other) + jump)
    if not distance:
        return Filtered(sample)
    jumps = counted(last.jumps, distance) if is_new or not last.jumps else last.jumps
    return Filtered(sample) if abs(jumps) > 1 else Filtered(last.value, jumps)


def extended(window: Window, now: float, low: float, high: float, keep_seconds: float) -> Window:
    """With one more span, which ends now. Short ones are joined, so that there are few."""
    if window and not now - keep_seconds <= window[-1][0] <= now:
        window = ()
    if len(window) > 2 and window[-2][0] - window[-3][0] < keep_seconds / _MOST_SPANS:
        (_, low_a, high_a), (end, low_b, high_b) = window[-2:]
        window = (*window[:-2], (end, min(low_a, low_b), max(high_a, high_b)))
    first = next((n for n, span in enumerate(window) if span[0] >= now - keep_seconds), 0)
    return (*window[max(first - 1, 0) :], (now, low, high))


def extremes(window: Window, since: float, until: float = math.inf) -> tuple[float, float]:
    """The lowest and the highest value of the spans that touch this time."""
    low, high = math.inf, -math.inf
    for end, span_low, span_high in window:
        if end >= since or end == window[-1][0]:
            low, high = min(low, span_low), max(high, span_high)
            if end >= until:
                break
    return low, high
