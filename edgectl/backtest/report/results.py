"""The four files of a backtest. Programs read the first three, so their names are for ever."""

import json
from datetime import date
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from edgectl.backtest.events import EventResult
from edgectl.backtest.plant import rooms_saving
from edgectl.backtest.report.assumptions import assumptions
from edgectl.backtest.report.charts import bar_chart, column_chart
from edgectl.backtest.report.comparison import Comparison
from edgectl.backtest.report.folder import replacing
from edgectl.backtest.report.savings import adding_up, by_asset, by_month
from edgectl.backtest.report.weeks import weeks_of
from edgectl.importers.writing import write_table
from edgectl.model.times import rfc3339

OPENINGS = {
    "slots.csv": "time,price_per_mwh,grid_kw,solar_used_kw",
    "jobs.csv": "time,job_id,power_kw",
    "summary.json": '"uncontrolled_cost"',
    "report.html": '<meta name="generator" content="edgectl">',
}


def write_results(folder: Path, comparison: Comparison) -> None:
    times = [rfc3339(start) for start in comparison.trace.starts.tolist()]
    with replacing(folder / "slots.csv") as file:
        _write_slots(file, comparison.as_configured, times)
    with replacing(folder / "jobs.csv") as file:
        _write_jobs(file, comparison.as_configured, times)
    with replacing(folder / "summary.json") as file:
        file.write(json.dumps(_summary(comparison), indent=2) + "\n")
    with replacing(folder / "report.html") as file:
        file.write(render_page(comparison))


def _write_slots(file: TextIO, comparison: Comparison, times: list[str]) -> None:
    site, run = comparison.site, comparison.chosen
    other_kw = (run.rooms_kw - run.operation.cooling_kw).sum(axis=1)
    other = bool(other_kw.any())
    headers = [
        *OPENINGS["slots.csv"].split(","),
        *(f"cooling_kw:{zone.name}" for zone in site.zones),
        *(f"battery_kw:{battery.name}" for battery in site.batteries),
        *(["rooms_other_kw"] * other),
        *(f"shed_kw:{group.name}" for group in site.power_caps),
    ]
    did = run.operation
    table = np.column_stack(
        (
            comparison.trace.price_per_mwh,
            run.grid_kw,
            did.solar_used_kw,
            did.cooling_kw,
            did.battery_kw,
            *([other_kw] * other),
            run.shed_kw,
        )
    )
    rows = ([time, *row.tolist()] for time, row in zip(times, table, strict=True))
    write_table(file, headers, rows)


def _write_jobs(file: TextIO, comparison: Comparison, times: list[str]) -> None:
    did, ids = comparison.chosen.operation, comparison.jobs.ids
    runs = zip(did.run_slot, did.run_job, did.run_kw, strict=True)  # as lists they could be large
    rows = ((times[slot], ids[job], float(power_kw)) for slot, job, power_kw in runs)
    write_table(file, OPENINGS["jobs.csv"].split(","), rows)


def _summary(comparison: Comparison) -> dict[str, Any]:
    """`saving` is the headline. `cost` is the bill of slots.csv, in which guessed rooms move."""
    whole = comparison.as_configured
    run, optimum = whole.chosen, whole.optimum
    level, timing = rooms_saving(comparison.site, comparison.trace, comparison.uncontrolled, run)
    waits = whole.waits(run)
    more_keys: dict[str, Any] = {}
    if comparison.delays:
        more_keys["delays"] = [each._asdict() for each in comparison.delays]
    if comparison.trace.events:
        more_keys["events"] = [_event(result) for result in comparison.events]
    free, more = comparison.with_any_peak, comparison.higher_peak_saving()
    return {
        "saving": round(comparison.saving(comparison.chosen), 6),
        "guessed_saving": round(comparison.guessed_saving(comparison.chosen), 6),
        "cost": round(run.cost, 6),
        "uncontrolled_cost": round(comparison.uncontrolled.cost, 6),
        "optimal_cost": round(optimum.cost, 6) if optimum else None,
        "fixed_setpoint_cost": round(whole.fixed.cost, 6) if whole.fixed else None,
        "rooms_level_saving": round(float(level.sum()), 6),
        "rooms_timing_saving": round(float(timing.sum()), 6),
        "lost_work_cost": round(float(run.lost_work_cost.sum()), 6),
        "policy": run.policy,
        "currency": comparison.site.site.currency,
        "slots_out_of_band": run.slots_out_of_band,
        "late_jobs": run.late_jobs,
        "delayed_jobs": waits.jobs,
        "mean_wait_hours": round(waits.mean_hours, 6),
        "longest_wait_hours": round(waits.longest_hours, 6),
        "slots_over_import_limit": run.slots_over_import_limit,
        "peak_kw": round(run.peak_kw, 6),
        "uncontrolled_peak_kw": round(comparison.uncontrolled.peak_kw, 6),
        "higher_peak_kw": round(free.peak_kw, 6) if free else None,
        "higher_peak_saving": None if more is None else round(more, 6),
        "notes": [*comparison.lacks, *comparison.notes],
    } | more_keys


def _event(result: EventResult) -> dict[str, Any]:
    event, *figures = result
    named = {
        name: round(figure, 6) for name, figure in zip(result._fields[1:], figures, strict=True)
    }
    return {"id": event.id, "start": rfc3339(event.start), "end": rfc3339(event.end)} | named


def template(name: str) -> Template:
    templates = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(name)


def render_page(comparison: Comparison) -> str:
    """One file that needs nothing else, for a screen or for paper."""
    currency, decimals = comparison.site.site.currency, comparison.decimals
    saving = comparison.shown_saving(comparison.chosen)
    months = [
        (f"{date.fromisoformat(month.name + '-01'):%b %Y}", month.uncontrolled_cost, month.cost)
        for month in by_month(comparison)
    ]
    parts = by_asset(comparison)
    parts = dict(zip(parts, adding_up(list(parts.values()), saving, decimals), strict=True))
    bars = dict(sorted(parts.items(), key=lambda part: -part[1]))
    one_year = months[0][0][-4:] == months[-1][0][-4:]
    columns = [(name[:-5] if one_year else name, before - after) for name, before, after in months]
    return template("report.html").render(
        comparison=comparison,
        currency=currency,
        saving=saving,
        limits=comparison.effects(comparison.chosen),
        months=months,
        month_chart=column_chart(f"Saving, {currency}", columns, decimals),
        asset_chart=bars
        and bar_chart(f"Saving, {currency}", bars, comparison.money(saving), decimals),
        weeks=weeks_of(comparison),
        assumptions=assumptions(comparison),
    )
