"""No control: the baseline that every saving is measured against."""

import numpy as np

from edgectl.control.batteries.fleet import Fleet
from edgectl.control.batteries.merged import Baseline
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.projection import Allocation, Wish


def baseline_wish(fleet: Fleet, baseline: Baseline) -> Wish:
    idle = np.zeros(len(fleet.cells.names))
    return Wish(fleet.rooms.idle_kw, baseline.jobs_kw, idle)


def choose(situation: Situation) -> Choice:
    wish = baseline_wish(situation.fleet, situation.baseline)
    return Choice("none", wish, "The policy is none, so everything runs at its baseline.", 0.0)


def as_it_comes(fleet: Fleet, baseline: Baseline) -> Allocation:
    """The baseline, not projected: an uncontrolled site keeps no limit for our sake."""
    solar_kw = min(fleet.solar_kw, baseline.demand_kw)
    wish, jobs_kw = baseline_wish(fleet, baseline), baseline.jobs_total_kw
    return Allocation(wish, baseline.cooling_kw, jobs_kw, baseline.demand_kw, solar_kw)
