"""A price is a start, an end and a value. A time that no price covers is unknown, never zero."""

from dataclasses import dataclass, field

import numpy as np

from edgectl.model.arrays import Floats, no_floats, within

_COVERAGE_SLACK_SECONDS = 1e-3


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
