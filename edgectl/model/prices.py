"""A price is a start, an end and a value. A time that no price covers is unknown, never zero."""

from dataclasses import dataclass, field

import numpy as np

from edgectl.model.arrays import Floats, no_floats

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
        knots = np.column_stack((self.starts, self.ends)).ravel()

        def integral(rate: Floats | float) -> Floats:
            totals = np.concatenate(([0.0], np.cumsum(rate * (self.ends - self.starts))))
            return np.diff(np.interp(edges, knots, totals.repeat(2)[1:-1]))

        spans = np.diff(edges)
        covered = integral(1.0) >= spans - _COVERAGE_SLACK_SECONDS
        return np.where(covered, np.round(integral(self.per_mwh) / spans, 6), np.nan)

    def mean(self, start: float, end: float) -> float | None:
        value = float(self.means(np.array([start, end]))[0])
        return None if np.isnan(value) else value
