"""The `lyapunov` policy: a queue step, tempered for the demand charge and for coming events."""

import numpy as np

from edgectl.control.batteries.fleet import jobs_under_kw
from edgectl.control.policies import paper, tuned
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.peak import peak_target_kw
from edgectl.control.projection import Wish
from edgectl.model.snapshot import Event
from edgectl.model.times import HOUR

_READY_HOURS = 2.0  # rooms and batteries fill this long before an event, beyond what filling takes


def choose(situation: Situation) -> Choice:
    choice = (tuned.choose if situation.site.control.v == "auto" else paper.choose)(situation)
    wish = choice.wish
    if situation.site.market.demand_charge_per_kw_month:
        wish = _sparing_the_peak(situation, wish)
    for event in situation.snapshot.events:
        if event.start > situation.snapshot.time:
            wish = _ready_for(situation, wish, event)
    return choice if wish is choice.wish else choice._replace(wish=wish)


def _sparing_the_peak(situation: Situation, wish: Wish) -> Wish:
    """Stay under the peak that will be paid for anyway, and put off no more than fits under it."""
    fleet = situation.fleet
    cap_kw = peak_target_kw(situation)
    later_kw = jobs_under_kw(cap_kw, fleet.rooms, fleet.load_kw) - fleet.ledger.busiest_kw
    in_time_kw = fleet.work.must_run_kw(max(later_kw, 0.0))
    # Half of each battery is kept for the peak; the projection may spend it, the price may not.
    cells = fleet.cells
    kept_kw = cells.power_to_reach((cells.reserve_kwh + cells.capacity_kwh) / 2, fleet.hours)
    return wish._replace(
        jobs_kw=np.maximum(wish.jobs_kw, in_time_kw),
        cells_kw=np.maximum(wish.cells_kw, kept_kw),
        import_cap_kw=cap_kw,
    )


def _ready_for(situation: Situation, wish: Wish, event: Event) -> Wish:
    """Do now the work that would fall due in the event, and meet it with cold rooms, charged."""
    fleet, now = situation.fleet, situation.snapshot.time
    work, cells = fleet.work, fleet.cells
    slot_hours = situation.site.control.slot_seconds / HOUR
    until, over = (event.start - now) / HOUR, (event.end - now) / HOUR
    lost_hours = np.maximum(np.minimum(work.due_hours, over + slot_hours) - until, 0.0)
    caught = (lost_hours > 0) & (work.laxity_hours - lost_hours < _READY_HOURS + 2 * slot_hours)
    filling_hours = (cells.capacity_kwh - cells.reserve_kwh) / cells.max_kw
    soon = until - slot_hours - _READY_HOURS
    return wish._replace(
        cooling_kw=fleet.band.most_kw if soon <= 0 else wish.cooling_kw,
        jobs_kw=np.where(caught, work.ceiling_kw, wish.jobs_kw),
        cells_kw=np.where(soon <= filling_hours, fleet.most_cells_kw, wish.cells_kw),
    )
