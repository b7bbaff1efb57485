"""The user's answers to what a file may leave open. Each is an option of the command line."""

from dataclasses import dataclass
from datetime import tzinfo
from enum import StrEnum


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class RepeatedHour(StrEnum):
    FIRST = "first"
    SECOND = "second"


class Side(StrEnum):
    START = "start"
    END = "end"


class Kind(StrEnum):
    PRICES = "prices"
    LOAD = "load"
    SOLAR = "solar"
    WEATHER = "weather"


@dataclass(frozen=True, slots=True)
class Wanted:
    """Which series of a file is meant. A `loose` column or unit may be meant for another file."""

    kind: Kind | None = None
    area: str | None = None  # --area
    columns: tuple[str, ...] = ()  # --column
    unit: str | None = None  # --unit
    loose_columns: bool = False
    loose_unit: bool = False
    year: int | None = None  # for a typical year, which has none
    add: bool = False  # --add: the columns that are named add up
    by_name: bool = True  # whether a column's name may choose it, as the site's meter or weather


@dataclass(frozen=True, slots=True)
class Spelling:
    """A file that settles a question by itself is believed before any of these."""

    timezone: tzinfo | None = None  # --timezone
    date_order: DateOrder | None = None  # --date-order
    decimal: DecimalMark | None = None  # --decimal
    repeated_hour: RepeatedHour | None = None  # --repeated-hour
    fill_gaps_hours: float = 0.0  # --fill-gaps
    stamps: Side | None = None  # --stamps
    counter: bool | None = None  # --counter
    sheet: str | None = None  # --sheet
    loose_stamps: bool = False  # `stamps` is meant for another file, unless this one would ask
