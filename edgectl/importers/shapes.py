"""What a cell looks like, before it is read: a moment, a date, a time of day, or a number."""

import re
from collections import Counter
from enum import Enum, auto

from edgectl.importers.table import Table

_DATE = (
    r"(?:[^\W\d]{2,9}\.?,? )?(?:\d{1,4}([./-]) ?\d{1,2}\1 ?\d{1,4}\.?"
    r"|\d{1,2}(?:st|nd|rd|th|\.)?[ /-]?[^\W\d]{3,9}\.?[ ,/-]*\d\d(?:\d\d)?"
    r"|\d{4}[ /-][^\W\d]{3,9}[ /-]\d\d?"
    r"|[^\W\d]{3,9}\.?[ /-]\d{1,2}(?:st|nd|rd|th)?,?[ /-]\d{4}"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)"
)
_CLOCK = r"\d{1,2}(?::\d\d(?::\d\d(?:[.,]\d+)?)?|(?= ?[ap]\.?m))(?: ?[ap]\.?m\.?)?(?: ?[a-z]{1,5})?"
COMPACT = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[:T _]?([0-2]\d)(?::?(\d\d))?(\d\d)?(Z)?"
)


class Shape(Enum):
    MOMENT = auto()
    DATE = auto()
    CLOCK = auto()
    EPOCH = auto()  # these two may as well be numbers
    SERIAL = auto()
    NUMBER = auto()
    TEXT = auto()
    EMPTY = auto()


_SHAPES = tuple(
    (shape, re.compile(pattern, re.IGNORECASE))
    for shape, pattern in (
        (Shape.DATE, _DATE),
        (Shape.MOMENT, rf"{_DATE}(?:,? at |,? |T|_){_CLOCK}(?:[^;|\t,]|, ){{0,60}}"),
        (Shape.MOMENT, rf"{_DATE} (?:klo )?[0-2]?\d(?:(?:\.[0-5]\d){{1,2}}|\*)?"),
        (Shape.MOMENT, COMPACT.pattern),
        (Shape.CLOCK, rf"{_CLOCK}(?: ?[+-]\d\d:?\d\d)?(?: ?[-–] ?{_CLOCK})?|\d\d? ?[-–] ?\d\d?"),
        (Shape.EPOCH, r"[12]\d{9}(?:\d{3}){0,3}(?:\.\d+)?"),
        (Shape.SERIAL, r"[345]\d{4}(?:[.,]\d+)?"),
        (
            Shape.NUMBER,
            r"[(+−–-]?[$€£¥]? ?[+−-]?[.,]?\d[\d.,'’ ]*(?:e[+-]?\d+)?[)-]?"
            r"(?: ?[°a-z$€£¢][a-z/]{0,7}(?: [cf])?)?",
        ),
    )
)
NUMERIC = (Shape.NUMBER, Shape.SERIAL, Shape.EPOCH)
MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "–",
        "—",
        "na",
        "n/a",
        "#n/a",
        "n/e",
        "nan",
        "null",
        "none",
        "unavailable",
        "unknown",
    }
)
_SAMPLE_ROWS = 60


def shape_of(cell: str) -> Shape:
    text = " ".join(cell[:120].split()).lstrip("'")
    if text.lower() in MISSING:
        return Shape.EMPTY
    return next((shape for shape, form in _SHAPES if form.fullmatch(text)), Shape.TEXT)


def sample_of(table: Table, index: int) -> list[str]:
    """Cells from all over the column. The stride is odd, so that it meets no rhythm of the rows."""
    rows = table.rows[:: len(table.rows) // _SAMPLE_ROWS | 1]
    return [row[index].strip() for row in (*table.rows[:4], *rows)]


def column_shapes(table: Table) -> list[Shape]:
    """What most of each column's filled cells look like."""
    shapes = []
    for index in range(len(table.headers)):
        seen = Counter(map(shape_of, sample_of(table, index)))
        del seen[Shape.EMPTY]
        if not seen:
            cells = (row[index] for row in table.rows if row[index].strip().lower() not in MISSING)
            seen[shape_of(next(cells, ""))] = 1
        if seen[Shape.NUMBER]:
            seen[Shape.NUMBER] += seen.pop(Shape.SERIAL, 0) + seen.pop(Shape.EPOCH, 0)
        if seen[Shape.MOMENT]:  # a spreadsheet drops the time at midnight
            seen[Shape.MOMENT] += seen.pop(Shape.DATE, 0)
        shapes.append(seen.most_common(1)[0][0])
    return shapes
