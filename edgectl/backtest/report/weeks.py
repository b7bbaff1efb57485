"""Two weeks in detail: the one with the median saving, and the one with the highest bill."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise

import numpy as np

from edgectl.backtest.report.charts import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    TEAL,
    Axis,
    Line,
    ShadedRange,
    line_chart,
)
from edgectl.backtest.report.comparison import Comparison
from edgectl.model.arrays import Floats
from edgectl.model.trace import Outcome

_MOST_BANDS = 3


@dataclass(frozen=True, slots=True)
class Week:
    title: str
    summary: str
    charts: list[str]


def weeks_of(comparison: Comparison) -> list[Week]:
    weeks = _whole_weeks(comparison)
    if len(weeks) < 2:
        return [_week(comparison, "Slot by slot", slice(0, len(comparison.trace.starts)))]
    idle, run = comparison.uncontrolled, comparison.chosen
    dearest = max(weeks, key=lambda week: _usage(idle, week))
    weeks.remove(dearest)
    weeks.sort(key=lambda week: _usage(idle, week) - _usage(run, week))
    typical = weeks[len(weeks) // 2]
    return [
        _week(comparison, "A typical week", typical),
        _week(comparison, "The dearest week", dearest),
    ]


def _usage(outcome: Outcome, slots: slice) -> float:
    return float(outcome.usage_cost[slots].sum())


def _midnights(comparison: Comparison, start: float, end: float) -> Floats:
    """From the local midnight at or before `start` to the one after `end`."""
    site = comparison.site
    first, last = site.local(start).date(), site.local(end).date()
    days = (first + timedelta(n) for n in range((last - first).days + 2))
    return np.array([datetime.combine(day, time(), site.timezone).timestamp() for day in days])


def _whole_weeks(comparison: Comparison) -> list[slice]:
    """Counted from the first midnight of the trace."""
    starts = comparison.trace.starts
    midnights = _midnights(comparison, starts[0], comparison.end)
    inside = midnights[(midnights >= starts[0]) & (midnights <= comparison.end)]
    return [slice(*pair) for pair in pairwise(np.searchsorted(starts, inside[::7]).tolist())]


def _axis(comparison: Comparison, start: float, end: float) -> Axis:
    local = comparison.site.local
    midnights = _midnights(comparison, start, end)
    noons = [noon for noon in (midnights[1:] + midnights[:-1]) / 2 if start <= noon <= end]
    labels = [(noon, f"{local(noon):%a} {local(noon).day}") for noon in noons]
    if len(labels) < 2:
        moments = np.linspace(start, end, 5)[:-1]
        labels = [(moment, f"{local(moment):%H:%M}") for moment in moments]
    return Axis(start, end, [night for night in midnights if start <= night <= end], labels)


def _week(comparison: Comparison, title: str, slots: slice) -> Week:
    site, idle, run = comparison.site, comparison.uncontrolled, comparison.chosen
    currency, starts = site.site.currency, comparison.trace.starts[slots]
    edges = np.append(starts, starts[-1] + site.control.slot_seconds)
    axis = _axis(comparison, edges[0], edges[-1])
    purchases = [
        Line("no control", edges, idle.grid_kw[slots], GREY, "steps"),
        Line(run.policy, edges, run.grid_kw[slots], TEAL, "steps"),
    ]
    price = Line("", edges, run.price_per_mwh[slots], INK, "steps")
    charts = [
        line_chart(f"Price, {currency} per MWh", axis, [price]),
        line_chart("Purchase from the grid, kW", axis, purchases),
    ]
    if run.operation.virtual_kwh is not None and run.operation.virtual_kwh.any():
        stored, low, high = run.operation.virtual_kwh[slots].T
        line, band = (
            Line("stored", starts, stored, BLUE),
            ShadedRange("its bounds", starts, low, high),
        )
        charts.append(line_chart("Virtual battery, kWh", axis, [line], band))
    if comparison.rooms_move:
        charts += _temperatures(comparison, axis, edges, slots)
    first, before, after = site.local(edges[0]), _usage(idle, slots), _usage(run, slots)
    summary = (
        f"From {first:%A} {first.day} {first:%B %Y}. Energy cost {comparison.money(after)} "
        f"{currency}, against {comparison.money(before)} with no control."
    )
    return Week(title, summary, charts)


def _temperatures(comparison: Comparison, axis: Axis, edges: Floats, slots: slice) -> list[str]:
    """A chart for each band. Of many rooms, those that came nearest to their warm edge."""
    zones, readings = comparison.site.zones, comparison.chosen.temperature_c[slots]
    spare_c = [zone.setpoint_c + zone.tolerance_c for zone in zones] - readings.max(axis=0)
    bands: dict[tuple[float, float], list[int]] = {}
    for index in np.argsort(spare_c.round(2), kind="stable").tolist():
        zone = zones[index]
        band = (zone.setpoint_c - zone.tolerance_c, zone.setpoint_c + zone.tolerance_c)
        bands.setdefault(band, []).append(index)
    charts = []
    for (low, high), members in list(bands.items())[:_MOST_BANDS]:
        lines = [
            Line(zones[index].name, edges[1:], readings[:, index], colour)
            for index, colour in zip(members, PALETTE, strict=False)
        ]
        allowed = ShadedRange("allowed", edges[[0, -1]], np.full(2, low), np.full(2, high))
        charts.append(line_chart("Room temperature, °C", axis, lines, allowed))
    return charts
