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


@dataclass(frozen=True, slots=True)
class Spelling:
    """A file that settles a question by itself is believed before any of these."""

    timezone: tzinfo | None = None  # --timezone
    date_order: DateOrder | None = None  # --date-order
    decimal: DecimalMark | None = None  # --decimal
    repeated_hour: RepeatedHour | None = None  # --repeated-hour
    fill_gaps_hours: float = 0.0  # --fill-gaps
