"""The saving, split by month and by asset. Each split adds up to the whole.

An asset's part is the price of the energy that it took with no control, less that of the energy
it took under the policy. The cooling that moves with the jobs is counted with the jobs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from edgectl.backtest.plant import plant_of, rooms_saving
from edgectl.backtest.report.comparison import Comparison
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.model.trace import Outcome

_MOST_OF_A_KIND = 6
_CENT = 0.005


@dataclass(frozen=True, slots=True)
class Month:
    name: str  # such as "2022-01"
    uncontrolled_cost: float
    cost: float


def by_month(comparison: Comparison) -> list[Month]:
    names, index = tariff_of(comparison.site).periods(comparison.trace.starts)

    def bills(outcome: Outcome) -> list[float]:
        usage = np.bincount(index, outcome.usage_cost)
        demand = [outcome.demand_cost[name] + outcome.fixed_cost[name] for name in names]
        return adding_up((usage + demand).tolist(), outcome.cost, comparison.decimals)

    both = zip(names, bills(comparison.uncontrolled), bills(comparison.chosen), strict=True)
    return [Month(*month) for month in both]


def by_asset(comparison: Comparison) -> dict[str, float]:
    site, idle, run = comparison.site, comparison.uncontrolled, comparison.chosen
    hours = site.control.slot_seconds / HOUR
    plant, tariff = plant_of(site, comparison.trace), tariff_of(site)
    cost_per_kw = run.price_per_mwh * hours / 1000
    following_kw = plant.cooling_at_setpoint_kw(run.jobs_kw)
    moved_kw = plant.cooling_at_setpoint_kw(idle.jobs_kw) - following_kw
    parts = {}
    if comparison.jobs.ids:
        jobs_kw = idle.jobs_kw - run.jobs_kw + moved_kw.sum(axis=1)
        parts["Jobs, with their cooling" if site.zones else "Jobs"] = float(cost_per_kw @ jobs_kw)
    level, timing = rooms_saving(site, comparison.trace, idle, run)
    for cause, savings in (("level", level), ("timing", timing)):
        # A guessed room is held still, and so has a part only if its cooling could not hold it.
        shown = np.array([zone.fitted for zone in site.zones], bool) | (np.abs(savings) >= _CENT)
        names = [
            f"{zone.name}, {cause}{'' if zone.fitted else ' (a guess)'}"
            for zone in compress(site.zones, shown)
        ]
        parts |= _named("Room", names, savings[shown], f"Other rooms, {cause}")
    battery_kw = run.operation.battery_kw
    batteries = -cost_per_kw @ battery_kw - plant.batteries.wear_costs(battery_kw, hours).sum(0)
    parts |= _named(
        "Battery", [battery.name for battery in site.batteries], batteries, "Other batteries"
    )
    if run.shed_kw.any():
        shed_kw = run.shed_kw.sum(axis=1)
        spared_kw = shed_kw + (following_kw - plant.cooling_at_setpoint_kw(run.work_kw)).sum(axis=1)
        parts["Power caps, less lost work"] = float(
            cost_per_kw @ spared_kw - run.lost_work_cost.sum()
        )
    if comparison.trace.solar_kw.any():
        solar_kw = run.operation.solar_used_kw - idle.operation.solar_used_kw
        parts["Solar, used or curtailed"] = float(cost_per_kw @ solar_kw)
    if tariff.charges:
        parts["Demand charge"] = sum(idle.demand_cost.values()) - sum(run.demand_cost.values())
    if tariff.export_limit_kw or site.market.minimum_per_month:
        rest = "Export, paid apart from the price" if tariff.export_limit_kw else "The minimum bill"
        parts[rest] = comparison.saving(run) - sum(parts.values())
    return parts


def _named(kind: str, names: list[str], savings: Floats, rest: str) -> dict[str, float]:
    parts = [(f"{kind} {name}", float(part)) for name, part in zip(names, savings, strict=True)]
    if len(parts) <= _MOST_OF_A_KIND:
        return dict(parts)
    parts.sort(key=lambda part: -abs(part[1]))
    shown = _MOST_OF_A_KIND - 1
    return dict(parts[:shown]) | {rest: sum(part for _, part in parts[shown:])}


def adding_up(parts: Sequence[float], whole: float, decimals: int) -> list[float]:
    """The parts, rounded so that they still add up to the rounded whole."""
    scale = 10**decimals
    exact = np.array(parts, float) * scale
    rounded = exact.round()
    lacking = round(round(whole, decimals) * scale - rounded.sum())
    direction = np.sign(lacking)
    rounded[np.argsort(direction * (rounded - exact))[: abs(lacking)]] += direction
    return [float(part) / scale for part in rounded]
