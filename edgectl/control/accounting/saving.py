"""The running saving, from what the assets measurably did.

Work put off, warmth and spent charge are not savings, and energy stored is no loss. Each asset
carries them as a position, at the cost that they avoided or took, and the difference is booked
when the position is closed.
"""

from collections.abc import Mapping
from typing import NamedTuple

from edgectl.config.site import Site
from edgectl.control.assets.contract import Move
from edgectl.control.assets.kinds import KINDS
from edgectl.control.estimation.filters import clamp
from edgectl.control.estimation.moment import Moment
from edgectl.control.state import Feedback
from edgectl.control.tariff.demand import accrued, metered
from edgectl.control.tariff.rates import cost_of, tariff_of
from edgectl.model import replace
from edgectl.model.feedback import Position, Tally
from edgectl.model.snapshot import SOLAR, Snapshot
from edgectl.model.times import HOUR

_FLAT = Position()
_MOST_CORRECTIONS = 12


class _Costs(NamedTuple):
    cost: float
    baseline_cost: float
    baseline_kwh: float
    positions: Mapping[str, Position]


def account(
    before: Feedback,
    feedback: Feedback,
    snapshot: Snapshot,
    site: Site,
    corrections: tuple[str, ...],
) -> Feedback:
    """Readings speak for the time since the tick before, and go to its slot and its price."""
    tariff, at = tariff_of(site), Moment.after(before.time, snapshot.time, site)
    if snapshot.price_per_mwh is not None:
        span = at.now, at.now + site.control.tick_seconds
        paid, sold = tariff.prices_over(snapshot.price_per_mwh, *span, snapshot.likely_peaks)
        feedback = replace(feedback, price_per_mwh=paid, export_per_mwh=sold)
    priced = before if at.seconds and before.price_per_mwh is not None else feedback
    moves = [
        move
        for kind in KINDS
        for move in kind.moves(getattr(feedback, kind.name), snapshot, feedback.positions, at)
    ]
    prices = priced.price_per_mwh or 0.0, priced.export_per_mwh
    costs = _energy_costs(feedback, snapshot, moves, prices, at)
    feedback, costs = _with_demand_charges(feedback, costs, at)

    tally, last_tally = _tallied(feedback, moves, costs, at), feedback.last_tally
    if tally.slot_start != snapshot.slot_start:
        tally, last_tally = Tally(snapshot.slot_start), tally
        if not last_tally.watched_seconds:  # What a break left to be booked has no slot on record.
            tally = replace(tally, cost=last_tally.cost, baseline_cost=last_tally.baseline_cost)
    if corrections:
        distinct = tuple(dict.fromkeys((*tally.corrections, *corrections)))
        tally = replace(tally, corrections=distinct[:_MOST_CORRECTIONS])
    return replace(feedback, tally=tally, last_tally=last_tally, positions=costs.positions)


def _energy_costs(
    feedback: Feedback,
    snapshot: Snapshot,
    moves: list[Move],
    prices: tuple[float, float],
    at: Moment,
) -> _Costs:
    """`prices` are those of import and of export."""
    hours, import_kw = at.seconds / HOUR, feedback.meter.import_kw
    floor_kwh = -tariff_of(at.site).export_limit_kw * hours
    grid_kw = _unmetered_kw(snapshot, moves) if import_kw is None else import_kw
    bought_kwh = max(grid_kw * hours, floor_kwh)
    baseline_kwh = bought_kwh + sum(move.avoided_kwh + move.spared_kwh for move in moves)
    if snapshot.solar:  # what the sun would have had to spare
        spare_kwh = (snapshot.solar.available_kw or 0.0) * hours
        baseline_kwh += clamp(floor_kwh - baseline_kwh, 0.0, spare_kwh)
    cost = cost_of(bought_kwh, *prices) + sum(move.wear_cost for move in moves)
    buying = baseline_kwh > 0 or (baseline_kwh < 0 and not floor_kwh)
    baseline_cost = baseline_kwh * prices[not buying] / 1000

    # Spare solar is worth what export pays, or nothing.
    sellable = buying or max(bought_kwh, baseline_kwh) > floor_kwh
    marginal_per_mwh = prices[not (buying or bought_kwh > 0)] * sellable
    positions = dict(feedback.positions)
    for move in moves:
        last = positions.get(move.asset, _FLAT)
        if move.owed_kwh != last.kwh:
            avoided = move.avoided_kwh * marginal_per_mwh / 1000
            positions[move.asset] = moved = _moved(last, move.owed_kwh, avoided)
            baseline_cost += (avoided - moved.cost + last.cost) * move.scale - avoided
    return _Costs(cost, baseline_cost, baseline_kwh, positions)


def _with_demand_charges(feedback: Feedback, costs: _Costs, at: Moment) -> tuple[Feedback, _Costs]:
    tariff, meter = tariff_of(at.site), feedback.meter
    if not (tariff.charges and at.seconds) or meter.import_kw is None:
        return feedback, costs
    more_kw = costs.baseline_kwh * HOUR / at.seconds - meter.import_kw
    baseline = metered(feedback.baseline_demand, tariff, meter, at.now, at.seconds, more_kw)
    baseline, baseline_cost = accrued(baseline, tariff, at.now, at.seconds)
    demand, cost = accrued(feedback.demand, tariff, at.now, at.seconds)
    costs = costs._replace(
        cost=costs.cost + cost, baseline_cost=costs.baseline_cost + baseline_cost
    )
    return replace(feedback, demand=demand, baseline_demand=baseline), costs


def _tallied(feedback: Feedback, moves: list[Move], costs: _Costs, at: Moment) -> Tally:
    tally, meter, hours = feedback.tally, feedback.meter, at.seconds / HOUR
    if meter.import_kw is not None and meter.load:
        tally = replace(
            tally,
            kwh=tally.kwh + meter.import_kw * hours,
            seconds=tally.seconds + at.seconds,
            load_kwh=tally.load_kwh + meter.load.sample_kw * hours,
        )
    drawn_kw = {move.asset: move.drawn_kw for move in moves}
    ordered_kw = {move.asset: move.ordered_kw for move in moves if move.ordered_kw is not None}
    return replace(
        tally,
        cost=tally.cost + costs.cost,
        baseline_cost=tally.baseline_cost + costs.baseline_cost,
        watched_seconds=tally.watched_seconds + at.seconds,
        drawn_kwh=_added(tally.drawn_kwh, drawn_kw, hours),
        ordered_kwh=_added(tally.ordered_kwh, drawn_kw | ordered_kw, hours),
    )


def balance_cost(feedback: Feedback) -> float:
    """What has been put off, less what has been stored, at the prices of the time."""
    return sum(position.cost for position in feedback.positions.values())


def _added(
    sums_kwh: Mapping[str, float], powers_kw: Mapping[str, float], hours: float
) -> dict[str, float]:
    return {
        **sums_kwh,
        **{asset: sums_kwh.get(asset, 0.0) + kw * hours for asset, kw in powers_kw.items()},
    }


def _unmetered_kw(snapshot: Snapshot, moves: list[Move]) -> float:
    if snapshot.belief.load_kw is None or snapshot.belief.off_grid:
        return 0.0
    return snapshot.belief.load_kw + sum(
        -m.drawn_kw if m.asset == SOLAR else m.drawn_kw for m in moves
    )


def _moved(last: Position, kwh: float, avoided_cost: float) -> Position:
    if kwh * last.kwh < 0:
        return Position(kwh, avoided_cost * kwh / (kwh - last.kwh))
    if abs(kwh) > abs(last.kwh):
        return Position(kwh, last.cost + avoided_cost)
    return Position(kwh, last.cost * kwh / last.kwh)
