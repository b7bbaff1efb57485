"""Options that several commands share."""

from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from edgectl.importers.spelling import DateOrder, DecimalMark, RepeatedHour
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

ConfigOption = Annotated[Path, typer.Option("--config", metavar="FILE", help="The site's TOML.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
SpeedOption = Annotated[
    float, typer.Option(min=1, help="For simulations: seconds that pass in each real second.")
]
OriginOption = Annotated[
    float | None,
    typer.Option(help="With --speed: the Unix time at which fast time and real time agree."),
]


_HELP_GROUP = "If a file leaves it open"

TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="Of times without an offset.",
        rich_help_panel=_HELP_GROUP,
    ),
]
DateOrderOption = Annotated[
    DateOrder | None,
    typer.Option("--date-order", help="Of dates like 01/02/2024.", rich_help_panel=_HELP_GROUP),
]
DecimalOption = Annotated[
    DecimalMark | None,
    typer.Option("--decimal", help="The mark in numbers like 1.234.", rich_help_panel=_HELP_GROUP),
]
RepeatedHourOption = Annotated[
    RepeatedHour | None,
    typer.Option(
        "--repeated-hour",
        help="For a job's time when the clocks go back.",
        rich_help_panel=_HELP_GROUP,
    ),
]
FillGapsOption = Annotated[
    float,
    typer.Option(
        "--fill-gaps",
        metavar="HOURS",
        min=0,
        help="Hold the last value over gaps up to this long.",
        rich_help_panel=_HELP_GROUP,
        show_default=False,
    ),
]


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {quoted(name or '')} should be an IANA time zone, such as Europe/Berlin"
        ) from None
