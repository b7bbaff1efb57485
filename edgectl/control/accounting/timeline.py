"""The recent past of the site with no control: what it would have bought, and its peaks."""

import math

import numpy as np

from edgectl.control.assets.contract import EarlierUse
from edgectl.control.tariff.demand import with_interval
from edgectl.control.tariff.rates import Tariff
from edgectl.model import replace
from edgectl.model.arrays import Floats, some, total
from edgectl.model.baseline import BaselineTimeline
from edgectl.model.feedback import Demand, Interval
from edgectl.model.prices import PriceCurve
from edgectl.model.times import HOUR

_STEP_SECONDS, _FINE_STEP_SECONDS = 300, 60


def covering(
    timeline: BaselineTimeline, tariff: Tariff, start: float, end: float
) -> BaselineTimeline:
    """With just the steps of this span.

    A step that was not watched has the price of the nearest one that was.
    """
    lengths = [charge.interval_seconds for charge in tariff.charges]
    step = _FINE_STEP_SECONDS if any(each % _STEP_SECONDS for each in lengths) else _STEP_SECONDS
    if (slot := tariff.site.control.slot_seconds) < step:  # Each step has one price.
        step = math.gcd(step, slot)
    first = math.floor(start / step)
    count = max(math.ceil(end / step) - first, 1)
    known = len(timeline.seconds) if timeline.step_seconds == step else 0
    if (first * step, count) == (timeline.start, known):
        return timeline
    rows = first - round(timeline.start / step) + np.arange(count)
    kept = (rows >= 0) & (rows < known)
    rows = np.clip(rows, 0, max(len(timeline.seconds) - 1, 0))

    def column(values: Floats) -> Floats:
        return values[rows] if len(values) else np.zeros(count)

    return BaselineTimeline(
        start=first * step,
        step_seconds=step,
        seconds=column(timeline.seconds) * kept,
        net_kwh=column(timeline.net_kwh) * kept,
        variance=column(timeline.variance) * kept,
        paid_per_mwh=column(timeline.paid_per_mwh),
        sold_per_mwh=column(timeline.sold_per_mwh),
    )


def with_tick(
    timeline: BaselineTimeline,
    start: float,
    end: float,
    net_kwh: float,
    variance: float,
    prices: tuple[float, float],
) -> BaselineTimeline:
    """`prices` are those of import and of export."""
    edges = _edges(timeline)
    added = np.diff(np.clip(edges, start, end))
    seconds, share = timeline.seconds + added, added / (end - start)
    weight = added / np.maximum(seconds, 1e-9)
    return replace(
        timeline,
        seconds=seconds,
        net_kwh=timeline.net_kwh + net_kwh * share,
        variance=timeline.variance + variance * share,
        paid_per_mwh=timeline.paid_per_mwh + weight * (prices[0] - timeline.paid_per_mwh),
        sold_per_mwh=timeline.sold_per_mwh + weight * (prices[1] - timeline.sold_per_mwh),
    )


def with_gap_priced(
    timeline: BaselineTimeline, tariff: Tariff, prices: PriceCurve, now_per_mwh: float
) -> BaselineTimeline:
    """For the steps since it was last watched. Where no price is known, the higher end's counts."""
    gap = np.arange(len(timeline.seconds)) > np.flatnonzero(timeline.seconds).max(initial=-1)
    edges = _edges(timeline)
    published = tariff.paid_per_mwh(prices.means(edges), edges)
    guess = np.maximum(timeline.paid_per_mwh, now_per_mwh)
    paid_per_mwh = np.where(np.isnan(published), guess, published)
    return replace(timeline, paid_per_mwh=np.where(gap, paid_per_mwh, timeline.paid_per_mwh))


def with_earlier_use(
    timeline: BaselineTimeline, use: EarlierUse, scale: float, export_limit_kw: float, now: float
) -> tuple[BaselineTimeline, float]:
    """With late work moved to where it would have run, and how much more it would have cost.

    `scale` is the site's energy for each kWh of that work.
    """
    if not some(use.moved_kwh):
        return timeline, 0.0
    summed = np.append(0.0, use.moved_kwh.cumsum()) * scale
    edges = np.minimum(_edges(timeline), now)
    net_kwh = timeline.net_kwh + np.diff(np.interp(edges, use.edges, summed))
    watched = timeline.seconds > np.diff(edges) / 2
    floor_kwh = -export_limit_kw * timeline.seconds / HOUR

    def cost(kwh: Floats) -> Floats:
        sold_kwh = np.maximum(kwh, floor_kwh)
        buying = (kwh > 0) | ~watched
        return np.where(buying, kwh * timeline.paid_per_mwh, sold_kwh * timeline.sold_per_mwh)

    return replace(timeline, net_kwh=net_kwh), total(cost(net_kwh) - cost(timeline.net_kwh)) / 1000


def waiting_cost(timeline: BaselineTimeline, use: EarlierUse) -> float:
    """Of the work that is put off, at the price of the time at which it was to run."""
    if not some(use.waiting_kwh):
        return 0.0
    prices = np.interp(use.waiting_since, _edges(timeline)[:-1], timeline.paid_per_mwh)
    return float(use.waiting_kwh @ prices) / 1000


def with_peaks(demand: Demand, timeline: BaselineTimeline, tariff: Tariff, now: float) -> Demand:
    """With the intervals that are over. A peak can only rise, as more work is added to its time."""
    edges = _edges(timeline)
    columns = timeline.net_kwh, timeline.seconds, timeline.variance
    sums = [np.append(0.0, column.cumsum()) for column in columns]
    for charge in tariff.charges:
        length = charge.interval_seconds
        end = tariff.site.interval_start(now, length)
        bounds = end - length * np.arange((end - timeline.start) // length, -1, -1)
        if len(starts := bounds[:-1]):
            kwh, seconds, variance = (np.diff(np.interp(bounds, edges, each)) for each in sums)
            periods = tariff.periods(starts)[1]
            counted_kwh = np.where(tariff.counts(charge, starts), kwh, 0.0)
            for period in np.unique(periods):
                row = int((counted_kwh * (periods == period)).argmax())
                values = (float(each[row]) for each in (starts, kwh, seconds, variance))
                demand = with_interval(demand, tariff, Interval(*values), length)
    return demand


def _edges(timeline: BaselineTimeline) -> Floats:
    return timeline.start + timeline.step_seconds * np.arange(len(timeline.seconds) + 1.0)
