"""How far each room may be moved over a span of time, and how much job heat the rooms can take."""

import math
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.zones import Zones
from edgectl.model.arrays import Flags, Floats, within

# A unit this close to its full power is about to lose the room, so it stores cold and spends none.
_SCARCE_HEADROOM = 0.15
# A room that needs this little cooling could not be warmed again, so it is not cooled ahead.
_SCARCE_NEED = 0.03


class RoomStates(NamedTuple):
    zones: Zones
    temperature_c: Floats  # θ
    reach_c: Floats  # Δ, less the margin
    cold_reach_c: Floats  # the same below the setpoint
    capacity_kw: Floats  # p_m, or what a failing unit still delivers
    uncooled_c: Floats  # where it would settle with no cooling and no jobs
    idle_kw: Floats  # p_0 with no jobs
    extra_kw_per_c: Floats  # g
    free: Flags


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


def band_of(rooms: RoomStates, jobs_kw: float, hours: float, paced: bool) -> Band:
    """`jobs_kw` must run in any case. If `paced`, the powers keep to each room's rate as well."""
    zones, idle_kw = rooms.zones, rooms.idle_kw
    centre_c, kw_per_c = zones.setpoint_c, thermal.kw_per_c(zones, hours)
    centre_kw = thermal.reaching_kw(
        zones, rooms.uncooled_c, rooms.temperature_c, centre_c, kw_per_c
    )
    need = within(idle_kw / zones.max_kw / _SCARCE_NEED, 0.0, 1.0)
    below_c = rooms.cold_reach_c * rooms.free * need
    headroom = 1 - (idle_kw + zones.per_job_kw * jobs_kw) / zones.max_kw
    warmth = np.minimum(2 * headroom / _SCARCE_HEADROOM - 1, 1.0)
    above_c = np.maximum(rooms.reach_c * rooms.free * warmth, -below_c)
    step_c = zones.rate_c_per_hour * hours if paced else math.inf
    off_c = rooms.temperature_c - centre_c
    least_kw = centre_kw - within(off_c + step_c, -below_c, above_c) * kw_per_c

    heated = zones.per_job_kw > 0

    def as_jobs_kw(cooling_kw: Floats) -> list[float]:
        jobs: list[float] = (cooling_kw[heated] / zones.per_job_kw[heated]).tolist()
        return jobs

    at_edge_kw = as_jobs_kw(rooms.capacity_kw - centre_kw + rooms.reach_c * kw_per_c)
    return Band(
        coldest_c=centre_c - below_c,
        warmest_c=centre_c + above_c,
        least_kw=least_kw,
        most_kw=centre_kw - within(off_c - step_c, -below_c, above_c) * kw_per_c,
        shed_kw=centre_kw - above_c * kw_per_c,
        lasting_jobs_kw=max(min(as_jobs_kw(rooms.capacity_kw - idle_kw), default=math.inf), 0.0),
        easy_jobs_kw=max(min(as_jobs_kw(rooms.capacity_kw - least_kw), default=math.inf), 0.0),
        hard_jobs_kw=min([kw for kw in at_edge_kw if kw >= 0], default=math.inf),
        warming_jobs_kw=max([0.0, *as_jobs_kw(-centre_kw - rooms.cold_reach_c * kw_per_c)]),
    )
