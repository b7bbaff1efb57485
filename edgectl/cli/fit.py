"""`edgectl fit`: estimates the rooms' thermal parameters."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from edgectl.cli.spelling import DateOrderOption, DecimalOption, TimezoneOption, zone_named
from edgectl.importers.spelling import Spelling
from edgectl.system.errors import InputError
from edgectl.system.text import quoted


def register(app: typer.Typer) -> None:
    app.command()(fit)


def fit(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The site's TOML, to use its history.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A log to use instead of the history.")
    ] = None,
    zone: Annotated[str | None, typer.Option(metavar="NAME", help="Only this zone.")] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Use no history from before this.")
    ] = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Estimate each zone's time constant and two gains, and print them as TOML."""
    from edgectl.commissioning.fit import fit_room
    from edgectl.commissioning.fit_sources import logged_steps, one_zone, recorded_steps
    from edgectl.config.loader import load_config
    from edgectl.monitoring.moments import read_moment
    from edgectl.store.archive import Archive

    site = load_config(config) if config else None
    if csv:
        if since:
            raise InputError("--since applies to the history; remove rows from the file instead")
        spelling = Spelling(zone_named(timezone), date_order, decimal)
        rooms, notes = logged_steps(csv, spelling, site, zone)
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
            print(fit_room(steps).toml(name), end="\n\n")
        except InputError as error:
            refusals.append(f"cannot fit {quoted(name) if name else 'the room'}: {error}")
    if refusals:
        raise InputError("\n".join(refusals))
