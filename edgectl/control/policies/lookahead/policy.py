"""Plans the horizon and asks for its first slot. If that fails, the Lyapunov step decides."""

import math

import numpy as np

from edgectl.control.assets.solar.supply import plan_solar
from edgectl.control.estimation.history import edges_from
from edgectl.control.lp.program import Unsolved
from edgectl.control.lp.site import EVENT_PENALTY, SITE_PENALTY, Horizon, SiteProgram
from edgectl.control.policies import lyapunov, whole_jobs
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.delays import start_prices
from edgectl.control.policies.lookahead.bursts import Risk, risk_of
from edgectl.control.policies.lookahead.forecast import Forecast, forecast
from edgectl.control.policies.lookahead.noise import SIGMAS
from edgectl.control.policies.peaks import BatteryPool, Standing, lowest_cap_kw, standings
from edgectl.control.safety.fleet import mean_ambient_c, steady_kw
from edgectl.control.safety.limits import covering_limit_kw, mean_limit_kw
from edgectl.control.safety.projection import Dispatch
from edgectl.model.arrays import Floats, some
from edgectl.model.decision import Plan
from edgectl.model.prices import PriceDistribution
from edgectl.model.times import DAY, HOUR

_HOURS, _PEAK_HOURS = 36, 48  # spreading work under a peak takes a longer view than a price does
_SOONER = 1e-3  # per MWh and hour: of two equal prices the earlier is the safer
_HIGH_LOAD_WEIGHT = 0.25
_SCATTER_BUILDS_HOURS = 2.0
_CAUTION = 5.0  # how many times its share of the charge the horizon bears
_SHARE_OF_LAST_PEAK = 0.97  # is taken as likely; below 1, so that peaks can come down


def choose(situation: Situation) -> Choice:
    site, snapshot, fleet = situation.site, situation.snapshot, situation.fleet
    slot = site.control.slot_seconds
    hours = _PEAK_HOURS if situation.tariff.charges else _HOURS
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
        cause = f"No plan was found ({failure}), so the simpler policy, lyapunov, decided."
        return choice._replace(reason=f"{cause} {choice.reason}")


def _plan(
    situation: Situation, edges: Floats, expected: Forecast, seconds: float, elastic: bool
) -> Choice:
    fleet, price = situation.fleet, situation.price_per_mwh
    charges = standings(situation, edges, _SHARE_OF_LAST_PEAK) if situation.tariff.charges else []
    horizon = _horizon(situation, edges, expected, charges)
    program = SiteProgram(horizon, elastic)
    plan_solar(program)
    program.add_cluster(
        np.where(edges[:-1] > edges[0], fleet.cluster_kw, situation.site.cluster_kw)
    )
    # The jobs come last, since their cost includes what the others draw in answer to them.
    readers = [asset.plan(program) for asset in fleet.assets[1:]]
    readers.insert(0, fleet.jobs.plan(program))
    _add_limits(program, situation, edges)
    tariff, sold = situation.tariff, None
    peaks = _add_demand_charges(program, situation, expected, charges) if charges else {}
    if tariff.export_limit_kw:
        sold = program.add_export(
            tariff.export_limit_kw, tariff.export_per_mwh(expected.price_per_mwh, edges)
        )

    x = program.solve(seconds, presolve=False)
    schedules = [read(x) for read in readers]
    caps_kw = {name: float(x[peak]) for name, (peak, _) in peaks.items()}
    cap_kw = min((caps_kw[name] for name, (_, now) in peaks.items() if now), default=math.inf)
    dispatch = Dispatch.of(
        [schedule.power_kw[0] for schedule in schedules], cap_kw - situation.snapshot.swing_kw
    )
    rank = PriceDistribution.of(horizon.price_per_mwh[edges[:-1] < edges[0] + DAY]).rank(price)
    reason = (
        f"The price of {price:.2f} per MWh is above {rank:.0%} of the coming day's; this slot "
        f"follows the cheapest plan for the next {(edges[-1] - edges[0]) / HOUR:.0f} hours."
    )
    purchase_kw = x[program.grid] - (0.0 if sold is None else x[sold])
    plan = Plan(
        edges[:-1], edges[1:], expected.price_per_mwh, purchase_kw, expected.published_until
    )
    choice = Choice(
        "lookahead",
        dispatch,
        reason,
        rank,
        start_at=schedules[0].start_at,
        start_prices=start_prices(situation, edges, horizon.price_per_mwh),
        plan=plan,
        caps_kw=caps_kw,
        selling=bool(purchase_kw[0] < -1e-6) and some(dispatch.battery_kw < 0),
    )
    if not tariff.charges:
        return choice
    fixed_kw = _fixed_kw(situation, expected)
    return whole_jobs.sparing_the_peaks(situation, choice, edges, horizon.price_per_mwh, fixed_kw)


def _swing_kw(situation: Situation, expected: Forecast) -> Floats:
    return np.append(situation.snapshot.swing_kw, expected.swing_kw[1:])


def _fixed_kw(situation: Situation, expected: Forecast) -> Floats:
    """The import with no jobs, in each step's highest interval."""
    rooms_kw = steady_kw(situation.fleet.rooms, 0.0, 0.0)
    return rooms_kw + expected.load_kw - expected.solar_kw + _swing_kw(situation, expected)


def _horizon(
    situation: Situation, edges: Floats, expected: Forecast, charges: list[Standing]
) -> Horizon:
    price = situation.tariff.paid_per_mwh(
        expected.price_per_mwh, edges, situation.snapshot.likely_peaks
    )
    price[0] = situation.price_per_mwh
    risk = Risk()
    if charges:
        risk = risk_of(situation.fleet, charges, edges, _fixed_kw(situation, expected))
    return Horizon(
        edges,
        (edges[1:] - edges[:-1]) / HOUR,
        price,
        expected.load_kw,
        expected.solar_kw,
        expected.load_kw - situation.fleet.load_kw,
        expected.ambient_change_c,
        PriceDistribution.of(price[edges[1:] > edges[-1] - DAY]),
        _SOONER + risk.waiting_cost,
        expected.arrivals_kw if situation.site.jobs else 0.0,
        expected.arrival_window_hours,
        _SOONER * bool(charges) + risk.holding_worth,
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


def _add_demand_charges(
    program: SiteProgram, situation: Situation, expected: Forecast, charges: list[Standing]
) -> dict[str, tuple[int, bool]]:
    """For each charge, the column of this period's peak, and whether it counts in this slot.

    A period's peak is set on a day that runs above its forecast. So the plan also pays, at a lower
    weight, for the peak that a high load would make of it.
    """
    edges = program.horizon.edges
    ahead = (edges[:-1] - edges[0]) / HOUR
    drift_kw = expected.scatter_kw * -np.expm1(-ahead / _SCATTER_BUILDS_HOURS)
    higher_kw = SIGMAS * np.hypot(drift_kw, expected.noise_kw * (ahead > 0))
    swing_kw, columns = _swing_kw(situation, expected), dict[str, tuple[int, bool]]()
    fleet, day = situation.fleet, edges[1:] > edges[-1] - DAY
    storage, hours = BatteryPool.of(fleet.batteries), program.horizon.hours[day]
    fixed_kw = _fixed_kw(situation, expected)[day]
    for each in charges:
        # A higher peak serves the whole rest of its period, and the horizon is only a part of that.
        per_kw = each.per_kw * min(_CAUTION * (edges[-1] - edges[0]) / each.seconds, 1.0)
        # A peak that the batteries could not hold day after day is not worth emptying them for.
        paid_kw = lowest_cap_kw(
            storage, fixed_kw, hours, each.steps[day], math.inf, each.paid_kw, daily=True
        )
        step, cases = np.flatnonzero(each.steps), [(1.0, swing_kw)]
        if some(higher_kw > 0):
            cases = [(_HIGH_LOAD_WEIGHT, swing_kw + higher_kw), (1 - _HIGH_LOAD_WEIGHT, swing_kw)]
        for share, headroom_kw in cases:
            peak = program.add_peaks(np.array([paid_kw]), np.array([per_kw * share]))
            program.hold_under(peak, step, headroom_kw[step])
        if len(step):
            columns.setdefault(each.charge.name, (int(peak[0]), bool(each.steps[0])))
    return columns
