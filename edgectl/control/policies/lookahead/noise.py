"""Tells the load's noise, which is gone in the next step, from its drift, which lasts.

A peak once set stays for its whole period, so a plan must not raise its cap for a blip.
"""

import math
from typing import NamedTuple

import numpy as np

from edgectl.control.estimation.history import Series
from edgectl.model.arrays import Floats
from edgectl.model.state import History
from edgectl.model.times import HOUR

SIGMAS = 2.5  # a departure of more is taken as rare
_LONGEST_SMOOTHING_HOURS = 2.0
_UNSEEN_SCATTER = 0.1  # of the load, until one day can be held against another


class Noise(NamedTuple):
    size_kw: float  # a standard deviation
    gain: float  # the share of a surprise that is a change of the level


def noise_of(history: History) -> Noise:
    """Noise is what one step adds and the next takes back. The gain is the Kalman filter's."""
    moves_kw = np.diff(history.values[Series.LOAD])
    products = moves_kw[1:] * moves_kw[:-1]
    known = products == products
    if not known.any():
        return Noise(0.0, 1.0)
    moved = float(np.mean(moves_kw[1:][known] ** 2))
    variance = min(-float(products[known].mean()), moved / 2)
    if variance <= 0:
        return Noise(0.0, 1.0)
    drift = moved - 2 * variance
    doubt = (drift + math.sqrt(drift**2 + 4 * drift * variance)) / 2
    least_gain = history.step_seconds / HOUR / _LONGEST_SMOOTHING_HOURS
    return Noise(math.sqrt(variance), max(doubt / (doubt + variance), least_gain))


def level_kw(recent_kw: Floats, noise: Noise) -> float:
    """The last value without its noise. A jump that noise cannot explain counts at once."""
    level, most_kw = float(recent_kw[0]), SIGMAS * noise.size_kw
    for kw in recent_kw.tolist():
        level += noise.gain * (kw - level)
        level = min(max(level, kw - most_kw), kw + most_kw)
    return level


def drift_variance(departures_kw: Floats, load_kw: float, noise: Noise) -> float:
    """Of the departures from the usual day, which have a row for each day."""
    seen_kw = departures_kw[departures_kw == departures_kw]
    unseen: int = max(departures_kw.shape[1] - len(seen_kw), 0)
    squares = float(seen_kw @ seen_kw) + unseen * (_UNSEEN_SCATTER * load_kw) ** 2
    return max(squares / (len(seen_kw) + unseen) - noise.size_kw**2, 0.0)


def swing_scatter_kw(history: History) -> float:
    """Of how far a slot's highest interval lies above its mean."""
    swings_kw = history.values[Series.SWING]
    swings_kw = swings_kw[swings_kw == swings_kw]
    return float(swings_kw.std()) if len(swings_kw) else 0.0
