"""Times of day that a file writes as numbers: 1415, or a spreadsheet's 0.59375."""

import re
from dataclasses import replace

from edgectl.importers.shapes import sample_of
from edgectl.importers.table import Table
from edgectl.system.text import words_of

_NAMES = frozenset({"time", "hour", "hhmm", "zeit", "uhrzeit", "heure", "hora", "tijd", "ora"})
_HHMM = re.compile(r"(?:[01]?\d|2[0-3])?[0-5]\d|\d|2400")
_FRACTION = re.compile(r"0(?:[.,]\d+)?|1")
_LAST_PERIOD = 300


def with_clocks(table: Table) -> Table:
    for place, header in enumerate(table.headers):
        if not _NAMES & set(words_of(header)):
            continue
        sample = sample_of(table, place)
        if not (all(map(_HHMM.fullmatch, sample)) or all(map(_FRACTION.fullmatch, sample))):
            continue
        if minutes := _minutes(set(table.column(place).cells)):
            clocks = {cell: f"{at // 60:02}:{at % 60:02}" for cell, at in minutes.items()}
            rows = [[*r[:place], clocks[r[place].strip()], *r[place + 1 :]] for r in table.rows]
            table = replace(table, rows=rows)
    return table


def _minutes(cells: set[str]) -> dict[str, int]:
    """After midnight, for each cell. Empty if they are no times of day."""
    if all(map(_HHMM.fullmatch, cells)) and max(map(int, cells)) > _LAST_PERIOD:
        return {cell: int(cell) // 100 * 60 + int(cell) % 100 for cell in cells}
    if all(map(_FRACTION.fullmatch, cells)) and len(cells) >= 12:
        return {cell: round(1440 * float(cell.replace(",", "."))) for cell in cells}
    return {}
