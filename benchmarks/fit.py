"""How near `edgectl fit` comes to the true room, beside plain least squares.

    python -m benchmarks.fit

Each line is 40 generated logs: ten seeds for each time constant of 1, 3, 10 and 30 hours. The
error of a log is that of its worst parameter.
"""

from itertools import product

import numpy as np

from edgectl.commissioning.fit import fit_room
from edgectl.commissioning.fit_regression import regressors
from edgectl.commissioning.fit_steps import steps_from_rows
from edgectl.system.errors import InputError
from tests.support.rooms import COOLING_GAIN, HEAT_GAIN, room_log

LOGS = {
    "a week, every 5 min": {},
    "the same, sensor 0.3 °C": {"sensor_c": 0.3},
    "the same, meters 2%": {"meter": 0.02},
    "four weeks, hourly": {"step": 3600, "days": 28},
    "the same, hourly, meters 2%": {"step": 3600, "days": 28, "meter": 0.02},
}


def least_squares(steps):
    leak, *gains = np.linalg.lstsq(regressors(steps), steps.last_c - steps.first_c)[0]
    return np.array([-steps.usual_seconds / 3600 / np.log1p(-leak), *(gains / leak)])


def main():
    for name, log in LOGS.items():
        fitted, plain = [], []
        for hours, seed in product((1, 3, 10, 30), range(100, 110)):
            steps = steps_from_rows(*room_log(hours, seed=seed, **log))
            truth = np.array([hours, HEAT_GAIN, COOLING_GAIN])
            plain.append(np.abs(least_squares(steps) / truth - 1).max())
            try:
                fitted.append(np.abs(fit_room(steps).values / truth - 1).max())
            except InputError:
                continue
        print(
            f"{name:30} fit: median {np.median(fitted):.1%}, worst {max(fitted):.1%}, "
            f"refused {len(plain) - len(fitted)}; least squares: median {np.median(plain):.1%}"
        )


if __name__ == "__main__":
    main()
