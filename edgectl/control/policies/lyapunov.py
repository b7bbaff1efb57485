"""The `lyapunov` policy: a queue step, tempered for the demand charge and for coming events."""

import numpy as np

from edgectl.control.fleet import jobs_under_kw, steady_kw
from edgectl.control.p3 import drift_plus_penalty
from edgectl.control.policies import tuned
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.none import baseline_dispatch
from edgectl.control.projection import Dispatch, between, demand_kw, within_ranges
from edgectl.model.arrays import total
from edgectl.model.snapshot import Event
from edgectl.model.times import HOUR

_READY_HOURS = 2.0  # rooms and batteries fill this long before an event, beyond what filling takes
_SHARE_OF_LAST_MONTH = 0.85


def choose(situation: Situation) -> Choice:
    choice = (tuned.choose if situation.site.control.v == "auto" else _algorithm_1)(situation)
    dispatch = choice.dispatch
    if situation.tariff.demand_per_kw:
        dispatch = _sparing_the_peak(situation, dispatch)
    for event in situation.snapshot.events:
        if event.start > situation.snapshot.time:
            dispatch = _ready_for(situation, dispatch, event)
    return choice if dispatch is choice.dispatch else choice._replace(dispatch=dispatch)


def _sparing_the_peak(situation: Situation, dispatch: Dispatch) -> Dispatch:
    """Stay under the peak that will be paid for anyway, and put off no more than fits under it."""
    fleet = situation.fleet
    cap_kw = peak_target_kw(situation)
    later_kw = jobs_under_kw(cap_kw, fleet.rooms, fleet.load_kw) - fleet.jobs.ledger.busiest_kw
    in_time_kw = fleet.work.must_run_kw(max(later_kw, 0.0))
    # Half of each battery is kept for the peak; the projection may spend it, the price may not.
    batteries = fleet.batteries
    kept_kw = batteries.power_to_reach(
        (batteries.reserve_kwh + batteries.capacity_kwh) / 2, fleet.hours
    )
    return dispatch._replace(
        jobs_kw=np.maximum(dispatch.jobs_kw, in_time_kw),
        battery_kw=np.maximum(dispatch.battery_kw, kept_kw),
        import_cap_kw=cap_kw,
    )


def _ready_for(situation: Situation, dispatch: Dispatch, event: Event) -> Dispatch:
    """Do now the work that would fall due in the event, and meet it with cold rooms, charged."""
    fleet, now = situation.fleet, situation.snapshot.time
    work, batteries = fleet.work, fleet.batteries
    slot_hours = situation.site.control.slot_seconds / HOUR
    until, over = (event.start - now) / HOUR, (event.end - now) / HOUR
    lost_hours = np.maximum(np.minimum(work.due_hours, over + slot_hours) - until, 0.0)
    caught = (lost_hours > 0) & (work.laxity_hours - lost_hours < _READY_HOURS + 2 * slot_hours)
    filling_hours = (batteries.capacity_kwh - batteries.reserve_kwh) / np.maximum(
        batteries.charge_kw, 1e-9
    )
    soon = until - slot_hours - _READY_HOURS
    return dispatch._replace(
        cooling_kw=fleet.rooms.band.most_kw if soon <= 0 else dispatch.cooling_kw,
        jobs_kw=np.where(caught, work.ceiling_kw, dispatch.jobs_kw),
        battery_kw=np.where(soon <= filling_hours, fleet.batteries.high_kw, dispatch.battery_kw),
    )


def peak_target_kw(situation: Situation) -> float:
    fleet, peak = situation.fleet, situation.state.peak
    steady = steady_kw(fleet.rooms, fleet.load_kw, total(fleet.jobs.ledger.pace_kw))
    return max(
        peak.kw, _SHARE_OF_LAST_MONTH * (peak.previous_kw or 0.0), steady - fleet.solar.available_kw
    )


def _algorithm_1(situation: Situation) -> Choice:
    """The paper's: one queue for the merged battery, a fixed V, and P3."""
    fleet, queue, demand = situation.fleet, situation.queue, situation.baseline.demand_kw
    flows = drift_plus_penalty(
        queue.queue_kwh,
        queue.v,
        situation.price_per_mwh / 1000,
        demand * fleet.hours,
        fleet.solar.available_kw * fleet.hours,
        situation.battery.charge_limit_kwh,
        situation.battery.discharge_limit_kwh,
    )
    target_kw = demand + flows.net_charge / fleet.hours
    rest = within_ranges(fleet, baseline_dispatch(fleet, situation.baseline))
    end = situation.highest if target_kw > demand_kw(fleet, rest) else situation.lowest
    cheap = situation.price_per_mwh < queue.threshold_per_mwh
    reason = (
        f"The price of {situation.price_per_mwh:.2f} is {'below' if cheap else 'not below'} the "
        f"queue's threshold of {queue.threshold_per_mwh:.2f} per MWh."
    )
    threshold = queue.threshold_per_mwh
    return Choice(
        "lyapunov",
        between(fleet, rest, end, target_kw),
        reason,
        urgency_cutoff=0.0 if cheap else 1.0,
        room_thresholds=np.full(len(fleet.rooms.zones), threshold),
        jobs_threshold=threshold,
        battery_thresholds=np.full(len(fleet.batteries.names), threshold),
    )
