"""Plans the horizon and asks for its first slot. If that fails, the Lyapunov step decides."""

import math

import numpy as np

from edgectl.control.assets.solar import plan_solar
from edgectl.control.fleet import steady_kw
from edgectl.control.learning import mean_ambient_c
from edgectl.control.limits import covering_limit_kw, mean_limit_kw
from edgectl.control.lp.program import Unsolved
from edgectl.control.lp.site import EVENT_PENALTY, SITE_PENALTY, Horizon, Peaks, SiteProgram
from edgectl.control.policies import lyapunov
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.lookahead.forecast import Forecast, edges_from, forecast
from edgectl.control.projection import Dispatch
from edgectl.model.arrays import Floats
from edgectl.model.decision import Plan
from edgectl.model.prices import PriceDistribution
from edgectl.model.times import DAY, HOUR

_HOURS, _PEAK_HOURS = 36, 48  # spreading work under a peak takes a longer view than a price does
_SOONER = 1e-3  # per MWh and hour: of two equal prices the earlier is the safer
_SHARE_OF_LAST_PEAK = 0.97  # is taken as paid already; below 1, so that peaks can come down
_BURST_WEIGHT = 0.25
_BURST_SIZE = 0.3  # of the gap between the busiest pace of arrivals and the usual one
_BURST_BUILDS_HOURS = 14.0
_CAUTION = 8.0  # how many times its share of the charge the horizon bears
WAITING_COST = 0.06  # per MWh and hour, for each unit of the charge per kW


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
    limit_kw, events = situation.fleet.limits.rated_kw, situation.snapshot.events
    if limit_kw < math.inf:
        program.add_import_limit(np.full(len(edges) - 1, limit_kw), SITE_PENALTY)
    if events:
        spans = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        fleet, site, horizon = situation.fleet, situation.site, program.horizon
        usual_kw = (
            steady_kw(fleet.rooms, fleet.load_kw, 0.0) + horizon.more_load_kw - horizon.solar_kw
        )
        steps = zip(spans, usual_kw.tolist(), strict=True)
        limits_kw = np.array([mean_limit_kw(events, *span, kw, site) for span, kw in steps])
        limits_kw[0] = covering_limit_kw(events, *edges[:2])  # the guard meets one in a part of it
        program.add_import_limit(limits_kw, EVENT_PENALTY)


def add_demand_charge(
    program: SiteProgram, situation: Situation, edges: Floats, expected: Forecast
) -> int:
    """The column of this month's peak.

    That is usually set by a burst of jobs that no forecast saw. So the plan also pays, at a lower
    weight, for the peak that such a burst would make of it, and a little for work that waits.
    """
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
