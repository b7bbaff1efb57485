"""Which column of a table holds its values, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgectl.importers.headers import (
    DIMENSIONS,
    Dimension,
    Unit,
    has_other_unit,
    is_plain_meter,
    likeness,
    unit_in,
)
from edgectl.importers.layouts import Layout
from edgectl.importers.long_tables import choose_one
from edgectl.importers.numbers import read_numbers
from edgectl.importers.shapes import MISSING, NUMERIC, Shape, sample_of
from edgectl.importers.spelling import DecimalMark, Kind, Wanted
from edgectl.importers.table import Column, Table
from edgectl.importers.timeline import Quantity
from edgectl.system.errors import InputError
from edgectl.system.text import folded, quoted, words_of

_UNIT_WORDS = frozenset(
    {"unit", "units", "uom", "einheit", "masseinheit", "unite", "unidad", "eenheid"}
)
_BOOKKEEPING = re.compile(
    r"\w*id|nr|no|number|status|quality|flags?|version|interval|duration|year|month|day|week|hour|minute|mpan|account|index|unnamed"
)
_SUFFIX = re.compile(r"(.*\d) ?(°?[A-Za-z€$£¢][A-Za-z/]*(?: [CF])?)")
_EXAMPLES = {
    Kind.PRICES: "--unit EUR/MWh, --unit ct/kWh or --unit p/kWh",
    Kind.WEATHER: "--unit C or --unit F",
}


class Values(NamedTuple):
    """A column that may be the one."""

    place: int
    label: str  # its header, with what a legend says of it
    unit: Unit | None
    units_place: int | None = None  # of a column that gives each row's unit


def value_columns(
    table: Table, shapes: Sequence[Shape], taken: set[int], layout: Layout
) -> list[Values]:
    places = [
        n for n, shape in enumerate(shapes) if shape in (*NUMERIC, Shape.EMPTY) and n not in taken
    ]
    if any(table.headers[n] for n in places):  # a column with no name is somebody's working
        places = [n for n in places if table.headers[n]]
    if own := [
        n for n in places if layout.column and re.fullmatch(layout.column, folded(table.headers[n]))
    ]:
        return [Values(own[0], table.headers[own[0]], unit_in(layout.unit or ""))]
    found = [_described(table, place, places) for place in places]
    found = [
        each
        for each in found
        if each.unit or not (_is_foreign(each.label) or shapes[each.place] is Shape.EMPTY)
    ]
    found = [
        each
        for each in found
        if each.unit or not any(map(_BOOKKEEPING.fullmatch, words_of(each.label)[-1:]))
    ]
    remarked = None if any(each.unit for each in found) else _unit_remarked(table)
    return [each._replace(unit=each.unit or remarked) for each in found]


def _is_foreign(label: str) -> bool:
    """A price may name its currency alone."""
    return has_other_unit(label) and ("%" in label or likeness(label, Kind.PRICES) != 1)


def _described(table: Table, place: int, places: list[int]) -> Values:
    header = table.headers[place]
    legends = (" ".join(row).lstrip("# ") for row in table.remarks)
    legend = re.compile(rf"{re.escape(header)} *[:=] ")
    label = next((line for line in legends if header and legend.match(line)), header)
    cells = [cell for cell in sample_of(table, place) if cell.lower() not in MISSING]
    if cells and (suffix := _SUFFIX.fullmatch(cells[0])) and (unit := unit_in(suffix[2])):
        return Values(place, label, unit, place)
    naming = [
        n
        for n, name in enumerate(table.headers)
        if _UNIT_WORDS & set(words_of(name)) and n not in places
    ]
    for other in sorted(naming, key=lambda n: abs(n - place - 0.5)):
        beside = other == place + 1 or (
            len(naming) == 1 and unit_in(label) is None and likeness(label, Kind.LOAD) >= 0
        )
        if beside and (unit := next(filter(None, map(unit_in, sample_of(table, other))), None)):
            return Values(place, label, unit, other)
    unit = unit_in(label)
    if (
        unit
        and unit.dimension is not Dimension.PRICE
        and re.search(r"(?i)price|preis|cost|kosten", label)
    ):
        unit = None
    return Values(place, label, unit)


def _unit_remarked(table: Table) -> Unit | None:
    """One that the preamble labels as the unit, or that a title gives after "in" or in brackets."""
    lines = [" ".join(row).strip() for row in table.remarks]
    labelled = [line for line in lines if _UNIT_WORDS & set(words_of(line))]
    titles = [
        line
        for line in lines
        if re.search(r"\bin \S+[wW]|[(\[]", line) and not re.search(r"[)\]]\W*\d", line)
    ]
    units = {unit for line in labelled or titles if (unit := unit_in(line))}
    return units.pop() if len(units) == 1 else None


def kind_of(columns: Sequence[Values]) -> Kind:
    """What a file most likely is, when nobody has said."""

    def has(kind: Kind, least: int) -> bool:
        return any(
            each.unit
            and each.unit.dimension in DIMENSIONS[kind]
            and likeness(each.label, kind) >= least
            for each in columns
        )

    if has(Kind.PRICES, -1) and not any(
        each.unit and each.unit.name in ("kW", "kWh") for each in columns
    ):
        return Kind.PRICES
    for kind, least in ((Kind.LOAD, 1), (Kind.SOLAR, 1), (Kind.LOAD, -1), (Kind.WEATHER, -1)):
        if has(kind, least):
            return kind
    named = (
        kind
        for kind in (Kind.PRICES, Kind.SOLAR, Kind.WEATHER)
        for each in columns
        if likeness(each.label, kind) == 1
    )
    return next(named, Kind.LOAD)


def columns_of_kind(
    table: Table, columns: Sequence[Values], shapes: Sequence[Shape], kind: Kind
) -> list[Values]:
    fitting = [each for each in columns if each.unit and each.unit.dimension in DIMENSIONS[kind]]
    fitting = fitting or [each for each in columns if each.unit is None]
    if not fitting:
        found = ", ".join(quoted(name) for name in table.headers[:20] if name)
        raise InputError(
            f"{table.path}: has no column of {kind.value}" + f", only {found}" * bool(found)
        )
    return [each for each in fitting if shapes[each.place] is not Shape.EMPTY] or fitting


def the_column(table: Table, fitting: Sequence[Values], kind: Kind, wanted: Wanted) -> Values:
    scores = _scores(fitting, kind) if wanted.by_name else [0] * len(fitting)
    best = [each for each, score in zip(fitting, scores, strict=True) if score == max(scores)]
    if len(best) == 1:
        return best[0]
    if kind is not Kind.PRICES and len(best) <= 4 and (same := _of_one_quantity(table, best)):
        return same
    names = [each.label or str(each.place + 1) for each in best]
    if len(set(names)) < len(names):
        names = [f"{each.place + 1} ({each.label})" for each in best]
    areas = kind is Kind.PRICES and not wanted.area
    problem = f"has {len(best):,} {'areas' if areas else 'columns'}"
    if wanted.by_name and kind in (Kind.LOAD, Kind.SOLAR):
        problem += ", of which --add sums those that are named"
    raise choose_one(table, problem, names, kind if areas else None)


def _scores(columns: Sequence[Values], kind: Kind) -> list[int]:
    """Of a meter's columns, only a plain name goes before another that may be the import."""
    scores = [likeness(each.label, kind) for each in columns]
    if kind is not Kind.LOAD:
        return scores
    united = all(each.unit for each in columns)
    for n, each in enumerate(columns):
        # "Power" says no more than its unit does, and "Demand" may be the peak of the interval.
        idle = united and scores[n] < 2 and not re.search("(?i)usage|consum|verbrauch", each.label)
        if idle or not (is_plain_meter(each.label) or re.search(r"\b1-\d+:", each.label)):
            scores[n] = min(scores[n], 0)
    return scores


def _of_one_quantity(table: Table, columns: Sequence[Values]) -> Values | None:
    """Columns that say the same, as power and as energy or at two intervals: the fullest."""
    if not all(each.unit for each in columns):
        return None
    found = [(each, read_values(table, each).values) for each in columns]
    best, first = max(found, key=lambda pair: np.isfinite(pair[1]).sum())
    for each, values in found:
        assert each.unit and best.unit
        ratio = np.nansum(values) / (np.nansum(first) or np.nan)
        if each.unit.dimension is best.unit.dimension:
            agree = abs(ratio - 1) < 0.002 and (
                each is best or np.isnan(values).any() or np.allclose(values, first, 0.01, 0.1)
            )
        else:
            agree = np.allclose(values, ratio * first, 0.02, 0.1, equal_nan=True)
        if not agree:
            return None
    return best


def read_values(table: Table, chosen: Values) -> Quantity:
    """Per MWh, in kW, in kWh or in °C."""
    assert chosen.unit
    column = table.column(chosen.place)
    column = replace(column, name=column.name or f"column {chosen.place + 1}")
    column = _without_statuses(column)
    if chosen.unit.dimension is Dimension.TEMPERATURE:  # none is in the thousands
        mark = DecimalMark.COMMA if any("," in cell for cell in column.cells) else DecimalMark.POINT
        column = replace(
            column, table=replace(table, spelling=replace(table.spelling, decimal=mark))
        )
    if chosen.units_place is None:
        return Quantity(column, read_numbers(column) * chosen.unit.factor + chosen.unit.offset)
    names = table.column(chosen.units_place).cells
    if chosen.units_place == chosen.place:
        split = [_SUFFIX.fullmatch(cell) for cell in column.cells]
        names = [parts[2] if parts else "" for parts in split]
        column = replace(
            column, cells=[p[1] if p else c for p, c in zip(split, column.cells, strict=True)]
        )
    numbers = read_numbers(column)
    lines = {name: _line(column, names, name, chosen.unit) for name in dict.fromkeys(names)}
    factor, offset = np.array([lines[name] for name in names]).T
    return Quantity(column, numbers * factor + offset)


def _without_statuses(column: Column) -> Column:
    """A logger writes a word, such as "Timeout", where it has no reading."""
    words = {
        cell
        for cell in set(column.cells)
        if cell.lower() not in MISSING and (cell[0] == "#" or not any(map(str.isdigit, cell)))
    }
    if not words:
        return column
    column.table.note(f"{', '.join(map(quoted, sorted(words)[:5]))} counted as no value.")
    return replace(column, cells=["" if cell in words else cell for cell in column.cells])


def _line(column: Column, names: list[str], name: str, usual: Unit) -> tuple[float, float]:
    unit = usual if name.lower() in MISSING else unit_in(name)
    if unit is None or unit.dimension is not usual.dimension:
        raise column.fault(names.index(name), f"is in {quoted(name)}, and others in {usual.name}")
    return unit.factor, unit.offset


def no_unit(table: Table, chosen: Values, kind: Kind) -> InputError:
    examples = _EXAMPLES.get(kind, "--unit kW, --unit W, or --unit kWh for energy or a counter")
    name = quoted(chosen.label) if chosen.label else f"column {chosen.place + 1}"
    return InputError(f"{table.path}: {name} names no unit. Give it, as in {examples}")
