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


class RoomState(NamedTuple):
    zone: Zone
    temperature_c: float  # θ
    reach_c: float  # Δ, less the margin
    cold_reach_c: float  # the same below the setpoint
    capacity_kw: float  # p_m, or what a failing unit still delivers
    uncooled_c: float  # where it would settle with no cooling and no jobs
    idle_kw: float  # p_0 with no jobs
    per_job_kw: float  # the cooling for each kW of jobs
    extra_kw_per_c: float  # g
    free: bool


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


def band_of(rooms: Iterable[RoomState], jobs_kw: float, hours: float, paced: bool) -> Band:
    """`jobs_kw` must run in any case. If `paced`, the powers keep to each room's rate as well."""
    values: list[float] = []
    lasting = easy = hard = math.inf
    warming = 0.0
    for room in rooms:
        zone, now_c, reach_c, cold_c, capacity_kw, uncooled_c, idle_kw, per_job_kw, _, free = room
        centre, max_kw, kw_per_c = zone.setpoint_c, zone.max_power_kw, thermal.kw_per_c(zone, hours)
        to_centre_kw = thermal.reaching_kw(zone, uncooled_c, now_c, centre, kw_per_c)
        below_c, above_c = (cold_c, reach_c) if free else (0.0, 0.0)
        headroom = 1 - (idle_kw + per_job_kw * jobs_kw) / max_kw
        if (need := idle_kw / max_kw / _SCARCE_NEED) < 1:
            below_c *= max(need, 0.0)
        if headroom < _SCARCE_HEADROOM:
            above_c = max(above_c * (2 * headroom / _SCARCE_HEADROOM - 1), -below_c)
        step_c = zone.rate_c_per_hour * hours if paced else math.inf
        high_c = min(max(now_c - centre + step_c, -below_c), above_c)
        low_c = min(max(now_c - centre - step_c, -below_c), above_c)
        least_kw, most_kw = to_centre_kw - high_c * kw_per_c, to_centre_kw - low_c * kw_per_c
        shed_kw = to_centre_kw - above_c * kw_per_c
        values += (centre - below_c, centre + above_c, least_kw, most_kw, shed_kw)
        if per_job_kw > 0:
            lasting = min(lasting, (capacity_kw - idle_kw) / per_job_kw)
            easy = min(easy, (capacity_kw - least_kw) / per_job_kw)
            at_edge = (capacity_kw - to_centre_kw + reach_c * kw_per_c) / per_job_kw
            hard = min(hard, at_edge) if at_edge >= 0 else hard
            warming = max(warming, -(to_centre_kw + cold_c * kw_per_c) / per_job_kw)
    coldest, warmest, least, most, shed = np.array(values, float).reshape(-1, 5).T.copy()
    return Band(
        coldest, warmest, least, most, shed, max(lasting, 0.0), max(easy, 0.0), hard, warming
    )
