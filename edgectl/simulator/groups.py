"""The simulated groups of running work, under their power caps."""

import math
from itertools import pairwise

from edgectl.config.assets import PowerCap
from edgectl.model.snapshot import GroupReading, power_cap_asset
from edgectl.model.times import HOUR
from edgectl.simulator.group_demand import GroupDemand, GroupTraits
from edgectl.simulator.messages import DeviceSetpoint

_SLICES = 50  # of a slow group, each of which runs one job after another


class SimulatedGroup:
    """It leaves `min_speed` to the controller, so that a breach would show."""

    def __init__(self, group: PowerCap, traits: GroupTraits, seed: int) -> None:
        self.group = group
        self.asset = power_cap_asset(group.name)
        self.demand = GroupDemand(group, traits, seed)
        self.power_kw = 0.0  # over the last step
        self.lost_hours = 0.0  # of its work at full speed
        self._traits = traits
        self._curve = traits.curve or group.curve
        self._held_to_kw = math.inf

    def speed_at(self, share: float) -> float:
        """By its true curve. `share` is of what it would draw with no cap."""
        for (low, slow), (high, fast) in pairwise(((0.0, 0.0), *self._curve)):
            if share < high:
                return slow + (fast - slow) * (share - low) / (high - low)
        return 1.0

    def reading(self, moment: float) -> GroupReading:
        wanted_kw = self.demand.kw(moment)
        return GroupReading(self._drawn_kw(wanted_kw), wanted_kw)

    def advance(self, moment: float, seconds: float, order: DeviceSetpoint | None) -> float:
        """Returns the worth of the work that was lost."""
        middle = moment + seconds / 2
        self._follow(self._limit_kw(order, middle), moment, seconds)
        wanted_kw = self.demand.kw(middle)
        self.power_kw = self._drawn_kw(wanted_kw)
        speed = self.speed_at(self.power_kw / wanted_kw) if wanted_kw else 1.0
        lost_hours = (1 - speed) * seconds / HOUR
        self.lost_hours += lost_hours
        return lost_hours * self.group.work_value_per_hour

    def _limit_kw(self, order: DeviceSetpoint | None, moment: float) -> float:
        if order is None:
            return math.inf
        limit_kw = order.power_kw
        if self._traits.follows_share and order.share is not None:
            limit_kw = order.share * self.demand.level_kw(moment)
        return limit_kw * (1 + self._traits.cap_error)

    def _follow(self, limit_kw: float, moment: float, seconds: float) -> None:
        lag_seconds, free_kw = self._traits.lag_seconds, self.demand.level_kw(moment)
        if not lag_seconds or min(limit_kw, self._held_to_kw) >= free_kw:
            self._held_to_kw = limit_kw
            return
        from_kw, to_kw = min(self._held_to_kw, free_kw), min(limit_kw, 2 * free_kw)
        self._held_to_kw = to_kw + (from_kw - to_kw) * math.exp(-seconds / lag_seconds)

    def _drawn_kw(self, wanted_kw: float) -> float:
        """No cap takes it below the first point of its curve."""
        return min(max(self._held_to_kw, self._curve[0][0] * wanted_kw), wanted_kw)


class SlowGroup(SimulatedGroup):
    """It slows no job, but starts none that would not fit. Each job ends within its lead."""

    def __init__(self, group: PowerCap, traits: GroupTraits, seed: int) -> None:
        super().__init__(group, traits, seed)
        self._ends: list[float] | None = None  # of the jobs that run
        self._started = 0

    def _follow(self, limit_kw: float, moment: float, seconds: float) -> None:
        if self._ends is None:
            self._ends = [moment + self._length() * (n + 1) / _SLICES for n in range(_SLICES)]
        self._ends = [end for end in self._ends if end > moment]
        slice_kw = self.demand.level_kw(moment) / _SLICES
        while len(self._ends) < _SLICES and (len(self._ends) + 1) * slice_kw <= limit_kw + 1e-9:
            self._ends.append(moment + self._length())

    def _length(self) -> float:
        self._started += 1
        return 60 * self.group.lead_minutes * (0.5 + self.demand.chance("run", self._started) / 2)

    def _drawn_kw(self, wanted_kw: float) -> float:
        return wanted_kw if self._ends is None else wanted_kw * len(self._ends) / _SLICES


def simulated_group(group: PowerCap, traits: GroupTraits, seed: int) -> SimulatedGroup:
    return (SlowGroup if group.lead_minutes else SimulatedGroup)(group, traits, seed)
