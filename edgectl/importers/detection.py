"""Finds the table in a text by its dated rows, whatever its header says, and even with none."""

import csv
import io
import re
from collections import Counter
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from edgectl.importers.documents import Document
from edgectl.importers.headers import unit_in
from edgectl.importers.shapes import NUMERIC, Shape, shape_of
from edgectl.importers.spelling import Spelling
from edgectl.importers.table import (
    HEADER_WITHIN_LINES,
    SEPARATORS,
    NoTableError,
    Table,
    body_of,
    records_of,
)
from edgectl.importers.time_columns import DAY_NAMES, MONTH_NAMES, TIME_WORDS
from edgectl.importers.writing import from_inert
from edgectl.system.text import folded, quoted, words_of

_LOOKED_AT_LINES = HEADER_WITHIN_LINES + 30
_LEADING_CELLS = 30  # the time is among these
_DATED = ((Shape.MOMENT, Shape.DATE), (Shape.EPOCH,), (Shape.SERIAL,))  # the surest first
_COUNT = re.compile(r"\d+ (?:lines|rows|records)", re.IGNORECASE)


class _Start(NamedTuple):
    merit: tuple[int, ...]
    separator: str
    line: int  # of the first row of data, from 0
    column: int  # that holds its date
    shapes: tuple[Shape, ...]  # that the date may have


def detect_table(path: Path, document: Document, spelling: Spelling) -> Table:
    stream = io.StringIO(document.content)
    lines = [line[:50_000] for line in islice(stream, _LOOKED_AT_LINES)]
    grids = {separator: [_cells(line, separator) for line in lines] for separator in SEPARATORS}
    for separator, grid in grids.items():
        if table := _days_across(path, document, spelling, separator, grid):
            return table
    starts = [start for separator, grid in grids.items() if (start := _start(grid, separator))]
    if not starts:
        first = next((line.strip() for line in lines if line.strip()), "")
        raise NoTableError(
            f"{path}: has no rows with a date and a number in its first {HEADER_WITHIN_LINES} "
            f"lines; it starts with {quoted(first)}"
        )
    start = max(starts)
    above, width = grids[start.separator][: start.line], len(grids[start.separator][start.line])
    raw, header = _header(above, start.column, width)
    stream.seek(0)
    records = list(
        records_of(path, islice(stream, start.line, None), start.separator, start.line + 1)
    )
    below = []
    while _is_below(records[-1][1], start):
        below.append(records.pop()[1])
    kept = ((n, row) for n, row in records if row not in raw and not _is_remark(row))
    rows, numbers = body_of(path, kept, header, len(document.content))
    headers = tuple(from_inert(name.strip()) for name in header)
    remarks = [row for row in chain(above, reversed(below)) if "".join(row).strip()]
    return Table(path, start.separator, headers, rows, numbers, spelling, remarks=remarks)


def _days_across(
    path: Path, document: Document, spelling: Spelling, separator: str, grid: list[list[str]]
) -> Table | None:
    """A column for each day and a row for each time of day, turned into a row for each value."""
    for top, (header, below) in enumerate(pairwise(grid)):
        if len(header) > 2 and below and shape_of(below[0]) is Shape.CLOCK:
            days = [n for n, cell in enumerate(header) if n and shape_of(cell) is Shape.DATE]
            if len(days) < 2 or shape_of(header[0]) is Shape.CLOCK:
                return None
            lines = islice(io.StringIO(document.content), top + 1, None)
            records = records_of(path, lines, separator, top + 2)
            timed = ((n, row) for n, row in records if row and shape_of(row[0]) is Shape.CLOCK)
            rows, numbers = body_of(path, timed, header, len(document.content))
            turned = [[header[n], row[0], row[n]] for n in days for row in rows]
            unit = unit_in(header[0])
            names = ("date", header[0] or "time", f"value ({unit.name})" if unit else "value")
            lines_of = numbers * len(days)
            return Table(path, separator, names, turned, lines_of, spelling, remarks=grid[:top])
    return None


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _start(grid: list[list[str]], separator: str) -> _Start | None:
    """The longest stretch of rows that have a date in one column, and something beside it."""
    shapes = [
        [shape_of(cell) for cell in row[:_LEADING_CELLS]] if len(row) > 1 else [] for row in grid
    ]
    found = []
    for sureness, wanted in enumerate(_DATED):
        dated = Counter(n for row in shapes for n, shape in enumerate(row) if shape in wanted)
        for column, count in dated.items():
            has = [len(row) > column and row[column] in wanted for row in shapes]
            first = _first_row(shapes, has)
            if first is not None and first <= HEADER_WITHIN_LINES:
                merit = (count > 3, -sureness, count, len(grid[first]), -column)
                found.append(_Start(merit, separator, first, column, wanted))
    for number, row in enumerate(grid[:-1]):  # a date in columns of its own
        names = [folded(name) for name in row]
        if MONTH_NAMES & set(names) and DAY_NAMES & set(names):
            column = next(n for n, name in enumerate(names) if name in MONTH_NAMES)
            data = (
                n
                for n in range(number + 1, len(grid))
                if shapes[n][column : column + 1] == [Shape.NUMBER]
            )
            if first := next(data, 0):
                found.append(_Start((True, 0, 4, len(row)), separator, first, column, NUMERIC))
    return max(found, default=None)


def _first_row(shapes: list[list[Shape]], dated: list[bool]) -> int | None:
    """A date in the preamble has a row of names between it and the data."""
    first = None
    for number in reversed(range(len(shapes))):
        row = [shape for shape in shapes[number] if shape is not Shape.EMPTY]
        if dated[number]:
            first = number
        elif first is not None and len(row) > 1 and row.count(Shape.TEXT) * 2 > len(row):
            above = sum(dated[:number])
            if (
                above < 4
                and above < sum(dated[number:])
                and not any(
                    dated[n] and len(shapes[n]) == len(shapes[first]) and shapes[n] == shapes[first]
                    for n in range(number)
                )
            ):
                break
    numbered = any(
        shape in NUMERIC for row, has in zip(shapes, dated, strict=True) if has for shape in row
    )
    return (
        first if numbered or sum(dated) > 3 or any(Shape.EMPTY in row for row in shapes) else None
    )


def _header(above: list[list[str]], column: int, width: int) -> tuple[list[list[str]], list[str]]:
    """Takes the header's rows off `above`, and gives them as they stand and as one."""
    while above and not "".join(above[-1]).strip(" -=|"):
        above.pop()
    if (
        not above
        or len(above[-1]) < max(2, width // 2)
        or not any(c.strip() for c in above[-1][1:])
    ):
        return [], [""] * width
    raw = [header := above.pop()]
    if above and _are_units(header, above[-1], column):
        raw.append(names := above.pop())
        header = [
            f"{name.strip()} {_bracketed(unit.strip())}"
            for name, unit in zip(names, header, strict=False)
        ]
    return raw, [header[0].lstrip("# "), *header[1:]]


def _are_units(row: list[str], names: list[str], column: int) -> bool:
    filled = [sum(bool(cell.strip()) for cell in each) for each in (row, names)]
    if len(names) != len(row) or filled[1] < filled[0] or not any(map(unit_in, row)):
        return False
    named = [bool(TIME_WORDS & set(words_of(each[column]))) for each in (row, names)]
    bare = all(len(re.sub(r"\W", "", cell)) <= 7 for n, cell in enumerate(row) if n != column)
    return not row[column].strip() or (named[1] and not named[0] and bare)


def _bracketed(unit: str) -> str:
    return f"({unit})" if unit and not unit.endswith((")", "]")) else unit


def _is_remark(row: list[str]) -> bool:
    """A comment, or the title of a block of rows."""
    title = len(row) == 1 and row[0][:1].isalpha() and shape_of(row[0]) is Shape.TEXT
    return title or bool(row and row[0].startswith("#"))


def _is_below(row: list[str], start: _Start) -> bool:
    """A total, a legend or a credit. A broken row of data begins with a digit, and stays."""
    cell = row[start.column].strip() if len(row) > start.column else ""
    if shape_of(cell) in start.shapes or (cell[:1].isdigit() and not _COUNT.fullmatch(cell)):
        return False
    return bool(cell) or Shape.CLOCK not in map(shape_of, row[:_LEADING_CELLS])
