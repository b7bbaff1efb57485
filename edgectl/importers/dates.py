"""Dates and times of day as people write them, up to what the clock on the wall showed.

Whether 01/02 is in January or February is settled by any date of the file that can be read only
one way, or else by the user. Dots alone mean that the day comes first.
"""

import re
from datetime import UTC, datetime, timedelta
from datetime import time as time_of_day
from functools import lru_cache
from typing import NamedTuple

from edgectl.importers.spelling import DateOrder
from edgectl.importers.table import Column
from edgectl.system.text import folded

_YEARS = range(1971, 2200)
_MONTH_NAMES = (
    "january januar", "february februar", "march marz mrz", "april", "may mai", "june juni",
    "july juli", "august", "september", "october oktober", "november", "december dezember",
)  # fmt: skip
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_WEEKDAY = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |^[^\W\d]{2,10}\.?,? (?=\d+[./-]\d)",
    re.IGNORECASE,
)
# Other ways to write a time of day, each with the usual one.
_RESPELT = (
    (re.compile(r"(?<=[+-]\d\d)(:?\d\d) [A-Za-z_/]+$"), r"\1"),
    (re.compile(r"(?<=\d) (?:klo )?(\d\d?)\.(\d\d)(?:\.00)?$"), r" \1:\2"),
    (re.compile(r"^(\d+[./-]\d+[./-]\d+ \d\d?)\*?$"), r"\1:00"),
    (re.compile(r"(?<=:\d\d) ?(?:[AB]|DST)$"), ""),  # the order tells a repeated hour
)
_TIME = re.compile(
    r"(?:,? at |,? |T|_)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: uhr)? ?\(?(?P<zone>[a-z]{1,5})?"
    r" ?(?P<offset>[+-]\d\d?(?::?\d\d)?)?\)?$",
    re.IGNORECASE,
)
_USUAL = re.compile(r"([\d./-]{6,10}) ((?!24)\d\d:\d\d(?::\d\d)?)")
_AMERICAN = re.compile(r"([\d/]{6,10})( \d\d?:\d\d(?::\d\d)? [AP]M)")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_UNIX = re.compile(r"(\d{9,10})(?:[.,]?(\d{1,9}))?")
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")


class Written(NamedTuple):
    moment: datetime  # without a zone, unless the cell gave an offset
    zone_name: str = ""  # an abbreviation such as CEST
    second: bool | None = None  # whether it is the later of two that the clock showed, if known
    unused: bool = False  # an empty place in a row that has room for the longest day


def read_dates(column: Column) -> dict[str, Written]:
    """What each distinct cell says."""
    written = {}
    order: DateOrder | None = None
    for cell in dict.fromkeys(column.cells):
        try:
            written[cell] = _standard(cell) or _by_hand(cell, order)
        except _OrderNeededError:
            order = _date_order(column, cell)
            written[cell] = _in_order(column, cell, order)
        except (ValueError, OverflowError):
            raise _unreadable(column, cell) from None
        if written[cell].moment.year not in _YEARS:
            raise column.fault_at(cell, f"is not between {_YEARS[0]} and {_YEARS[-1]}")
    return written


class _OrderNeededError(Exception):
    pass


def _in_order(column: Column, cell: str, order: DateOrder) -> Written:
    try:
        return _by_hand(cell, order)
    except (ValueError, OverflowError):
        raise _unreadable(column, cell) from None


def _unreadable(column: Column, cell: str) -> Exception:
    problem = "is not a date and time" if cell else "is empty"
    return column.fault_at(cell, f"{problem}. Write one like 2024-03-31T14:00:00Z")


def _standard(cell: str) -> Written | None:
    if ":" not in cell and (unix := _UNIX.fullmatch(cell)):
        return Written(datetime.fromtimestamp(float(f"{unix[1]}.{unix[2] or 0}"), UTC))
    if ":" not in cell and _SERIAL.fullmatch(cell):
        seconds = round(float(cell.replace(",", ".")) * 86400)
        return Written(_SPREADSHEET_EPOCH + timedelta(seconds=seconds))
    try:
        return Written(datetime.fromisoformat(cell))
    except ValueError:
        return None


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    text = _WEEKDAY.sub("", " ".join(cell[:100].lstrip("'").split()))
    for form, usual in _RESPELT:
        text = form.sub(usual, text)
    time = _TIME.search(text)
    return (text[: time.start()] if time else text), time


def _by_hand(cell: str, order: DateOrder | None) -> Written:
    if usual := _USUAL.fullmatch(cell):
        day = _midnight(usual[1], order)
        return Written(datetime.combine(day, time_of_day.fromisoformat(usual[2])))
    if american := _AMERICAN.fullmatch(cell):
        return Written(_midnight(american[1], order) + _on_twelve_hours(american[2]))
    date, time = _split(cell)
    midnight = _midnight(date, order)
    if time is None:
        return Written(midnight)
    moment = midnight + _time_of_day(time)
    zone = (time["zone"] or "").upper()
    if time["offset"] or zone in ("Z", "UTC", "GMT"):
        offset = re.sub(r"^([+-])(\d)(?=:|$)", r"\g<1>0\2", time["offset"] or "Z")
        return Written(datetime.fromisoformat(moment.isoformat() + offset))
    return Written(moment, zone)


@lru_cache(maxsize=2048)
def _on_twelve_hours(text: str) -> timedelta:
    time = _TIME.search(text)
    assert time
    return _time_of_day(time)


def _time_of_day(time: re.Match[str]) -> timedelta:
    hour, minute = int(time["hour"]), int(time["minute"] or 0)
    second = float((time["second"] or "0").replace(",", "."))
    if time["half"]:
        if not 0 <= hour <= 12:
            raise ValueError(time[0])
        hour = hour % 12 + 12 * (time["half"].lower() == "p")
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(time[0])
    return timedelta(hours=hour, minutes=minute, seconds=second)


@lru_cache(maxsize=1024)
def _midnight(date: str, order: DateOrder | None) -> datetime:
    if numeric := _NUMERIC_DATE.fullmatch(date):
        first, _, second, third = numeric.groups()
        order = DateOrder.YMD if len(first) == 4 else order
        if order is None:
            raise _OrderNeededError
        parts = dict(zip(order.value, (first, second, third), strict=True))
        return _day(parts["y"], int(parts["m"]), parts["d"])
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", date))
    numbers = [word for word in words if word.isdigit()]
    months = [_MONTHS.get(folded(word), 0) for word in words if not word.isdigit()]
    (month,), (day, year) = months, numbers
    return _day(day, month, year) if len(day) == 4 else _day(year, month, day)


def _day(year: str, month: int, day: str) -> datetime:
    century = "20" if len(year) == 2 else ""
    return datetime.fromisoformat(f"{century}{year}-{month:02}-{int(day):02}")


def _date_order(column: Column, example: str) -> DateOrder:
    table = column.table
    cells = {cell.strip() for row in table.rows for cell in row if ":" in cell}
    cells.update(column.cells)
    found = {date[0]: date for cell in cells if (date := _NUMERIC_DATE.search(cell))}
    dates = [date for date in found.values() if len(date[1]) <= 2]
    given = table.spelling.date_order
    if given is DateOrder.YMD and all(len(date[4]) <= 2 for date in dates):
        return given
    day_first = any(int(date[1]) > 12 for date in dates)
    month_first = any(int(date[3]) > 12 for date in dates)
    year_may_lead = any(len(date[4]) <= 2 and date[2] != "." for date in dates) and not month_first
    if day_first != month_first and not year_may_lead:
        return DateOrder.DMY if day_first else DateOrder.MDY
    if given:
        return given
    if all(date[2] == "." for date in dates):
        return DateOrder.DMY
    raise column.fault_at(
        example,
        "may have the day or the month first. Say which: --date-order dmy or --date-order mdy"
        + (" (or ymd, if the year is first)" if year_may_lead else ""),
    )
