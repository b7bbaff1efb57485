"""Numbers as people write them, and the units that a column's header names."""

import math
import re
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from edgectl.importers.shapes import MISSING
from edgectl.importers.spelling import DecimalMark
from edgectl.importers.table import Column, Table
from edgectl.importers.timeline import Quantity
from edgectl.model.arrays import Flags, Floats
from edgectl.system.errors import InputError
from edgectl.system.text import folded, quoted

_LARGEST = 1e15
_SAMPLE_CELLS = 50_000
_PLAIN = re.compile(r"-?[0-9]+(?:[.,](?![0-9]{3}$)[0-9]+)?")
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPELLINGS = {
    decimal: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{2,3}})*[{group} '’][0-9]{{3}})"
        rf"(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for decimal, group in (".,", ",.")
}
_DRESS = str.maketrans("−–\u00a0\u202f\u2009", "--   ", "$€£¥¢")
_DRESS |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width characters
_UNIT = re.compile(r"(.*[0-9]) ?(°?[A-Za-z][A-Za-z/]*)")
Units = dict[str, tuple[float, float]]  # the end of a header: (factor, offset)


def read_numbers(column: Column) -> Floats:
    """NaN stands for a cell that is empty or says that it has no value."""
    distinct = dict.fromkeys(column.cells)
    values: dict[str, float] = {}
    doubtful = {}
    for cell in distinct:
        if _PLAIN.fullmatch(cell):
            values[cell] = float(cell.replace(",", "."))
        elif cell.lower() in MISSING:
            values[cell] = math.nan
        elif _TWO_WAYS.fullmatch(bare := _bare(cell, column.name)):
            doubtful[cell] = bare
        elif (value := _either_way(bare)) is not None:
            values[cell] = value
        else:
            raise column.fault_at(cell, "is not a number")
    if doubtful:
        decimal = _decimal_mark(column, distinct, next(iter(doubtful)))
        values |= {cell: _value(bare, decimal) for cell, bare in doubtful.items()}
    numbers = np.array([values[cell] for cell in column.cells], float)
    refuse(column, np.abs(numbers) > _LARGEST, "is too large to be true")
    return numbers


def refuse(column: Column, wrong: Flags, problem: str) -> None:
    """Stop at the first row that is wrong, if there is one."""
    if wrong.any():
        raise column.fault(int(wrong.argmax()), problem)


def _bare(cell: str, header: str) -> str:
    """The number without a currency sign, the column's own unit, or an accountant's minus."""
    text = cell.translate(_DRESS).lstrip("'").strip() if len(cell) <= 64 else ""
    unit = _UNIT.fullmatch(text)
    if unit and _is_unit_of(folded(unit[2]), header):
        text = unit[1]
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1].strip()}"
    return f"-{text[:-1]}" if text.endswith("-") else text


def _is_unit_of(unit: str, header: str) -> bool:
    words = re.findall(r"[a-z]+", header.lower())
    return bool(words) and unit == words[-1]


def _marks_that_fit(bare: str) -> list[str]:
    if not any(map(str.isdigit, re.split("[eE]", bare)[0])):
        return []
    return [decimal for decimal, spelling in _SPELLINGS.items() if spelling.fullmatch(bare)]


def _either_way(bare: str) -> float | None:
    marks = _marks_that_fit(bare)
    return _value(bare, marks[0]) if marks else None


def _value(bare: str, decimal: str) -> float:
    return float(re.sub(rf"[^0-9eE+\-{decimal}]", "", bare).replace(",", "."))


def _shown_by(cells: Iterable[str]) -> set[str]:
    fits = (_marks_that_fit(_bare(cell.strip(), "")) for cell in islice(cells, _SAMPLE_CELLS))
    return {marks[0] for marks in fits if len(marks) == 1}


def _decimal_mark(column: Column, distinct: Iterable[str], example: str) -> str:
    table = column.table
    shown = _shown_by(distinct)
    if not shown and table.separator == "," and not any("," in cell for cell in distinct):
        shown = _shown_by(cell for row in table.rows[:200] for cell in row if "," in cell) or {"."}
    if not shown:
        shown = _shown_by(chain.from_iterable(table.rows))
    if len(shown) == 1:
        return shown.pop()
    if table.spelling.decimal is None:
        raise column.fault_at(
            example,
            "may have a decimal mark or a thousands mark. "
            "Say which mark is the decimal one: --decimal point or --decimal comma",
        )
    return "." if table.spelling.decimal is DecimalMark.POINT else ","


POWER: Units = {"kw": (1, 0), "mw": (1000, 0), "w": (0.001, 0)}
ENERGY: Units = {"kwh": (1, 0), "mwh": (1000, 0), "wh": (0.001, 0)}
TEMPERATURE: Units = {
    "c": (1, 0),
    "degc": (1, 0),
    "f": (5 / 9, -160 / 9),
    "degf": (5 / 9, -160 / 9),
}


def find_quantity(table: Table, names: tuple[str, ...], units: Units) -> Quantity | None:
    """The column with one of the names followed by one of the units."""
    for name in names:
        for unit, (factor, offset) in units.items():
            if column := table.find(f"{name}_{unit}"):
                return Quantity(column, read_numbers(column) * factor + offset)
    if column := table.find(names[0]):
        raise InputError(
            f"{table.path}: the column {quoted(column.name)} names no unit. "
            f"If it is in one of these, call it "
            f"{' or '.join(f'{names[0]}_{unit}' for unit in list(units)[:2])}"
        )
    return None
