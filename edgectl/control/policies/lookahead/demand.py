"""The demand charge in a plan.

A month's peak is usually set by a burst of jobs that no forecast saw. So the plan also pays, at a
lower weight, for the peak that such a burst would make of it, and a little for work that waits.
"""

import numpy as np

from edgectl.control.fleet import steady_kw
from edgectl.control.lp.site import Peaks, SiteProgram
from edgectl.control.policies.choice import Situation
from edgectl.control.policies.lookahead.forecast import Forecast
from edgectl.model.arrays import Floats
from edgectl.model.times import DAY, HOUR

_SHARE_OF_LAST_PEAK = 0.97  # is taken as paid already; below 1, so that peaks can come down
_BURST_WEIGHT = 0.25
_BURST_SIZE = 0.3  # of the gap between the busiest pace of arrivals and the usual one
_BURST_BUILDS_HOURS = 14.0
_CAUTION = 8.0  # how many times its share of the charge the horizon bears
WAITING_COST = 0.06  # per MWh and hour, for each unit of the charge per kW


def add_demand_charge(
    program: SiteProgram, situation: Situation, edges: Floats, expected: Forecast
) -> int:
    """The column of this month's peak."""
    fleet, peak = situation.fleet, situation.state.peak
    end = situation.tariff.period_end(situation.snapshot.slot_start)
    period = (edges[:-1] >= end).astype(np.intp)
    # A higher peak serves the whole rest of its month, and the horizon is only a part of that.
    share = _CAUTION * (edges[-1] - edges[0]) / np.array([end - edges[0], 30 * DAY])
    per_kw = situation.tariff.demand_per_kw * np.minimum(share, 1.0)

    # A peak that this load and these jobs could not have caused is not expected again.
    busiest_kw = fleet.jobs.ledger.busiest_kw
    likely_kw = steady_kw(fleet.rooms, float(expected.load_kw.max()), busiest_kw)
    paid_kw = max(peak.kw, min(_SHARE_OF_LAST_PEAK * (peak.previous_kw or 0.0), likely_kw))
    paid = np.array([paid_kw, min(_SHARE_OF_LAST_PEAK * paid_kw, likely_kw)])

    built = np.minimum((edges[:-1] - edges[0]) / HOUR / _BURST_BUILDS_HOURS, 1.0)
    burst_kw = _BURST_SIZE * max(busiest_kw - expected.arrivals_kw, 0.0) * built
    program.add_peaks(Peaks(period, per_kw * _BURST_WEIGHT, paid, burst_kw))
    return int(program.add_peaks(Peaks(period, per_kw * (1 - _BURST_WEIGHT), paid))[0])
