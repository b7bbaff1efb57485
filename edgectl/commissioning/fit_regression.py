"""Estimates the three weights of  θ' − θ = w₀(θ_a − θ) + w₁·r − w₂·p,  where w₀ = 1 − α.

Plain least squares is biased: the sensor's noise is on both sides of that equation, and a
thermostat copies it into p. Two estimators are used instead.

- Maximum likelihood, with errors that carry part of the last one over, as sensor noise makes
  them. It is the more precise, and holds under a thermostat.
- Instrumental variables, with earlier readings as the instruments. It also holds when the power
  meters are noisy, and it is taken when the two disagree by more than chance.
"""

from dataclasses import dataclass

import numpy as np

from edgectl.control.assets.room.steps import RoomSteps
from edgectl.model.arrays import Floats

_CARRY_OVERS = np.concatenate((np.linspace(-0.8, 0.7, 16), 1 - np.geomspace(0.25, 0.001, 20)))
_LAGS = 3
_BLOCKS = 20
_DISAGREEMENT = 7.8  # χ² with three degrees of freedom passes this one time in twenty
_SINGULAR = 1e-7


@dataclass(frozen=True, slots=True)
class Weights:
    values: Floats
    covariance: Floats


def estimate(steps: RoomSteps) -> Weights | None:
    """None if the readings move in lockstep, so that no estimate exists."""
    causes, change = regressors(steps), steps.last_c - steps.first_c
    if _singular(causes):
        return None
    likeliest = _likeliest(steps, causes, change)
    instrumented = _instrumented(steps, causes, change)
    if instrumented is None:
        return likeliest
    gap = instrumented.values - likeliest.values
    distance = gap @ np.linalg.pinv(instrumented.covariance, hermitian=True) @ gap
    return instrumented if distance > _DISAGREEMENT else likeliest


def regressors(steps: RoomSteps) -> Floats:
    columns = (steps.ambient_c - steps.first_c, steps.it_power_kw, -steps.power_kw)
    return np.column_stack(columns) * (steps.seconds / steps.usual_seconds)[:, None]


def _singular(causes: Floats) -> bool:
    sizes = np.linalg.norm(causes, axis=0)
    return not sizes.all() or bool(np.linalg.svd(causes / sizes, compute_uv=False)[-1] < _SINGULAR)


def _likeliest(steps: RoomSteps, causes: Floats, change: Floats) -> Weights:
    """Whitens the data for each carry-over at once, and keeps the likeliest."""
    table = np.column_stack((causes, change))
    white = np.empty((len(table), len(_CARRY_OVERS), 4))
    variance = np.empty(white.shape[:2])
    square = _CARRY_OVERS**2
    for at, follows in enumerate(steps.follows):
        if follows:
            white[at] = table[at] + (_CARRY_OVERS / variance[at - 1])[:, None] * white[at - 1]
            variance[at] = 1 + square - square / variance[at - 1]
        else:
            white[at], variance[at] = table[at], 1 + square
    white /= np.sqrt(variance)[:, :, None]
    candidates = white.transpose(1, 0, 2)
    misfit = np.array([np.linalg.qr(one).R[3, 3] ** 2 for one in candidates])
    best = candidates[np.argmin(np.log(misfit + 1e-300) + np.log(variance).mean(axis=0))]
    return _solve(best[:, :3], best[:, :3], best[:, 3])


def _instrumented(steps: RoomSteps, causes: Floats, change: Floats) -> Weights | None:
    readings = np.column_stack((steps.first_c, steps.ambient_c, steps.it_power_kw, steps.power_kw))
    follows = steps.follows
    usable = np.all([np.roll(follows, lag) for lag in range(_LAGS)], axis=0)
    earlier = np.hstack([np.roll(readings, lag + 1, axis=0) for lag in range(_LAGS)])[usable]
    if len(earlier) < 5 * earlier.shape[1]:
        return None
    foreseen = earlier @ np.linalg.lstsq(earlier, causes[usable])[0]
    return None if _singular(foreseen) else _solve(foreseen, causes[usable], change[usable])


def _solve(instruments: Floats, causes: Floats, change: Floats) -> Weights:
    """The covariance comes from how far whole stretches of the data disagree with each other."""
    influence = np.linalg.pinv(instruments)
    values = influence @ change
    pulls = influence * (change - causes @ values)
    blocks = np.array([block.sum(axis=1) for block in np.array_split(pulls, _BLOCKS, axis=1)])
    return Weights(values, blocks.T @ blocks * _BLOCKS / (_BLOCKS - 3))
