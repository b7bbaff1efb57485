"""No billed peak is set that no control would have avoided, even if everything is let go at once.

A peak is free to reach if it is paid for already, or if the site would have set it with no control.
"""

import math
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.tariff.demand import paid_peaks_kw
from edgectl.control.tariff.rates import Charge, Tariff, period_after
from edgectl.model.arrays import total
from edgectl.model.feedback import Demand
from edgectl.model.state import PeakHeadroom
from edgectl.model.times import DAY, HOUR

_BACKLOG_SECONDS = DAY / 2  # in which held work can be caught up
_WARMTH_SECONDS = 2 * HOUR  # in which a room can be cooled back


class FreePeaks(NamedTuple):
    tariff: Tariff
    metered: Demand
    uncontrolled: Demand

    def of(self, charge: Charge, period: str) -> float:
        return max(
            charge.billed_kw(period, paid_peaks_kw(charge, self.tariff, demand))
            for demand in (self.metered, self.uncontrolled)
        )

    def lowest_kw(self, start: float, end: float) -> float:
        """Of the charges whose windows touch this span, in each billing period that it touches."""
        tariff, first = self.tariff, self.tariff.period_of(start)
        turn = min(tariff.period_start(period_after(first)), end)
        lowest_kw = math.inf
        for period, span in ((first, (start, turn)), (period_after(first), (turn, end))):
            if span[0] < span[1]:
                touched = tariff.in_window(np.array(span))[:, 0] > 0
                for charge in tariff.charges:
                    if touched[charge.row]:
                        lowest_kw = min(lowest_kw, self.of(charge, period))
        return lowest_kw


class Imports(NamedTuple):
    """What the site would import with its rooms at their setpoints and its batteries idle."""

    fixed_kw: float  # now, with no jobs
    highest_fixed_kw: float  # the same in the worst hour of late
    baseline_jobs_kw: float  # the jobs' power now, with no control
    released_jobs_kw: float  # ... and if the setpoints expired


def peak_headroom(
    peaks: FreePeaks, rooms: Rooms, imports: Imports, now: float, slot_end: float
) -> PeakHeadroom:
    """Rooms and jobs are let go together, so each gets what the other leaves."""
    interval_hours = min(charge.interval_seconds for charge in peaks.tariff.charges) / HOUR
    with_cooling = 1 + total(rooms.per_job_kw)
    spare_kw = total(rooms.max_kw - rooms.with_jobs(rooms.idle_kw, imports.baseline_jobs_kw))
    warm_kwh = total(np.maximum(rooms.temperature_c - rooms.setpoint_c, 0.0) * rooms.kwh_per_c)
    rebound_kw = min(warm_kwh / interval_hours, spare_kw)

    for_jobs_kw = peaks.lowest_kw(now, now + _BACKLOG_SECONDS) - imports.highest_fixed_kw
    for_rooms_kw = peaks.lowest_kw(now, slot_end + _WARMTH_SECONDS) - imports.fixed_kw
    for_rooms_kw = max(for_rooms_kw - imports.released_jobs_kw * with_cooling, 0.0)
    this_slot_kw = peaks.lowest_kw(now, slot_end) - imports.fixed_kw
    recovery_kw = max(this_slot_kw - imports.baseline_jobs_kw * with_cooling, 0.0)
    kwh_per_c = max(total(rooms.kwh_per_c), 1e-9)
    return PeakHeadroom(
        released_jobs_kw=max(for_jobs_kw - rebound_kw, 0.0) / with_cooling,
        jobs_kw=max(this_slot_kw, 0.0) / with_cooling,
        warm_c=math.inf if spare_kw <= for_rooms_kw else for_rooms_kw * interval_hours / kwh_per_c,
        cooling_c_per_hour=recovery_kw / kwh_per_c,
    )


def within_peak_headroom(rooms: Rooms, headroom: PeakHeadroom, recovery_hours: float) -> Rooms:
    """A room that is too warm already is cooled back only as fast as sets no peak itself."""
    if headroom.warm_c == math.inf:
        return rooms
    recovered_c = headroom.cooling_c_per_hour * recovery_hours if recovery_hours else 0.0
    warm_c = rooms.temperature_c - rooms.setpoint_c - recovered_c
    return rooms.no_warmer_than(np.maximum(warm_c, headroom.warm_c))
