"""The moment of each row, from the columns that `time_columns` found."""

import re
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edgectl.importers.dates import Written, read_dates
from edgectl.importers.numbers import read_numbers, refuse
from edgectl.importers.shapes import COMPACT
from edgectl.importers.spelling import DateOrder, Side
from edgectl.importers.stamps import place_times
from edgectl.importers.table import Column, Table
from edgectl.importers.time_columns import TimeColumns
from edgectl.importers.zones import zone_named
from edgectl.model.arrays import Flags, Floats
from edgectl.model.times import DAY, HOUR
from edgectl.system.errors import InputError

_RANGE = re.compile(
    r"\s+(?:[-–]|to|bis)\s+"
    r"|(?<=\d\d:\d\d)[-–](?=\d\d?:\d\d$)(?<![T ]\d\d:\d\d.)(?<!:\d\d:\d\d.)|/(?=\d{4}-)"
)
_TIGHT_RANGE = re.compile(r"(?<=\d:\d\d)[-–]\d\d?:\d\d$")  # or an offset, if it stays the same
_CLOCK_RANGE = re.compile(
    r"(\d\d?)((?::\d\d){0,2})( ?[AaPp][Mm])?\s*[-–]\s*\d\d?(?::\d\d){0,2}(?(3) ?[AaPp][Mm])"
)
_ENDING = re.compile(
    r"(?:hour|interval|period)[ -]ending|end of (?:the |each )?(?:interval|period)"
    r"|(?:intervall|perioden)ende",
    re.I,
)
_PERIODS_A_DAY = {24: (23, 25), 48: (46, 50), 96: (92, 100), 144: (138, 150), 288: (276, 300)}
_SAY_WHICH = "Say which: --stamps start or --stamps end"


class Stamps(NamedTuple):
    column: Column  # for messages
    written: list[Written]
    side: Side | None
    zone: tzinfo
    local: tzinfo | None = None  # the site's


def read_stamps(table: Table, found: TimeColumns, zone: tzinfo, vacant: Flags, year: int) -> Stamps:
    column, side = _main_column(table, found, year), found.side
    if found.clock is None and found.hour is None and found.period is None:
        if any(_RANGE.search(cell) for cell in column.cells[:3]):
            side = Side.START
            column = replace(column, cells=[_RANGE.split(cell)[0].strip() for cell in column.cells])
        elif len({end[0] for c in column.cells[:200] if (end := _TIGHT_RANGE.search(c))}) > 2:
            side = Side.START
            column = replace(column, cells=[_TIGHT_RANGE.sub("", cell) for cell in column.cells])
    elif found.clock is not None:
        column, side = _with_clock(column, table.column(found.clock), side)
    column = _in_running_order(column)
    distinct = read_dates(column)
    written = [distinct[cell] for cell in column.cells]
    if found.clock is None and (found.hour is not None or found.period is not None):
        written, side = _counted(table, found, written, zone, vacant), Side.START
    elif side is None and any(re.search(r"[ T]24:00", cell) for cell in column.cells[:300]):
        side = Side.END
    if found.repeated is not None:
        flags = (
            cell.upper() in ("Y", "YES", "TRUE", "1") for cell in table.column(found.repeated).cells
        )
        written = [each._replace(second=flag) for each, flag in zip(written, flags, strict=True)]
    return Stamps(column, written, side, zone)


def in_listed_zones(stamps: Stamps, zones: Column) -> Stamps:
    """For a table that gives each row's zone or offset in a column."""
    named = {c: zone_named(f"UTC{c}" if c[:1] in ("+", "-") else c) for c in set(zones.cells)}
    if len(named) == 1 and isinstance(zone := named[zones.cells[0]], ZoneInfo):
        return stamps._replace(zone=zone)

    def placed(time: Written, cell: str) -> Written:
        if time.moment.tzinfo or not cell:
            return time
        if isinstance(offset := named[cell], timezone):
            return time._replace(moment=time.moment.replace(tzinfo=offset))
        return time._replace(zone_name=cell) if re.fullmatch("[A-Z]{3,4}", cell) else time

    return stamps._replace(written=list(map(placed, stamps.written, zones.cells)))


def side_of(stamps: Stamps, *, may_ask: bool, price: bool = False) -> Side:
    """Where no header says, whole days show it: from 00:15 to midnight are the ends of rows."""
    table, (first, last, step) = stamps.column.table, _extent(stamps.written)
    given = table.spelling.stamps
    if side := stamps.side or (None if table.spelling.loose_stamps else given):
        return side
    if any(_ENDING.search(" ".join(row)) for row in table.remarks):
        return Side.END
    exact = [t.replace(tzinfo=t.tzinfo or stamps.zone) for t in (first, last)]
    by_utc = exact[0].timestamp() % DAY == 0 and (first.tzinfo or stamps.zone is UTC)
    if by_utc or not 0 < step <= HOUR or first.time() == time():
        return Side.START
    local = [each.astimezone(stamps.local) for each in exact] if stamps.local else exact
    if local[0].time() == time():
        return Side.START
    opens, closes = max(
        ((a - timedelta(seconds=step)).time() == time(), b.time() == time())
        for a, b in ((first, last), local)
    )
    if opens and closes and (may_ask or step < HOUR):
        return Side.END
    if (may_ask and (opens or last.time() == time())) or (price and opens and closes):
        if given:
            return given
        raise InputError(
            f"{table.path}: its times run from {first:%H:%M} to {last:%H:%M}, and may begin or "
            f"end their intervals. {_SAY_WHICH}"
        )
    return Side.START


def moments_of(stamps: Stamps, side: Side, vacant: Flags) -> Floats:
    """When the clocks change, an end may be written by the clock before or by the one after."""
    column, written, _, zone, _ = stamps
    if side is Side.END and (step := _extent(written)[2]):
        back = timedelta(seconds=step)
        starts = [Written(each.moment - back, *each[1:]) for each in written]
        try:
            moments = place_times(column, starts, zone, vacant=vacant) + step
            if len(np.unique(moments)) == len(moments):
                return moments
        except InputError:
            pass
    return place_times(column, written, zone, vacant=vacant)


def _extent(written: list[Written]) -> tuple[datetime, datetime, float]:
    """The first and the last time on the clock, and the usual step."""
    moments = (each.moment for each in written)
    on_the_clock = {each.replace(tzinfo=None) if each.tzinfo else each: each for each in moments}
    times = sorted(on_the_clock)
    steps = sorted(b - a for a, b in pairwise(times[:2000]))
    step = steps[(len(steps) - 1) // 2].total_seconds() if steps else 0.0
    return on_the_clock[times[0]], on_the_clock[times[-1]], step


def _main_column(table: Table, found: TimeColumns, year: int) -> Column:
    column = table.column(found.main)
    if found.parts:
        years = (
            [str(year)] * len(table.rows)
            if found.parts[0] is None
            else table.column(found.parts[0]).cells
        )
        parts = zip(years, column.cells, table.column(found.parts[2]).cells, strict=True)
        return Column(table, "the date", ["-".join(each) for each in parts])
    cells = column.cells
    if all(map(COMPACT.fullmatch, cells)):
        cells = [COMPACT.sub(_spelt_out, cell) for cell in cells]
    elif len(found.places) > 1:  # a date may stand only in its first row, or have a time of 00:00
        last = ""
        cells = [last := re.sub(r"[ T]\d\d?:\d\d.*", "", cell) or last for cell in cells]
    return Column(table, column.name or "the time", cells)


def _spelt_out(parts: re.Match[str]) -> str:
    year, month, day, hour, minute, second, utc = parts.groups("")
    return f"{year}-{month}-{day} {hour}:{minute or '00'}:{second or '00'}{utc}"


def _with_clock(dates: Column, clock: Column, side: Side | None) -> tuple[Column, Side | None]:
    times, days = clock.cells, dates.cells
    if all(map(_CLOCK_RANGE.fullmatch, times[:3])):
        side, times = (
            Side.START,
            [_CLOCK_RANGE.sub(lambda m: m[1] + (m[2] or ":00") + (m[3] or ""), t) for t in times],
        )
    elif side is not Side.START and len(times) > 2:
        # A day's last row may end at 00:00 and still carry that day's date.
        closing = [
            n
            for n in range(2, len(times))
            if re.fullmatch(r"0?0:00(?::00)?|12:00(?::00)? ?AM", times[n])
            and days[n] == days[n - 1]
            and re.match("23|11.*PM", times[n - 1])
        ]
        for n in closing:
            times[n] = "24:00"
    written = read_dates(_in_running_order(dates))
    cells = [f"{written[day].moment:%Y-%m-%d} {at}" for day, at in zip(days, times, strict=True)]
    return Column(dates.table, f"{dates.name} and {clock.name or 'its time'}", cells), side


def _in_running_order(column: Column) -> Column:
    """Days such as 01/02 and 02/02 show the order of day and month by following each other."""
    table = column.table
    found = (re.match(r"(\d\d?)[/-](\d\d?)[/-]\d{4}", cell) for cell in dict.fromkeys(column.cells))
    pairs = {(int(date[1]), int(date[2])) for date in found if date}
    if (
        table.spelling.date_order
        or not 2 <= len(pairs) <= 12
        or len(column.cells) < 12 * len(pairs)
    ):
        return column
    for order, (days, months) in ((DateOrder.DMY, (0, 1)), (DateOrder.MDY, (1, 0))):
        run = sorted(pair[days] for pair in pairs)
        if len({pair[months] for pair in pairs}) == 1 and run[-1] - run[0] == len(run) - 1:
            return replace(
                column, table=replace(table, spelling=replace(table.spelling, date_order=order))
            )
    return column


def _counted(
    table: Table, found: TimeColumns, days: list[Written], zone: tzinfo, vacant: Flags
) -> list[Written]:
    """A day with 23 or 25 hours either numbers them through, or goes by the clock."""
    column = table.column(found.hour if found.hour is not None else found.period or 0)
    numbers = read_numbers(
        replace(column, cells=[cell.partition(":")[0].rstrip("Xx*") for cell in column.cells])
    )
    step = HOUR if found.hour is not None else _period_seconds(column, numbers)
    numbers -= _first_number(column, found, numbers)
    seconds = numbers * step + _within_the_hour(table, found)
    ends: dict[datetime, float] = {}
    for day, end in zip(days, np.where(vacant, 0.0, (numbers + 1) * step).tolist(), strict=True):
        ends[day.moment] = max(ends.get(day.moment, 0.0), end)
    midnights, lengths = {}, {}
    for midnight, end in ends.items():
        start, following = (
            (midnight + timedelta(n)).replace(tzinfo=zone).timestamp() for n in (0, 1)
        )
        lengths[midnight] = following - start
        if end == lengths[midnight] != DAY:
            midnights[midnight] = datetime.fromtimestamp(start, UTC)
    longest = np.array([lengths[day.moment] if day.moment in midnights else DAY for day in days])
    beyond = ~((numbers >= 0) & (numbers * step < longest))
    refuse(
        column,
        beyond & ~vacant,
        f"lies outside its day in {zone}. If the clocks went back, give --timezone",
    )
    vacant |= beyond
    return [
        Written(midnights.get(day.moment, day.moment) + timedelta(seconds=at), unused=past)
        for day, at, past in zip(
            days, np.nan_to_num(seconds).tolist(), beyond.tolist(), strict=True
        )
    ]


def _period_seconds(column: Column, numbers: Floats) -> float:
    count = np.nanmax(numbers) + (np.nanmin(numbers) == 0)
    for usual, (least, most) in _PERIODS_A_DAY.items():
        if least <= count <= most:
            return DAY / usual
    raise InputError(f"{column.table.path}: has {count:g} periods in a day, of no known length")


def _first_number(column: Column, found: TimeColumns, numbers: Floats) -> int:
    side = found.side or column.table.spelling.stamps
    if np.nanmin(numbers) == 0:
        return 0
    if side is Side.END or np.nanmax(numbers) >= 24 or found.period is not None:
        return 1
    if side is None:
        raise InputError(f"{column.table.path}: hour 1 may begin or end at 01:00. {_SAY_WHICH}")
    return 0


def _within_the_hour(table: Table, found: TimeColumns) -> Floats | float:
    if (
        found.hour is None
        or (place := found.period if found.minute is None else found.minute) is None
    ):
        return 0.0
    numbers = read_numbers(column := table.column(place))
    if len(np.unique(numbers)) == 1:  # such as the middle of each hour
        return 0.0
    if found.minute is not None:
        return 60 * (numbers - (np.nanmin(numbers) if np.nanmax(numbers) == 60 else 0))
    parts = 4 if np.nanmax(numbers) <= 4 else 12
    parts = 2 if np.nanmax(numbers) == 2 and len(numbers) > 4 else parts
    refuse(column, ~((numbers >= 1) & (numbers <= parts)), f"should be from 1 to {parts}")
    return (numbers - 1) * HOUR / parts
