"""The three thermal parameters of a room that follows the paper's equation, from its past.

The model is θ' = αθ + (1 − α)(θ_a + c·r − b·p), with α = exp(−step / time constant). A quarter
of the data is held out to test it. No figure is given unless the data pins down all three.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgectl.commissioning.fit_regression import Weights, estimate, regressors
from edgectl.control.assets.room.steps import RoomSteps
from edgectl.model.arrays import Flags, Floats
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, span

FEWEST_STEPS = 48
MOST_STEPS = 30_000
WIDEST_DOUBT = 0.25
KEYS = ("time_constant_hours", "heat_gain_c_per_kw", "cooling_gain_c_per_kw")

_STRETCHES = 16  # every fourth is held out
_GLITCH_C = 1.0
STEP_TEST = (
    "Run a step test: a week in which the room's setpoint is moved up and down by 1 to 2 °C every "
    "few hours. `edgectl step-test` does that"
)


@dataclass(frozen=True, slots=True)
class Fit:
    values: Floats  # in the order of KEYS
    doubts: Floats  # two standard errors of each
    fitted_seconds: float
    held_out_seconds: float
    glitches: int
    ahead_seconds: float
    error_c: float  # the root mean square of the held-out predictions' errors
    unchanged_error_c: float  # the same for the prediction that nothing changes

    def evidence(self) -> list[str]:
        wild = f"; {counted(self.glitches, 'wild step')} left out" if self.glitches else ""
        return [
            f"Fitted on {span(self.fitted_seconds)}, tested on {span(self.held_out_seconds)} held "
            f"out{wild}.",
            f"Prediction error {span(self.ahead_seconds)} ahead: {self.error_c:.2f} °C RMS "
            f"({self.unchanged_error_c:.2f} °C for assuming no change).",
        ]


def fit_room(steps: RoomSteps) -> Fit:
    """Raises InputError, saying what data would help, if this data cannot tell."""
    if len(steps) < FEWEST_STEPS:
        raise InputError(
            f"there are only {counted(len(steps), 'usable step')} of data, and a fit needs "
            f"{FEWEST_STEPS}. {STEP_TEST}"
        )
    steps = steps.select(np.arange(len(steps)) >= len(steps) - MOST_STEPS)
    glitches = _glitches(steps)
    steps = steps.select(~glitches)
    held_out = np.arange(len(steps)) * _STRETCHES // len(steps) % 4 == 3
    training, test = steps.select(~held_out), steps.select(held_out)
    weights = estimate(training)
    if weights is None:
        raise _cannot_tell(steps, "the readings never vary apart from each other")
    values, doubts = _parameters(weights, training)
    ahead, error_c, unchanged_error_c = _prediction_errors(values, test)
    if error_c > max(unchanged_error_c, 0.01):
        raise InputError(
            f"the best fit misses held-out temperatures by {error_c:.2f} °C, while assuming no "
            f"change misses by {unchanged_error_c:.2f} °C. Check that all readings belong to this "
            f"room. {STEP_TEST}"
        )
    seconds = float(training.seconds.sum()), float(test.seconds.sum())
    return Fit(values, doubts, *seconds, int(glitches.sum()), ahead, error_c, unchanged_error_c)


def _glitches(steps: RoomSteps) -> Flags:
    """The steps that lie far off a fit which a few wild readings cannot pull."""
    causes, change = regressors(steps), steps.last_c - steps.first_c
    size = np.abs(causes - np.median(causes, axis=0))
    leverage = (size / (np.quantile(size, 0.9, axis=0) + 1e-9)).max(axis=1).clip(min=1)
    misses = np.abs(change)
    for _ in range(20):
        trust = 1 / (leverage * np.sqrt(misses + 0.01))
        weights = np.linalg.lstsq(causes * trust[:, None], change * trust)[0]
        misses = np.abs(change - causes @ weights)
    wild: Flags = misses > max(_GLITCH_C, 5 * float(np.quantile(misses, 0.9)))
    return wild


def _parameters(weights: Weights, steps: RoomSteps) -> tuple[Floats, Floats]:
    leak, heating, cooling = weights.values
    spread = 2 * np.sqrt(np.diag(weights.covariance))
    if cooling < -spread[2]:
        raise InputError(
            "more cooling power goes with a warmer room in this data. Check that power_kw is this "
            f"room's cooling, and that each row's power applies until the next row. {STEP_TEST}"
        )
    if leak + spread[0] >= 1 and leak > 0.5:
        raise InputError(
            f"the room settles within one step of {span(steps.usual_seconds)}, so its time "
            "constant cannot be seen. Record it every few minutes, and give that file to --csv"
        )
    if leak <= 1e-9 or cooling <= 0:
        raise _cannot_tell(steps, "the data does not show how the room responds")
    hours = -steps.usual_seconds / HOUR / math.log1p(-leak)
    values = np.array([hours, max(heating / leak, 0.0), cooling / leak])
    slopes = np.diag([hours / ((1 - leak) * math.log1p(-leak)), 1 / leak, 1 / leak])
    slopes[1:, 0] = -weights.values[1:] / leak**2
    doubts = 2 * np.sqrt(np.abs(np.diag(slopes @ weights.covariance @ slopes.T)))

    # A heat gain near zero is judged beside the cooling, since no share of zero can be met.
    slight = 0.1 * values[2] * np.abs(steps.power_kw).mean() / np.abs(steps.it_power_kw).mean()
    shares = np.maximum(doubts, [0, -heating / leak, 0]) / np.maximum(values, [0, slight, 0])
    if vague := [key for key, share in zip(KEYS, shares, strict=True) if share > WIDEST_DOUBT]:
        raise _cannot_tell(
            steps, f"the data leaves {', '.join(vague)} uncertain by over {WIDEST_DOUBT:.0%}"
        )
    return values, doubts


def _cannot_tell(steps: RoomSteps, finding: str) -> InputError:
    series = (
        ("the room's temperature", steps.first_c, 0.2),
        ("the cooling power", steps.power_kw, 0.01 * np.abs(steps.power_kw).mean()),
        ("the ambient temperature", steps.ambient_c, 0.5),
        ("the IT power", steps.it_power_kw, 0.01 * np.abs(steps.it_power_kw).mean()),
    )
    still = [name for name, values, least in series if values.std() <= least]
    cause = f" (hardly moving: {', '.join(still)})" if still else ""
    return InputError(f"{finding}{cause}. {STEP_TEST}")


def _prediction_errors(values: Floats, steps: RoomSteps) -> tuple[float, float, float]:
    """Runs the model for an hour, or as far as the data allows, from each measured temperature."""
    hours, heat_gain, cooling_gain = values
    kept = np.exp(-steps.seconds / HOUR / hours)
    heading_c = steps.ambient_c + heat_gain * steps.it_power_kw - cooling_gain * steps.power_kw
    continues = np.append(steps.follows[1:], False)
    at, start_c, predicted_c, taken = np.arange(len(steps)), steps.first_c, steps.first_c, 0
    while True:
        predicted_c = kept[at] * predicted_c + (1 - kept[at]) * heading_c[at]
        taken += 1
        on = continues[at]
        if taken >= round(HOUR / steps.usual_seconds) or on.sum() < len(steps) / 2:
            break
        at, start_c, predicted_c = at[on] + 1, start_c[on], predicted_c[on]
    errors = np.array([predicted_c, start_c]) - steps.last_c[at]
    model, unchanged = np.sqrt((errors**2).mean(axis=1))
    return taken * steps.usual_seconds, float(model), float(unchanged)
