"""How full the nodes and the limits will be, so that delayed jobs do not all fall due together.

Jobs are booked backwards from their deadlines, around what runs now.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from edgectl.bridges.slurm.resources import Key
from edgectl.model.times import DAY

_STEP_SECONDS = 300
_STEPS = int(7 * DAY) // _STEP_SECONDS  # a later job is booked when its deadline comes into view
_FULL = 1 + 1e-4


class Occupancy:
    def __init__(self, now: float) -> None:
        self._origin = now // _STEP_SECONDS * _STEP_SECONDS
        self._used = defaultdict[Key, np.ndarray](lambda: np.zeros(_STEPS, np.float32))

    def occupy(self, shares: Mapping[Key, float], until: float) -> None:
        end = math.ceil(min((until - self._origin) / _STEP_SECONDS, _STEPS))
        for key, share in shares.items():
            self._used[key][: max(end, 0)] += share

    def book(self, shares: Mapping[Key, float], seconds: float, end: float) -> float:
        """Books the last gap that takes the job, and says how long before `end` it closes.

        Infinity if there is none.
        """
        last = math.ceil((end - self._origin) / _STEP_SECONDS)
        steps = math.ceil(seconds / _STEP_SECONDS)
        if last > _STEPS:
            return 0.0
        close = self._last_gap(shares, steps, last) if last >= steps else None
        for key, share in shares.items():
            self._used[key][(close or steps) - steps : close or steps] += share
        return math.inf if close is None else (last - close) * _STEP_SECONDS

    def _last_gap(self, shares: Mapping[Key, float], steps: int, last: int) -> int | None:
        full = np.zeros(last + 2, bool)
        full[0] = full[-1] = True
        for key, share in shares.items():
            full[1:-1] |= self._used[key][:last] > _FULL - share
        walls = np.flatnonzero(full)
        wide = np.flatnonzero(walls[1:] - walls[:-1] > steps)
        return int(walls[wide[-1] + 1]) - 1 if len(wide) else None
