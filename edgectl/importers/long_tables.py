"""Tables that hold several series, or a whole day in each row, brought to one value a row."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from edgectl.importers.dates import read_dates
from edgectl.importers.headers import likeness, unit_in
from edgectl.importers.layouts import AREA_NAMES
from edgectl.importers.shapes import NUMERIC, Shape, shape_of
from edgectl.importers.spelling import Kind
from edgectl.importers.table import Table
from edgectl.importers.time_columns import TimeColumns
from edgectl.system.errors import InputError
from edgectl.system.text import folded, printable, quoted, words_of

_MOST_LISTED = 40
_LEAST_IN_A_DAY = 23
_NAMING = re.compile(r"entity|sensor|tag|point|channel|metric|series|meter|node|mpan|nmi|zahl\w+")
_NUMBERING = re.compile(rf"{_NAMING.pattern}|\w*id|nr|no|number|sequence|account|register")
_BESIDE_THE_POINT = re.compile(r"∅|anrainer|neighbou?r", re.IGNORECASE)  # means of other areas


def by_period(table: Table) -> Table:
    """A table with a column for each hour or period of the day gets a row for each."""
    series: dict[str, list[int]] = defaultdict(list)
    for place, header in enumerate(table.headers):
        series[re.sub(r"[\d:\s–-]+(?:[ap]m|(?<=\d)[abx]\b)?", "#", header.lower())].append(place)
    if not any(table.headers):
        series["#"] = [n for n, cell in enumerate(table.rows[0]) if shape_of(cell) is Shape.NUMBER]
    numbered = {name: places for name, places in series.items() if "#" in name}
    places = max(numbered.values(), key=len, default=[])
    dated = (shape_of(cell) in (Shape.DATE, Shape.MOMENT) for cell in table.rows[0])
    dates = {row[n] for n, has in enumerate(dated) if has for row in table.rows[:50]}
    within_day = any(re.search(r"[ T](?!0?0:00)(?!12:00(?::00)? AM)\d\d?:", cell) for cell in dates)
    if len(places) < _LEAST_IN_A_DAY or within_day:
        return table
    others = [n for n in range(len(table.headers)) if n not in places]
    others = [
        n
        for n in others
        if shape_of(table.rows[0][n]) is not Shape.NUMBER or _is_key(table.headers[n])
    ]
    if any(shape_of(table.rows[0][n]) is Shape.CLOCK for n in others):
        return table
    units = [
        unit for n in (places[0], *range(len(table.headers))) if (unit := unit_in(table.headers[n]))
    ]
    value = f"value ({units[0].name})" if units else "value"
    again = {n for n in places if re.search(r"\d[bx]\b", table.headers[n].lower())}
    days = [_in_use([row[n] for n in places if row[n] or n not in again]) for row in table.rows]
    rows = [
        [*(row[n] for n in others), str(k), cell]
        for row, day in zip(table.rows, days, strict=True)
        for k, cell in enumerate(day, 1)
    ]
    headers = (*(table.headers[n] for n in others), "period", value)
    lines = [line for line, day in zip(table.lines, days, strict=True) for _ in day]
    return replace(table, headers=headers, rows=rows, lines=lines)


def _in_use(cells: list[str]) -> list[str]:
    """A row with room for a day of 25 hours may fill the spare one with zeros."""
    usual = len(cells) * 24 // 25
    spare = len(cells) in (25, 50, 100) and not "".join(cells[usual:]).strip("0., ")
    return cells[:usual] if spare else cells


def matching(names: Sequence[str], asked: str) -> list[str]:
    """The names that are what was asked for, or failing that hold it."""
    key = folded(asked)
    bare = {name: folded(re.sub(r"^BZN\||\s?[\[(].*", "", name)) for name in names}
    fair = [
        name
        for name in names
        if not _BESIDE_THE_POINT.search(name) or _BESIDE_THE_POINT.search(asked)
    ]
    return (
        [name for name in names if name == asked]
        or [name for name in names if key and key in (folded(name), bare[name])]
        or [name for name in names if bare[name] in AREA_NAMES.get(key, ())]
        or [name for name in fair if key in words_of(name)]
        or [name for name in fair if len(key) > 2 and key in folded(name)]
    )


def choose_one(table: Table, problem: str, names: Sequence[str], kind: Kind | None) -> InputError:
    shown = ", ".join(
        printable(re.sub(r"^BZN\|| ?\[.*/[Mk]Wh.*", "", name)[:60]) for name in names[:_MOST_LISTED]
    )
    more = f" and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)
    option = "--area" if kind is Kind.PRICES else "--column"
    return InputError(f"{table.path}: {problem}. Choose one with {option}: {shown}{more}")


def keys_of(table: Table, shapes: Sequence[Shape], time: TimeColumns) -> dict[int, list[str]]:
    """The columns that could name a series, each with its distinct cells."""
    keys, numbers = {}, [n for n, s in enumerate(shapes) if s in NUMERIC and n not in time.places]
    values = [n for n in numbers if not _is_key(table.headers[n])] or numbers[-1:]
    for place, (header, shape) in enumerate(zip(table.headers, shapes, strict=True)):
        numbered = shape is not Shape.EMPTY and _is_key(header) and place not in values
        named = shape is Shape.TEXT or numbered
        if named and place not in (*time.places, time.repeated):
            cells = {
                cell.casefold(): cell for cell in reversed(dict.fromkeys(table.column(place).cells))
            }
            keys[place] = sorted(filter(None, cells.values()))
    return keys


def rows_named(
    table: Table, time: TimeColumns, keys: dict[int, list[str]], asked: str, kind: Kind | None
) -> Table | None:
    """None if no key is like what was asked for."""
    every = sorted({cell for cells in keys.values() for cell in cells})
    if not (found := matching(every, asked)):
        return None
    place = next(place for place, cells in keys.items() if set(found) & set(cells))
    found = [cell for cell in found if cell in keys[place]]
    if len(found) > 1 and not _take_turns(table, time, place, found):
        raise choose_one(
            table, f"has {len(found):,} {_nouns(kind)} like {quoted(asked)}", found, kind
        )
    return _only(table, place, found)


def one_series(table: Table, shapes: Sequence[Shape], time: TimeColumns, kind: Kind) -> Table:
    """Narrows by each key that parts rows of the same time, where only one value can be meant."""
    while True:
        keys = {n: cells for n, cells in keys_of(table, shapes, time).items() if len(cells) > 1}
        if not keys:
            return table
        times = list(zip(*(table.column(place).cells for place in time.places), strict=True))
        distinct = len(set(times))
        parting = [
            place
            for place in keys
            if len(set(zip(times, table.column(place).cells, strict=True)))
            > 1.2 * distinct + 4 * (distinct > 90)
            or _interleaved(table, place, time)
        ]
        if not parting:
            return table
        for place in parting:
            likely = [cell for cell in keys[place] if _may_be(cell, kind)]
            if len(likely) == 1 or (
                0 < len(likely) < len(keys[place]) and _take_turns(table, time, place, likely)
            ):
                table = _only(table, place, likely)
                break
        else:
            place = min(parting, key=lambda place: shapes[place] is not Shape.TEXT)
            raise choose_one(table, f"has {len(keys[place]):,} {_nouns(kind)}", keys[place], kind)


def _may_be(cell: str, kind: Kind) -> bool:
    return likeness(cell, kind) >= 0 and not re.fullmatch(r"(?i)[km]?va[rh]*|therms?", cell)


def _interleaved(table: Table, place: int, time: TimeColumns) -> bool:
    """Whether the named series share a span, which one that replaces another does not."""
    if time.parts or not any(map(_NAMING.fullmatch, words_of(table.headers[place]))):
        return False
    column, spans = table.column(time.main), defaultdict(list)
    written = read_dates(
        replace(column, cells=[re.split(r"\s-\s", cell)[0] for cell in column.cells])
    )
    for key, cell in zip(table.column(place).cells, column.cells, strict=True):
        spans[key].append(written[re.split(r"\s-\s", cell)[0]].moment.replace(tzinfo=None))
    ordered = sorted((min(each), max(each)) for each in spans.values())
    return any(later[0] < earlier[1] for earlier, later in pairwise(ordered))


def _is_key(header: str) -> bool:
    return (
        unit_in(header) is None
        and any(map(_NUMBERING.fullmatch, words_of(header)[-1:]))
        and "grid" not in header.lower()
    )


def _take_turns(table: Table, time: TimeColumns, place: int, keys: list[str]) -> bool:
    """As a meter's day and night registers do: at no time is there more than one of them."""
    holders: dict[tuple[str, ...], str] = {}
    return all(
        holders.setdefault(tuple(row[n] for n in time.places), key) == key
        for row in table.rows
        if (key := row[place].strip()) in keys
    )


def _only(table: Table, place: int, keys: list[str]) -> Table:
    wanted, cells = {key.casefold() for key in keys}, table.column(place).cells
    names = " or ".join(map(quoted, keys[:_MOST_LISTED]))
    table.note(f"read the rows with {printable(table.headers[place])} {names}.")
    return table.only([n for n, cell in enumerate(cells) if cell.casefold() in wanted])


def _nouns(kind: Kind | None) -> str:
    return "areas" if kind is Kind.PRICES else "series"
