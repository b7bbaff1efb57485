"""The saving, split by month and by asset. Each split adds up to the whole.

An asset's part is the price of the energy that it took with no control, less that of the energy
it took under the policy. The cooling that moves with the jobs is counted with the jobs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgectl.control.tariff import month_of
from edgectl.model.arrays import Floats
from edgectl.model.outcome import Outcome
from edgectl.model.times import HOUR
from edgectl.report.comparison import Comparison

_MOST_OF_A_KIND = 8


@dataclass(frozen=True, slots=True)
class Month:
    name: str  # such as "2022-01"
    uncontrolled_cost: float
    cost: float


def by_month(comparison: Comparison) -> list[Month]:
    months = [month_of(comparison.site, start) for start in comparison.trace.starts.tolist()]
    names, index = np.unique(months, return_inverse=True)

    def bills(outcome: Outcome) -> list[float]:
        usage = np.bincount(index, outcome.energy_cost + outcome.wear_cost)
        demand = [outcome.demand_cost.get(name, 0.0) for name in names]
        return adding_up((usage + demand).tolist(), outcome.cost, comparison.decimals)

    both = zip(
        names.tolist(), bills(comparison.uncontrolled), bills(comparison.chosen), strict=True
    )
    return [Month(*month) for month in both]


def by_asset(comparison: Comparison) -> dict[str, float]:
    site, idle, run = comparison.site, comparison.uncontrolled, comparison.chosen
    hours = site.control.slot_seconds / HOUR
    cost_per_kw = run.price_per_mwh * hours / 1000
    following_kw = _cooling_at_setpoint_kw(comparison, run.jobs_kw)
    moved_kw = _cooling_at_setpoint_kw(comparison, idle.jobs_kw) - following_kw
    parts = {}
    if comparison.jobs.ids:
        jobs_kw = idle.jobs_kw - run.jobs_kw + moved_kw.sum(axis=1)
        parts["Jobs, with their cooling" if site.zones else "Jobs"] = float(cost_per_kw @ jobs_kw)
    rooms = cost_per_kw @ (idle.operation.cooling_kw - run.operation.cooling_kw - moved_kw)
    parts |= _named("Room", [zone.name for zone in site.zones], rooms, "Other rooms")
    wear_per_kw = np.array([cell.wear_cost_per_mwh for cell in site.batteries]) * hours / 1000
    battery_kw = run.operation.battery_kw
    cells = -cost_per_kw @ battery_kw - np.maximum(-battery_kw, 0).sum(axis=0) * wear_per_kw
    parts |= _named("Battery", [cell.name for cell in site.batteries], cells, "Other batteries")
    if comparison.trace.solar_kw.any():
        solar_kw = run.operation.solar_used_kw - idle.operation.solar_used_kw
        parts["Solar, used or curtailed"] = float(cost_per_kw @ solar_kw)
    if site.market.demand_charge_per_kw_month:
        parts["Demand charge"] = sum(idle.demand_cost.values()) - sum(run.demand_cost.values())
    return parts


def _cooling_at_setpoint_kw(comparison: Comparison, jobs_kw: Floats) -> Floats:
    trace, zones = comparison.trace, comparison.site.zones
    table = np.zeros((len(jobs_kw), len(zones)))
    for column, zone in enumerate(zones):
        heat_c = zone.heat_gain_c_per_kw * zone.it_share * (trace.load_kw + jobs_kw)
        need_kw = (trace.ambient_c + heat_c - zone.setpoint_c) / zone.cooling_gain_c_per_kw
        table[:, column] = need_kw.clip(0, zone.max_power_kw)
    return table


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
