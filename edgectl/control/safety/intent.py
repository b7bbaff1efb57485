"""What a tick asks for before its limits are applied: the decision, or else the baseline."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.battery.reading import gains
from edgectl.control.assets.jobs.expiry import baseline_running_kw
from edgectl.control.assets.jobs.ledger import carried, rows_of
from edgectl.control.assets.jobs.starts import StartCosts
from edgectl.control.assets.jobs.work import Work
from edgectl.control.assets.room.tracking import Course, on_course_kw
from edgectl.control.safety.fleet import Fleet, steady_kw
from edgectl.control.safety.peaks import FreePeaks
from edgectl.control.safety.power_caps import shed_for_price_kw
from edgectl.control.safety.projection import Dispatch, between, demand_kw, within_ranges
from edgectl.control.state import Feedback
from edgectl.control.tariff.demand import running_cap_kw
from edgectl.control.tariff.rates import tariff_of
from edgectl.model import replace
from edgectl.model.arrays import Floats, some, total
from edgectl.model.decision import Decision
from edgectl.model.feedback import Demand
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import HOUR

_SAME_PRICE = 0.05  # a correction by less than this share changes nothing
_AT_THE_CAP_KW = 1.0
_SAME_SECONDS = 0.001
_NOT_AHEAD: Mapping[str, float] = MappingProxyType({})


class Intent(NamedTuple):
    dispatch: Dispatch
    course: Course
    start_at: Floats  # for each job; NaN where none was planned
    price_per_mwh: float = 0.0
    corrections: tuple[str, ...] = ()
    selling: bool = False
    ahead_kw: Mapping[str, float] = _NOT_AHEAD  # by which each slow group comes down for a price


def baseline_intent(snapshot: Snapshot, fleet: Fleet, site: Site, cap_kw: float) -> Intent:
    """Off the grid, work that was put off stays so for as long as its deadline allows."""
    work, course = fleet.work, Course(snapshot.time, snapshot.time)
    jobs_kw = work.ceiling_kw
    if snapshot.belief.off_grid:
        jobs_kw = jobs_kw * (fleet.jobs.ledger.baseline_left_kwh > 1e-6)
    idle_kw = np.zeros(len(fleet.batteries.names))
    dispatch = Dispatch(jobs_kw, _cooling_kw(fleet, course, snapshot, site), idle_kw, cap_kw)
    return Intent(dispatch, course, np.full(len(jobs_kw), np.nan))


def decided_intent(
    decision: Decision, snapshot: Snapshot, fleet: Fleet, site: Site, feedback: Feedback
) -> Intent:
    """If the slot's price has been corrected, what no longer pays is stopped."""
    old = new = (decision.price_per_mwh or 0.0) + decision.adder_per_mwh
    if snapshot.slot_start == decision.slot_start and snapshot.price_per_mwh is not None:
        span = decision.slot_start, decision.slot_end
        new = tariff_of(site).prices_over(snapshot.price_per_mwh, *span, snapshot.likely_peaks)[0]
    jobs_kw, start_at = _planned_jobs(decision, fleet.work, snapshot.time)
    zones, planned = decision.zones, {action.name: action.power_kw for action in decision.batteries}
    corrections: tuple[str, ...] = ()
    if abs(new - old) > max(_SAME_PRICE * abs(old), 1.0) and decision.policy != "none":
        corrections = ("The price was corrected, and what no longer paid was stopped.",)
        rise, usual = math.copysign(1.0, new - old), _usual_price(decision, old)

        def crossed(threshold: float | None) -> bool:
            return rise * (new - (usual if threshold is None else threshold)) > 0

        if decision.jobs and crossed(decision.jobs.threshold_per_mwh):
            jobs_kw, start_at = fleet.work.ceiling_kw * (rise < 0), np.full(len(jobs_kw), np.nan)
        for action in decision.batteries:
            if rise * action.power_kw > 0 and crossed(action.threshold_per_mwh):
                planned[action.name] = 0.0
        zones = tuple(
            z
            for z in zones
            if rise * (z.power_kw - z.baseline_kw) <= 0 or not crossed(z.threshold_per_mwh)
        )

    course, demand = Course(decision.time, decision.slot_end, zones), feedback.demand
    battery_kw = np.array([planned.get(name, 0.0) for name in fleet.batteries.names])
    dispatch = Dispatch(
        jobs_kw,
        _cooling_kw(fleet, course, snapshot, site),
        battery_kw / gains(fleet.batteries, feedback.batteries),
        _demand_cap_kw(decision, site, demand, snapshot),
    )
    if fleet.groups.members and decision.policy != "none":
        dispatch = _with_power_caps(dispatch, decision, snapshot, fleet, site, demand)
    if total(dispatch.battery_kw) < 0 and dispatch.import_cap_kw < math.inf:
        dispatch = _no_discharge_beyond_the_cap(decision, fleet, dispatch)
    if new >= 0 and decision.policy != "none":
        dispatch = _storing_spare_solar(fleet, dispatch)
    selling = bool(decision.balance and decision.balance.batteries_export)
    ahead_kw = {action.name: action.ahead_kw for action in decision.power_caps}
    return Intent(dispatch, course, start_at, new, corrections, selling, ahead_kw)


def _with_power_caps(
    dispatch: Dispatch,
    decision: Decision,
    snapshot: Snapshot,
    fleet: Fleet,
    site: Site,
    demand: Demand,
) -> Dispatch:
    """The slot's rule, on what the groups draw now. A likely peak may fill only a part of it."""
    assert snapshot.price_per_mwh is not None
    span = snapshot.time, snapshot.time + 2 * site.control.tick_seconds
    price = tariff_of(site).prices_over(snapshot.price_per_mwh, *span, snapshot.likely_peaks)[0]
    caps_kw = decision.balance.work_caps_kw if decision.balance else {}
    return dispatch._replace(
        shed_kw=shed_for_price_kw(fleet, price),
        work_cap_kw=work_cap_kw(caps_kw, snapshot, site, demand),
    )


def work_cap_kw(
    caps_kw: Mapping[str, float], snapshot: Snapshot, site: Site, demand: Demand
) -> float:
    if not caps_kw:
        return math.inf
    return running_cap_kw(
        caps_kw, tariff_of(site), demand, snapshot.time, snapshot.belief.margin_kw
    )


def _cooling_kw(fleet: Fleet, course: Course, snapshot: Snapshot, site: Site) -> Floats:
    return on_course_kw(
        fleet.rooms, course, snapshot.time, 2 * site.control.reaction_seconds / HOUR
    )


def _usual_price(decision: Decision, otherwise: float) -> float:
    if decision.plan:
        return float(np.median(decision.plan.price_per_mwh)) + decision.adder_per_mwh
    return decision.queue.threshold_per_mwh if decision.queue else otherwise


def _demand_cap_kw(decision: Decision, site: Site, demand: Demand, snapshot: Snapshot) -> float:
    if (balance := decision.balance) is None:
        return math.inf
    if balance.charge_caps_kw:
        return running_cap_kw(
            balance.charge_caps_kw,
            tariff_of(site),
            demand,
            snapshot.time,
            snapshot.belief.margin_kw,
        )
    cap_kw = balance.demand_cap_kw
    if cap_kw is None and balance.import_cap_kw != balance.import_limit_kw:  # as format 1 kept it
        cap_kw = balance.import_cap_kw
    return math.inf if cap_kw is None else cap_kw


def standing_cap_kw(snapshot: Snapshot, fleet: Fleet, site: Site, feedback: Feedback) -> float:
    """The cap with no decision: the last one of this billing period.

    Before there is one, only what was put off or stored is kept from setting a peak.
    """
    tariff, now, margin_kw = tariff_of(site), snapshot.time, snapshot.belief.margin_kw
    if not tariff.charges or site.control.policy == "none" or snapshot.belief.off_grid:
        return math.inf
    demand, period = feedback.demand, tariff.period_of(now)
    if snapshot.grid_kw is None:  # What the interval had to spare may be gone.
        demand = replace(demand, running={})
    if feedback.caps.period == period:
        return running_cap_kw(feedback.caps.caps_kw, tariff, demand, now, margin_kw)
    peaks = FreePeaks(tariff, demand, feedback.baseline_demand)
    caps_kw = {charge.name: peaks.of(charge, period) for charge in tariff.charges}
    jobs_kw = baseline_running_kw(fleet.work, fleet.jobs.ledger, site.cluster_kw)
    baseline_kw = steady_kw(fleet.rooms, fleet.load_kw, jobs_kw) - fleet.solar.available_kw
    free_kw = running_cap_kw(caps_kw, tariff, demand, now, margin_kw)
    return max(free_kw, baseline_kw + _AT_THE_CAP_KW)


def spending_cap_kw(
    decision: Decision, fleet: Fleet, snapshot: Snapshot, site: Site, demand: Demand
) -> float:
    """How far a price may take the import under the demand charges.

    A cap above what is paid for rests on the load that the decision saw, and counts only as far as
    that has been borne out. A restless load is left room besides.
    """
    balance, belief = decision.balance, snapshot.belief
    if not (balance and balance.charge_caps_kw):
        return math.inf
    unsure_kw = max(balance.load_kw - fleet.load_kw, 0.0) + belief.load_error_kw
    caps_kw = {name: kw - unsure_kw for name, kw in balance.charge_caps_kw.items()}
    jump_kw = belief.doubt_kw
    return running_cap_kw(
        caps_kw, tariff_of(site), demand, snapshot.time, belief.margin_kw, jump_kw
    )


def _no_discharge_beyond_the_cap(decision: Decision, fleet: Fleet, dispatch: Dispatch) -> Dispatch:
    """A discharge that was planned for the cap ends with its need."""
    assert decision.balance
    planned_kw = decision.balance.demand_cap_kw
    if planned_kw is None or decision.balance.purchase_kw < planned_kw - _AT_THE_CAP_KW:
        return dispatch
    aim_kw = min(planned_kw, dispatch.import_cap_kw)
    idle_kw = fleet.batteries.within_range(np.maximum(dispatch.battery_kw, 0))
    dispatch = within_ranges(fleet, dispatch)
    idle = dispatch._replace(battery_kw=idle_kw)
    return between(fleet, idle, dispatch, aim_kw + fleet.solar.available_kw)


def _storing_spare_solar(fleet: Fleet, dispatch: Dispatch) -> Dispatch:
    if not fleet.batteries.names or fleet.solar.free_kw <= fleet.load_kw:
        return dispatch
    dispatch = within_ranges(fleet, dispatch)
    if demand_kw(fleet, dispatch) >= fleet.solar.free_kw:
        return dispatch
    return between(
        fleet,
        dispatch,
        dispatch._replace(battery_kw=fleet.batteries.high_kw),
        fleet.solar.free_kw,
    )


def _planned_jobs(decision: Decision, work: Work, now: float) -> tuple[Floats, Floats]:
    """Each job's power and start.

    One that arrived since the decision goes by its urgency, or if it runs whole by the same prices.
    """
    if (planned := decision.jobs) is None:
        return work.ceiling_kw, np.full(len(work.jobs), np.nan)
    row = rows_of(planned.jobs.ids, work.jobs.ids)
    newcomers_kw = work.urgent_kw(planned.urgency_cutoff)
    power_kw = np.where(row >= 0, carried(planned.power_kw, row, 0.0), newcomers_kw)
    start_at = carried(planned.start_at, row, np.nan)
    if planned.start_prices and some(new := work.waiting & (row < 0)):
        costs = StartCosts(work, new, planned.start_prices, now)
        start_at[new], power_kw[new] = (now + HOUR * costs.edges[costs.cheapest()]).round(3), 0.0
    starting = work.waiting & ((power_kw > 0) | (start_at <= now + _SAME_SECONDS))
    return np.where(starting | work.jobs.contended, work.ceiling_kw, power_kw), start_at
