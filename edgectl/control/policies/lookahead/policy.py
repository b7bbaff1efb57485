"""Plans the horizon and asks for its first slot. If that fails, the Lyapunov step decides."""

import math

import numpy as np

from edgectl.control.assets.solar import plan_solar
from edgectl.control.fleet import event_limit_kw
from edgectl.control.history import mean_ambient_c
from edgectl.control.lp.program import Unsolved
from edgectl.control.lp.site import (
    EVENT_PENALTY,
    SITE_PENALTY,
    Horizon,
    SiteProgram,
)
from edgectl.control.policies import lyapunov
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.lookahead.demand import WAITING_COST, add_demand_charge
from edgectl.control.policies.lookahead.forecast import Forecast, edges_from, forecast
from edgectl.control.projection import Dispatch
from edgectl.model.arrays import Floats
from edgectl.model.decision import Plan
from edgectl.model.prices import PriceDistribution
from edgectl.model.times import DAY, HOUR

_HOURS, _PEAK_HOURS = 36, 48  # spreading work under a peak takes a longer view than a price does
_SOONER = 1e-3  # per MWh and hour: of two equal prices the earlier is the safer


def choose(situation: Situation) -> Choice:
    site, snapshot, fleet = situation.site, situation.snapshot, situation.fleet
    slot = site.control.slot_seconds
    hours = _PEAK_HOURS if situation.tariff.demand_per_kw else _HOURS
    began = snapshot.slot_start + slot - fleet.hours * HOUR
    edges = edges_from(began, snapshot.slot_start, slot, hours)
    readings = (
        snapshot.price_per_mwh,
        fleet.load_kw,
        fleet.solar.available_kw,
        mean_ambient_c(snapshot),
    )
    now = np.array([value or 0.0 for value in readings])
    expected = forecast(situation.state.history, edges, snapshot.prices, now)
    seconds = min(site.control.solve_seconds, slot / 4)
    try:
        try:
            return _plan(situation, edges, expected, seconds, elastic=False)
        except Unsolved as failure:
            if not failure.infeasible:
                raise
            return _plan(situation, edges, expected, seconds - failure.seconds, elastic=True)
    except Unsolved as failure:
        choice = lyapunov.choose(situation)
        reason = f"No plan was found ({failure}), so the Lyapunov step decided. {choice.reason}"
        return choice._replace(reason=reason)


def _plan(
    situation: Situation, edges: Floats, expected: Forecast, seconds: float, elastic: bool
) -> Choice:
    fleet, price = situation.fleet, situation.price_per_mwh
    horizon = _horizon(situation, edges, expected)
    program = SiteProgram(horizon, elastic)
    plan_solar(program)
    program.add_cluster(situation.site.cluster_kw)
    # The jobs come last, since their cost includes what the others draw in answer to them.
    readers = [asset.plan(program) for asset in fleet.assets[1:]]
    readers.insert(0, fleet.jobs.plan(program))
    _add_limits(program, situation, edges)
    charged = situation.tariff.demand_per_kw > 0
    peak = add_demand_charge(program, situation, edges, expected) if charged else None

    x = program.solve(seconds, presolve=False)
    schedules = [read(x) for read in readers]
    cap_kw = math.inf if peak is None else float(x[peak])
    dispatch = Dispatch.of([schedule.power_kw[0] for schedule in schedules], cap_kw)
    rank = PriceDistribution.of(horizon.price_per_mwh[edges[:-1] < edges[0] + DAY]).rank(price)
    reason = (
        f"The price of {price:.2f} per MWh is above {rank:.0%} of the coming day's; this slot "
        f"follows the cheapest plan for the next {(edges[-1] - edges[0]) / HOUR:.0f} hours."
    )
    purchase_kw = x[program.grid]
    plan = Plan(
        edges[:-1], edges[1:], expected.price_per_mwh, purchase_kw, expected.published_until
    )
    return Choice("lookahead", dispatch, reason, rank, start_at=schedules[0].start_at, plan=plan)


def _horizon(situation: Situation, edges: Floats, expected: Forecast) -> Horizon:
    price = situation.tariff.paid_per_mwh(expected.price_per_mwh, edges)
    price[0] = situation.price_per_mwh
    return Horizon(
        edges,
        (edges[1:] - edges[:-1]) / HOUR,
        price,
        expected.load_kw,
        expected.solar_kw,
        expected.load_kw - situation.fleet.load_kw,
        expected.ambient_change_c,
        PriceDistribution.of(price[edges[1:] > edges[-1] - DAY]),
        _SOONER + WAITING_COST * situation.tariff.demand_per_kw,
        expected.arrivals_kw if situation.site.jobs else 0.0,
        expected.arrival_window_hours,
    )


def _add_limits(program: SiteProgram, situation: Situation, edges: Floats) -> None:
    limit_kw, events = situation.fleet.site_limit_kw, situation.snapshot.events
    if limit_kw < math.inf:
        program.add_import_limit(np.full(len(edges) - 1, limit_kw), SITE_PENALTY)
    if events:
        spans = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        limits_kw = np.array([event_limit_kw(events, *span) for span in spans])
        program.add_import_limit(limits_kw, EVENT_PENALTY)
