"""One series from any file that holds one: prices, a meter, solar output or the weather."""

import re
from calendar import isleap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from edgectl.importers.choice import Selection, choose
from edgectl.importers.clock_numbers import with_clocks
from edgectl.importers.counters import counter_series, is_counter
from edgectl.importers.detection import detect_table
from edgectl.importers.documents import Document
from edgectl.importers.headers import Dimension, Unit
from edgectl.importers.layouts import Layout, headless_table, layout_of
from edgectl.importers.long_tables import (
    by_period,
)
from edgectl.importers.row_times import Stamps, in_listed_zones, moments_of, read_stamps, side_of
from edgectl.importers.spelling import Kind, Side, Spelling, Wanted
from edgectl.importers.table import Table, several_tables, tables_in
from edgectl.importers.time_columns import TimeColumns
from edgectl.importers.timeline import Quantity, TimeSeries, make_series
from edgectl.importers.value_columns import (
    Values,
    no_unit,
    read_values,
)
from edgectl.importers.zones import (
    american_zone,
    standard_time,
    zone_column,
    zone_of_header,
    zone_remarked,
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
_NO_READING_C = 200.0  # stations write 999.9, -999 and their like
_MOST_PER_MWH = 1500.0  # a usual price above this may be in cents, if no money is named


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
    matched: list[str]  # of the names that were asked for

    @property
    def values(self) -> np.ndarray:
        return self.series.values[NAMES[self.kind]]


def read_series(path: Path, wanted: Wanted, spelling: Spelling, local: tzinfo | None) -> FileSeries:
    """`local` is the site's zone, for a file that names none."""

    def read(document: Document) -> Table:
        return headless_table(path, document, spelling) or detect_table(path, document, spelling)

    groups = tables_in(path, spelling, read)
    found, faults = [], []
    for document, table in groups:
        try:
            found.append((document, _read(with_clocks(by_period(table)), wanted, local)))
        except InputError as error:
            faults.append(error)
    doubts = [fault for fault in faults if "--" in str(fault).removeprefix(str(path))]
    if len(found) == 1 and not doubts:
        return found[0][1]
    if len(found) + len(doubts) > 1:
        raise several_tables(path, [document for document, _ in groups])
    raise (doubts or faults)[0]


def check_matched(wanted: Iterable[Wanted], found: Iterable[FileSeries]) -> None:
    """A --column that is for no file in particular must be for some file."""
    asked = {name for each in wanted if each.loose_columns for name in each.columns}
    if unused := asked.difference(*(each.matched for each in found)):
        raise InputError(f"--column {quoted(min(unused))} is in none of the files")


def _read(table: Table, wanted: Wanted, local: tzinfo | None) -> FileSeries:
    layout = layout_of(table)
    order = table.spelling.date_order or layout.date_order
    table = replace(table, spelling=replace(table.spelling, date_order=order))
    table, time, (chosen, *_), kind, matched = choice = choose(table, layout, wanted)
    assert chosen.unit
    quantity, site_zone = _quantity(choice, layout, wanted), table.spelling.timezone or local
    headers = [table.headers[n] for n in time.places]
    own = next(filter(None, (zone_of_header(table, h, local) for h in headers)), layout.zone)
    listed = None if own else zone_column(table)
    own = own or zone_remarked(table)
    zone, year = own or site_zone or UTC, wanted.year or datetime.now(UTC).year
    if typical := bool(time.parts and time.parts[0] is None):
        table, quantity = _fitted_to_year(table, time, chosen, quantity, year)
    if typical or layout.standard_time:
        zone = standard_time(zone, year)
    stamps = read_stamps(table, time, zone, np.isnan(quantity.values), year)
    stamps = stamps._replace(side=stamps.side or layout.side, local=local or site_zone)
    if listed is not None:
        stamps = in_listed_zones(stamps, table.column(listed))
    naive = [t.moment for t in stamps.written if t.moment.tzinfo is None and not t.zone_name]
    if naive and not own and (american := american_zone(table, " ".join(headers), naive)):
        stamps, own = stamps._replace(zone=american), american
    if unnamed := bool(naive) and not own and stamps.zone is zone:
        table.note(f"times without an offset were read in {zone}.")
    series, form, side = _series(stamps, quantity, chosen.unit, kind, layout)
    return FileSeries(
        series,
        kind,
        quantity,
        chosen.unit,
        form,
        side,
        stamps.zone if naive else None,
        unnamed and not site_zone,
        typical,
        layout.name,
        table.notes,
        matched,
    )


def _quantity(choice: Selection, layout: Layout, wanted: Wanted) -> Quantity:
    table, first = choice.table, choice.values[0]
    if layout.flag:
        flag, at = re.compile(layout.flag), first.place
        rows = [[*row[:at], flag.sub("", row[at].strip()), *row[at + 1 :]] for row in table.rows]
        table = replace(table, rows=rows)
    parts = [read_values(table, each) for each in choice.values]
    values = np.sum([part.values for part in parts], axis=0)
    if choice.kind is Kind.WEATHER:
        values[np.abs(values) > _NO_READING_C] = np.nan
    unnamed = first.unit and first.unit.name == "per kWh" and not wanted.unit
    if unnamed and 2 * (values > _MOST_PER_MWH).sum() > len(values):
        raise no_unit(table, first, choice.kind)
    name = " + ".join(part.column.name for part in parts)
    return Quantity(replace(parts[0].column, name=name), values)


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
    side = side_of(stamps, may_ask=kind in (Kind.LOAD, Kind.SOLAR), price=kind is Kind.PRICES)
    spelling = stamps.column.table.spelling
    if kind is Kind.WEATHER and not stamps.side and (spelling.loose_stamps or not spelling.stamps):
        side = Side.START  # a temperature is read at its time
    moments = moments_of(stamps, side, vacant)
    if layout.whole_hours:
        moments -= moments % HOUR
    at_end = side is Side.END
    series = make_series(
        stamps.column,
        moments,
        {name: quantity},
        stamps.zone,
        stamped_at_end=at_end,
        energy=energy,
        sleeps=kind is Kind.SOLAR,
    )
    return series, "energy" if energy else "level", side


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
