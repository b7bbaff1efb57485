"""What waiting work and an empty battery cost, when a burst of jobs could set a new peak.

A burst is work, and fills every hour under the cap. What the site owes when it comes is added to
it. So a kWh owed costs a share of the demand charge, as far as the burst would not fit under the
peak that is paid for. Where it would fit, owing is free.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgectl.control.policies.peaks import BatteryPool, Standing
from edgectl.control.safety.fleet import Fleet
from edgectl.model.arrays import Floats, total
from edgectl.model.times import DAY, HOUR

_BURST_EVERY_HOURS = 7 * 24.0
_BURST_LASTS_HOURS = DAY / HOUR


class Risk(NamedTuple):
    """Per MWh and hour."""

    waiting_cost: float = 0.0  # of work
    holding_worth: float = 0.0  # of stored energy


def risk_of(fleet: Fleet, charges: Sequence[Standing], edges: Floats, fixed_kw: Floats) -> Risk:
    """`fixed_kw` is the import in each step with no jobs."""
    with_cooling, storage = 1 + total(fleet.rooms.per_job_kw), BatteryPool.of(fleet.batteries)
    owed_kw = with_cooling * total(fleet.work.jobs.remaining_kwh) / _BURST_LASTS_HOURS
    soon = edges[:-1] < edges[0] + _BURST_LASTS_HOURS * HOUR
    hours, waiting_cost, holding_worth = np.diff(edges) / HOUR * soon, 0.0, 0.0
    for charge in charges:
        window_hours = float(hours @ charge.steps)
        share = window_hours / total(hours)  # the narrower a window, the more work can leave it
        burst_kw = share * with_cooling * fleet.jobs.ledger.busiest_kw
        if not burst_kw:
            continue
        usual_kwh = float(hours @ (fixed_kw * charge.steps)) - storage.held_kwh
        over_kw = usual_kwh / window_hours + share * owed_kw + burst_kw - charge.paid_kw
        exposed = min(max(over_kw / burst_kw, 0.0), 1.0)
        per_mwh = 1000 * charge.per_kw * exposed * share / (_BURST_EVERY_HOURS * _BURST_LASTS_HOURS)
        waiting_cost += per_mwh
        # A battery is of use against a burst only up to the burst's size.
        holding_worth += per_mwh * min(burst_kw * window_hours / max(storage.most_kwh, 1e-9), 1.0)
    return Risk(waiting_cost, holding_worth)
