"""Which columns of a table hold its time, and whether they name the start or the end of a row."""

import re
from collections.abc import Sequence
from datetime import UTC
from typing import NamedTuple

from edgectl.importers.shapes import MISSING, NUMERIC, Shape, sample_of
from edgectl.importers.spelling import Side
from edgectl.importers.table import Table
from edgectl.importers.zones import zone_named
from edgectl.system.errors import InputError
from edgectl.system.text import folded, words_of


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


YEAR_NAMES, MONTH_NAMES = _set("year yr jahr yyyy"), _set("month mo monat mm m")
DAY_NAMES = _set("day dy tag dd d")
TIME_WORDS = _set(
    "time timestamp date datetime datum zeit zeitstempel zeitpunkt uhrzeit ts epoch unix stamp day "
    "start end utc period interval changed updated"
)
_HOURS = _set("hour hours hr he stunde heure hora uur hourending")
_PERIODS = _set("period periode interval sp hh quarter viertelstunde slot isp")
_MINUTES, _REPEATED = _set("minute min minutes"), _set("dstflag repeatedhourflag repeatedhour")
_STARTS = re.compile(r"start\w*|begin\w*|\w+start(?:time)?|from|von|ab|debut|inicio|desde|van|fra")
_ENDS = re.compile(
    r"end(?:e|ing|time|date|zeit\w*|datum)?|\w+end(?:ing|time)|to|until|bis|fin|hasta|tot|til+|he"
)
_BOOKKEEPING = re.compile(r"publi\w+|creat\w+|modif\w+|export\w+|issued|erstellt")
_SHORTEST_DAY = 23


class TimeColumns(NamedTuple):
    """Places in the header. The first holds a moment or a date, or with `parts` is their month."""

    main: int
    side: Side | None = None
    clock: int | None = None
    hour: int | None = None  # these two count from 0 or from 1
    period: int | None = None
    minute: int | None = None
    parts: tuple[int | None, int, int] | None = None  # year, month and day
    repeated: int | None = None  # flags the second of the hours that come twice

    @property
    def places(self) -> list[int]:
        every = (self.main, self.clock, self.hour, self.period, self.minute, *(self.parts or ()))
        return [place for place in dict.fromkeys(every) if place is not None]


def find_time(table: Table, shapes: Sequence[Shape]) -> TimeColumns:
    names, words = (
        [folded(name) for name in table.headers],
        [set(words_of(h)) for h in table.headers],
    )

    def named(wanted: frozenset[str]) -> int | None:
        return next((n for n, name in enumerate(names) if name in wanted), None)

    def counting(wanted: frozenset[str]) -> int | None:
        places = (n for n, own in enumerate(words) if own & wanted and _counts(table, n))
        return next(places, None)

    def of_shape(*wanted: Shape) -> list[int]:
        return [n for n, shape in enumerate(shapes) if shape in wanted]

    hour = counting(_HOURS)
    period = counting(_PERIODS)
    clocks = [n for n in of_shape(Shape.CLOCK) if _filled(table, n) and n != hour]
    if hour is None and period is None and not clocks and (dated := of_shape(Shape.DATE)):
        period = next(
            (n for n in of_shape(Shape.NUMBER) if _numbers_a_day(table, n, dated[0])), None
        )
    more = TimeColumns(
        0,
        None,
        None,
        hour,
        None if period == hour else period,
        named(_MINUTES),
        None,
        named(_REPEATED),
    )
    within_day = bool(clocks) or hour is not None or period is not None
    moments = [n for n in of_shape(Shape.MOMENT) if _filled(table, n) and _varies(table, n)]
    moments = [n for n in moments if not (within_day and _at_midnight(table, n))]
    if within_day and of_shape(Shape.DATE):  # such as when a row was last revised
        parts = [of_shape(Shape.DATE)[0], *clocks[:1], *more.places[1:]]
        moments = [n for n in moments if 2 * _distinct(table, [n]) > _distinct(table, parts)]
    if moments:
        main = _best(table, moments)
        return TimeColumns(main, side_named(table.headers[main]), repeated=more.repeated)
    month, day = named(MONTH_NAMES), named(DAY_NAMES)
    dates = of_shape(Shape.DATE) or of_shape(Shape.MOMENT)
    numbers = [n for n in of_shape(Shape.EPOCH, Shape.SERIAL) if words[n] & TIME_WORDS or not n]
    if dates or numbers:
        more = more._replace(main=_best(table, dates or numbers))
    elif month is not None and day is not None and shapes[day] in NUMERIC:
        more = more._replace(main=month, parts=(named(YEAR_NAMES), month, day))
    else:
        raise InputError(f"{table.path}: has no column of dates or times")
    if shapes[more.main] is Shape.EPOCH or not within_day:
        return TimeColumns(more.main, side_named(table.headers[more.main]), parts=more.parts)
    if clocks:
        clock = _best(table, clocks)
        return TimeColumns(
            more.main,
            side_named(table.headers[clock]),
            clock,
            parts=more.parts,
            repeated=more.repeated,
        )
    return more._replace(side=side_named(table.headers[more.places[1]]))


def side_named(header: str) -> Side | None:
    words = words_of(header)
    start, end = (any(map(form.fullmatch, words)) for form in (_STARTS, _ENDS))
    return Side.START if start else Side.END if end else None


def _best(table: Table, places: list[int]) -> int:
    """One that needs no time zone goes first, and a start before an end."""

    def merit(place: int) -> tuple[int, ...]:
        header, cell = table.headers[place], sample_of(table, place)[0]
        exact = zone_named(header) is UTC or bool(re.search(r":.*(?:Z|[+-]\d\d:?\d\d)$", cell))
        aside = any(map(_BOOKKEEPING.fullmatch, words_of(header)))
        side = {Side.START: 2, None: 1, Side.END: 0}[side_named(header)]
        return not aside, bool(header) or not place, _varies(table, place), exact, side, -place

    return max(places, key=merit)


def _filled(table: Table, place: int) -> bool:
    cells = sample_of(table, place)
    return 2 * sum(cell.lower() not in MISSING for cell in cells) > len(cells)


def _varies(table: Table, place: int) -> bool:
    return len(table.rows) < 2 or any(row[place] != table.rows[0][place] for row in table.rows)


def _distinct(table: Table, places: Sequence[int]) -> int:
    return len({tuple(row[place] for place in places) for row in table.rows[:500]})


def _numbers_a_day(table: Table, place: int, date: int) -> bool:
    """Whatever it is called: it counts through one date, and starts again with the next."""
    days: dict[str, list[str]] = {}
    for row in table.rows[:700]:
        days.setdefault(row[date], []).append(row[place].strip().lstrip("0") or "0")
    return max(map(len, days.values())) >= _SHORTEST_DAY and all(
        cells[0] in ("0", "1") and cells == [str(int(cells[0]) + n) for n in range(len(cells))]
        for cells in days.values()
    )


def _at_midnight(table: Table, place: int) -> bool:
    midnight = re.compile(r"[^:]*(?:[ T]0?0:00(?::00(?:\.0+)?)?Z?| 12:00(?::00)? AM)?")
    return all(map(midnight.fullmatch, sample_of(table, place)))


def _counts(table: Table, place: int) -> bool:
    """Whether it numbers hours or periods. "Hour Ending" may write its numbers as 01:00."""
    header, cells = table.headers[place], sample_of(table, place)
    ending = side_named(header) is Side.END and _HOURS & set(words_of(header))
    number = re.compile(r"\d{1,2}(?::00){0,2}[Xx*]?" if ending else r"\d{1,3}(?:\.0)?")
    return all(map(number.fullmatch, cells)) and (_varies(table, place) or len(table.rows) <= 60)
