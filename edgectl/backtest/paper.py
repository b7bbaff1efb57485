"""The experiment of the paper: a month of random hours, on a battery with moving bounds.

Gao, Yan, Liu, Liu and You, "Online Electricity Purchase for Data Center with Dynamic Virtual
Battery from Flexibility Aggregation". Prices are per kWh, and the end state is valued at the mean
price.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from edgectl.config.assets import Battery
from edgectl.control.assets.battery.storage import batteries_of
from edgectl.control.lp.program import Program
from edgectl.control.policies.p3 import drift_plus_penalty
from edgectl.control.policies.queue import paper_queue, remember, v_max
from edgectl.control.policies.tuned import battery_powers
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceDistribution
from edgectl.model.state import Extremes
from edgectl.model.times import HOUR

HOURS = 720
START_KWH = 2500.0
MEAN_PRICE = 1.0
KNOWN = Extremes(2000.0, 3000.0, 200.0, 200.0, 0.5, 1.5)
VS = (10.0, 50.0, 100.0, 200.0, 300.0, 400.0, 600.0, 800.0)


@dataclass(frozen=True, slots=True)
class Draw:
    """One value for each hour. The bounds are those that hold at the hour's end."""

    price: Floats
    demand_kwh: Floats
    renewable_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    charge_kwh: Floats
    discharge_kwh: Floats


@dataclass(frozen=True, slots=True)
class Result:
    v: float | None  # None: the self-tuning queue
    cost_per_hour: float
    share: float  # of the saving that perfect foresight makes
    draws_out_of_bounds: int
    bound_per_hour: float | None  # Theorem 1's: the optimum plus B/V
    stored_kwh: Floats  # in the first draw


@dataclass(frozen=True, slots=True)
class Experiment:
    draws: int
    uncontrolled_per_hour: float
    optimal_per_hour: float
    v_max: float
    fixed: tuple[Result, ...]  # one for each of VS, unprojected
    tuned: Result  # v = "auto", inside the known bounds
    first_draw: Draw


def _draw(random: np.random.Generator) -> Draw:
    ranges = [(0.5, 1.5), (1e4, 2e4), (0, 3000), (1000, 2000), (3000, 4000), (100, 200), (100, 200)]
    return Draw(*(random.uniform(low, high, HOURS) for low, high in ranges))


def _cost_per_hour(draw: Draw, stored_kwh: Floats) -> float:
    bought_kwh = draw.demand_kwh - draw.renewable_kwh + np.diff(stored_kwh, prepend=START_KWH)
    return float(draw.price @ bought_kwh - MEAN_PRICE * (stored_kwh[-1] - START_KWH)) / HOURS


def _with_fixed_v(draw: Draw, v: float) -> Floats:
    columns = (draw.price, draw.demand_kwh, draw.renewable_kwh, draw.charge_kwh, draw.discharge_kwh)
    levels = [START_KWH]
    for hour in np.column_stack(columns).tolist():
        queue_kwh = paper_queue(levels[-1], v, KNOWN).queue_kwh
        levels.append(levels[-1] + drift_plus_penalty(queue_kwh, v, *hour).net_charge)
    return np.array(levels[1:])


def _self_tuned(draw: Draw) -> Floats:
    """The rule that `v = "auto"` applies to a real battery, here one with no losses."""
    ideal = Battery(
        name="battery",
        capacity_kwh=KNOWN.max_kwh,
        reserve_kwh=KNOWN.min_kwh,
        max_power_kw=KNOWN.charge_kwh,
        charge_efficiency=1.0,
        discharge_efficiency=1.0,
    )
    prices, levels = np.zeros(0), [START_KWH]
    for price, charge, discharge in zip(
        1000 * draw.price, draw.charge_kwh, draw.discharge_kwh, strict=True
    ):
        prices = remember(prices, price, HOUR)
        battery = batteries_of([(ideal, levels[-1])])
        wanted = float(battery_powers(battery, PriceDistribution.of(prices), price, 1.0)[0])
        levels.append(levels[-1] + min(max(wanted, -discharge), charge))
    return np.array(levels[1:])


def _with_foresight(draw: Draw) -> Floats:
    program = Program()
    worth = np.append(draw.price[1:], MEAN_PRICE)
    stored = program.columns(HOURS, draw.min_kwh, draw.max_kwh, draw.price - worth)
    start = np.append(START_KWH, np.zeros(HOURS - 1))
    moves = program.rows(HOURS, start - draw.discharge_kwh, start + draw.charge_kwh)
    program.add(moves, stored, 1.0)
    program.add(moves[1:], stored[:-1], -1.0)
    return program.solve(np.inf, presolve=False)[stored]


def run_experiment(draws: int = 100, seed: int = 0) -> Experiment:
    random = np.random.default_rng(seed)
    sample = [_draw(random) for _ in range(draws)]

    def mean_cost(levels: list[Floats]) -> float:
        return float(np.mean([_cost_per_hour(*pair) for pair in zip(sample, levels, strict=True)]))

    idle = mean_cost([np.full(HOURS, START_KWH)] * draws)
    best = mean_cost([_with_foresight(draw) for draw in sample])
    drift = max(KNOWN.charge_kwh, KNOWN.discharge_kwh) ** 2 / 2  # the paper's constant B

    def result(v: float | None, policy: Callable[[Draw], Floats]) -> Result:
        levels = [policy(draw) for draw in sample]
        outside = sum(
            bool(((stored < draw.min_kwh) | (stored > draw.max_kwh)).any())
            for draw, stored in zip(sample, levels, strict=True)
        )
        cost = mean_cost(levels)
        bound = best + drift / v if v else None
        return Result(v, cost, (idle - cost) / (idle - best), outside, bound, levels[0])

    fixed = tuple(result(v, partial(_with_fixed_v, v=v)) for v in VS)
    return Experiment(
        draws, idle, best, v_max(KNOWN) or 0.0, fixed, result(None, _self_tuned), sample[0]
    )
