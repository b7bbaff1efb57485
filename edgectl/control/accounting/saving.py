"""The running bill and saving of each slot, against the site with no control."""

from collections.abc import Mapping

from edgectl.config.site import Site
from edgectl.control.accounting.baseline import settled
from edgectl.control.accounting.demand_charges import with_demand_charges
from edgectl.control.assets.contract import Move
from edgectl.control.assets.kinds import KINDS
from edgectl.control.estimation.moment import Moment
from edgectl.control.state import Feedback
from edgectl.control.tariff.rates import tariff_of
from edgectl.model import replace
from edgectl.model.feedback import Tally
from edgectl.model.saving import Savings, in_all, summed
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import HOUR

_MOST_CORRECTIONS = 12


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
    baseline, positions, cost, savings = settled(
        feedback.baseline, feedback.positions, feedback.meter, snapshot, moves, prices, at
    )
    feedback = replace(feedback, baseline=baseline, positions=positions)
    if tariff.charges:
        feedback, charged, spared = with_demand_charges(feedback, at)
        cost, savings = cost + charged, summed(savings, spared)

    if not at.seconds:  # What a break left to be booked belongs to the slot that finds it.
        feedback = _in_slot(feedback, snapshot.slot_start)
    feedback = replace(feedback, tally=_tallied(feedback, moves, cost, savings, at))
    feedback = _in_slot(feedback, snapshot.slot_start)
    if not corrections:
        return feedback
    distinct = tuple(dict.fromkeys((*feedback.tally.corrections, *corrections)))
    return replace(
        feedback, tally=replace(feedback.tally, corrections=distinct[:_MOST_CORRECTIONS])
    )


def balance_cost(feedback: Feedback) -> float:
    """What has been put off, less what has been stored, at the prices of the time."""
    feedback = feedback.of_twin or feedback
    carried = sum(position.cost for position in feedback.positions.values())
    return carried + feedback.baseline.waiting_cost


def _in_slot(feedback: Feedback, slot_start: float) -> Feedback:
    if feedback.tally.slot_start == slot_start:
        return feedback
    return replace(feedback, tally=Tally(slot_start), last_tally=feedback.tally)


def _tallied(
    feedback: Feedback, moves: list[Move], cost: float, savings: Savings, at: Moment
) -> Tally:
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
        cost=tally.cost + cost,
        baseline_cost=tally.baseline_cost + cost + in_all(savings).amount,
        savings=summed(tally.savings, savings),
        watched_seconds=tally.watched_seconds + at.seconds,
        drawn_kwh=_added(tally.drawn_kwh, drawn_kw, hours),
        ordered_kwh=_added(tally.ordered_kwh, drawn_kw | ordered_kw, hours),
    )


def _added(
    sums_kwh: Mapping[str, float], powers_kw: Mapping[str, float], hours: float
) -> dict[str, float]:
    return {
        **sums_kwh,
        **{asset: sums_kwh.get(asset, 0.0) + kw * hours for asset, kw in powers_kw.items()},
    }
