"""Options that several commands share."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

import typer

from edgectl.importers.spelling import (
    DateOrder,
    DecimalMark,
    Kind,
    RepeatedHour,
    Side,
    Spelling,
    Wanted,
)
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


def _files(words: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{words} May be repeated.", show_default=False)


MeterOption = Annotated[list[Path] | None, _files("The whole site's import.")]
PricesOption = Annotated[list[Path] | None, _files("A market's prices.")]
SolarOption = Annotated[list[Path] | None, _files("The solar output.")]
WeatherOption = Annotated[list[Path] | None, _files("The outdoor temperature.")]
TraceOption = Annotated[list[Path] | None, _files("A recording in edgectl's own columns.")]
JobsOption = Annotated[list[Path] | None, _files("A job list, sacct -P, or a .swf file.")]
PowerCapOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=FILE", help="What a group of running work drew. May be repeated."),
]
DelayOption = Annotated[
    float | None,
    typer.Option(metavar="HOURS", min=0, max=1000, help="That users of recorded jobs accept."),
]
NodeKwOption = Annotated[
    float | None,
    typer.Option(metavar="KW", min=1e-6, max=1e4, help="Of a node, where no energy is recorded."),
]

_FOR_ONE = re.compile(
    r"(?:prices|meter|solar|weather|power-cap|temperature|power|ambient|it-power|setpoint)="
)
_HELP_GROUP = "If a file leaves it open"

TimezoneOption = Annotated[
    list[str] | None,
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
    list[str] | None,
    typer.Option(
        "--stamps",
        metavar="start|end",
        help="Whether a time begins or ends its interval.",
        rich_help_panel=_HELP_GROUP,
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
AddOption = Annotated[
    bool,
    typer.Option("--add", help="Add up the meters or solar arrays in several files or columns."),
]
SheetOption = Annotated[
    list[str] | None,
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

    (own_columns, bare_columns), (own_units, bare_units) = (
        _split(option, columns),
        _split(option, units),
    )
    fitting = [
        each
        for each in bare_units
        if not (unit := unit_in(each)) or unit.dimension in DIMENSIONS[kind]
    ]
    name = next(iter(own_units or fitting), None)
    return Wanted(
        kind, None, tuple(own_columns or bare_columns), name, not own_columns, not own_units
    )


class Aimed(NamedTuple):
    """The options of a spelling that may be aimed at one kind of file, as `weather=UTC`."""

    timezone: list[str] | None
    stamps: list[str] | None
    sheet: list[str] | None

    def spelling(self, usual: Spelling, option: str = "", *, leading: bool = True) -> Spelling:
        """A bare --stamps is for the `leading` files, and for others only if they would ask."""
        zone, side, sheet = (
            next(reversed(own or bare), None) for own, bare in (_split(option, v) for v in self)
        )
        if side not in (None, *Side):
            raise InputError(f"--stamps {quoted(side or '')} should be start or end")
        return replace(
            usual,
            timezone=zone_named(zone),
            stamps=Side(side) if side else None,
            sheet=sheet,
            loose_stamps=not (leading or _split(option, self.stamps)[0]),
        )


def _split(option: str, values: list[str] | None) -> tuple[list[str], list[str]]:
    """Those that are aimed at the option's files, and those that are aimed at none."""
    own = [each.partition("=")[2] for each in values or () if each.startswith(f"{option}=")]
    return own, [each for each in values or () if not _FOR_ONE.match(each)]


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {quoted(name or '')} should be an IANA time zone, such as Europe/Berlin"
        ) from None
