"""What a filter reports: each reading beside the range that a sound asset could have shown."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from edgectl.control.estimation import constants as k
from edgectl.model.arrays import Flags, Floats

UNRESPONSIVE, SUSPECT = "unit_unresponsive", "sensor_suspect"


class Test(NamedTuple):
    quantity: str  # each of an asset's tests has its own
    unit: str
    alarm: str
    cause: str  # reads after the asset's name


class Residuals(NamedTuple):
    """One test of each of a kind's members."""

    test: Test
    measured: Floats  # NaN where there is no reading
    low: Floats
    high: Floats
    seconds: Floats  # for which each sample speaks; zero if it could not tell sound from faulty
    lasting_seconds: Floats | float = k.LASTING_SECONDS  # of failure, that raise the alarm

    @property
    def failing(self) -> Flags:
        return (self.measured < self.low) | (self.measured > self.high)


class Residual(NamedTuple):
    """The same for one member."""

    measured: float = np.nan
    low: float = -np.inf
    high: float = np.inf
    seconds: float = 0.0
    lasting_seconds: float = k.LASTING_SECONDS


def residuals_of(test: Test, samples: Sequence[Residual]) -> Residuals:
    return Residuals(test, *np.array(samples, float).reshape(-1, len(Residual._fields)).T)


class FilterReport(NamedTuple):
    """All that a kind's filter has to say at one tick. Flags follow the order of `subjects`."""

    subjects: Sequence[str]
    residuals: Sequence[Residuals]
    unsafe: Mapping[str, Flags] = {}  # by cause: those that are safer left to themselves
    unready: Flags | None = None  # those for which a retry could do harm now
    usable: Flags | None = None  # those that stay in use under an alarm
