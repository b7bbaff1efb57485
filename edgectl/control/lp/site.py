"""The site over a run of steps, as a linear program. The plan and the optimum both use it.

Costs are in thousandths of the currency: a price per MWh times kWh.
"""

from dataclasses import dataclass

import numpy as np

from edgectl.control.lp.program import Program
from edgectl.model.arrays import Floats, Indices
from edgectl.model.prices import PriceDistribution

# What it costs, per kWh, to break a limit that cannot be kept. The order is that of safety.
ROOM_PENALTY, SITE_PENALTY, DEADLINE_PENALTY, EVENT_PENALTY = 1e7, 3e6, 1e6, 1e5


@dataclass(frozen=True, slots=True)
class Horizon:
    """What is expected in each step."""

    edges: Floats
    hours: Floats
    price_per_mwh: Floats
    load_kw: Floats
    solar_kw: Floats
    more_load_kw: Floats  # these two against the state that the assets were read in
    more_ambient_c: Floats
    end_prices: PriceDistribution  # by which what is left at the end is valued
    waiting_cost: float = 0.0  # of work, per MWh and hour
    arrivals_kw: float = 0.0  # of jobs yet to come
    arrival_window_hours: float = 0.0
    holding_worth: float = 0.0  # of stored energy, per MWh and hour, against unforeseen peaks


class SiteProgram(Program):
    """With `elastic`, a limit that cannot be kept is broken at a penalty instead of failing."""

    jobs: Indices  # the cluster's power, once it has been added

    def __init__(self, horizon: Horizon, elastic: bool) -> None:
        super().__init__()
        self.horizon, self.elastic = horizon, elastic
        self.cost_per_kw = per_kw = horizon.price_per_mwh * horizon.hours
        self.kw_per_job_kw = 1.0  # with what other assets draw in answer
        self.grid = self.columns(len(per_kw), 0.0, np.inf, per_kw)
        self.balance = self.rows(len(per_kw), horizon.load_kw, horizon.load_kw, per_kw)
        self.add(self.balance, self.grid, 1.0)

    def add_cluster(self, most_kw: Floats, least_kw: Floats | float = 0.0) -> None:
        self.jobs = self.columns(len(self.grid), least_kw, most_kw)
        self.add(self.balance, self.jobs, -1.0)

    def add_import_limit(self, limit_kw: Floats, penalty: float) -> None:
        """Infinite where there is no limit. Going over is always possible, at the penalty."""
        step = np.flatnonzero(np.isfinite(limit_kw))
        under = self.rows(len(step), -np.inf, limit_kw[step])
        over = self.columns(len(step), 0.0, np.inf, penalty * self.horizon.hours[step])
        self.add(under, self.grid[step], 1.0)
        self.add(under, over, -1.0)

    def add_export(self, limit_kw: float, per_mwh: Floats) -> Indices:
        """It is never paid more than import costs, or the plan would do both at once."""
        earned = np.minimum(per_mwh * self.horizon.hours, self.cost_per_kw - 1e-6)
        sold = self.columns(len(self.grid), 0.0, np.where(per_mwh >= 0, limit_kw, 0.0), -earned)
        self.add(self.balance, sold, -1.0)
        return sold

    def add_peaks(self, paid_kw: Floats, cost_per_kw: Floats) -> Indices:
        """A column for each billing period, from the peak that it already has."""
        return self.columns(len(paid_kw), paid_kw, np.inf, 1000 * cost_per_kw)

    def hold_under(self, peak: Indices, step: Indices, headroom_kw: Floats | float) -> None:
        """Each of these steps keeps this much free under the column given for it."""
        under = self.rows(len(step), -np.inf, -headroom_kw)
        self.add(under, self.grid[step], 1.0)
        self.add(under, peak, -1.0)
