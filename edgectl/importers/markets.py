"""Markets' price exports, each known by its header, and one area's prices from such a file."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from edgectl.config.site import Site
from edgectl.importers.numbers import currency_of, is_price, read_prices
from edgectl.importers.spelling import DateOrder, Spelling
from edgectl.importers.stamps import TIME_NAMES, read_times, time_column
from edgectl.importers.table import Column, Table, read_table
from edgectl.importers.timeline import TimeSeries, make_series
from edgectl.system.errors import InputError
from edgectl.system.text import folded, printable, quoted

_SMARD_TIMES = ("Datum von", "Start date")
_ENTSOE_ZONES = {
    "MTU (CET/CEST)": "Europe/Brussels",
    "MTU (UTC)": "UTC",
    "MTU (WET/WEST)": "Europe/Lisbon",
    "MTU (EET/EEST)": "Europe/Helsinki",
}
_MOST_AREAS_LISTED = 40

HEADERS = (
    *TIME_NAMES, *_SMARD_TIMES, *_ENTSOE_ZONES,
    "Datum bis", "End date", "PTID", "Delivery Date", "Hour Ending", "SETTLEMENTDATE", "RRP",
)  # fmt: skip
PRICE = "price_per_mwh"


@dataclass(frozen=True, slots=True)
class MarketExport:
    """One area's two columns."""

    market: str
    area: str | None
    times: Column
    prices: Column
    zone: tzinfo | None  # None: the site's
    currency: str | None
    stamped_at_end: bool = False


def recognise(table: Table, area: str | None) -> MarketExport:
    for layout in (_smard, _entsoe, _nyiso, _ercot, _aemo):
        if export := layout(table, area):
            return export
    return _plain(table, area)


def _smard(table: Table, area: str | None) -> MarketExport | None:
    times = table.find(*_SMARD_TIMES)
    if times is None:
        return None
    name, prices = _column_of(table, area)
    return MarketExport("SMARD", name, times, prices, ZoneInfo("Europe/Berlin"), "EUR")


def _entsoe(table: Table, area: str | None) -> MarketExport | None:
    header = next((header for header in _ENTSOE_ZONES if table.find(header)), None)
    if header is None:
        return None
    zones = [name.partition("|")[2] for name in table.headers if name.upper().startswith("BZN|")]
    name = _chosen(table, zones, area) if zones else None
    if table.find("Area"):
        name, table = _rows_of(table, area, "Area")
    times = table.require(header)
    starts = [re.split(r" [-–] ", cell)[0].strip() for cell in times.cells]
    prices = _column_of(table, None)[1]
    times = Column(_dated(table, DateOrder.DMY), times.name, starts)
    zone = ZoneInfo(_ENTSOE_ZONES[header])
    return MarketExport("ENTSO-E", name, times, prices, zone, currency_of(prices.name))


def _nyiso(table: Table, area: str | None) -> MarketExport | None:
    price = next((name for name in table.headers if folded(name).startswith("lbmp")), None)
    if price is None:
        return None
    name, table = _rows_of(_dated(table, DateOrder.MDY), area, "Name")
    times = table.require("Time Stamp")
    real_time = any(re.search(r"\d:(?!00)\d\d", cell[:16]) for cell in times.cells[:3])
    zone = ZoneInfo("America/New_York")
    return MarketExport("NYISO", name, times, table.require(price), zone, "USD", real_time)


def _ercot(table: Table, area: str | None) -> MarketExport | None:
    if not any(folded(name) == "settlementpointprice" for name in table.headers):
        return None
    places = ("Settlement Point", "Settlement Point Name")
    name, table = _rows_of(_dated(table, DateOrder.MDY), area, *places)
    dates, quarters = table.require("Delivery Date"), table.find("Delivery Interval")
    hours = _ordinals(table.require("Hour Ending", "Delivery Hour"), 24)
    minutes = [15 * n for n in _ordinals(quarters, 4)] if quarters else [0] * len(hours)
    flags = table.find("Repeated Hour Flag", "DSTFlag")
    repeated = [cell.upper() in ("Y", "YES", "TRUE") for cell in flags.cells] if flags else []
    starts = [
        f"{re.sub(r'[ T]0?0:00(:00)?$', '', date)} {hour:02}:{minute:02}"
        for date, hour, minute in zip(dates.cells, hours, minutes, strict=True)
    ]
    twice = {start for start, flag in zip(starts, repeated, strict=False) if flag}
    for index, start in enumerate(starts):
        if start in twice:
            starts[index] += " CST" if repeated[index] else " CDT"
    times, prices = Column(table, dates.name, starts), table.require("Settlement Point Price")
    return MarketExport("ERCOT", name, times, prices, ZoneInfo("America/Chicago"), "USD")


def _ordinals(column: Column, last: int) -> list[int]:
    """How many came before: hour ending 01:00 is the day's hour 0."""
    before = {}
    for cell in dict.fromkeys(column.cells):
        number = re.fullmatch(r"([0-9]{1,2})(?::00){0,2}", cell)
        if not number or not 1 <= int(number[1]) <= last:
            raise column.fault_at(cell, f"should be from 1 to {last}")
        before[cell] = int(number[1]) - 1
    return [before[cell] for cell in column.cells]


def _aemo(table: Table, area: str | None) -> MarketExport | None:
    if not table.find("RRP"):
        return None
    name, table = _rows_of(table, area, "REGION", "REGIONID")
    times, zone = table.require("SETTLEMENTDATE"), timezone(timedelta(hours=10))
    return MarketExport("AEMO", name, times, table.require("RRP"), zone, "AUD", stamped_at_end=True)


def _plain(table: Table, area: str | None) -> MarketExport:
    name, prices = _column_of(table, area)
    chosen = name if area else None
    return MarketExport("", chosen, time_column(table), prices, None, currency_of(prices.name))


def _dated(table: Table, order: DateOrder) -> Table:
    """The table, with the market's order of day and month unless the user gave another."""
    spelling = replace(table.spelling, date_order=table.spelling.date_order or order)
    return replace(table, spelling=spelling)


def _column_of(table: Table, area: str | None) -> tuple[str, Column]:
    """Where each area has a column."""
    columns = {
        re.split(r" ?\[", name)[0]: index
        for index, name in enumerate(table.headers)
        if is_price(name)
    }
    if not columns:
        raise table.lacks("price_per_mwh", "The price's header should name its unit, as EUR/MWh")
    name = _chosen(table, list(columns), area)
    return name, table.column(columns[name])


def _rows_of(table: Table, area: str | None, *header: str) -> tuple[str, Table]:
    """Where each area has rows."""
    cells = table.require(*header).cells
    areas = {cell.casefold(): cell for cell in reversed(dict.fromkeys(cells)) if cell}
    name = _chosen(table, sorted(areas.values()), area)
    wanted = name.casefold()
    return name, table.only([i for i, cell in enumerate(cells) if cell.casefold() == wanted])


def _chosen(table: Table, areas: list[str], area: str | None) -> str:
    """The area of that name, or else the only one whose name holds it."""
    if not areas:
        raise InputError(f"{table.path}: has no rows with an area and a price")
    if area is not None and area in areas:
        return area
    key = folded(area or "")
    exact = [name for name in areas if folded(name) == key]
    fitting = exact or [name for name in areas if key in folded(name)]
    if len(fitting) == 1:
        return fitting[0]
    listed = fitting or areas
    names = ", ".join(printable(name[:60]) for name in listed[:_MOST_AREAS_LISTED])
    more = f" and {len(listed) - _MOST_AREAS_LISTED:,} more" * (len(listed) > _MOST_AREAS_LISTED)
    problem = f"has {len(listed):,} areas" + (f" like {quoted(area)}" if area else "")
    if not fitting:
        problem = f"has no area {quoted(area or '')}"
    raise InputError(f"{table.path}: {problem}. Choose one with --area: {names}{more}")


def read_export(
    path: Path, site: Site, area: str | None, spelling: Spelling
) -> tuple[TimeSeries, list[str]]:
    """The prices, and notes on how they were read."""
    table = read_table(path, HEADERS, spelling)
    export = recognise(table, area)
    if export.market or export.area:
        place = f" for {quoted(export.area)}" if export.area else ""
        table.note(f"{export.market} prices{place}.".lstrip())
    if export.currency and export.currency != site.site.currency.upper():
        table.note(
            f"its prices are in {export.currency}, but site.currency is "
            f"{printable(site.site.currency)}. Nothing was converted."
        )
    zone = export.zone or site.timezone
    times = export.times
    if export.zone:  # --timezone is then meant for the user's other files
        own = replace(times.table.spelling, timezone=None)
        times = replace(times, table=replace(times.table, spelling=own))
    prices = read_prices(export.prices)
    moments = read_times(times, zone, vacant=np.isnan(prices.values))
    series = make_series(
        export.times, moments, {PRICE: prices}, zone, stamped_at_end=export.stamped_at_end
    )
    return series, table.notes
