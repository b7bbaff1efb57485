"""A group's speed against its power, both as shares of what they are with no cap."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import PowerCap
from edgectl.model.arrays import Floats


class Curve(NamedTuple):
    power: Floats
    speed: Floats
    # The same from the floor upwards, less the points at which a deeper cap would be cheaper.
    corners: Floats
    loss_per_share: Floats  # of speed, between one corner and the next

    @property
    def floor(self) -> float:
        return float(self.corners[0])

    def speed_at(self, share: Floats | float) -> Floats:
        return np.asarray(np.interp(share, self.power, self.speed), np.float64)


@lru_cache(maxsize=4096)
def curve_of(group: PowerCap) -> Curve:
    """Below its lowest point a group is taken to stop in step with its power, but is not sent."""
    power, speed = np.array([(0.0, 0.0), *group.curve]).T
    floor = max(_least_power(power, speed, group.min_speed), group.curve[0][0])
    hull: list[tuple[float, float]] = []
    for share in (floor, *power[power > floor].tolist()):
        point = share, float(np.interp(share, power, speed))
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) <= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    slopes = [_slope(*pair) for pair in pairwise(hull)]
    return Curve(power, speed, np.array([share for share, _ in hull]), np.array(slopes))


def _least_power(power: Floats, speed: Floats, wanted: float) -> float:
    above = max(int(speed.searchsorted(wanted)), 1)
    return float(np.interp(wanted, speed[above - 1 : above + 1], power[above - 1 : above + 1]))


def _slope(low: tuple[float, float], high: tuple[float, float]) -> float:
    return (high[1] - low[1]) / (high[0] - low[0])
