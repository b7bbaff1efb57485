"""The steps of a plan: whole slots at first, then hours. There are never more than 64."""

import math

import numpy as np

from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR

_SINGLE_SLOTS = 12
MOST_STEPS = 64


def edges_from(now: float, slot_start: float, slot_seconds: int, hours: float) -> Floats:
    """The first step is what is left of this slot."""
    long_step = math.ceil(HOUR / slot_seconds)
    slots = list(range(_SINGLE_SLOTS + 1 if long_step > 1 else 2))
    # Double the steps until they meet the hours on which markets change their prices.
    offset = round(slot_start / slot_seconds)
    while (offset + slots[-1]) % long_step:
        to_the_hour = -(offset + slots[-1]) % long_step
        slots.append(slots[-1] + min(2 * (slots[-1] - slots[-2]), to_the_hour))
    last = max(math.ceil(hours * HOUR / slot_seconds), 4)
    slots += range(slots[-1] + long_step, last + 1, long_step)
    edges = slot_start + np.array(slots[: MOST_STEPS + 1], float) * slot_seconds
    edges[0] = now
    return edges
