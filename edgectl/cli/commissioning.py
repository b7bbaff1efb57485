"""`edgectl check`, `doctor` and `fit`: the commands for a site's first days."""

import json
import logging
import sys
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from edgectl.cli.options import (
    Aimed,
    ColumnOption,
    ConfigOption,
    DateOrderOption,
    DecimalOption,
    JsonOption,
    SheetOption,
    StampsOption,
    TimezoneOption,
    UnitOption,
    wanted_by,
)
from edgectl.importers.spelling import Spelling
from edgectl.model.health import SignalStatus
from edgectl.system.clock import Clock
from edgectl.system.errors import InputError
from edgectl.system.text import counted, quoted, span

_WAIT_SECONDS = 20.0
_RHYTHM_WAIT_SECONDS = 1920.0  # for two messages of a sender that reports each quarter of an hour

SecondsOption = Annotated[
    float | None,
    typer.Option(
        min=0.1,
        max=86400,
        help="How long to wait for a missing signal.",
        show_default=f"{_WAIT_SECONDS:g}, or {_RHYTHM_WAIT_SECONDS:g} with --rhythms",
    ),
]
RhythmsOption = Annotated[
    bool, typer.Option("--rhythms", help="Wait until it is known how often each signal comes.")
]


def check(config: ConfigOption) -> None:
    """Validate the configuration, and say what flexibility the site has."""
    from edgectl.cli.terminal import say, show_table
    from edgectl.commissioning.commitments import commitment_warnings
    from edgectl.commissioning.flexibility import config_warnings, flexibilities, on_expiry, safety
    from edgectl.commissioning.power_caps import cap_prices, cap_rows, cap_warnings
    from edgectl.config.loader import load_config
    from edgectl.control.tariff.rates import tariff_of
    from edgectl.control.tariff.terms import terms

    site = load_config(config)
    control = site.control
    say(f"{config} is valid.", "bold green")
    say(
        f"Site {site.site.name}: policy {control.policy}, slots of {span(control.slot_seconds)}, "
        + ("in shadow mode, sending no setpoints." if control.shadow else "sending setpoints.")
    )
    rows = [
        (
            part.asset,
            "varies" if part.kwh is None else f"{part.kwh:,.1f}",
            f"{part.kw:,g}",
            part.remark,
        )
        for part in flexibilities(site)
    ]
    rows += cap_rows(site)
    if site.solar:
        rows.append(("solar", "", f"{site.solar.capacity_kw:,g}", "curtailed at negative prices"))
    if rows:
        show_table(("Asset", "Stores kWh", "Up to kW", ""), rows, left=(0, 3))
        say(safety(site))
    if held := on_expiry(site):
        say(held)
    for sentences in cap_prices(site):
        say(sentences)
    say("The tariff, as it was understood:", "bold")
    for term in terms(tariff_of(site)):
        say(f"  {term}")
    for warning in (*config_warnings(site), *cap_warnings(site), *commitment_warnings(site)):
        say(f"Note: {warning}", "yellow")


if TYPE_CHECKING:
    from edgectl.commissioning.doctor import Findings


def doctor(
    config: ConfigOption,
    seconds: SecondsOption = None,
    rhythms: RhythmsOption = False,
    as_json: JsonOption = False,
) -> None:
    """Listen, and show each signal or why it is missing. Publishes nothing."""
    from edgectl.bridges.gpu.survey import survey_nodes
    from edgectl.bridges.survey import survey_bridges
    from edgectl.cli.terminal import say, show_table
    from edgectl.commissioning.doctor import examine
    from edgectl.config.loader import load_config
    from edgectl.system.logs import configure_logging

    configure_logging(level=logging.CRITICAL)
    settings = load_config(config)
    seconds = seconds or (_RHYTHM_WAIT_SECONDS if rhythms else _WAIT_SECONDS)
    if not as_json:
        say(f"Listening to {settings.mqtt.host}:{settings.mqtt.port} for up to {span(seconds)}.")
    findings = examine(settings, Clock(), seconds, for_rhythms=rhythms)
    points, notes = survey_bridges(settings)
    cards, node_notes = survey_nodes(settings) if findings.connected else ([], [])
    points += cards
    findings = replace(findings, notes=(*findings.notes, *notes, *node_notes))
    healthy = findings.healthy and not any(point.problem for point in points)
    if as_json:
        listed = {"points": [point._asdict() for point in points]}
        print(json.dumps({"healthy": healthy} | asdict(findings) | listed, indent=2))
    else:
        if points:
            rows = ((device, name, problem or "fine") for device, name, problem in points)
            show_table(("Device", "Point", "State"), rows, left=(0, 1, 2))
        _show(findings)
    raise typer.Exit(0 if healthy else 1)


def _show(findings: "Findings") -> None:
    from edgectl.cli.terminal import say, show_table

    if findings.signals:
        rows = map(_row, findings.signals)
        show_table(("Signal", "Value", "Unit", "Age", "State", "Rhythm"), rows, left=(0, 2, 4, 5))
    causes: dict[str, list[str]] = {}
    for signal in findings.signals:
        if signal.problem:
            causes.setdefault(signal.problem, []).append(signal.name)
    for cause, names in causes.items():
        say(f"{', '.join(names)}: {cause}.", "yellow")
    for note in (*findings.notes, *findings.rhythm_notes):
        say(f"Note: {note}", "yellow")
    if findings.problem:
        say(f"Broker: {findings.problem}.", "red")
    if not findings.signals:
        return
    tally = ", ".join(f"{n:,} {k.replace('_', ' ')}" for k, n in findings.messages.items() if n)
    say(f"Messages in {findings.seconds:.0f} s: {tally or 'none'}.")
    if findings.missing:
        lacking = counted(len(findings.missing), "signal")
        say(f"Not ready: {lacking} lacking. For a slow sender, raise --seconds.", "bold red")
    else:
        say("Every signal that edgectl needs is fresh.", "bold green")


def _row(signal: SignalStatus) -> tuple[str, ...]:
    from edgectl.mqtt.telemetry.rhythm import rhythm_words

    if signal.fresh:
        state = "fresh"
    elif (signal.problem or "").startswith("refused"):
        state = "refused"
    else:
        state = "missing" if signal.value is None else "stale"
    value = "" if signal.value is None else f"{round(signal.value, 3):,.10g}"
    age = "" if signal.age_seconds is None else span(round(signal.age_seconds, 1))
    age = age or ("unknown" if value else "")
    rhythm = rhythm_words(signal.rhythm, signal.interval_seconds, signal.stale_after_seconds)
    state += "" if signal.required else " (optional)"
    return signal.name, value, signal.unit, age, state, rhythm


def _log(point: str) -> Any:
    return typer.Option(metavar="FILE", help=f"A trend log of {point}.", show_default=False)


def fit(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The site's TOML, to use its history.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A log to use instead of the history.")
    ] = None,
    temperature: Annotated[Path | None, _log("the room's temperature")] = None,
    power: Annotated[Path | None, _log("the cooling's power")] = None,
    it_power: Annotated[Path | None, _log("the IT power")] = None,
    ambient: Annotated[Path | None, _log("the outdoor temperature")] = None,
    setpoint: Annotated[Path | None, _log("the setpoint, if there is one")] = None,
    zone: Annotated[str | None, typer.Option(metavar="NAME", help="Only this zone.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Use no history from before this.")
    ] = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
    sheet: SheetOption = None,
    stamps: StampsOption = None,
) -> None:
    """Estimate each zone's thermal keys and what a degree is worth, and print them as TOML."""
    from edgectl.commissioning.fit_steps import logged_steps, one_zone, recorded_steps
    from edgectl.commissioning.fit_zone import fit_zone
    from edgectl.commissioning.trend_logs import POINTS, trended_steps
    from edgectl.config.loader import load_config
    from edgectl.monitoring.moments import read_moment
    from edgectl.store.archive import Archive

    site = load_config(config) if config else None
    aimed, usual = Aimed(timezone, stamps, sheet), Spelling(None, date_order, decimal)
    given = zip(POINTS.items(), (temperature, power, ambient, it_power, setpoint), strict=True)
    logs = {
        name: (path, wanted_by(name, kind, column, unit), aimed.spelling(usual, name))
        for (name, (kind, *_)), path in given
        if path
    }
    if since and (csv or logs):
        raise InputError("--since applies to the history; remove rows from the file instead")
    if csv and logs:
        raise InputError("give either --csv, or a trend log for each point")
    if logs:
        logged, notes = trended_steps(logs, site)
        rooms = {zone: logged}
        sys.stderr.writelines(f"{note}\n" for note in notes)
    elif csv:
        rooms, notes = logged_steps(csv, aimed.spelling(usual), site, zone)
        sys.stderr.writelines(f"{note}\n" for note in notes)
    elif site and site.zones:
        start = read_moment(since, site.timezone, time.time()) if since else None
        with Archive(site.state.directory) as archive:
            rooms = recorded_steps(archive.records(start), site)
    else:
        raise InputError("give --csv with a room's log, or --config with a site that has a zone")

    refusals = []
    for name, steps in (one_zone(rooms, zone) if zone else rooms).items():
        try:
            print(fit_zone(steps).toml(name), end="\n\n")
        except InputError as error:
            refusals.append(f"cannot fit {quoted(name) if name else 'the room'}: {error}")
    if refusals:
        raise InputError("\n".join(refusals))
