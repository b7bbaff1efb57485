"""Which rows and columns of a table are the series that is wanted."""

from typing import NamedTuple

from edgectl.importers.headers import DIMENSIONS, Unit, is_contrary, likeness, unit_in
from edgectl.importers.layouts import Layout
from edgectl.importers.long_tables import choose_one, keys_of, matching, one_series, rows_named
from edgectl.importers.shapes import column_shapes
from edgectl.importers.spelling import Kind, Wanted
from edgectl.importers.table import Table
from edgectl.importers.time_columns import TimeColumns, find_time
from edgectl.importers.value_columns import (
    Values,
    columns_of_kind,
    kind_of,
    no_unit,
    the_column,
    value_columns,
)
from edgectl.system.errors import InputError
from edgectl.system.text import quoted


class Selection(NamedTuple):
    table: Table
    time: TimeColumns
    values: list[Values]  # several add up
    kind: Kind
    matched: list[str]  # of the names that were asked for


def choose(table: Table, layout: Layout, wanted: Wanted) -> Selection:
    shapes = column_shapes(table)
    time = find_time(table, shapes)
    keys = keys_of(table, shapes, time)
    taken = {*time.places, *keys}
    columns = value_columns(table, shapes, taken, layout)
    given = _given_unit(wanted)
    by_unit = (
        kind_of([Values(0, " ".join(each.label for each in columns[:1]), given)]) if given else None
    )
    kind = wanted.kind or layout.kind or by_unit or kind_of(columns)
    if not wanted.kind and wanted.area and not any(each.unit for each in columns):
        kind = by_unit or Kind.PRICES
    picked, matched = set[int](), []
    for asked in (*filter(None, [wanted.area]), *wanted.columns):
        if places := set(_columns_named(table, columns, asked)):
            picked = picked & places or picked | places
        elif narrowed := rows_named(table, time, keys, asked, kind):
            table = narrowed
        elif not _titled(table, asked):
            if asked in wanted.columns and wanted.loose_columns:
                continue
            raise _not_there(table, columns, keys, asked, kind)
        matched.append(asked)
    if picked and not wanted.kind:
        kind = by_unit or kind_of([each for each in columns if each.place in picked])
    table = one_series(table, shapes, time, kind)
    columns = value_columns(table, shapes, taken, layout)
    columns = [each for each in columns if each.place in picked] or columns
    given = given if given and given.dimension in DIMENSIONS[kind] else None
    fitting = columns_of_kind(table, _in_unit(table, columns, given, wanted), shapes, kind)
    parts = [each for each in fitting if likeness(each.label, kind) >= 0] or fitting
    if not (wanted.add and picked and kind in (Kind.LOAD, Kind.SOLAR)):
        parts = [the_column(table, fitting, kind, wanted)]
    if wanted.kind and wanted.by_name and not picked and is_contrary(parts[0].label, kind):
        raise InputError(
            f"{table.path}: {quoted(parts[0].label)} does not sound like {kind.value}. "
            "If it is, name it with --column"
        )
    if not given and (bare := next((each for each in parts if not each.unit), None)):
        raise no_unit(table, bare, kind)
    parts = [each._replace(unit=each.unit or given) for each in parts]
    if len({each.unit and each.unit.dimension for each in parts}) > 1:
        raise InputError(
            f"{table.path}: --add cannot sum a power and an energy. Name fewer columns"
        )
    return Selection(table, time, parts, kind, matched)


def _in_unit(
    table: Table, columns: list[Values], given: Unit | None, wanted: Wanted
) -> list[Values]:
    """A unit that is given chooses among columns, or overrides that of the only one."""
    if given is None:
        return columns
    if alike := [each for each in columns if each.unit and each.unit.name == given.name]:
        return alike
    stated = columns[0].unit if len(columns) == 1 else None
    if len(columns) != 1 or (wanted.loose_unit and not (stated and stated.name == "per kWh")):
        return columns
    if stated:
        table.note(f"read in {given.name}, though the file says {stated.name}.")
    return [columns[0]._replace(unit=given, units_place=None)]


def _given_unit(wanted: Wanted) -> Unit | None:
    if wanted.unit is None:
        return None
    if (unit := unit_in(wanted.unit)) is None:
        raise InputError(f"--unit {quoted(wanted.unit)} should be such as kW, kWh, EUR/MWh or °C")
    return unit


def _columns_named(table: Table, columns: list[Values], asked: str) -> list[int]:
    names = matching([table.headers[each.place] for each in columns], asked)
    places = [each.place for each in columns if table.headers[each.place] in names]
    if asked.isdecimal() and asked not in table.headers:
        return [each.place for each in columns if str(each.place + 1) == asked]
    return places


def _titled(table: Table, asked: str) -> bool:
    """A file of one area may name it only in a header or a title."""
    return bool(
        matching([*table.headers, *(cell for row in table.remarks for cell in row)], asked)
    ) and not any("∅" in name for name in table.headers)


def _not_there(
    table: Table, columns: list[Values], keys: dict[int, list[str]], asked: str, kind: Kind
) -> InputError:
    zones = [
        name
        for name in (*table.headers, *(c for cells in keys.values() for c in cells))
        if name.startswith("BZN|")
    ]
    names = zones or max(keys.values(), key=len, default=[])
    if len(columns) > 1 and len(names) < 2 and not zones:
        names = []
    noun = "area" if kind is Kind.PRICES else "column"
    return choose_one(
        table, f"has no {noun} {quoted(asked)}", names or [each.label for each in columns], kind
    )
