"""Whether a room was moved on purpose, without which no fit can tell what a degree is worth.

Under a setpoint that stays put, a room is warm because of its load, and the thermostat then cools
harder. A fit would take that gain for the cost of a warmer room, and be sure of it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edgectl.control.assets.room.holding import FEWEST_STEPS, LEAST_SPREAD_C, STEP_SECONDS
from edgectl.control.assets.room.steps import RoomSteps
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.system.text import counted

_MOVE_C = 0.2  # of the setpoint, from one half hour to the next
_FEWEST_MOVES = 4
_FOLLOWED = 0.5  # the least correlation of the temperature with the setpoint

_KICK_SECONDS = 900.0  # about how long a thermostat's answer to a new setpoint stands out
_LAGS = 3
_SURE_SIGMAS = 3.0
_LEAST_CAUSED_C = 0.15  # RMS in an hour; a step test causes 0.4 to 1
_LEAST_CAUSED_SHARE = 0.1  # of the temperature's spread

# A room's median speed, as a share of its top speed. Sensor noise alone gives a third.
_NEVER_RESTS = 0.42
_SELDOM_RESTS = 0.25
_COARSE_SECONDS = 1200.0  # longer steps hide the cooling's cycles
_TWO_LEVELS = 0.75  # of the cooling's variance; two levels explain 0.64 of a bell curve's

_ONLY_THE_GAIN = "so the data shows the thermostat's gain, and not what a degree is worth"
_GIVE_THE_SETPOINT = (
    "If it did move, give it as the column setpoint_c or with --setpoint, and check that power_kw "
    "is this room's cooling"
)


def lack_of_excitation(steps: RoomSteps) -> str | None:
    """What is lacking, in words. None if the room followed steps of its setpoint."""
    if steps.sent_c.any():  # All zero: it was not logged, or edgectl did not send it.
        return _lack_in_the_setpoint(steps.joined(STEP_SECONDS))
    if not _cooling_leads(steps.joined(_KICK_SECONDS)):
        return (
            "nothing shows that the setpoint moved: the cooling only answers the room, "
            f"{_ONLY_THE_GAIN}. {_GIVE_THE_SETPOINT}"
        )
    if _cycles(steps):
        return (
            "nothing shows that the setpoint moved: the room is seldom at rest, which a thermostat "
            f"that switches on and off would cause too. {_GIVE_THE_SETPOINT}"
        )
    return None


def _lack_in_the_setpoint(steps: RoomSteps) -> str | None:
    moving = np.abs(np.diff(steps.sent_c)) > _MOVE_C
    direction = np.sign(np.diff(steps.sent_c)) * moving
    moves = int((moving & (direction != np.append(0, direction[:-1]))).sum())
    if not moves:
        return f"the setpoint never moved by a step, {_ONLY_THE_GAIN}"
    if moves < _FEWEST_MOVES:
        return f"the setpoint moved only {counted(moves, 'time')}, {_ONLY_THE_GAIN}"
    cure = "If a part of the data is a step test, fit that part alone (--since, for the history)"
    if steps.sent_c.std() <= LEAST_SPREAD_C:
        return f"the setpoint hardly moved, {_ONLY_THE_GAIN}. {cure}"
    if not _follows(steps):
        return f"the room's temperature does not follow the setpoint, {_ONLY_THE_GAIN}. {cure}"
    return None


def _follows(steps: RoomSteps) -> bool:
    """Plainly, or at least beside what the recent load and weather explain."""
    level = [np.ones(len(steps))]
    recent = [
        np.roll(values, lag)
        for values in (steps.ambient_c, steps.it_power_kw)
        for lag in range(_LAGS + 1)
    ]
    for known in (level, level + recent):
        sent_c, room_c = _unexplained(steps.sent_c, known), _unexplained(steps.last_c, known)
        if sent_c @ room_c > _FOLLOWED * np.linalg.norm(sent_c) * np.linalg.norm(room_c):
            return True
    return False


def _cooling_leads(steps: RoomSteps) -> bool:
    """Whether cooling that the past does not explain is followed by a cooler room.

    A new setpoint does that. More heat, metered or not, brings more cooling with a warmer room.
    """
    if len(steps) < FEWEST_STEPS:
        return False
    ahead = max(round(HOUR / steps.usual_seconds), 1)
    unbroken = sliding_window_view(steps.follows[1:], _LAGS + ahead - 1).all(axis=1)
    now = np.flatnonzero(unbroken) + _LAGS
    known = [np.ones(len(now)), steps.first_c[now], steps.ambient_c[now], steps.ambient_c[now - 1]]
    for lag in range(1, _LAGS + 1):
        known += [past[now - lag] for past in (steps.first_c, steps.power_kw, steps.it_power_kw)]
    if len(now) < 2 * len(known):
        return False
    kick_kw = _unexplained(steps.power_kw[now], known)
    cooled_c = -_unexplained(steps.last_c[now + ahead - 1], known)
    evidence = kick_kw * cooled_c
    if evidence.sum() <= _SURE_SIGMAS * np.linalg.norm(evidence):
        return False
    caused_c = evidence.mean() / kick_kw.std() * np.sqrt(ahead)
    return bool(caused_c > max(_LEAST_CAUSED_C, _LEAST_CAUSED_SHARE * steps.mean_c.std()))


def _cycles(steps: RoomSteps) -> bool:
    """Cooling that switches on and off leads the room too, but holds it at no temperature."""
    quarters = steps.joined(_KICK_SECONDS)
    median_c, top_c = np.quantile(np.abs(quarters.last_c - quarters.first_c), (0.5, 0.95))
    if median_c <= _SELDOM_RESTS * top_c:
        return False
    if median_c > _NEVER_RESTS * top_c or steps.usual_seconds > _COARSE_SECONDS:
        return True
    swing_kw = _unexplained(steps.power_kw, [np.ones(len(steps)), steps.ambient_c])
    within_kw = _unexplained(swing_kw, [np.ones(len(steps)), np.sign(swing_kw)])
    return bool(within_kw.var() < (1 - _TWO_LEVELS) * swing_kw.var())


def _unexplained(values: Floats, causes: list[Floats]) -> Floats:
    table = np.column_stack(causes)
    residuals: Floats = values - table @ np.linalg.lstsq(table, values)[0]
    return residuals
