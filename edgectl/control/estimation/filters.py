"""The small filters that all estimates share."""

import math
from typing import Any, TypeVar

import numpy as np

from edgectl.control.estimation import constants as k
from edgectl.model import record
from edgectl.model.arrays import Flags, Floats, within

N = TypeVar("N", float, Floats)

# Recent spans of a value, oldest first: when each ended, its lowest, and its highest.
Window = tuple[tuple[float, float, float], ...]

_MOST_SPANS = 24


def toward(value: N, target: N | float, seconds: N | float, time_constant: N | float) -> N:
    """A first-order lag."""
    kept: Any = math.e ** (-seconds / time_constant)
    moved: N = target + (value - target) * kept
    return moved


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def beyond(value: float, low: float, high: float) -> float:
    """How far the value lies above the range, or, below zero, under it."""
    return value - clamp(value, low, high)


def lesser(first: N, second: N) -> N:
    """As much as the two agree on: the one nearer to zero, if both have one sign."""
    agree: Any = first * second > 0
    nearer: Any = abs(first) < abs(second)
    agreed: N = agree * (first * nearer + second * (1 - nearer))
    return agreed


def outlier_run(run: N, residual: N, gate: N) -> N:
    """How many samples in a row have lain beyond the gate. It is below zero if they lay below."""
    side: Any = (residual > gate) * 1.0 - (residual < -gate)
    longer: N = side + run * (run * side > 0)
    return longer


@record
class Level:
    """The levels of loads that may be calm or restless, and may step."""

    value: Floats
    variance: Floats  # of a sample about the level
    samples: Floats
    outliers: Floats
    calm_samples: Floats  # since the last outlier

    @classmethod
    def at(cls, value: Floats) -> "Level":
        zero = np.zeros(len(value))
        return cls(value, zero, zero, zero, calm_samples=zero + k.SCATTER_SAMPLES)

    def after(self, sample: Floats, scale: Floats) -> tuple["Level", Flags]:
        """With one more sample, and which of the levels stepped. `scale` is a load's size.

        A calm load is followed at once and a restless one is averaged. A sample far outside the
        usual scatter is taken only when the next one bears it out, and adds to that scatter
        only if such samples keep coming.
        """
        residual, scatter = sample - self.value, np.sqrt(self.variance)
        gate = np.maximum(k.GATE * scale, k.GATE_SIGMAS * scatter)
        outliers = outlier_run(self.outliers, residual, gate)
        stepped = np.abs(outliers) >= k.SUPPORT_SAMPLES
        samples = self.samples + 1
        gain = np.maximum(k.WANDER * scale / np.hypot(k.WANDER * scale, scatter), 1 / (samples + 1))
        gain = np.where(outliers == 0, gain, stepped)
        lone = (outliers != 0) & (self.calm_samples >= k.SCATTER_SAMPLES)
        square = np.where(lone | stepped, self.variance, within(residual, -2 * gate, 2 * gate) ** 2)
        weight = 1 / np.minimum(samples + k.LEAP_SAMPLES, k.SCATTER_SAMPLES)
        level = Level(
            value=self.value + gain * residual,
            variance=self.variance + weight * (square - self.variance),
            samples=samples,
            outliers=outliers * ~stepped,
            calm_samples=(self.calm_samples + 1) * (outliers == 0),
        )
        return level, stepped


def extended(window: Window, now: float, low: float, high: float, keep_seconds: float) -> Window:
    """With one more span, which ends now. Short ones are joined, so that there are few."""
    if window and not now - keep_seconds <= window[-1][0] <= now:
        window = ()
    if len(window) > 2 and window[-2][0] - window[-3][0] < keep_seconds / _MOST_SPANS:
        (_, low_a, high_a), (end, low_b, high_b) = window[-2:]
        window = (*window[:-2], (end, min(low_a, low_b), max(high_a, high_b)))
    first = next((n for n, span in enumerate(window) if span[0] >= now - keep_seconds), 0)
    return (*window[max(first - 1, 0) :], (now, low, high))


def shifted(window: Window, by: float) -> Window:
    return tuple((end, low + by, high + by) for end, low, high in window)


def extremes(window: Window, since: float, until: float = math.inf) -> tuple[float, float]:
    """The lowest and the highest value of the spans that touch this time."""
    low, high = math.inf, -math.inf
    for end, span_low, span_high in window:
        if end >= since or end == window[-1][0]:
            low, high = min(low, span_low), max(high, span_high)
            if end >= until:
                break
    return low, high
