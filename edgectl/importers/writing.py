"""CSV for other programs and for spreadsheets, in which a user's text never runs as a formula."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import TextIO

Cell = str | float | None

_FORMULA = re.compile(r"'*[\s=+\-@＝＋－＠]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")
_DECIMALS = 9  # a year of rounded powers must still add up to the energy stored


def inert(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def from_inert(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and inert(cell[1:]) == cell else cell


def write_table(file: TextIO, headers: Sequence[str], rows: Iterable[Iterable[Cell]]) -> None:
    """Open the file with newline="". None and NaN become empty cells."""
    writer = csv.writer(file)
    writer.writerow(map(inert, headers))
    writer.writerows(map(_spelt, row) for row in rows)


def _spelt(cell: Cell) -> str:
    if isinstance(cell, str):
        return inert(cell)
    if cell is None or cell != cell:
        return ""
    return f"{cell:z.{_DECIMALS}f}".rstrip("0").rstrip(".")
