"""A column's header names its unit. Values are brought to edgectl's units on the way in."""

import re

from edgectl.config.units import HUNDREDTHS
from edgectl.importers.numbers import read_numbers
from edgectl.importers.table import Column, Table
from edgectl.importers.timeline import Quantity
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

Units = dict[str, tuple[float, float]]  # the end of a header: (factor, offset)

POWER: Units = {"kw": (1, 0), "mw": (1000, 0), "w": (0.001, 0)}
ENERGY: Units = {"kwh": (1, 0), "mwh": (1000, 0), "wh": (0.001, 0)}
TEMPERATURE: Units = {
    "c": (1, 0),
    "degc": (1, 0),
    "f": (5 / 9, -160 / 9),
    "degf": (5 / 9, -160 / 9),
}

_PER_ENERGY = re.compile(r"([^\W\d_]+|[$€£¥¢])?[ _]*(?:/|per)[ _]*([mk])wh", re.IGNORECASE)
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP"}


def find_quantity(table: Table, names: tuple[str, ...], units: Units) -> Quantity | None:
    """The column with one of the names followed by one of the units."""
    for name in names:
        for unit, (factor, offset) in units.items():
            if column := table.find(f"{name}_{unit}"):
                return Quantity(column, read_numbers(column) * factor + offset)
    if column := table.find(names[0]):
        raise InputError(
            f"{table.path}: the column {quoted(column.name)} names no unit. "
            f"Call it {' or '.join(f'{names[0]}_{unit}' for unit in list(units)[:2])}"
        )
    return None


def is_price(header: str) -> bool:
    return _PER_ENERGY.search(header) is not None


def read_prices(column: Column) -> Quantity:
    """Per MWh, which is also the unit of a market whose header names none."""
    unit = _PER_ENERGY.search(column.name)
    factor = 1000.0 if unit and unit[2].lower() == "k" else 1.0
    if unit and (unit[1] or "").lower() in HUNDREDTHS:
        factor /= 100
    return Quantity(column, read_numbers(column) * factor)


def currency_of(header: str) -> str | None:
    unit = _PER_ENERGY.search(header)
    word = (unit[1] or "") if unit else ""
    return _SIGNS.get(word.lower(), word if len(word) == 3 and word.isupper() else None)
