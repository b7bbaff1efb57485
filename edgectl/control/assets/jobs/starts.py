"""When a job that runs whole should start, by price: at the earliest of its cheapest starts.

A start is priced over the time that the job is expected to run. Its last safe start comes from its
declared size.
"""

import numpy as np

from edgectl.control.assets.jobs.work import Work
from edgectl.model.arrays import Flags, Floats, Indices
from edgectl.model.decision import StartPrices
from edgectl.model.times import DAY, HOUR

_SAME_COST = 1e-9


def paid_until(edges: Floats, per_hour: Floats, until: Floats) -> Floats:
    """From the first edge until each of these, all in hours. Past the end, the last day goes on."""
    sums = np.concatenate(((0.0,), (per_hour * (edges[1:] - edges[:-1])).cumsum()))
    span = min(DAY / HOUR, edges[-1] - edges[0])
    mean = (sums[-1] - np.interp(edges[-1] - span, edges, sums)) / span
    paid: Floats = np.interp(until, edges, sums) + mean * np.maximum(until - edges[-1], 0.0)
    return paid


class StartCosts:
    """What some waiting jobs would cost, with a row for each job and a column for each start."""

    def __init__(
        self,
        work: Work,
        among: Flags,
        prices: StartPrices,
        now: float,
        earlier: Floats | None = None,
    ) -> None:
        """`earlier` has the start that each job was last given, or NaN. It has waited for that."""
        first = min(int(prices.edges.searchsorted(now, "right")), len(prices.edges) - 1)
        edges = np.append(0.0, np.maximum(prices.edges[first:] - now, 1e-6) / HOUR)
        per_mwh, laxity = prices.per_mwh[max(first - 1, 0) :], work.laxity_hours[among]
        self.edges, self._least_gain = edges, max(prices.least_gain, _SAME_COST)
        self._earlier_hours = np.full(len(laxity), np.nan)
        if earlier is not None:
            self._earlier_hours = (earlier[among] - now) / HOUR
        self._trifle = np.where(self._earlier_hours > 0, _SAME_COST, self._least_gain)
        self.power_kw, self.hours = work.jobs.max_power_kw[among], work.expected_hours[among]
        starts = edges[:-1][edges[:-1] <= laxity.max(initial=0.0) + 1e-7]
        paid = paid_until(edges, per_mwh, starts + self.hours[:, None])
        costs = (paid - paid_until(edges, per_mwh, starts)) * self.power_kw[:, None] / 1000
        self.costs = np.where(starts <= laxity[:, None] + 1e-7, costs, np.inf)
        self.costs[work.jobs.contended[among], 1:] = np.inf

    @property
    def gain(self) -> Floats:
        """Of the cheapest start, against one now."""
        gain: Floats = self.costs[:, 0] - self.costs.min(axis=1)
        return gain

    @property
    def trifling(self) -> Flags:
        return self.gain < self._trifle

    def cheapest(self) -> Indices:
        best = self.costs.min(axis=1, keepdims=True)
        steps: Indices = (self.costs <= best + _SAME_COST).argmax(axis=1) * ~self.trifling
        return steps

    def cheapest_that_fit(self, free_kw: Floats) -> Indices:
        """`free_kw` is the room in each step. Those that gain most for a kWh choose first."""
        steps, edges = self.cheapest(), self.edges
        starts = edges[: self.costs.shape[1]]
        ends = np.minimum(edges.searchsorted(starts + self.hours[:, None] - 1e-9), len(free_kw))
        change = np.bincount(steps, self.power_kw, len(edges))
        change -= np.bincount(ends[np.arange(len(steps)), steps], self.power_kw, len(edges))
        if (change.cumsum()[1:-1] <= np.maximum(free_kw[1:], 0.0) + 1e-9).all():
            return steps
        free: list[float] = free_kw.tolist()
        per_kwh = self.gain / np.maximum(self.power_kw * self.hours, 1e-9)
        worthwhile = self.costs <= (self.costs[:, 0] - self._trifle)[:, None]
        preferred = self.costs.round(9).argsort(axis=1, kind="stable")
        for row in np.argsort(-np.where(steps == 0, np.inf, per_kwh), kind="stable").tolist():
            power_kw, end = float(self.power_kw[row]), ends[row].tolist()
            # What it takes of the steps in which it would run anyway is no reason against a start.
            fitting = (
                step
                for step in preferred[row][worthwhile[row][preferred[row]]].tolist()
                if min(free[max(step, end[0]) : end[step]], default=np.inf) >= power_kw - 1e-9
            )
            steps[row] = step = next(fitting, 0)
            free[step : end[step]] = [kw - power_kw for kw in free[step : end[step]]]
        return steps

    def steadied(self, hours: Floats) -> Floats:
        """The start that each job was given earlier, unless that in `hours` is notably cheaper."""
        earlier_hours = self._earlier_hours
        count, rows = self.costs.shape[1], np.arange(len(hours))
        before, then = (self.edges.searchsorted(each - 1e-6) for each in (earlier_hours, hours))
        costs = np.hstack((self.costs, np.full((len(rows), 1), np.inf)))
        kept = costs[rows, np.minimum(before, count)]
        stands = kept < costs[rows, np.minimum(then, count)] + self._least_gain
        return np.where(stands & (earlier_hours > 0), earlier_hours, hours)
