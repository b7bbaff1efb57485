"""A price is a start, an end and a value. A time that no price covers is unknown, never zero."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgectl.model.arrays import Floats, no_floats, within

_COVERAGE_SLACK_SECONDS = 1e-3
_CHEAP, _DEAR = 0.2, 0.8
_LEAST_SPREAD_PER_MWH = 1.0


@dataclass(frozen=True, slots=True)
class PriceCurve:
    """Intervals in order of time that do not overlap. There may be holes between them."""

    starts: Floats = field(default_factory=no_floats)
    ends: Floats = field(default_factory=no_floats)
    per_mwh: Floats = field(default_factory=no_floats)

    def means(self, edges: Floats) -> Floats:
        """The mean price between each pair of edges; NaN where any part of it is unknown."""
        if not len(self.starts):
            return np.full(len(edges) - 1, np.nan)
        lengths = self.ends - self.starts
        # For each edge: the last interval that starts by then, and how much of it is still to come.
        last = np.maximum(self.starts.searchsorted(edges, "right") - 1, 0)
        unspent = within(self.ends[last] - edges, 0.0, lengths[last])
        seconds = lengths.cumsum()[last] - unspent
        money = (lengths * self.per_mwh).cumsum()[last] - unspent * self.per_mwh[last]
        spans = edges[1:] - edges[:-1]
        means: Floats = ((money[1:] - money[:-1]) / spans).round(6)
        means[seconds[1:] - seconds[:-1] < spans - _COVERAGE_SLACK_SECONDS] = np.nan
        return means

    def mean(self, start: float, end: float) -> float | None:
        value = float(self.means(np.array([start, end]))[0])
        return None if np.isnan(value) else value


class PriceDistribution(NamedTuple):
    """Prices in rising order. Unlike a mean or a maximum, a rank is not moved by one spike."""

    per_mwh: list[float]

    @classmethod
    def of(cls, prices: Floats) -> "PriceDistribution":
        return cls(sorted(prices.tolist()))

    def rank(self, price_per_mwh: float) -> float:
        steps = self.per_mwh
        below, up_to = bisect_left(steps, price_per_mwh), bisect_right(steps, price_per_mwh)
        return (below + up_to) / (2 * len(steps))

    def quantile(self, rank: float) -> float:
        steps, last = self.per_mwh, len(self.per_mwh) - 1
        place = min(max(rank * len(steps) - 0.5, 0.0), last)
        low, high = steps[int(place)], steps[min(int(place) + 1, last)]
        return low + place % 1 * (high - low)

    def quantiles(self, ranks: Floats) -> Floats:
        count = len(self.per_mwh)
        return np.interp(ranks * count - 0.5, np.arange(count), self.per_mwh)

    def cheap_and_dear(self) -> tuple[float, float]:
        cheap, dear = self.quantile(_CHEAP), self.quantile(_DEAR)
        lacking = max(_LEAST_SPREAD_PER_MWH - (dear - cheap), 0.0) / 2
        return cheap - lacking, dear + lacking

    def fill_at(self, price_per_mwh: Floats) -> Floats:
        """How full a battery is when its threshold equals this price."""
        cheap, dear = self.cheap_and_dear()
        return within((dear - price_per_mwh) / (dear - cheap), 0.0, 1.0)

    def threshold_at(self, fill: Floats) -> Floats:
        cheap, dear = self.cheap_and_dear()
        return dear - fill * (dear - cheap)
