"""The one model of the site with no control: the meter, with each asset's measured move undone.

Warmth and spent charge are not savings, and stored energy is no loss. Each is carried as a
position, at the cost that it avoided or took, and the difference is booked when the position is
closed. Work that was put off is booked when it runs, against the time at which it would have.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edgectl.control.accounting import timeline as past
from edgectl.control.accounting.meter_response import gain_and_error, with_sample
from edgectl.control.assets.contract import EarlierUse, Move
from edgectl.control.assets.jobs.replay import LONGEST_DELAY_SECONDS
from edgectl.control.assets.room.zones import zones_of
from edgectl.control.estimation.filters import clamp
from edgectl.control.estimation.meter import Meter
from edgectl.control.estimation.moment import Moment
from edgectl.control.tariff.demand import variance_rate
from edgectl.control.tariff.rates import cost_of, tariff_of
from edgectl.model import replace
from edgectl.model.arrays import total
from edgectl.model.baseline import MeterResponse, SiteBaseline
from edgectl.model.feedback import Position
from edgectl.model.saving import NO_SAVING, Cause, Saving, Savings
from edgectl.model.snapshot import JOBS, METER, SOLAR, Snapshot
from edgectl.model.times import HOUR

_FLAT = Position()
_FRESH_SECONDS = 60.0
_COOLING_ERROR = 0.3  # of the cooling that moves with the jobs, which only the zones' keys give
_SOLAR_ERROR = 0.1  # of what an inverter says that it could make


class Settled(NamedTuple):
    baseline: SiteBaseline
    positions: Mapping[str, Position]
    cost: float  # of the energy that was bought, with wear
    savings: Savings


class _Bill(NamedTuple):
    """What energy costs in one tick."""

    paid_per_mwh: float
    sold_per_mwh: float
    floor_kwh: float  # the most that can be exported; the sun's surplus beyond it is lost

    def of(self, net_kwh: float) -> float:
        return cost_of(max(net_kwh, self.floor_kwh), self.paid_per_mwh, self.sold_per_mwh)

    def per_kwh(self, net_kwh: float, more_kwh: float) -> float:
        more_kwh = more_kwh if abs(more_kwh) > 1e-6 else 1e-6
        return (self.of(net_kwh + more_kwh) - self.of(net_kwh)) / more_kwh


def settled(
    baseline: SiteBaseline,
    positions: Mapping[str, Position],
    meter: Meter,
    snapshot: Snapshot,
    moves: Sequence[Move],
    prices: tuple[float, float],
    at: Moment,
) -> Settled:
    """With the time since the last tick. `prices` are those of import and of export."""
    tariff, hours = tariff_of(at.site), at.seconds / HOUR
    use = next((move.earlier for move in moves if move.earlier), None)
    since = at.now - at.seconds
    timeline = past.covering(baseline.timeline, tariff, _oldest(baseline, use, since, at), at.now)
    if not hours:
        timeline = past.with_gap_priced(timeline, tariff, snapshot.prices, prices[0])
        baseline, saved = _with_late_work(replace(baseline, timeline=timeline), use, at)
        return Settled(baseline, positions, 0.0, saved)

    bill = _Bill(*prices, floor_kwh=-tariff.export_limit_kw * hours)
    import_kw = _unmetered_kw(snapshot, moves) if meter.import_kw is None else meter.import_kw
    bought_kwh = max(import_kw * hours, bill.floor_kwh)
    sunny_kwh = bought_kwh - sum(move.unused_kw for move in moves) * hours
    shed_kw = {move.asset: (move.avoided_kwh + move.spared_kwh) / hours for move in moves}
    more_kwh = sum(shed_kw.values()) * hours
    positions, savings = _closed(positions, moves, bill.per_kwh(sunny_kwh, more_kwh))
    if (solar := bill.of(sunny_kwh) - bill.of(bought_kwh)) != 0:
        savings[Cause.SOLAR] = Saving.of(solar, _SOLAR_ERROR)

    # A move's error lasts through a demand interval, where the meter's changes with each sample.
    unsure_kwh = sum(abs(move.avoided_kwh) * move.error for move in moves)
    variance = variance_rate(meter) * at.seconds
    variance += unsure_kwh**2 * _interval_seconds(at) / at.seconds
    baseline = replace(
        baseline,
        timeline=past.with_tick(timeline, since, at.now, sunny_kwh + more_kwh, variance, prices),
        response=_with_response(baseline.response, meter, snapshot, moves, at),
    )
    baseline, saved = _with_late_work(baseline, use, at)
    if use:
        on_time_kw = next(move.drawn_kw for move in moves if move.earlier) - use.late_kw
        expected_kw = min(use.expected_kw, max(at.site.cluster_kw - on_time_kw, 0.0))
        shed_kw[JOBS] = (expected_kw - use.late_kw) * _job_scale(baseline.response, at)[0]
    baseline_kw = max(sunny_kwh + sum(shed_kw.values()) * hours, bill.floor_kwh) / hours
    shed_kw.pop(SOLAR, None)
    return Settled(
        replace(baseline, import_kw=baseline_kw, shed_kw=shed_kw),
        positions,
        cost=bill.of(bought_kwh) + sum(move.wear_cost for move in moves),
        savings={**savings, **saved},
    )


def _interval_seconds(at: Moment) -> float:
    return max((charge.interval_seconds for charge in tariff_of(at.site).charges), default=0)


def _oldest(baseline: SiteBaseline, use: EarlierUse | None, since: float, at: Moment) -> float:
    """From when on a demand interval may yet be given work. With no list of jobs, it stays."""
    interval = _interval_seconds(at)
    if use:
        moved_to = float(use.edges[0]) if len(use.moved_kwh) else since
        return min(float(use.waiting_since.min(initial=since)), moved_to, since) - interval
    if not baseline.waiting_cost:
        return since - interval
    return clamp(baseline.timeline.start, since - 2 * LONGEST_DELAY_SECONDS, since)


def _with_late_work(
    baseline: SiteBaseline, use: EarlierUse | None, at: Moment
) -> tuple[SiteBaseline, Savings]:
    if use is None:
        return baseline if at.site.jobs else replace(baseline, waiting_cost=0.0), {}
    scale, error = _job_scale(baseline.response, at)
    limit_kw = tariff_of(at.site).export_limit_kw
    timeline, saved = past.with_earlier_use(baseline.timeline, use, scale, limit_kw, at.now)
    waiting_cost = past.waiting_cost(timeline, use) * scale
    baseline = replace(baseline, timeline=timeline, waiting_cost=waiting_cost)
    return baseline, {Cause.JOBS: Saving.of(saved, error)} if abs(saved) > 1e-9 else {}


def _closed(
    before: Mapping[str, Position], moves: Sequence[Move], per_kwh: float
) -> tuple[Mapping[str, Position], dict[str, Saving]]:
    """The positions after these moves, and what has been gained or lost for good."""
    positions, savings = dict(before), dict[str, Saving]()

    def book(cause: Cause, estimate: float, error: float) -> None:
        if estimate:
            savings[cause] = savings.get(cause, NO_SAVING) + Saving.of(estimate, error)

    for move in moves:
        last, gained = positions.get(move.asset, _FLAT), -move.wear_cost
        if move.owed_kwh != last.kwh:
            avoided = move.avoided_kwh * per_kwh
            positions[move.asset] = moved = _moved(last, move.owed_kwh, avoided)
            gained += avoided - moved.cost + last.cost
        book(move.cause, gained, move.error)
        book(move.spared_cause or move.cause, move.spared_kwh * per_kwh, move.spared_error)
    return positions, savings


def _moved(last: Position, kwh: float, avoided_cost: float) -> Position:
    if kwh * last.kwh < 0:
        return Position(kwh, avoided_cost * kwh / (kwh - last.kwh))
    if abs(kwh) > abs(last.kwh):
        return Position(kwh, last.cost + avoided_cost)
    return Position(kwh, last.cost * kwh / last.kwh)


def _assets_kw(moves: Sequence[Move]) -> float:
    return sum(-move.drawn_kw if move.asset == SOLAR else move.drawn_kw for move in moves)


def _unmetered_kw(snapshot: Snapshot, moves: Sequence[Move]) -> float:
    if snapshot.belief.load_kw is None or snapshot.belief.off_grid:
        return 0.0
    return snapshot.belief.load_kw + _assets_kw(moves)


def _with_response(
    response: MeterResponse, meter: Meter, snapshot: Snapshot, moves: Sequence[Move], at: Moment
) -> MeterResponse:
    """Only readings of the same moment are compared."""
    age = max(snapshot.ages.get(METER, 0.0), snapshot.ages.get(JOBS, 0.0))
    if meter.import_kw is None or snapshot.jobs is None or age > _FRESH_SECONDS:
        return response
    listed_kw = total(snapshot.jobs.power_kw)
    return with_sample(response, listed_kw, meter.import_kw - _assets_kw(moves) + listed_kw, at.now)


def _job_scale(response: MeterResponse, at: Moment) -> tuple[float, float]:
    """The site's kW for each kW in the jobs' list, cooling included, and its error as a share."""
    gain, error = gain_and_error(response)
    cooling = total(zones_of(at.site).per_job_kw)
    cooling_error = _COOLING_ERROR * cooling / (1 + cooling)
    return gain * (1 + cooling), (error**2 + cooling_error**2) ** 0.5
