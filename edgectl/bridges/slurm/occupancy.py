"""How full the nodes and the limits will be, so that delayed jobs do not all fall due together.

Jobs are booked backwards from their deadlines, around other work. No booking is over a week away.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from edgectl.bridges.slurm.rules import Key
from edgectl.model.times import DAY

_STEP_SECONDS = 300
_STEPS = int(7 * DAY) // _STEP_SECONDS
_FULL = 1 + 1e-4

Shares = Mapping[Key, float]


class Occupancy:
    def __init__(self, now: float) -> None:
        self._origin = now // _STEP_SECONDS * _STEP_SECONDS
        self._used = defaultdict[Key, np.ndarray](lambda: np.zeros(_STEPS, np.float32))
        self._booked = defaultdict[Key, np.ndarray](lambda: np.zeros(_STEPS, np.float32))

    def occupy(self, shares: Shares, start: float, end: float) -> None:
        steps = self._steps(start, end)
        for key, share in shares.items():
            self._used[key][steps] += share

    def book(self, shares: Shares, start: float, seconds: float, sign: int = 1) -> None:
        """With a sign of −1, the booking is given up."""
        last = self._steps(start, start + seconds).stop
        steps = slice(max(last - math.ceil(seconds / _STEP_SECONDS), 0), last)
        for key, share in shares.items():
            self._used[key][steps] += sign * share
            self._booked[key][steps] += sign * share

    def last_start(
        self, shares: Shares, seconds: float, earliest: float, end: float
    ) -> float | None:
        """In the last gap that takes the job, if there is one."""
        window, length = self._steps(earliest, end), math.ceil(seconds / _STEP_SECONDS)
        if window.stop - window.start < length:
            return None
        full = np.zeros(window.stop - window.start + 2, bool)
        full[0] = full[-1] = True
        for key, share in shares.items():
            full[1:-1] |= self._used[key][window] > _FULL - share
        walls = np.flatnonzero(full)
        if not len(wide := np.flatnonzero(walls[1:] - walls[:-1] > length)):
            return None
        close: int = window.start + int(walls[wide[-1] + 1]) - 1
        earlier = math.ceil((end - self._origin) / _STEP_SECONDS) - close
        return end - earlier * _STEP_SECONDS - seconds

    def is_in_the_way(self, shares: Shares, start: float, end: float) -> bool:
        """Whether a job that ran then would take what another has booked."""
        steps = self._steps(start, end)
        return any(
            ((self._used[key][steps] > _FULL - share) & (self._booked[key][steps] > 1e-5)).any()
            for key, share in shares.items()
        )

    def _steps(self, start: float, end: float) -> slice:
        first, last = (
            min(max((t - self._origin) / _STEP_SECONDS, 0), _STEPS) for t in (start, end)
        )
        return slice(math.floor(first), math.ceil(last))
