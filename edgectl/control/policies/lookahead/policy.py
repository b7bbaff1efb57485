"""Plans the horizon and wishes for its first slot. If that fails, the Lyapunov step decides."""

import math
from collections.abc import Callable

import numpy as np

from edgectl.control.history import mean_ambient_c
from edgectl.control.policies import lyapunov, tuned
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.lookahead import workload
from edgectl.control.policies.lookahead.demand import WAITING_COST, add_demand_charge
from edgectl.control.policies.lookahead.forecast import Forecast, forecast
from edgectl.control.policies.lookahead.formulation import (
    EVENT_PENALTY,
    SITE_PENALTY,
    Formulation,
    Steps,
)
from edgectl.control.policies.lookahead.horizon import edges_from
from edgectl.control.policies.lookahead.program import Unsolved
from edgectl.control.policies.queue import Ladder
from edgectl.control.projection import Wish
from edgectl.control.tariff import adders_per_mwh, event_limit_kw
from edgectl.model.arrays import Floats, some, total
from edgectl.model.decision import Plan
from edgectl.model.times import DAY, HOUR

_HOURS, _PEAK_HOURS = 36, 48  # spreading work under a peak takes a longer view than a price does
_SOONER = 1e-3  # per MWh and hour: of two equal prices the earlier is the safer


def choose(situation: Situation) -> Choice:
    site, snapshot, fleet = situation.site, situation.snapshot, situation.fleet
    slot = site.control.slot_seconds
    hours = _PEAK_HOURS if site.market.demand_charge_per_kw_month else _HOURS
    began = snapshot.slot_start + slot - fleet.hours * HOUR
    edges = edges_from(began, snapshot.slot_start, slot, hours)
    readings = snapshot.price_per_mwh, fleet.load_kw, fleet.solar_kw, mean_ambient_c(snapshot)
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
    site, fleet, price = situation.site, situation.fleet, situation.price_per_mwh
    steps = _steps(situation, edges, expected)
    model = Formulation(steps, site.jobs.max_power_kw if site.jobs else 0.0, elastic)

    # What is left at the horizon's end is worth its queue's threshold, by the last day's prices.
    ladder = Ladder.of(steps.price_per_mwh[edges[1:] > edges[-1] - DAY])
    band_c = fleet.band.coldest_c, fleet.band.warmest_c
    cooling = model.add_rooms(fleet.rooms, band_c, tuned.room_thresholds(fleet.rooms, ladder))
    charge, discharge = model.add_cells(fleet.cells, ladder.quantile(0.5))
    read_jobs = _add_jobs(model, situation, edges, expected, ladder)
    _add_limits(model, situation, edges)
    charged = site.market.demand_charge_per_kw_month > 0
    peak = add_demand_charge(model, situation, edges, expected) if charged else None

    x = model.program.solve(seconds, presolve=False)

    jobs_kw, start_at = read_jobs(x)
    wish = Wish(
        x[cooling[0]] - fleet.rooms.per_job_kw * x[model.jobs[0]],
        jobs_kw,
        x[charge[0]] - x[discharge[0]],
        math.inf if peak is None else float(x[peak]),
    )
    rank = Ladder.of(steps.price_per_mwh[edges[:-1] < edges[0] + DAY]).rank(price)
    reason = (
        f"The price of {price:.2f} per MWh is above {rank:.0%} of the coming day's; this slot "
        f"follows the cheapest plan for the next {(edges[-1] - edges[0]) / HOUR:.0f} hours."
    )
    purchase_kw = x[model.grid]
    plan = Plan(
        edges[:-1], edges[1:], expected.price_per_mwh, purchase_kw, expected.published_until
    )
    return Choice("lookahead", wish, reason, rank, start_at=start_at, plan=plan)


def _steps(situation: Situation, edges: Floats, expected: Forecast) -> Steps:
    fleet, rooms = situation.fleet, situation.fleet.rooms
    more_heat_c = (expected.load_kw - fleet.load_kw)[:, None] * rooms.job_gain
    price = expected.price_per_mwh + adders_per_mwh(situation.site, edges)
    price[0] = situation.price_per_mwh
    return Steps(
        (edges[1:] - edges[:-1]) / HOUR,
        price,
        expected.load_kw,
        expected.solar_kw,
        rooms.uncooled_c + expected.ambient_change_c[:, None] + more_heat_c,
    )


def _add_jobs(
    model: Formulation, situation: Situation, edges: Floats, expected: Forecast, ladder: Ladder
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Returns what reads each job's power and start time from the solution."""
    site, work, hours = situation.site, situation.fleet.work, (edges - edges[0]) / HOUR
    with_cooling = 1 + total(situation.fleet.rooms.per_job_kw)
    pressed = (work.laxity_hours <= 0) | (work.jobs.max_power_kw <= 0)
    free, waiting = ~(pressed | work.waiting), ~pressed & work.waiting
    terms = workload.Terms(
        model,
        model.add_job_sums(workload.fixed_kw(work, pressed, hours)),
        hours,
        _SOONER + WAITING_COST * site.market.demand_charge_per_kw_month,
        with_cooling * ladder.quantile(0.5),
    )
    later_per_mwh = with_cooling * ladder.quantiles(work.urgency)
    divisible = workload.add_divisible(terms, work, free, later_per_mwh) if some(free) else None
    whole = workload.add_whole(terms, work, waiting) if some(waiting) else None
    if site.jobs and expected.arrivals_kw:
        workload.add_arrivals(terms, expected.arrivals_kw, expected.arrival_window_hours)

    def read(solution: Floats) -> tuple[Floats, Floats]:
        jobs_kw, start_at = work.ceiling_kw * pressed, np.full(len(pressed), np.nan)
        if divisible:
            jobs_kw[free] = divisible.powers(solution)
        if whole:
            starts = whole.start_steps(work, solution)
            jobs_kw[waiting] = work.ceiling_kw[waiting] * (starts == 0)
            start_at[waiting] = edges[starts]
        return jobs_kw, start_at

    return read


def _add_limits(model: Formulation, situation: Situation, edges: Floats) -> None:
    limit_kw, events = situation.fleet.site_limit_kw, situation.snapshot.events
    if limit_kw < math.inf:
        model.add_import_limit(np.full(len(edges) - 1, limit_kw), SITE_PENALTY)
    if events:
        spans = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        limits_kw = np.array([event_limit_kw(events, *span) for span in spans])
        model.add_import_limit(limits_kw, EVENT_PENALTY)
