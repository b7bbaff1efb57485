"""`edgectl init` and `inspect`: what comes before the first backtest."""

import json
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import typer

from edgectl.cli import options
from edgectl.importers.spelling import Kind, Spelling, Wanted
from edgectl.system.errors import InputError
from edgectl.system.text import quoted, span

T = TypeVar("T", str, float)
_BARS = " ▁▂▃▄▅▆▇█"
_PLOT_ROWS = 4
_FORMS = {"counter": ", as a counter", "energy": ", as the energy of each interval", "level": ""}


def _amount(words: str) -> Any:
    return typer.Option(min=0, max=1e9, help=words, show_default=False)


def init(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "edgectl.toml"
    ),
    name: Annotated[str | None, typer.Option(help="The site's name.")] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Such as Europe/Berlin.")
    ] = None,
    currency: Annotated[str | None, typer.Option(help="Such as EUR.")] = None,
    market: Annotated[
        Literal["day-ahead", "real-time"] | None, typer.Option(help="Whose prices the site pays.")
    ] = None,
    tariff: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A URDB record, as JSON.")
    ] = None,
    adder_per_mwh: Annotated[float | None, _amount("Fees on each MWh.")] = None,
    demand_charge: Annotated[float | None, _amount("Per kW of each month's peak.")] = None,
    import_limit_kw: Annotated[float | None, _amount("The grid connection's limit.")] = None,
    it_kw: Annotated[float | None, _amount("The IT load whose cooling may be moved.")] = None,
    jobs_kw: Annotated[float | None, _amount("The most that deferrable jobs draw.")] = None,
    solar_kw: Annotated[float | None, _amount("The solar array's capacity.")] = None,
    battery_kwh: Annotated[float | None, _amount("The battery's capacity.")] = None,
    battery_kw: Annotated[float | None, _amount("The battery's power.")] = None,
    reserve_kwh: Annotated[float | None, _amount("What it keeps for backup.")] = None,
    gpu_kw: Annotated[float | None, _amount("The rating of GPUs that may be slowed.")] = None,
    gpu_value_per_hour: Annotated[
        float | None, _amount("What an hour of all their work is worth.")
    ] = None,
) -> None:
    """Write a first site file. At a terminal, and with no asset given, it asks."""
    from tzlocal import get_localzone_name

    from edgectl.backtest.report.own_peak import keeps_own_peak
    from edgectl.cli.terminal import say
    from edgectl.commissioning.first_site import Answers, usual_currency, write_site

    if config.exists():
        raise InputError(f"{config} exists already. Name another file with --config")
    asking = sys.stdin.isatty() and all(
        each is None for each in (it_kw, jobs_kw, solar_kw, battery_kwh, gpu_kw)
    )

    def answer(given: T | None, question: str, usual: T) -> T:
        if given is not None:
            return given
        return type(usual)(typer.prompt(question, default=usual)) if asking else usual

    name = answer(name, "The site's name", "site")
    timezone = answer(timezone, "Its time zone", get_localzone_name() or "UTC")
    currency = answer(currency, "Its currency", usual_currency(timezone))
    if not tariff:
        adder_per_mwh = answer(adder_per_mwh, "Fees on each MWh", 0.0)
        demand_charge = answer(demand_charge, "Demand charge per kW and month (0: none known)", 0.0)
    import_limit_kw = answer(import_limit_kw, "Grid connection's limit, kW (0: none known)", 0.0)
    it_kw = answer(it_kw, "IT load whose cooling may be moved, kW", 0.0)
    jobs_kw = answer(jobs_kw, "Most power of deferrable jobs, kW", 0.0)
    solar_kw = answer(solar_kw, "Solar capacity, kW", 0.0)
    if battery_kwh := answer(battery_kwh, "Battery capacity, kWh", 0.0):
        battery_kw = answer(battery_kw, "Its power, kW", battery_kwh / 2)
        reserve_kwh = answer(reserve_kwh, "Its reserve for backup, kWh", 0.0)
    elif battery_kw or reserve_kwh:
        raise InputError("--battery-kw and --reserve-kwh need --battery-kwh")
    if gpu_kw := answer(gpu_kw, "Rating of GPUs that may be slowed, kW", 0.0):
        question = f"What an hour of all their work is worth, {currency}"
        if not (gpu_value_per_hour := answer(gpu_value_per_hour, question, 0.0)):
            raise InputError(
                "--gpu-kw needs --gpu-value-per-hour above 0, such as the number of GPUs times "
                "what one costs to rent for an hour"
            )
    elif gpu_value_per_hour:
        raise InputError("--gpu-value-per-hour needs --gpu-kw")
    kind = market or ("tariff" if tariff else "day-ahead")
    answers = Answers(
        name=name,
        timezone=timezone,
        currency=currency,
        market=kind,
        tariff=tariff,
        adder_per_mwh=adder_per_mwh or 0.0,
        demand_charge=demand_charge or 0.0,
        import_limit_kw=import_limit_kw,
        it_kw=it_kw,
        jobs_kw=jobs_kw,
        solar_kw=solar_kw,
        battery_kwh=battery_kwh or 0.0,
        battery_kw=battery_kw or 0.0,
        reserve_kwh=reserve_kwh or 0.0,
        gpu_kw=gpu_kw or 0.0,
        gpu_value_per_hour=gpu_value_per_hour or 0.0,
    )
    site = write_site(config, answers)
    say(f"Wrote {config}, for {timezone} and in {currency}. Next:", "bold")
    prices = " --prices FILE" * (kind != "tariff")
    say(f"  edgectl backtest --config {config} --meter FILE{prices} --out results")
    if keeps_own_peak(site):
        say(
            "No demand charge or connection limit is known, so a backtest stays under the meter's "
            "own peak. --demand-charge and --import-limit-kw give them.",
            "yellow",
        )
    if not (it_kw or jobs_kw or battery_kwh or gpu_kw):
        say(
            "It has nothing to move. --it-kw, --jobs-kw, --battery-kwh and --gpu-kw add that.",
            "yellow",
        )


def inspect(
    file: Annotated[Path, typer.Argument(help="Prices, a meter, solar, weather or jobs.")],
    as_json: options.JsonOption = False,
    kind: Annotated[Kind | None, typer.Option(help="For a file that holds several kinds.")] = None,
    area: options.AreaOption = None,
    column: options.ColumnOption = None,
    unit: options.UnitOption = None,
    add: options.AddOption = False,
    year: Annotated[
        int | None, typer.Option(min=1972, max=2198, help="To lay a typical year on.")
    ] = None,
    timezone: options.TimezoneOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    repeated_hour: options.RepeatedHourOption = None,
    stamps: options.StampsOption = None,
    counter: options.CounterOption = None,
    sheet: options.SheetOption = None,
) -> None:
    """Say how a file is read: its kind, span, interval, zone, unit, mean and gaps."""
    from edgectl.commissioning.inspection import inspect_file

    usual = Spelling(None, date_order, decimal, repeated_hour, counter=counter)
    spelling = options.Aimed(timezone, stamps, sheet).spelling(usual)
    wanted = Wanted(kind, area, tuple(column or ()), unit[-1] if unit else None, year=year, add=add)
    found = inspect_file(file, wanted, spelling)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        _show(file, found)


def _show(file: Path, found: dict[str, Any]) -> None:
    from edgectl.cli.terminal import say

    say(f"{file}: {' '.join(filter(None, (found.get('layout'), found['kind'])))}", "bold")
    lines = {"Span": f"{found['start']} to {found['end']}"}
    if found["kind"] == "jobs":
        kwh = found["energy_kwh"]
        lines["Jobs"] = f"{found['jobs']:,}, " + (
            "with no energy recorded" if kwh is None else f"{kwh:,.1f} kWh"
        )
    else:
        lines |= _series_lines(found)
    for label, text in lines.items():
        say(f"  {label:<9}{text}")
    for row in _plot(found.get("plot", [])):
        say(f"  {'':<9}{row}")
    for note in found["notes"]:
        say(f"  {note}", "dim")
    if found.get("timezone_assumed"):
        say("The file names no time zone. If it is not UTC, give --timezone.", "yellow")


def _series_lines(found: dict[str, Any]) -> dict[str, str]:
    gaps = ", ".join(
        f"{datetime.fromisoformat(start):%Y-%m-%d %H:%M}Z" for start, _ in found["gaps"][:3]
    )
    unit = " ".join(filter(None, (found["currency"], found["unit"])))
    return {
        "Interval": f"{span(found['interval_seconds'])}, stamped at the {found['stamps']}",
        "Rows": f"{found['rows']:,}",
        "Zone": found["timezone"] or "as each time says",
        "Values": f"{quoted(found['column'])}, in {found['file_unit']}{_FORMS[found['form']]}",
        "Mean": f"{found['mean']:,.2f} {unit}, from {found['min']:,.2f} to {found['max']:,.2f}",
        "Gaps": f"{span(found['gap_seconds'])} in all, from {gaps}" if gaps else "none",
    }


def _plot(means: list[float]) -> list[str]:
    if not means:
        return []
    low, steps = min(means), len(_BARS) - 1
    heights = [
        1 + round((mean - low) / (max(means) - low or 1) * (_PLOT_ROWS * steps - 1))
        for mean in means
    ]
    return [
        "".join(_BARS[min(max(height - row * steps, 0), steps)] for height in heights)
        for row in reversed(range(_PLOT_ROWS))
    ]
