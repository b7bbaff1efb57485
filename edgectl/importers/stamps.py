"""A column of times, as seconds since the epoch.

A time without an offset is local. When the clocks go back, a series shows the repeated hour
twice and in order; any other list has to be told which of the two it means.
"""

from datetime import UTC, datetime, tzinfo

import numpy as np

from edgectl.importers.dates import Written, read_dates
from edgectl.importers.numbers import refuse
from edgectl.importers.spelling import RepeatedHour
from edgectl.importers.table import Column, Table
from edgectl.model.arrays import Flags, Floats
from edgectl.system.text import folded

TIME_NAMES = (
    "time", "timestamp", "datetime", "time_utc", "timestamp_utc", "datetime_utc", "utc",
    "local_time", "slot_start", "start", "start_time", "interval_start", "date", "zeit", "datum",
)  # fmt: skip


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
    table = column.table
    written = read_dates(column)
    zone = table.spelling.timezone or local
    if folded(column.name).endswith(("utc", "gmt")):
        zone = UTC
    elif any(time.moment.tzinfo is None for time in written.values()):
        table.note(f"times without an offset were read in {zone}.")
    readings = {cell: _readings(column, cell, time, zone) for cell, time in written.items()}
    first, second = np.array([readings[cell] for cell in column.cells]).reshape(-1, 2).T
    skipped = first > second
    refuse(
        column,
        skipped if vacant is None else skipped & ~vacant,
        f"does not exist in {zone}, where the clocks went forward. "
        "If the file is in another zone, name it, as in --timezone UTC",
    )
    later = _later_in_series(first, second) if series else _later_by_choice(column, first < second)
    return np.where(skipped, np.nan, np.where(later, second, first))


def _readings(column: Column, cell: str, time: Written, zone: tzinfo) -> tuple[float, float]:
    """The moment by the offset before a change of the clocks, and by the one after it."""
    if time.moment.tzinfo:
        return (time.moment.timestamp(),) * 2
    before = datetime.combine(time.moment, time.moment.time(), zone)
    both = [before, before.replace(fold=1)]
    if time.zone_name:
        both = [moment for moment in both if moment.tzname() == time.zone_name]
    if not both:
        raise column.fault_at(
            cell, f"is not a time of {zone}. Name its zone, as in --timezone America/Chicago"
        )
    return both[0].timestamp(), both[-1].timestamp()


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
