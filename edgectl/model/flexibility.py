"""How far below the site with no control the import could be held from now on, and for how long."""

import numpy as np

from edgectl.model import record
from edgectl.model.arrays import Floats

DURATIONS_HOURS = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0])


@record
class Sheddable:
    """Each array has a value for each of `DURATIONS_HOURS`."""

    baseline_kw: float  # the import with no control, which bounds the sum
    jobs_kw: Floats
    rooms_kw: Floats
    batteries_kw: Floats
    power_caps_kw: Floats
    # What notice adds: the batteries once they are full, and the groups that are slow.
    filled_kw: Floats
    filling_seconds: float
    slow_kw: float
    lead_seconds: float
    ready_share: float = 1.0  # what the batteries hold, of what a commitment needs of them now

    @property
    def total_kw(self) -> Floats:
        return self.with_notice(0.0)

    def with_notice(self, seconds: float) -> Floats:
        filled = min(seconds / self.filling_seconds, 1.0) if self.filling_seconds else 0.0
        batteries_kw = self.batteries_kw + filled * (self.filled_kw - self.batteries_kw)
        summed_kw = self.jobs_kw + self.rooms_kw + batteries_kw + self.power_caps_kw
        summed_kw += self.slow_kw * (seconds >= self.lead_seconds)
        return np.clip(summed_kw, 0.0, max(self.baseline_kw, 0.0))

    def expected_kw(self, hours: float, notice_seconds: float) -> float:
        """Between two durations, and beyond the last, stored energy is spread the thinner."""
        kw, per_hour = self.with_notice(notice_seconds)[::-1], 1 / DURATIONS_HOURS[::-1]
        lasting_kw = min(float(self.power_caps_kw[-1]), float(kw[0]))
        return float(np.interp(1 / hours, np.append(0.0, per_hour), np.append(lasting_kw, kw)))
