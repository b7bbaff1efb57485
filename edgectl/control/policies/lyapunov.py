"""The `lyapunov` policy: a queue step, tempered for the demand charge and for coming events."""

import numpy as np

from edgectl.control.assets.jobs.headroom import Headroom, under
from edgectl.control.assets.jobs.workload import arrivals_kw
from edgectl.control.policies import tuned, whole_jobs
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.expected_prices import has_daily_shape
from edgectl.control.policies.none import baseline_dispatch
from edgectl.control.policies.outlook import Outlook, outlook_of
from edgectl.control.policies.p3 import drift_plus_penalty
from edgectl.control.policies.peaks import BatteryPool, peak_reserve_kwh
from edgectl.control.safety.projection import Dispatch, between, demand_kw, within_ranges
from edgectl.model.snapshot import Event
from edgectl.model.times import HOUR

_READY_HOURS = 2.0  # rooms and batteries fill this long before an event, beyond what filling takes
_KEPT_SHARE = 0.3
_BUSIEST_SHARE = 0.7


def choose(situation: Situation) -> Choice:
    auto, charged = situation.site.control.v == "auto", bool(situation.tariff.charges)
    foreseen = auto and _prices_are_foreseen(situation)
    outlook = outlook_of(situation) if charged or foreseen else None
    if auto:
        choice = tuned.choose(situation, outlook if foreseen else None)
    else:
        choice = _algorithm_1(situation)
    if charged and outlook:
        choice = _sparing_the_peaks(situation, choice, outlook)
    dispatch = choice.dispatch
    for event in situation.snapshot.events:
        if event.binds and event.start > situation.snapshot.time:
            dispatch = _ready_for(situation, dispatch, event)
    return choice if dispatch is choice.dispatch else choice._replace(dispatch=dispatch)


def _prices_are_foreseen(situation: Situation) -> bool:
    """Whether anything tells the dear hours ahead from the cheap ones."""
    snapshot, slot = situation.snapshot, situation.site.control.slot_seconds
    next_slot = snapshot.slot_start + slot, snapshot.slot_start + 2 * slot
    return (
        snapshot.prices.mean(*next_slot) is not None
        or bool(snapshot.likely_peaks)
        or has_daily_shape(situation.state.history, situation.tariff)
    )


def _sparing_the_peaks(situation: Situation, choice: Choice, outlook: Outlook) -> Choice:
    """Stay under the caps, and put off no more than fits under them."""
    fleet, dispatch, batteries = situation.fleet, choice.dispatch, situation.fleet.batteries
    usual = outlook.usual
    assert usual
    room_kw = usual.jobs_room_kw(fleet, fleet.cluster_kw)
    room_kw = np.maximum(room_kw - _BUSIEST_SHARE * arrivals_kw(fleet.work, fleet.jobs.ledger), 0.0)
    pressed = under(
        fleet.work, Headroom(outlook.edges, room_kw), most_kw := float(room_kw[1:].max())
    )[0]
    # Some of each battery is kept for a peak that nobody saw coming. No price may spend that.
    usable_kwh = batteries.capacity_kwh - batteries.reserve_kwh
    needed_kwh = peak_reserve_kwh(
        BatteryPool.of(batteries), usual.cap_kw - usual.demand_kw, outlook.hours
    )
    kept = min(_KEPT_SHARE + needed_kwh / max(BatteryPool.of(batteries).most_kwh, 1e-9), 1.0)
    kept_kw = batteries.power_to_reach(batteries.reserve_kwh + kept * usable_kwh, fleet.hours)
    dispatch = dispatch._replace(
        jobs_kw=np.maximum(dispatch.jobs_kw, pressed.must_run_kw(most_kw)),
        battery_kw=np.maximum(dispatch.battery_kw, kept_kw),
        import_cap_kw=float(usual.cap_kw[0]) - situation.snapshot.swing_kw,
    )
    choice = choice._replace(dispatch=dispatch, caps_kw=usual.caps_kw)
    edges = outlook.start + HOUR * outlook.edges
    return whole_jobs.sparing_the_peaks(
        situation, choice, edges, outlook.price_per_mwh, usual.fixed_kw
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
        f"site's threshold of {queue.threshold_per_mwh:.2f} per MWh."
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
