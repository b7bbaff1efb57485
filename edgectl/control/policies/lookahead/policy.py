"""Plans the horizon and wishes for its first slot. If that fails, the Lyapunov step decides."""

import math
from dataclasses import replace

import numpy as np

from edgectl.control.history import Series, mean_ambient_c
from edgectl.control.policies import lyapunov, tuned
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.lookahead import workload
from edgectl.control.policies.lookahead.forecast import Forecast, forecast
from edgectl.control.policies.lookahead.formulation import (
    EVENT_PENALTY,
    SITE_PENALTY,
    Formulation,
    Peaks,
    Steps,
)
from edgectl.control.policies.lookahead.horizon import edges_from
from edgectl.control.policies.lookahead.program import Unsolved
from edgectl.control.policies.queue import Ladder
from edgectl.control.projection import Wish
from edgectl.control.tariff import adders_per_mwh, event_limit_kw, month_end
from edgectl.model.arrays import Floats
from edgectl.model.decision import Plan
from edgectl.model.times import HOUR

P = dict(peak=1.0, prev=0.85, keep=0.0, cur=0.0)


def choose(situation: Situation) -> Choice:
    site, snapshot, fleet = situation.site, situation.snapshot, situation.fleet
    slot = site.control.slot_seconds
    edges = edges_from(snapshot.slot_start + slot - fleet.hours * HOUR, snapshot.slot_start, slot)
    now = {
        Series.PRICE: snapshot.price_per_mwh or 0.0,
        Series.LOAD: fleet.load_kw,
        Series.SOLAR: fleet.solar_kw,
        Series.AMBIENT: mean_ambient_c(snapshot) or 0.0,
    }
    expected = forecast(situation.state.history, edges, snapshot.prices, now)
    try:
        return plan(situation, edges, expected)
    except Unsolved as failure:
        choice = lyapunov.choose(situation)
        reason = f"No plan was found ({failure}), so the Lyapunov step decided. {choice.reason}"
        return replace(choice, reason=reason)


def plan(situation: Situation, edges: Floats, expected: Forecast) -> Choice:
    try:
        return _plan(situation, edges, expected, elastic=False)
    except Unsolved as failure:
        if not failure.infeasible:
            raise
    return _plan(situation, edges, expected, elastic=True)


def _steps(situation: Situation, edges: Floats, expected: Forecast) -> Steps:
    fleet, rooms = situation.fleet, situation.fleet.rooms
    more_heat_c = np.outer(expected.load_kw - fleet.load_kw, rooms.job_gain)
    price = expected.price_per_mwh + adders_per_mwh(situation.site, edges)
    price[0] = situation.price_per_mwh
    return Steps(
        np.diff(edges) / HOUR,
        price,
        expected.load_kw,
        expected.solar_kw,
        rooms.uncooled_c + expected.ambient_change_c[:, None] + more_heat_c,
    )


def _plan(situation: Situation, edges: Floats, expected: Forecast, elastic: bool) -> Choice:
    site, fleet, work = situation.site, situation.fleet, situation.fleet.work
    steps, hours = _steps(situation, edges, expected), (edges - edges[0]) / HOUR
    model = Formulation(steps, site.jobs.max_power_kw if site.jobs else 0.0, elastic)

    # What is left at the horizon's end is worth its own queue's threshold.
    ladder = Ladder.of(steps.price_per_mwh[edges[1:] > edges[-1] - 24 * HOUR])
    middle = ladder.quantile(0.5)
    band_c = fleet.coldest_c, fleet.warmest_c
    cooling = model.add_rooms(fleet.rooms, band_c, tuned.room_thresholds(fleet.rooms, ladder))
    charge, discharge, _ = model.add_cells(fleet.cells, middle)
    per_job = 1 + float(fleet.rooms.per_job_kw.sum())
    later = per_job * ladder.quantiles(work.urgency)

    pressed = (work.laxity_hours <= 0) | (work.jobs.max_power_kw <= 0)
    sums = model.add_job_sums(workload.fixed_kw(work, pressed, hours))
    free = ~pressed & ~work.waiting
    divisible = workload.add_divisible(model, sums, work, free, hours, later)
    waiting = ~pressed & work.waiting
    whole = (
        workload.add_whole(model, sums, work, waiting, hours, per_job * middle)
        if waiting.any()
        else None
    )
    if expected.arrival_window_hours and site.jobs:
        workload.add_arrivals(
            model, sums, expected.arrivals_kw, expected.arrival_window_hours, per_job * middle
        )
    _add_limits(model, situation, edges)
    peak = None
    if site.market.demand_charge_per_kw_month:
        peak = model.add_peaks(_peaks(situation, edges))

    x = model.program.solve(min(site.control.solve_seconds, site.control.slot_seconds / 4), False)

    jobs_kw = work.ceiling_kw * pressed
    jobs_kw[free] = divisible.powers(work, x)
    start_at = np.full(len(jobs_kw), np.nan)
    if whole:
        starts = whole.start_steps(work, x)
        jobs_kw[waiting] = work.ceiling_kw[waiting] * (starts == 0)
        start_at[waiting] = edges[starts]
    wish = Wish(
        x[cooling[0]] - fleet.rooms.per_job_kw * x[model.jobs[0]],
        jobs_kw,
        x[charge[0]] - x[discharge[0]],
        math.inf if peak is None else float(x[peak[0]]),
    )
    rank = Ladder.of(steps.price_per_mwh[edges[:-1] < edges[0] + 24 * HOUR]).rank(
        situation.price_per_mwh
    )
    reason = (
        f"The price of {situation.price_per_mwh:.2f} per MWh is above {rank:.0%} of the coming "
        f"day's; this slot follows the cheapest plan for the next {hours[-1]:.0f} hours."
    )
    outlook = Plan(
        edges[:-1], edges[1:], expected.price_per_mwh, x[model.grid], expected.published_until
    )
    return Choice("lookahead", wish, reason, rank, start_at=start_at, plan=outlook)


def _add_limits(model: Formulation, situation: Situation, edges: Floats) -> None:
    limit_kw, events = situation.fleet.site_limit_kw, situation.snapshot.events
    if limit_kw < math.inf:
        model.add_import_limit(np.full(len(edges) - 1, limit_kw), SITE_PENALTY)
    if events:
        spans = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        limits_kw = np.array([event_limit_kw(events, *span) for span in spans])
        model.add_import_limit(limits_kw, EVENT_PENALTY)


def _peaks(situation: Situation, edges: Floats) -> Peaks:
    """A higher peak serves the whole rest of the month, so the horizon bears only its share."""
    peak, charge = situation.state.peak, situation.site.market.demand_charge_per_kw_month
    end = month_end(situation.site, situation.snapshot.slot_start)
    span = edges[-1] - edges[0]
    share = min(P["peak"] * span / (end - edges[0]), 1.0)
    paid_kw = max(peak.kw, P["prev"] * (peak.previous_kw or 0.0))
    return Peaks(
        (edges[:-1] >= end).astype(np.intp),
        charge * np.array([share, min(P["peak"] * span / (30 * 24 * HOUR), 1)]),
        np.array([paid_kw, P["prev"] * paid_kw]),
    )
