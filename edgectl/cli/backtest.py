"""`edgectl backtest` and `paper`: what the policies save, on a recording and in the paper."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from edgectl.cli import options
from edgectl.cli.options import ConfigOption
from edgectl.importers.spelling import Spelling
from edgectl.model.decision import Policy
from edgectl.system.errors import InputError
from edgectl.system.text import counted, span

if TYPE_CHECKING:
    from edgectl.backtest.report.comparison import Comparison

_MOST_SHOWN = 30


def backtest(
    config: ConfigOption,
    meter: options.MeterOption = None,
    prices: options.PricesOption = None,
    solar: options.SolarOption = None,
    weather: options.WeatherOption = None,
    trace: options.TraceOption = None,
    jobs: options.JobsOption = None,
    power_cap: options.PowerCapOption = None,
    delay: options.DelayOption = None,
    node_kw: options.NodeKwOption = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Score from here. What comes before teaches the usual day."
        ),
    ] = None,
    add: options.AddOption = False,
    peaks: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The likely coincident peaks.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Demand-response events, past or imagined.")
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
    from edgectl.backtest.teaching import scored_since
    from edgectl.cli.site_files import Hints, SiteFiles, group_files, read_site_files
    from edgectl.cli.terminal import say
    from edgectl.config.loader import load_config
    from edgectl.importers.events import with_events
    from edgectl.importers.peaks import with_peaks
    from edgectl.importers.workloads import RecordTerms, read_workloads
    from edgectl.monitoring.moments import read_moment

    if not (trace or prices or meter):
        raise InputError(
            "give a meter's export with --meter, a market's with --prices, or a --trace"
        )
    site = load_config(config)
    files = SiteFiles(meter, prices, solar, weather, trace, group_files(site, power_cap))
    hints = Hints(
        usual=Spelling(None, date_order, decimal, repeated_hour, fill_gaps, counter=counter),
        aimed=options.Aimed(timezone, stamps, sheet),
        area=area,
        columns=column,
        units=unit,
        add=add,
    )
    recording, spelling = read_site_files(site, files, hints), hints.spelling
    if peaks:
        recording = with_peaks(recording, peaks, site, spelling)
    if events:
        recording = with_events(recording, events, site, spelling)
    submitted = read_workloads(jobs or [], site, spelling, RecordTerms(site.slurm, delay, node_kw))
    if since:
        start = read_moment(since, site.timezone, time.time())
        recording = scored_since(site, recording, submitted, start)
    if out:
        prepare(
            out, OPENINGS, [config, *files.paths, *(jobs or []), *filter(None, (peaks, events))]
        )
    name, end = (
        policy.value if policy else None,
        recording.trace.starts[-1] + site.control.slot_seconds,
    )
    listed = submitted.with_delay(recording.trace.starts[0], end)
    comparison = compare(site, recording, listed, submitted.notes, name, optimum=not skip_optimum)
    if submitted.jobs.log and policy is not Policy.NONE:
        comparison = with_delays(comparison, submitted)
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
    if comparison.trace.events:
        headers, *rows = comparison.events_table()
        show_table(headers, rows[:_MOST_SHOWN])
        say(comparison.events_summary())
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
