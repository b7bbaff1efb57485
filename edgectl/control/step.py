"""The one decision function.

Safety narrows the range, the policy chooses inside it by price, and the projection has the last
word.
"""

import math

from edgectl.config.site import Site
from edgectl.control.assets.jobs.ledger import close_ledger
from edgectl.control.policies import actions, lyapunov, none
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.commitment import keeping_the_commitment
from edgectl.control.policies.delays import worth_the_wait
from edgectl.control.policies.learning import learn, month_peak_kw
from edgectl.control.policies.lookahead import policy as lookahead
from edgectl.control.policies.p3 import split
from edgectl.control.policies.power_caps import with_power_caps
from edgectl.control.policies.queue import paper_queue, tuned_queue
from edgectl.control.policies.step_test import with_step_tests
from edgectl.control.policies.virtual_battery import baseline_of, merge
from edgectl.control.safety.baseline import fallback_cause, left_at_baseline
from edgectl.control.safety.fleet import Fleet, fleet_for_decision, flexible_jobs, mean_ambient_c
from edgectl.control.safety.limits import event_limit_kw
from edgectl.control.safety.projection import (
    Allocation,
    demand_kw,
    highest,
    lowest,
    project,
    states_after,
)
from edgectl.control.state import State
from edgectl.control.tariff.demand import booked, settled
from edgectl.control.tariff.rates import cost_of, tariff_of
from edgectl.model import replace
from edgectl.model.arrays import total
from edgectl.model.decision import Balance, Decision, Mode, Policy
from edgectl.model.prices import PriceDistribution
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import Expectation
from edgectl.model.times import HOUR

_SHORTEST_SHARE_OF_A_SLOT = 0.01


def decide(snapshot: Snapshot, state: State, site: Site) -> tuple[Decision, State]:
    """Decide the rest of the snapshot's slot."""
    control = site.control
    slot_end = snapshot.slot_start + control.slot_seconds
    state = _with_peaks(state, snapshot, site)
    cause = fallback_cause(snapshot)
    if cause or snapshot.price_per_mwh is None:
        fallback = Decision(
            time=snapshot.time,
            slot_start=snapshot.slot_start,
            slot_end=slot_end,
            mode=Mode.FALLBACK,
            policy="none",
            shadow=control.shadow,
            reasons=(f"Everything runs at its baseline, because {cause}.",),
            price_per_mwh=snapshot.price_per_mwh,
            checks=tuple(snapshot.belief.checks),
        )
        return fallback, replace(state, expectation=None)

    hours = max(slot_end - snapshot.time, _SHORTEST_SHARE_OF_A_SLOT * control.slot_seconds) / HOUR
    fleet = fleet_for_decision(snapshot, site, state, hours)
    paid, sold = tariff_of(site).prices_over(
        snapshot.price_per_mwh, snapshot.slot_start, slot_end, snapshot.likely_peaks
    )
    situation = _situation(snapshot, state, site, fleet, paid, sold)
    choice = _choose(situation)
    if choice.policy == "none" and choice.tested is None:
        allocation = none.as_it_comes(fleet, situation.baseline)
    else:
        fleet = fleet._replace(jobs=fleet.jobs.sparing_the_bookings(choice.dispatch.jobs_kw))
        situation = situation._replace(fleet=fleet)
        allocation = project(fleet, choice.dispatch, paid, choice.selling)
    return _record(situation, choice, allocation, round(paid - snapshot.price_per_mwh, 9))


def _with_peaks(state: State, snapshot: Snapshot, site: Site) -> State:
    """Peaks go by the meter. A modelled plant has no ticks, so there the decision stands in."""
    tariff, feedback, last = tariff_of(site), state.feedback, state.expectation
    if feedback.time is not None:
        demand = settled(feedback.demand, tariff, snapshot.time)
        return replace(state, demand=demand, baseline_demand=feedback.baseline_demand)
    if last is None or last.slot_start >= snapshot.slot_start:
        return state
    span = last.slot_start, last.slot_start + site.control.slot_seconds
    import_kw = last.purchase_kw + last.swing_kw + snapshot.unplanned_kw
    demand = booked(state.demand, tariff, *span, max(import_kw, 0.0))
    baseline = state.baseline_demand
    if tariff.charges and last.baseline_kw is not None:
        baseline = booked(baseline, tariff, *span, max(last.baseline_kw + last.swing_kw, 0.0))
    return replace(state, demand=demand, baseline_demand=baseline)


def _choose(situation: Situation) -> Choice:
    policies = {Policy.NONE: none, Policy.LYAPUNOV: lyapunov, Policy.LOOKAHEAD: lookahead}
    choice: Choice = policies[situation.site.control.policy].choose(situation)
    for refine in (worth_the_wait, keeping_the_commitment, with_power_caps):
        choice = refine(situation, choice)
    return with_step_tests(situation, choice)


def _situation(
    snapshot: Snapshot,
    state: State,
    site: Site,
    fleet: Fleet,
    price_per_mwh: float,
    export_per_mwh: float,
) -> Situation:
    baseline, low, high = baseline_of(fleet, site), lowest(fleet), highest(fleet)
    battery = merge(
        fleet,
        demand_kw(fleet, high) - baseline.demand_kw,
        baseline.demand_kw - max(demand_kw(fleet, low), 0.0),
    )
    state = learn(state, snapshot, site, fleet, battery, price_per_mwh)
    assert state.extremes is not None
    prices = PriceDistribution.of(state.recent_prices)
    correction_kwh = battery.stored_kwh - state.expectation.stored_kwh if state.expectation else 0.0
    if site.control.v == "auto":
        queue = tuned_queue(battery, prices, state.extremes, correction_kwh)
    else:
        queue = paper_queue(battery.stored_kwh, site.control.v, state.extremes, correction_kwh)
    return Situation(
        site=site,
        tariff=tariff_of(site),
        snapshot=snapshot,
        state=state,
        fleet=fleet,
        baseline=baseline,
        battery=battery,
        price_per_mwh=price_per_mwh,
        export_per_mwh=export_per_mwh,
        prices=prices,
        queue=queue,
        lowest=low,
        highest=high,
    )


def _record(
    situation: Situation, choice: Choice, allocation: Allocation, adder: float
) -> tuple[Decision, State]:
    site, snapshot, state = situation.site, situation.snapshot, situation.state
    fleet, baseline, hours = situation.fleet, situation.baseline, situation.fleet.hours
    left_kwh, target_c, target_kwh = states_after(fleet, allocation)
    has_jobs = flexible_jobs(snapshot, site) is not None
    jobs = actions.job_actions(situation, choice, allocation) if has_jobs else None
    held = left_at_baseline(snapshot, site)
    balance = _balance(situation, choice, allocation)
    decision = Decision(
        time=snapshot.time,
        slot_start=snapshot.slot_start,
        slot_end=snapshot.slot_start + site.control.slot_seconds,
        mode=Mode.DEGRADED if held else Mode.OPTIMISING,
        policy=choice.policy,
        shadow=site.control.shadow,
        reasons=actions.reasons_for(choice.reason, held, balance, jobs),
        price_per_mwh=snapshot.price_per_mwh,
        adder_per_mwh=adder,
        balance=balance,
        flows=split(
            net_charge=(allocation.demand_kw - baseline.demand_kw) * hours,
            demand=baseline.demand_kw * hours,
            renewable=allocation.solar_kw * hours,
        ),
        queue=situation.queue,
        battery=situation.battery,
        zones=actions.zone_actions(situation, choice, allocation, target_c),
        jobs=jobs,
        batteries=actions.battery_actions(situation, choice, allocation, target_kwh),
        plan=choice.plan,
        power_caps=actions.power_cap_actions(situation, choice, allocation),
        checks=tuple(snapshot.belief.checks),
    )
    ledger = close_ledger(fleet.jobs.ledger, baseline.jobs_kw, hours, site.cluster_kw)
    ahead_kwh = total((ledger.baseline_left_kwh - left_kwh)[left_kwh > 1e-7])
    charge_kwh = total(target_kwh - fleet.batteries.reserve_kwh) if len(target_kwh) else 0.0
    expected_kwh = fleet.rooms.cold_kwh(target_c) + ahead_kwh + charge_kwh
    return decision, replace(
        state,
        queue_kwh=situation.queue.queue_kwh,
        expectation=Expectation(
            snapshot.slot_start,
            expected_kwh,
            balance.purchase_kw,
            snapshot.swing_kw,
            snapshot.belief.load_kw,
            balance.baseline_purchase_kw,
        ),
        peak_headroom=fleet.peak_headroom,
        ledger=replace(ledger, start_at=jobs.start_at) if jobs else state.ledger,
    )


def _balance(situation: Situation, choice: Choice, allocation: Allocation) -> Balance:
    fleet, dispatch, demand = situation.fleet, allocation.dispatch, situation.baseline.demand_kw
    prices = situation.price_per_mwh, situation.export_per_mwh
    wear_cost = fleet.batteries.wear_cost(dispatch.battery_kw, fleet.hours)
    if len(dispatch.shed_kw):
        wear_cost += total(fleet.groups.lost_per_hour(dispatch.shed_kw)) * fleet.hours
    purchase_kw = allocation.purchase_kw
    baseline_kw = max(demand - fleet.solar.available_kw, -fleet.solar.export_kw)
    events, now = situation.snapshot.events, situation.snapshot.time
    limit_kw = min(fleet.limits.rated_kw, event_limit_kw(events, now, now + fleet.hours * HOUR))
    cap_kw = min(limit_kw, dispatch.import_cap_kw)
    excess_kw = purchase_kw - fleet.limits.soft_kw - fleet.limits.margin_kw
    return Balance(
        load_kw=fleet.load_kw,
        demand_kw=demand,
        solar_available_kw=fleet.solar.available_kw,
        solar_used_kw=allocation.solar_kw,
        purchase_kw=purchase_kw,
        baseline_purchase_kw=baseline_kw,
        ambient_c=mean_ambient_c(situation.snapshot),
        cost=cost_of(purchase_kw * fleet.hours, *prices) + wear_cost,
        baseline_cost=cost_of(baseline_kw * fleet.hours, *prices),
        month_peak_kw=month_peak_kw(situation.state, situation.site, now),
        import_limit_kw=limit_kw if limit_kw < math.inf else None,
        import_cap_kw=cap_kw if cap_kw < math.inf else None,
        excess_kw=excess_kw if excess_kw > 1e-3 else 0.0,
        demand_cap_kw=dispatch.import_cap_kw if dispatch.import_cap_kw < math.inf else None,
        charge_caps_kw=dict(choice.caps_kw),
        batteries_export=choice.selling,
        work_caps_kw=dict(choice.work_caps_kw),
    )
