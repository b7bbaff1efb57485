"""One series from any file that holds one: prices, a meter, solar output or the weather."""

from calendar import isleap
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timezone, tzinfo
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgectl.importers.counters import counter_series, is_counter
from edgectl.importers.detection import detect_table
from edgectl.importers.documents import Document
from edgectl.importers.headers import DIMENSIONS, Dimension, Unit, unit_in
from edgectl.importers.layouts import Layout, headless_table, layout_of
from edgectl.importers.long_tables import (
    by_period,
    choose_one,
    keys_of,
    matching,
    one_series,
    rows_named,
)
from edgectl.importers.row_times import Stamps, moments_of, read_stamps, side_of
from edgectl.importers.shapes import column_shapes
from edgectl.importers.spelling import Kind, Side, Spelling, Wanted
from edgectl.importers.table import Table, several_tables, tables_in
from edgectl.importers.time_columns import TimeColumns, find_time, zone_named, zone_remarked
from edgectl.importers.timeline import Quantity, TimeSeries, make_series
from edgectl.importers.value_columns import (
    Values,
    kind_of,
    no_unit,
    read_values,
    the_column,
    value_columns,
)
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

NAMES = {
    Kind.PRICES: "price_per_mwh",
    Kind.LOAD: "load_kw",
    Kind.SOLAR: "solar_kw",
    Kind.WEATHER: "ambient_c",
}
_NO_READING_C = -200.0  # stations write -999 and its like


@dataclass(frozen=True, slots=True)
class FileSeries:
    """A series, and how it was read."""

    series: TimeSeries
    kind: Kind
    quantity: Quantity  # as the file has it, in edgectl's unit
    unit: Unit
    form: str  # "counter", "energy" or "level"
    side: Side
    zone: tzinfo | None  # None where every time has its offset
    zone_assumed: bool
    typical_year: bool
    layout: str
    notes: list[str]

    @property
    def values(self) -> np.ndarray:
        return self.series.values[NAMES[self.kind]]


class _Choice(NamedTuple):
    table: Table
    time: TimeColumns
    values: Values
    kind: Kind


def read_series(path: Path, wanted: Wanted, spelling: Spelling, local: tzinfo | None) -> FileSeries:
    """`local` is the site's zone, for a file that names none."""

    def read(document: Document) -> Table:
        return headless_table(path, document, spelling) or detect_table(path, document, spelling)

    groups = tables_in(path, spelling, read)
    found, faults = [], []
    for document, table in groups:
        try:
            found.append((document, _read(by_period(table), wanted, local)))
        except InputError as error:
            faults.append(error)
    doubts = [fault for fault in faults if "--" in str(fault).removeprefix(str(path))]
    if len(found) == 1 and not doubts:
        return found[0][1]
    if len(found) + len(doubts) > 1:
        raise several_tables(path, [document for document, _ in groups])
    raise (doubts or faults)[0]


def _read(table: Table, wanted: Wanted, local: tzinfo | None) -> FileSeries:
    layout = layout_of(table)
    order = table.spelling.date_order or layout.date_order
    table, time, chosen, kind = _choose(
        replace(table, spelling=replace(table.spelling, date_order=order)), layout, wanted
    )
    assert chosen.unit
    quantity = read_values(table, chosen)
    if kind is Kind.WEATHER:
        quantity.values[quantity.values < _NO_READING_C] = np.nan
    own = (
        next(filter(None, (zone_named(table.headers[n]) for n in time.places)), None)
        or layout.zone
        or zone_remarked(table)
    )
    zone, year = (
        own or table.spelling.timezone or local or UTC,
        wanted.year or datetime.now(UTC).year,
    )
    if typical := bool(time.parts and time.parts[0] is None):
        zone = _standard_time(zone, year)
        table, quantity = _fitted_to_year(table, time, chosen, quantity, year)
    vacant = np.isnan(quantity.values)
    stamps = read_stamps(table, time, zone, vacant, year)
    stamps = stamps._replace(side=stamps.side or layout.side)
    naive = any(each.moment.tzinfo is None and not each.zone_name for each in stamps.written)
    if naive and not own:
        table.note(f"times without an offset were read in {zone}.")
    series, form, side = _series(stamps, quantity, chosen.unit, kind, layout)
    assumed = naive and not (own or table.spelling.timezone or local)
    return FileSeries(
        series,
        kind,
        quantity,
        chosen.unit,
        form,
        side,
        zone if naive else None,
        assumed,
        typical,
        layout.name,
        table.notes,
    )


def _series(
    stamps: Stamps, quantity: Quantity, unit: Unit, kind: Kind, layout: Layout
) -> tuple[TimeSeries, str, Side]:
    vacant, energy, name = (
        np.isnan(quantity.values),
        unit.dimension is Dimension.ENERGY,
        NAMES[kind],
    )
    if energy and is_counter(quantity, moments_of(stamps, Side.END, vacant)):
        moments = moments_of(stamps, stamps.side or Side.START, vacant)
        return counter_series(stamps.column, moments, name, quantity), "counter", Side.START
    side = side_of(stamps, may_ask=kind in (Kind.LOAD, Kind.SOLAR))
    if kind is Kind.WEATHER and not (stamps.side or stamps.column.table.spelling.stamps):
        side = Side.START  # a temperature is read at its time
    moments = moments_of(stamps, side, vacant)
    if layout.whole_hours:
        moments -= moments % HOUR
    at_end = side is Side.END
    series = make_series(
        stamps.column, moments, {name: quantity}, stamps.zone, stamped_at_end=at_end, energy=energy
    )
    return series, "energy" if energy else "level", side


def _choose(table: Table, layout: Layout, wanted: Wanted) -> _Choice:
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
    picked: list[int] = []
    for asked in (*filter(None, [wanted.area]), *wanted.columns):
        if places := _columns_named(table, columns, asked):
            picked = places
        elif narrowed := rows_named(table, keys, asked, kind):
            table = narrowed
        elif not (asked in wanted.columns and wanted.loose_columns) and not _titled(table, asked):
            raise _not_there(table, columns, keys, asked, kind)
    if picked and not wanted.kind:
        kind = by_unit or kind_of([each for each in columns if each.place in picked])
    table = one_series(table, shapes, time, kind)
    columns = value_columns(table, shapes, taken, layout)
    columns = [each for each in columns if each.place in picked] or columns
    if given and (
        alike := [each for each in columns if each.unit and each.unit.name == given.name]
    ):
        columns = alike
    elif (
        given
        and given.dimension in DIMENSIONS[kind]
        and not wanted.loose_unit
        and len(columns) == 1
    ):
        if stated := columns[0].unit:
            table.note(f"read in {given.name}, though the file says {stated.name}.")
        columns = [columns[0]._replace(unit=given, units_place=None)]
    chosen = the_column(table, columns, shapes, kind)
    if chosen.unit is None and not (given and given.dimension in DIMENSIONS[kind]):
        raise no_unit(table, chosen, kind)
    return _Choice(table, time, chosen._replace(unit=chosen.unit or given), kind)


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


def _standard_time(zone: tzinfo, year: int) -> tzinfo:
    offsets = (datetime(year, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    return timezone(min(offset for offset in offsets if offset is not None))


def _fitted_to_year(
    table: Table, time: TimeColumns, chosen: Values, quantity: Quantity, year: int
) -> tuple[Table, Quantity]:
    """In a leap year, 28 February stands for the 29th too."""
    assert time.parts
    _, month, day = time.parts
    table.note(f"is a typical year, in standard time, and was laid on {year}.")
    dates = [(row[month].strip().lstrip("0"), row[day].strip()) for row in table.rows]
    kept = [n for n, date in enumerate(dates) if date != ("2", "29")]
    again = [n for n in kept if dates[n] == ("2", "28") and isleap(year)]
    fitted = table.only(kept + again)
    rows = [
        *fitted.rows[: len(kept)],
        *([*row[:day], "29", *row[day + 1 :]] for row in fitted.rows[len(kept) :]),
    ]
    fitted = replace(fitted, rows=rows)
    return fitted, Quantity(fitted.column(chosen.place), quantity.values[kept + again])
