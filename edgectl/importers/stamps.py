"""A column of times, as seconds since the epoch.

A time without an offset is local. When the clocks go back, a series shows the repeated hour
twice and in order; any other list has to be told which of the two it means.
"""

import math
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np

from edgectl.importers.dates import Written, read_dates
from edgectl.importers.numbers import refuse
from edgectl.importers.spelling import RepeatedHour
from edgectl.importers.table import Column, Table
from edgectl.importers.zones import zone_named
from edgectl.model.arrays import Flags, Floats

TIME_NAMES = (
    "time", "timestamp", "datetime", "time_utc", "timestamp_utc", "datetime_utc", "utc",
    "local_time", "slot_start", "start", "start_time", "interval_start", "date", "zeit", "datum",
)  # fmt: skip
# Abbreviations that mean one thing everywhere. CST and IST do not.
_OFFSET_HOURS = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9, "KST": 9,
    "SGT": 8, "HKT": 8, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip


def time_column(table: Table) -> Column:
    """The column of times. A date and a time of day in two columns count as one."""
    column, date = table.require(*TIME_NAMES), table.find("date", "datum", "day")
    if date is None or date.name == column.name or any(len(cell) > 15 for cell in column.cells):
        return column
    cells = [f"{day} {time}" for day, time in zip(date.cells, column.cells, strict=True)]
    return Column(table, f"{date.name} and {column.name}", cells)


def read_times(
    column: Column, local: tzinfo, *, series: bool = True, vacant: Flags | None = None
) -> Floats:
    """`local` is the zone of times without an offset, unless the header or the user names one.

    A time that the clocks skipped is an error, except in a `vacant` row, where it gives NaN.
    """
    written = read_dates(column)
    zone = zone_named(column.name) or column.table.spelling.timezone or local
    if not zone_named(column.name) and any(each.moment.tzinfo is None for each in written.values()):
        column.table.note(f"times without an offset were read in {zone}.")
    return place_times(
        column, [written[cell] for cell in column.cells], zone, series=series, vacant=vacant
    )


def place_times(
    column: Column,
    written: list[Written],
    zone: tzinfo,
    *,
    series: bool = True,
    vacant: Flags | None = None,
) -> Floats:
    first = np.array([_plainly(time, zone) for time in written], float)
    second = first.copy()
    for row in np.flatnonzero(np.isnan(first)).tolist():
        first[row], second[row] = _readings(column, row, written[row], zone)
    skipped = first > second
    refuse(
        column,
        skipped if vacant is None else skipped & ~vacant,
        f"does not exist in {zone}, where the clocks went forward. "
        "If the file is in another zone, name it, as in --timezone UTC",
    )
    later = _later_in_series(first, second) if series else _later_by_choice(column, first < second)
    return np.where(skipped, np.nan, np.where(later, second, first))


def _plainly(time: Written, zone: tzinfo) -> float:
    """NaN where it takes a closer look."""
    moment = time.moment
    if moment.tzinfo or time.zone_name or time.unused:
        return math.nan
    return (
        _steady_midnight(moment.date(), zone)
        + 3600 * moment.hour
        + 60 * moment.minute
        + moment.second
        + moment.microsecond / 1e6
    )


@lru_cache(maxsize=1024)
def _steady_midnight(day: date, zone: tzinfo) -> float:
    """NaN if the clocks change that day, or at either end of it."""
    start = datetime(day.year, day.month, day.day, tzinfo=zone)
    steady = (start - timedelta(hours=3)).utcoffset() == (start + timedelta(hours=27)).utcoffset()
    return start.timestamp() if steady else math.nan


def _readings(column: Column, row: int, time: Written, zone: tzinfo) -> tuple[float, float]:
    """The moment by the offset before a change of the clocks, and by the one after it."""
    if time.unused:
        return math.nan, math.nan
    if time.moment.tzinfo:
        return (time.moment.timestamp(),) * 2
    before = datetime.combine(time.moment, time.moment.time(), zone)
    both = [before, before.replace(fold=1)]
    if time.zone_name and not (both := [each for each in both if each.tzname() == time.zone_name]):
        own = {before.replace(month=month, day=1).tzname() for month in (1, 7)}
        if time.zone_name in own or time.zone_name not in _OFFSET_HOURS:
            raise column.fault(
                row, f"is not a time of {zone}. Name its zone, as in --timezone America/Chicago"
            )
        both = [before.replace(tzinfo=timezone(timedelta(hours=_OFFSET_HOURS[time.zone_name])))]
    first, second = both[0].timestamp(), both[-1].timestamp()
    if time.second is not None and first < second:
        return (second if time.second else first,) * 2
    return first, second


def _later_in_series(first: Floats, second: Floats) -> Flags:
    later = np.zeros(len(first), bool)
    repeated = np.flatnonzero(first < second)
    newest_first = len(first) > 1 and np.median(np.diff(first)) < 0
    seen = set()
    for index in repeated[::-1] if newest_first else repeated:
        later[index] = first[index] in seen
        seen.add(first[index])
    return later


def _later_by_choice(column: Column, repeated: Flags) -> Flags:
    choice = column.table.spelling.repeated_hour
    if choice is None:
        refuse(
            column,
            repeated,
            "came twice that night, when the clocks went back. Give it an offset, or say which "
            "is meant: --repeated-hour first or --repeated-hour second",
        )
    return repeated & (choice is RepeatedHour.SECOND)
