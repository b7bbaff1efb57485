"""No control: the baseline that every saving is measured against."""

import math

import numpy as np

from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.virtual_battery import Baseline
from edgectl.control.safety.fleet import Fleet
from edgectl.control.safety.projection import Allocation, Dispatch


def baseline_dispatch(fleet: Fleet, baseline: Baseline) -> Dispatch:
    idle = np.zeros(len(fleet.batteries.names))
    return Dispatch(baseline.jobs_kw, fleet.rooms.idle_kw, idle)


def choose(situation: Situation) -> Choice:
    dispatch = baseline_dispatch(situation.fleet, situation.baseline)
    return Choice("none", dispatch, "The policy is none, so everything runs at its baseline.", 0.0)


def as_it_comes(fleet: Fleet, baseline: Baseline) -> Allocation:
    """The baseline, not projected: an uncontrolled site keeps no limit for our sake."""
    solar_kw = fleet.solar.used_kw(baseline.demand_kw, math.inf, held_back=False)
    dispatch, jobs_kw = baseline_dispatch(fleet, baseline), baseline.jobs_total_kw
    return Allocation(dispatch, baseline.cooling_kw, jobs_kw, baseline.demand_kw, solar_kw)
