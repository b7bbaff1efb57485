"""What the site draws to hold a room at a temperature, and to move it, from the room's past.

    IT + cooling  =  f(outdoors) + (1 + q)·load + s·θ − K·dθ/dt + m·|dθ/dt|

The load is the IT power less the servers' own answer to the temperature. That answer is found
first, from changes between steps, in which the load's slow swings cancel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgectl.control.assets.room.steps import RoomSteps
from edgectl.model.arrays import Floats
from edgectl.model.times import DAY, HOUR

STEP_SECONDS = 1800.0  # longer than a compressor's cycle and a thermostat's overshoot
FEWEST_STEPS = 20
LEAST_SPREAD_C = 0.25
_MOVE_C = 0.2
_TWO_LEVELS = 0.72  # of half its range: the spread of a temperature that rests at either end
_LOOSE = np.full(3, 1e-3)
_FABRIC, _FABRIC_SECONDS = 0.003, 2 * HOUR  # its likely kW per °C, for each kW of IT; its lag
_KNOTS = 6  # of the weather's curve, at most


class Holding(NamedTuple):
    """Each doubt is two standard errors."""

    site_kw_per_c: float  # s
    site_doubt: float
    servers_kw_per_c: float | None  # their own part of s; None if the data cannot show it
    kwh_per_c: float  # K
    cooling_kwh_per_c: float  # the part of K that is the cooling's
    storage_doubt: float  # of that part
    move_cost_kwh_per_c: float  # m
    cooling_per_it_kw: float  # q
    cooling_kw_per_outdoor_c: float  # the mean slope of f
    it_kw: float
    error_kw: float  # the root mean square of a step's misfit


def identify(steps: RoomSteps) -> Holding | None:
    """None if the room's temperature has not moved often enough to tell."""
    steps = steps.joined(STEP_SECONDS)
    if len(steps) < FEWEST_STEPS or steps.mean_c.std() < LEAST_SPREAD_C:
        return None
    rate = (steps.last_c - steps.first_c) * HOUR / steps.seconds
    room = np.column_stack((steps.mean_c - steps.mean_c.mean(), -rate, np.abs(rate)))
    moved = (np.abs(np.diff(steps.mean_c)) > _MOVE_C) & steps.follows[1:]
    if moved.sum() < 4:
        return None
    sent_c = _setpoints(steps)
    servers, servers_variance = (
        (np.zeros(3), 0.0) if sent_c is None else _servers(steps, room, sent_c)
    )
    load_kw = steps.it_power_kw - room @ servers

    it_kw, outdoors_c = float(load_kw.mean()), steps.ambient_c - steps.ambient_c.mean()
    usual_share = 0.7 * steps.power_kw.mean() / max(it_kw, 1e-9)  # q, if the load never changes
    load_kw = load_kw - it_kw
    causes = np.column_stack(
        (room, load_kw, outdoors_c, np.ones(len(steps)), _fabric_c(steps), *_shapes(steps, load_kw))
    )
    stiffness = np.ones(causes.shape[1])
    stiffness[:6] = 1e-6, 1e-6, 1e-2, (0.02 * it_kw) ** 2 + 1e-6, 1.0, 1e-9
    cooling_kw = steps.power_kw - usual_share * load_kw
    weights, variances, misses = _regress(causes, cooling_kw, np.ones(len(steps)), stiffness)
    kept = np.abs(misses) < 5 * np.sqrt(np.mean(misses**2)) + 1e-9
    stiffness[6] = np.mean(misses[kept] ** 2) / (_FABRIC * it_kw + 1e-9) ** 2
    weights, variances, misses = _regress(causes, cooling_kw, kept * 1.0, stiffness)

    share, whole = float(usual_share + weights[3]), weights[:3] + servers
    weather_kw = causes[:, 4] * weights[4] + causes[:, 7:] @ weights[7:]
    return Holding(
        float(whole[0]),
        2 * float(np.sqrt(variances[0] + servers_variance * (1 + max(share, 0.0)) ** 2)),
        None if sent_c is None else float(servers[0]),
        float(whole[1]),
        float(weights[1]),
        2 * float(np.sqrt(variances[1])),
        float(whole[2]),
        share,
        float(weather_kw @ outdoors_c / (outdoors_c @ outdoors_c + 1.0)),
        it_kw,
        float(np.sqrt(np.mean(misses[kept] ** 2))),
    )


def _setpoints(steps: RoomSteps) -> Floats | None:
    """As they were logged, or else as a room that rests at two temperatures shows them."""
    if steps.sent_c.std() > LEAST_SPREAD_C:
        return steps.sent_c
    low_c, high_c = np.quantile(steps.mean_c, (0.05, 0.95))
    if steps.mean_c.std() < _TWO_LEVELS * (high_c - low_c) / 2:
        return None
    return np.where(steps.mean_c > (low_c + high_c) / 2, float(high_c), float(low_c))


def _servers(steps: RoomSteps, room: Floats, sent_c: Floats) -> tuple[Floats, float]:
    """The IT power's weights, but for those that chance explains, and the first one's variance.

    More load also warms a room, so only the moves that the setpoint caused are counted.
    """
    moves = np.diff(sent_c) * steps.follows[1:]
    near = np.column_stack([np.roll(moves, lag) for lag in range(-1, 3)])
    near = np.hstack((near, np.abs(near)))
    changes, change_kw = np.diff(room, axis=0), np.diff(steps.it_power_kw - steps.jobs_kw)
    moved = np.abs(moves) >= np.abs(moves).max() / 4
    least_kw = max(1e-3 * abs(steps.it_power_kw.mean()), 1e-9)
    trust = joined = steps.follows[1:].astype(np.float64)
    trend_kw = np.zeros(len(moves))
    for _ in range(10):  # Neither a step of the load nor its slow swing is an answer to the room.
        root = np.sqrt(trust)[:, None]
        causes = near @ np.linalg.lstsq(near * root, changes * root)[0]
        weights = _regress(causes, change_kw - trend_kw, trust, _LOOSE)[0]
        misses = change_kw - changes @ weights
        trend_kw = np.median(sliding_window_view(np.pad(misses, 4, "edge"), 9), axis=1)
        misses -= trend_kw
        trust = joined / (1 + (misses / (4 * max(np.median(np.abs(misses[moved])), least_kw))) ** 2)
    variances = _regress(causes, causes @ weights + misses, trust, _LOOSE)[1]
    return weights * (weights**2 > 4 * variances), float(variances[0])


def _fabric_c(steps: RoomSteps) -> Floats:
    """By how much the room is warmer than its floor and walls, which follow it over hours.

    The heat that they take up after a step would otherwise pass for a lasting saving.
    """
    lag_c, fabric_c = np.zeros(len(steps)), float(steps.mean_c[0])
    for n, (room_c, seconds) in enumerate(
        zip(steps.mean_c.tolist(), steps.seconds.tolist(), strict=True)
    ):
        gap_c, kept = room_c - fabric_c, math.exp(-seconds / _FABRIC_SECONDS)
        lag_c[n], fabric_c = gap_c * (1 + kept) / 2, room_c - gap_c * kept
    return lag_c


def _shapes(steps: RoomSteps, load_kw: Floats) -> list[Floats]:
    """Bends in the effects of the weather and the load, and a level that drifts by the day."""
    count = min(len(steps) // 12, _KNOTS)
    outdoors = np.unique(np.quantile(steps.ambient_c, np.linspace(0.05, 0.95, count)))
    days = int((steps.starts[-1] - steps.starts[0]) // DAY)
    times = np.linspace(steps.starts[0], steps.starts[-1], min(days + 1, len(steps) // 12, 60))
    loads = (
        np.unique(np.quantile(load_kw, (0.05, 0.5, 0.95)))
        if load_kw.std() > 0.05 * steps.it_power_kw.mean()
        else ()
    )
    return [
        np.interp(values, knots, row)
        for values, knots in ((steps.ambient_c, outdoors), (steps.starts, times), (load_kw, loads))
        for row in np.eye(len(knots))
    ]


def _regress(
    causes: Floats, effect: Floats, trust: Floats, stiffness: Floats
) -> tuple[Floats, Floats, Floats]:
    """Weighted ridge regression: the weights, their variances, and each step's misfit.

    The variances allow for misfits that last from one step into the next.
    """
    trusted = causes * trust[:, None]
    inverse = np.linalg.pinv(trusted.T @ causes + np.diag(stiffness), hermitian=True)
    weights = inverse @ (trusted.T @ effect)
    misses = effect - causes @ weights
    square = float((trust * misses) @ misses)
    lasting = np.clip((trust * misses)[1:] @ misses[:-1] / (square + 1e-12), 0.0, 0.6)
    variance = square / max(trust.sum() - causes.shape[1], 1.0) * (1 + lasting) / (1 - lasting)
    return weights, np.diag(inverse) * variance, misses
