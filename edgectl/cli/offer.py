"""`edgectl offer`: how many kW the site can promise, for how long, at what notice."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgectl.cli import options
from edgectl.cli.options import ConfigOption
from edgectl.importers.spelling import Spelling
from edgectl.system.errors import InputError

if TYPE_CHECKING:
    from edgectl.backtest.offer.result import Offer
    from edgectl.config.market import TariffWindow
    from edgectl.config.root import Config

_SLOT_SECONDS = 3600


def offer(
    config: ConfigOption,
    hours: Annotated[float, typer.Option(min=0.01, max=24, help="How long an event lasts.")] = 2,
    notice_minutes: Annotated[
        float, typer.Option(min=0, max=1440, help="How long before its start it is called.")
    ] = 10,
    share: Annotated[
        float, typer.Option(min=0.5, max=100, help="Of the events, to deliver in full: 0.95 or 95.")
    ] = 0.95,
    between: Annotated[
        str | None, typer.Option(metavar="HH:MM-HH:MM", help="When events may be called.")
    ] = None,
    days: Annotated[str | None, typer.Option(help="weekdays, or a list: mon,tue.")] = None,
    months: Annotated[str | None, typer.Option(help="A list: 6,7,8,9.")] = None,
    payment: Annotated[
        float | None, typer.Option(metavar="PER_KW_YEAR", min=0, max=1e9, help="To see if it pays.")
    ] = None,
    events_a_year: Annotated[
        float, typer.Option(min=0, max=10_000, help="That are expected.")
    ] = 10,
    meter: options.MeterOption = None,
    prices: options.PricesOption = None,
    solar: options.SolarOption = None,
    weather: options.WeatherOption = None,
    trace: options.TraceOption = None,
    jobs: options.JobsOption = None,
    power_cap: options.PowerCapOption = None,
    delay: options.DelayOption = None,
    node_kw: options.NodeKwOption = None,
    add: options.AddOption = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write offer.html here.")] = None,
    as_json: options.JsonOption = False,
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
    """Find the reduction that the site can promise to a demand-response programme."""
    from edgectl.backtest.offer.result import PAGE, PAGE_OPENING, Payment, offer_from
    from edgectl.backtest.offer.study import ProgrammeTerms
    from edgectl.backtest.report.folder import prepare, replacing
    from edgectl.cli.site_files import Hints, SiteFiles, group_files, read_site_files
    from edgectl.config.loader import load_config
    from edgectl.importers.workloads import RecordTerms, read_workloads

    if any(map(math.isnan, (hours, notice_minutes, share, events_a_year, payment or 0.0))):
        raise InputError("an option that takes a number was given nan")
    if not (trace or prices or meter):
        raise InputError("give a meter's export with --meter and its --prices, or a --trace")
    if 1 < share < 50:
        raise InputError("--share should be from 0.5 to 1, or from 50 to 100")
    window = _window(between, days, months)
    terms = ProgrammeTerms(hours, notice_minutes, share / 100 if share > 1 else share, window)
    site = _with_hourly_slots(load_config(config))
    files = SiteFiles(meter, prices, solar, weather, trace, group_files(site, power_cap))
    hints = Hints(
        usual=Spelling(None, date_order, decimal, repeated_hour, fill_gaps, counter=counter),
        aimed=options.Aimed(timezone, stamps, sheet),
        area=area,
        columns=column,
        units=unit,
        add=add,
    )
    recording = read_site_files(site, files, hints)
    submitted = read_workloads(
        jobs or [], site, hints.spelling, RecordTerms(site.slurm, delay, node_kw)
    )
    if out:
        prepare(out, {PAGE: PAGE_OPENING}, [config, *files.paths, *(jobs or [])])
    found = offer_from(site, recording, submitted, terms, Payment(payment, events_a_year))
    if out:
        with replacing(out / PAGE) as file:
            file.write(found.page())
    if as_json:
        print(json.dumps(found.document(), indent=2))
    else:
        _show(found, out and out / PAGE)


def _with_hourly_slots(site: "Config") -> "Config":
    control = site.control.model_copy(update={"slot_seconds": _SLOT_SECONDS})
    return site.model_copy(update={"control": control})


def _window(between: str | None, days: str | None, months: str | None) -> "TariffWindow":
    from pydantic import ValidationError

    from edgectl.config.market import TariffWindow

    keys: dict[str, Any] = {}
    if between:
        keys["start"], _, keys["end"] = (part.strip() for part in between.partition("-"))
    if days:
        keys["days"] = [word.strip() for word in days.split(",")]
    if months:
        keys["months"] = [
            int(word) if word.strip().isdecimal() else 0 for word in months.split(",")
        ]
    try:
        return TariffWindow.model_validate(keys)
    except ValidationError as error:
        forms = {
            "days": "--days should be weekdays, weekends or a list such as mon,tue",
            "months": "--months should be a list such as 6,7,8,9",
        }
        other = "--between should be two times of day, such as 12:00-20:00"
        raise InputError(forms.get(str(error.errors()[0]["loc"][0]), other)) from None


def _show(found: "Offer", page: Path | None) -> None:
    from edgectl.cli.terminal import say, show_table

    for note in found.notes:
        say(f"  {note}", "dim")
    say(found.headline, "bold")
    say(found.evidence)
    if parts := found.named_parts_kw:
        say(f"By asset: {', '.join(f'{name} {kw:,.0f} kW' for name, kw in parts.items())}.")
    headers, *rows = found.alternatives_table()
    show_table(headers, rows)
    if found.weakest:
        headers, *rows = found.weakest_table()
        show_table(headers, rows, left=(0, 2))
    for line in found.costs():
        say(line)
    if found.firm_kw:
        say("Once you have signed, add this to the site's file, so that it is kept in hand:")
        for line in found.commitment_lines():
            say(f"  {line}")
    say(f"The page is {page}" if page else "Add --out DIR for a page to hand to an aggregator.")
