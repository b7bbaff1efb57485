"""The paper's experiment as a table and as its two figures."""

import numpy as np

from edgectl.backtest.paper import KNOWN, Experiment, Result
from edgectl.backtest.report.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    TEAL,
    Axis,
    Line,
    ShadedRange,
    line_chart,
    round_ticks,
)

HEADERS = ("V", "Cost an hour", "Optimum + B/V", "Share of the saving", "Draws out of bounds")
_TRACED = {10.0: BLUE, 300.0: TEAL, 800.0: ORANGE}
_HEIGHT = 400


def table(experiment: Experiment) -> list[list[str]]:
    def row(result: Result) -> list[str]:
        name = "auto" if result.v is None else f"{result.v:g}"
        return [
            name + " = V_max" * (result.v == round(experiment.v_max, 6)),
            f"{result.cost_per_hour:,.1f}",
            f"{result.bound_per_hour:,.1f}" if result.bound_per_hour else "",
            f"{result.share:.0%}",
            str(result.draws_out_of_bounds),
        ]

    return [
        ["no control", f"{experiment.uncontrolled_per_hour:,.1f}", "", "0%", ""],
        *map(row, (*experiment.fixed, experiment.tuned)),
        ["optimum", f"{experiment.optimal_per_hour:,.1f}", "", "100%", ""],
    ]


def cost_figure(experiment: Experiment) -> str:
    """B/V is drawn only where it is near enough to leave the costs readable."""
    idle, best, last = (
        experiment.uncontrolled_per_hour,
        experiment.optimal_per_hour,
        experiment.fixed[-1],
    )
    vs = np.array([result.v for result in experiment.fixed], float)
    costs = np.array([result.cost_per_hour for result in experiment.fixed])
    drift = ((last.bound_per_hour or best) - best) * vs[-1]
    near = np.linspace(min(drift / (2 * (idle - best)), vs[-1]), vs[-1], 60)
    ends = np.array([0, vs[-1]])
    lines = [
        Line("the paper's step", vs, costs, TEAL, "points"),
        Line("optimum + B/V", near, best + drift / near, ORANGE, "dashed"),
        Line("offline optimum", ends, np.full(2, best), INK),
        Line("no control", ends, np.full(2, idle), GREY),
        Line('v = "auto"', ends, np.full(2, experiment.tuned.cost_per_hour), PURPLE, "dashed"),
    ]
    title = f"V (Theorem 1 keeps the bounds up to V_max = {experiment.v_max:g})"
    return line_chart("Mean cost an hour", _axis(vs[-1], title), lines, height=_HEIGHT)


def charge_figure(experiment: Experiment) -> str:
    draw = experiment.first_draw
    hours = np.arange(1.0, len(draw.price) + 1)
    lines = [
        Line(f"V = {result.v:g}", hours, result.stored_kwh, _TRACED[result.v])
        for result in experiment.fixed
        if result.v in _TRACED
    ]
    lines += [
        Line(label, hours[[0, -1]], np.full(2, level), INK, "dashed")
        for label, level in (("known bounds", KNOWN.min_kwh), ("", KNOWN.max_kwh))
    ]
    band = ShadedRange("B_min(t) to B_max(t)", hours, draw.min_kwh, draw.max_kwh)
    return line_chart("State of charge, kWh", _axis(hours[-1], "Hour"), lines, band, _HEIGHT)


def _axis(end: float, title: str) -> Axis:
    ticks = [tick for tick in round_ticks(np.array([0, end]), 8) if tick[0] <= end]
    return Axis(0, end, [value for value, _ in ticks], ticks, title)
