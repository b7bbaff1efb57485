"""`edgectl backtest` and `paper`: what the policies save, on a recording and in the paper."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgectl.cli import options
from edgectl.cli.options import ConfigOption
from edgectl.importers.spelling import Kind, Spelling
from edgectl.model.decision import Policy
from edgectl.system.errors import InputError
from edgectl.system.text import counted, span

if TYPE_CHECKING:
    from edgectl.backtest.report.comparison import Comparison


def _files(words: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{words} May be repeated.", show_default=False)


def backtest(
    config: ConfigOption,
    meter: Annotated[list[Path] | None, _files("The whole site's import.")] = None,
    prices: Annotated[list[Path] | None, _files("A market's prices.")] = None,
    solar: Annotated[list[Path] | None, _files("The solar output.")] = None,
    weather: Annotated[list[Path] | None, _files("The outdoor temperature.")] = None,
    trace: Annotated[list[Path] | None, _files("A recording in edgectl's own columns.")] = None,
    jobs: Annotated[list[Path] | None, _files("A job list, sacct -P, or a .swf file.")] = None,
    delay: Annotated[
        float | None,
        typer.Option(metavar="HOURS", min=0, max=1000, help="That users of recorded jobs accept."),
    ] = None,
    node_kw: Annotated[
        float | None,
        typer.Option(
            metavar="KW", min=1e-6, max=1e4, help="Of a node, where no energy is recorded."
        ),
    ] = None,
    add: options.AddOption = False,
    peaks: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The likely coincident peaks.")
    ] = None,
    policy: Annotated[
        Policy | None, typer.Option(help="Run only this one. Without it, all are compared.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write report.html and the decisions here.")
    ] = None,
    skip_optimum: Annotated[
        bool, typer.Option("--no-optimum", help="Skip the perfect-foresight optimum.")
    ] = False,
    area: options.AreaOption = None,
    column: options.ColumnOption = None,
    unit: options.UnitOption = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    repeated_hour: options.RepeatedHourOption = None,
    fill_gaps: options.FillGapsOption = 0.0,
    stamps: options.StampsOption = None,
    counter: options.CounterOption = None,
    sheet: options.SheetOption = None,
) -> None:
    """Replay recorded data, and show what edgectl would have saved."""
    from edgectl.backtest.report.compare import compare, with_delays
    from edgectl.backtest.report.folder import prepare
    from edgectl.backtest.report.results import OPENINGS, write_results
    from edgectl.cli.terminal import say
    from edgectl.config.loader import load_config
    from edgectl.importers.peaks import with_peaks
    from edgectl.importers.traces import Files, read_files
    from edgectl.importers.workloads import read_workloads

    if not (trace or prices or meter):
        raise InputError(
            "give a meter's export with --meter, a market's with --prices, or a --trace"
        )
    if area and not prices:
        raise InputError("--area chooses among the areas of an export, so it needs --prices")
    site = load_config(config)
    usual = Spelling(None, date_order, decimal, repeated_hour, fill_gaps, counter=counter)
    aimed = options.Aimed(timezone, stamps, sheet)
    spelling = aimed.spelling(usual)
    series = {
        kind: paths or [] for kind, paths in zip(Kind, (prices, meter, solar, weather), strict=True)
    }
    names = ("prices", "meter", "solar", "weather")
    wanted = {
        kind: options.wanted_by(name, kind, column, unit)
        for kind, name in zip(Kind, names, strict=True)
    }
    wanted[Kind.PRICES] = replace(wanted[Kind.PRICES], area=area)
    leading = next(filter(None, (meter, trace, solar, prices)))
    spellings = {
        kind: aimed.spelling(usual, name, leading=series[kind] is leading)
        for kind, name in zip(Kind, names, strict=True)
    }
    recording = read_files(site, Files(trace or [], series, wanted, add, spellings), spelling)
    if peaks:
        recording = with_peaks(recording, peaks, site, spelling)
    submitted = read_workloads(jobs or [], site, spelling, delay, node_kw)
    if out:
        inputs = chain(
            [config], trace or [], jobs or [], [peaks] if peaks else [], *series.values()
        )
        prepare(out, OPENINGS, inputs)
    name, end = (
        policy.value if policy else None,
        recording.trace.starts[-1] + site.control.slot_seconds,
    )
    listed = submitted.with_delay(delay or 0.0, recording.trace.starts[0], end)
    comparison = compare(site, recording, listed, submitted.notes, name, optimum=not skip_optimum)
    if submitted.recorded.any() and delay is not None and policy is not Policy.NONE:
        comparison = with_delays(comparison, submitted, delay)
    if out:
        write_results(out, comparison)
    _show(comparison)
    say(f"The report is {out / 'report.html'}" if out else "Add --out DIR for a report.")


def _show(comparison: "Comparison") -> None:
    from edgectl.cli.terminal import say, show_table

    site, slots = comparison.site, counted(len(comparison.trace.starts), "slot")
    say(
        f"{site.site.name}, {comparison.period}: {slots} of {span(site.control.slot_seconds)}",
        "bold",
    )
    for note in comparison.notes:
        say(f"  {note}", "dim")
    headers, *rows = comparison.table()
    show_table(headers, rows)
    if comparison.delays:
        headers, *rows = comparison.delays_table()
        show_table(headers, rows)
    if comparison.lacks:
        say("This is a first estimate.", "bold yellow")
    for lack in comparison.lacks:
        say(f"  {lack}", "yellow")
    if beyond := comparison.beyond_fixed():
        say(beyond)
    say(comparison.advice(), "bold")
    if beyond_it := comparison.not_counted():
        say("Not in that result:")
    for words in beyond_it:
        say(f"  {words}")


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the two figures.")] = Path("paper"),
    draws: Annotated[int, typer.Option(metavar="N", min=1, max=2000, help="Random months.")] = 100,
) -> None:
    """Reproduce the experiment and the two figures of the paper that edgectl is built on."""
    from edgectl.backtest.paper import HOURS, run_experiment
    from edgectl.backtest.report.folder import prepare, replacing
    from edgectl.backtest.report.paper import HEADERS, charge_figure, cost_figure, table
    from edgectl.backtest.report.progress import progress
    from edgectl.cli.terminal import say, show_table

    figures = {"cost-against-v.svg": cost_figure, "state-of-charge.svg": charge_figure}
    prepare(out, dict.fromkeys(figures, "<svg"))
    say('Gao, Yan, Liu, Liu and You, "Online Electricity Purchase for Data Center', "bold")
    say('with Dynamic Virtual Battery from Flexibility Aggregation"', "bold")
    say(f"{counted(draws, 'draw')} of {HOURS} hours. A fixed V runs with no projection.")
    with progress("Running the draws"):
        experiment = run_experiment(draws)
    show_table(HEADERS, table(experiment))
    for name, figure in figures.items():
        with replacing(out / name) as file:
            file.write(figure(experiment) + "\n")
        say(f"Wrote {out / name}")
