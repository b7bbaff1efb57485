"""`edgectl status`, `explain` and `export`. They only read, and work while the daemon runs."""

import json
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from edgectl.cli.options import ConfigOption, JsonOption


def status(config: ConfigOption, as_json: JsonOption = False) -> None:
    """Show the mode, alarms, freshness, Q(t), today's cost and the saving."""
    from edgectl.config.loader import load_config
    from edgectl.monitoring.status import read_status, status_lines
    from edgectl.system.logs import configure_logging

    configure_logging()
    site = load_config(config)
    found = read_status(site)
    if as_json:
        print(json.dumps(found.model_dump(), indent=2))
    else:
        print("\n".join(status_lines(found, site)))


def explain(
    config: ConfigOption,
    when: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TIME]",
            help="Such as 14:30, yesterday 2pm, 3 hours ago or 2026-06-15 14:30, in the site's "
            "zone. Without it, the latest decision.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Say why a decision was made, and which limit bound each asset."""
    from edgectl.config.loader import load_config
    from edgectl.monitoring import explanation
    from edgectl.monitoring.moments import read_moment
    from edgectl.store.archive import Archive

    site = load_config(config)
    moment = read_moment(" ".join(when), site.timezone, time.time()) if when else None
    with Archive(site.state.directory) as archive:
        record = explanation.find_decision(archive, moment, site)
    if as_json:
        print(json.dumps(explanation.explanation_payload(record, site), indent=2))
    else:
        _print_wrapped(explanation.explain(record, site))


def export(
    config: ConfigOption,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")] = Path("history"),
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only slots that start at or after this.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only slots that start before this.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the files of an earlier export.")
    ] = False,
) -> None:
    """Write the history as CSV, with a trace and a job list for `backtest`."""
    from edgectl.config.loader import load_config
    from edgectl.monitoring.export import HistoryExport
    from edgectl.monitoring.moments import read_moment
    from edgectl.store.archive import Archive

    site, now = load_config(config), time.time()
    start, end = (read_moment(at, site.timezone, now) if at else None for at in (since, until))
    with Archive(site.state.directory) as archive:
        files = HistoryExport(lambda: archive.records(start, end), site)
        files.write(out, overwrite=overwrite)
    print("\n".join(files.report(out, config)))


def _print_wrapped(lines: Iterable[str]) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for line in lines:
        print(textwrap.fill(line, width, subsequent_indent="    ", break_on_hyphens=False))
