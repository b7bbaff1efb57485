"""How far each room may be moved over a span of time, and how much job heat the rooms can take."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Zone
from edgectl.control.assets.room import thermal
from edgectl.model.arrays import Floats

# A unit this close to its full power is about to lose the room, so it stores cold and spends none.
_SCARCE_HEADROOM = 0.15
# A room that needs this little cooling could not be warmed again, so it is not cooled ahead.
_SCARCE_NEED = 0.03


# A zone's θ; Δ less the margin; p_m, or what a failing unit still delivers; where it would settle
# with no cooling and no jobs; p_0 with no jobs; the cooling per kW of jobs; whether it is free.
RoomState = tuple[Zone, float, float, float, float, float, float, bool]


class Band(NamedTuple):
    coldest_c: Floats
    warmest_c: Floats
    least_kw: Floats  # these two are before the jobs' heat and the unit's range
    most_kw: Floats
    shed_kw: Floats  # the least under a limit on import, where a price may not go as far
    lasting_jobs_kw: float  # the job power that can be cooled for good
    easy_jobs_kw: float  # ... over the span, with each room no warmer than `warmest_c`
    hard_jobs_kw: float  # ... with each room at its edge, leaving out rooms that are lost anyway
    warming_jobs_kw: float  # the job power that keeps uncooled rooms from falling out of the band


def band_of(rooms: Iterable[RoomState], jobs_kw: float, hours: float) -> Band:
    """`jobs_kw` is the job power that must run in any case."""
    values: list[float] = []
    lasting = easy = hard = math.inf
    warming = 0.0
    for zone, temperature_c, reach_c, capacity_kw, uncooled_c, idle_kw, per_job_kw, free in rooms:
        centre, max_kw, kw_per_c = zone.setpoint_c, zone.max_power_kw, thermal.kw_per_c(zone, hours)
        to_centre_kw = thermal.reaching_kw(zone, uncooled_c, temperature_c, centre, kw_per_c)
        free_c = reach_c if free else 0.0
        headroom = 1 - (idle_kw + per_job_kw * jobs_kw) / max_kw
        below_c = above_c = free_c
        if (need := idle_kw / max_kw / _SCARCE_NEED) < 1:
            below_c *= max(need, 0.0)
        if headroom < _SCARCE_HEADROOM:
            above_c = max(free_c * (2 * headroom / _SCARCE_HEADROOM - 1), -below_c)
        least_kw = to_centre_kw - above_c * kw_per_c
        values += (centre - below_c, centre + above_c, least_kw, to_centre_kw + below_c * kw_per_c)
        if per_job_kw > 0:
            lasting = min(lasting, (capacity_kw - idle_kw) / per_job_kw)
            easy = min(easy, (capacity_kw - least_kw) / per_job_kw)
            at_edge = (capacity_kw - to_centre_kw + reach_c * kw_per_c) / per_job_kw
            hard = min(hard, at_edge) if at_edge >= 0 else hard
            warming = max(warming, -(to_centre_kw + reach_c * kw_per_c) / per_job_kw)
    coldest, warmest, least, most = np.array(values, float).reshape(-1, 4).T.copy()
    return Band(
        coldest, warmest, least, most, least, max(lasting, 0.0), max(easy, 0.0), hard, warming
    )
