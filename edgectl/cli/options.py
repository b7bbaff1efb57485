"""Options that several commands share."""

import re
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from edgectl.importers.spelling import DateOrder, DecimalMark, Kind, RepeatedHour, Side, Wanted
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


_FOR_ONE = re.compile(
    r"(?:prices|meter|solar|weather|temperature|power|ambient|it-power|setpoint)="
)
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
AreaOption = Annotated[
    str | None,
    typer.Option(
        "--area", metavar="NAME", help="Which area's prices.", rich_help_panel=_HELP_GROUP
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME",
        help="Which column, or which series of a long table.",
        rich_help_panel=_HELP_GROUP,
    ),
]
UnitOption = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="UNIT", help="Such as kW, kWh, ct/kWh or F.", rich_help_panel=_HELP_GROUP
    ),
]
StampsOption = Annotated[
    Side | None,
    typer.Option(
        "--stamps", help="Whether a time begins or ends its interval.", rich_help_panel=_HELP_GROUP
    ),
]
CounterOption = Annotated[
    bool | None,
    typer.Option(
        "--counter/--no-counter",
        help="Whether energies are a rising register.",
        rich_help_panel=_HELP_GROUP,
        show_default=False,
    ),
]
SheetOption = Annotated[
    str | None,
    typer.Option(
        "--sheet",
        metavar="NAME",
        help="Of a workbook, or a member of an archive.",
        rich_help_panel=_HELP_GROUP,
    ),
]


def wanted_by(
    option: str, kind: Kind, columns: list[str] | None, units: list[str] | None
) -> Wanted:
    """`solar=W` is for the files of --solar alone, and a bare one for any file that needs it."""
    from edgectl.importers.headers import DIMENSIONS, unit_in

    def split(values: list[str] | None) -> tuple[list[str], list[str]]:
        own = [each.partition("=")[2] for each in values or () if each.startswith(f"{option}=")]
        return own, [each for each in values or () if not _FOR_ONE.match(each)]

    (own_columns, bare_columns), (own_units, bare_units) = split(columns), split(units)
    fitting = [
        each
        for each in bare_units
        if not (unit := unit_in(each)) or unit.dimension in DIMENSIONS[kind]
    ]
    name = next(iter(own_units or fitting), None)
    return Wanted(
        kind, None, tuple(own_columns or bare_columns), name, not own_columns, not own_units
    )


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {quoted(name or '')} should be an IANA time zone, such as Europe/Berlin"
        ) from None
