"""A trace in edgectl's own columns, as `edgectl export` writes one."""

from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.importers.dates import read_dates
from edgectl.importers.headers import Dimension, is_price, unit_in
from edgectl.importers.numbers import POWER, TEMPERATURE, find_quantity, read_numbers, refuse
from edgectl.importers.plausibility import checked
from edgectl.importers.row_times import Stamps, moments_of, side_of
from edgectl.importers.series import NAMES
from edgectl.importers.spelling import Kind, Side, Spelling
from edgectl.importers.stamps import TIME_NAMES, read_times, time_column
from edgectl.importers.table import Column, NoTableError, Table, read_table
from edgectl.importers.time_columns import side_named
from edgectl.importers.timeline import Quantity, TimeSeries, make_series
from edgectl.importers.zones import zone_named
from edgectl.system.errors import InputError
from edgectl.system.text import folded, quoted

PRICE, LOAD, SOLAR, AMBIENT = (NAMES[kind] for kind in Kind)
_AS_IT_IS = "Give an export as it is with --meter, --prices, --solar or --weather"


def group_column(name: str) -> str:
    """Of what a group under a power cap draws with no cap."""
    return f"power_cap_kw:{name}"


def read_recording(
    path: Path, site: Site, spelling: Spelling, unwanted: set[str], notes: list[str]
) -> TimeSeries:
    """`unwanted` are the quantities that come from elsewhere."""
    try:
        table = read_table(path, (*TIME_NAMES, PRICE, LOAD, SOLAR, AMBIENT), spelling)
    except NoTableError as error:
        raise InputError(f"{str(error).partition('. Name the')[0]}. {_AS_IT_IS}") from None
    if not table.find(*TIME_NAMES):
        raise table.lacks(TIME_NAMES[0], _AS_IT_IS)
    times, quantities = time_column(table), _quantities(table, site, unwanted)
    used = {times.name, *times.name.split(" and "), *(q.column.name for q in quantities.values())}
    if unused := [quoted(name) for name in table.headers if name and name not in used]:
        table.note(f"columns not used: {', '.join(unused[:10])}{', …' * (len(unused) > 10)}.")
    if SOLAR in quantities and site.solar is None and quantities.pop(SOLAR).values.any():
        table.note("its solar power was left out, since the site has no [solar].")
    if not quantities:
        raise table.lacks(LOAD, _AS_IT_IS)
    vacant = np.logical_and.reduce([np.isnan(q.values) for q in quantities.values()])
    zone = zone_named(times.name) or spelling.timezone or site.timezone
    written = read_dates(times)
    stamps = Stamps(times, [written[cell] for cell in times.cells], side_named(times.name), zone)
    if at_end := bool(table.rows) and side_of(stamps, may_ask=False) is Side.END:
        table.note(
            "its times were read as the ends of their intervals; --stamps start says otherwise."
        )
    moments = (
        moments_of(stamps, Side.END, vacant)
        if at_end
        else read_times(times, site.timezone, vacant=vacant)
    )
    series = make_series(times, moments, quantities, site.timezone, stamped_at_end=at_end)
    notes += table.notes
    return series


def _quantities(table: Table, site: Site, unwanted: set[str]) -> dict[str, Quantity]:
    found = {
        Kind.LOAD: find_quantity(table, ("load", "base_load", "it_load"), POWER),
        Kind.SOLAR: find_quantity(table, ("solar", "pv"), POWER),
        Kind.WEATHER: find_quantity(
            table, ("ambient", "outdoor", "ambient_temperature"), TEMPERATURE
        ),
    }
    if load := found[Kind.LOAD]:
        if LOAD in unwanted:
            raise InputError(f"{table.path}: has a load, and so has --meter. Use only one of them")
        refuse(load.column, load.values < 0, "is negative; it should be the power drawn")
        units = table.find("unit", "units", "einheit")
        if (
            units
            and units.cells
            and (unit := unit_in(units.cells[0]))
            and unit.dimension is Dimension.ENERGY
        ):
            raise units.fault(0, f"is an energy, and the load should be a power. {_AS_IT_IS}")
    quantities = {} if PRICE in unwanted else {PRICE: _price(table)}
    names = [group_column(group.name) for group in site.power_caps]
    for name in names:
        if name not in unwanted and (column := _group_power(table, name, names)):
            quantities[name] = checked(Kind.LOAD, Quantity(column, read_numbers(column)), site)
    return quantities | {
        NAMES[kind]: checked(kind, quantity, site, "call the column ambient_f")
        for kind, quantity in found.items()
        if quantity and NAMES[kind] not in unwanted
    }


def _group_power(table: Table, name: str, of_all: list[str]) -> Column | None:
    """Two groups' names may differ only in case or punctuation."""
    if name in table.headers:
        return table.column(table.headers.index(name))
    return table.find(name) if list(map(folded, of_all)).count(folded(name)) == 1 else None


def _price(table: Table) -> Quantity:
    named = [name for name in table.headers if is_price(name) and "price" in folded(name)]
    column = table.find(PRICE) or (table.find(*named) if len(named) == 1 else None)
    if column is None:
        raise table.lacks(PRICE, "Add one, or give a market's export with --prices")
    unit = unit_in(column.name)
    return Quantity(column, read_numbers(column) * (unit.factor if unit else 1.0))
