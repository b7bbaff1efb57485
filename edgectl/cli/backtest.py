"""`edgectl backtest` and `paper`: what the policies save, on a recording and in the paper."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgectl.cli.options import (
    ConfigOption,
    DateOrderOption,
    DecimalOption,
    FillGapsOption,
    RepeatedHourOption,
    TimezoneOption,
    zone_named,
)
from edgectl.importers.spelling import Spelling
from edgectl.model.decision import Policy
from edgectl.system.errors import InputError
from edgectl.system.text import counted, span

if TYPE_CHECKING:
    from edgectl.backtest.report.comparison import Comparison


def backtest(
    config: ConfigOption,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Recorded price, load, solar and weather.")
    ] = None,
    jobs: Annotated[Path | None, typer.Option(metavar="CSV", help="The deferrable jobs.")] = None,
    prices: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A price export: SMARD, ENTSO-E, NYISO, ERCOT or AEMO."),
    ] = None,
    area: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of the export's areas.")
    ] = None,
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
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    repeated_hour: RepeatedHourOption = None,
    fill_gaps: FillGapsOption = 0.0,
) -> None:
    """Replay recorded data, and show what edgectl would have saved."""
    from edgectl.backtest.report.compare import compare
    from edgectl.backtest.report.folder import prepare
    from edgectl.backtest.report.results import OPENINGS, write_results
    from edgectl.cli.terminal import say
    from edgectl.config.loader import load_config
    from edgectl.importers.jobs import read_jobs
    from edgectl.importers.peaks import with_peaks
    from edgectl.importers.traces import read_trace
    from edgectl.model.trace import JobList

    if not (trace or prices):
        raise InputError("give a recording with --trace, a market's export with --prices, or both")
    if area and not prices:
        raise InputError("--area chooses among the areas of an export, so it needs --prices")
    site = load_config(config)
    spelling = Spelling(zone_named(timezone), date_order, decimal, repeated_hour, fill_gaps)
    recording = read_trace(site, trace, prices, area, spelling)
    if peaks:
        recording = with_peaks(recording, peaks, site, spelling)
    submitted, notes = read_jobs(jobs, site.timezone, spelling) if jobs else (JobList(), [])
    if out:
        prepare(out, OPENINGS, filter(None, (config, trace, jobs, prices, peaks)))
    name = policy.value if policy else None
    comparison = compare(site, recording, submitted, notes, name, optimum=not skip_optimum)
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
    if comparison.lacks:
        say("This is a first estimate.", "bold yellow")
    for lack in comparison.lacks:
        say(f"  {lack}", "yellow")
    if beyond := comparison.beyond_fixed():
        say(beyond)
    say(comparison.advice(), "bold")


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
