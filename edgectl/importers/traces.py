"""A trace for the backtest: a recording, a price export or both, brought to the site's slots.

What the files lack comes from the site's file or is assumed, and then the result says so.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.control.tariff import tariff_of
from edgectl.importers.markets import PRICE, read_export
from edgectl.importers.numbers import (
    POWER,
    TEMPERATURE,
    find_quantity,
    is_price,
    read_prices,
    refuse,
)
from edgectl.importers.spelling import Spelling
from edgectl.importers.stamps import TIME_NAMES, read_times, time_column
from edgectl.importers.table import Table, read_table
from edgectl.importers.timeline import Quantity, TimeSeries, make_series
from edgectl.model.arrays import Floats
from edgectl.model.trace import Trace
from edgectl.system.errors import InputError
from edgectl.system.text import folded, printable, quoted, span

MAX_SLOTS = 1_100_000
_MOST_PARTS = 8_000_000
LOAD, SOLAR, AMBIENT = "load_kw", "solar_kw", "ambient_c"
_OUTDOORS_C = (-90, 60)


@dataclass(frozen=True, slots=True)
class Recording:
    trace: Trace
    lacks: tuple[str, ...]  # what had to be assumed, in words for the report


def read_trace(
    site: Site,
    trace: Path | None,
    prices: Path | None = None,
    area: str | None = None,
    spelling: Spelling | None = None,
) -> Recording:
    """With both files, the prices are the export's and the time is what they have in common."""
    spelling = spelling or Spelling()
    by_tariff = site.market.kind == "tariff"
    if by_tariff and prices:
        raise InputError(
            '--prices has no use with market.kind = "tariff", where the tariff alone sets the price'
        )
    sources: dict[Path, TimeSeries] = {}
    notes: list[str] = []
    if trace:
        table = read_table(trace, (*TIME_NAMES, PRICE, LOAD, SOLAR, AMBIENT), spelling)
        sources[trace] = _recorded(table, site, with_price=prices is None and not by_tariff)
        notes += table.notes
    if prices and prices == trace:
        raise InputError(f"{prices}: is given as both --trace and --prices. Use only one")
    if prices:
        sources[prices], said = read_export(prices, site, area, spelling)
        notes += said
    edges = _slots(site, sources)
    columns: dict[str, Floats] = {}
    for path, series in sources.items():
        columns |= {name: series.means(name, edges) for name in series.values}
        notes += [f"{printable(path.name)}: {note}" for note in _changes(series, edges)]
    if by_tariff:
        columns[PRICE] = tariff_of(site).own_prices(edges[0], edges[-1]).means(edges)
    assumed = _assumed(site, set(columns))
    columns |= {name: np.full(len(edges) - 1, value) for name, (value, _) in assumed.items()}
    lacks = tuple(words for _, words in assumed.values() if words)
    price, load, solar, ambient = (columns[name] for name in (PRICE, LOAD, SOLAR, AMBIENT))
    swings, coarse = _swings(site, list(sources.values()), edges)
    return Recording(
        Trace(edges[:-1], price, load, solar, ambient, tuple(notes), *swings), lacks + coarse
    )


def _swings(
    site: Site, sources: list[TimeSeries], edges: Floats
) -> tuple[tuple[Floats | None, Floats | None], tuple[str, ...]]:
    """The load and the sun inside each slot, where demand is billed on other intervals."""
    slot, lengths = site.control.slot_seconds, [c.interval_seconds for c in tariff_of(site).charges]
    steps = [step for series in sources if LOAD in series.values for step in series.steps]
    lacks: tuple[str, ...] = ()
    if lengths and steps and max(steps) > 1.01 * min(lengths):
        lacks = (
            f"Coarse load: at {span(max(steps))} it hides peaks of {span(min(lengths))}, "
            f"on which demand is billed.",
        )
    if (parts := slot // math.gcd(slot, *lengths)) == 1:
        return (None, None), lacks
    if parts * len(edges) > _MOST_PARTS:
        raise InputError(
            f"slots of {span(slot)} and the demand's intervals part the trace "
            f"over {_MOST_PARTS:,} times. Make one a multiple of the other"
        )
    fine, swings = np.linspace(edges[0], edges[-1], (len(edges) - 1) * parts + 1), []
    for name in (LOAD, SOLAR):
        found = [series.means(name, fine) for series in sources if name in series.values]
        table = (found[0] if found else np.zeros(len(fine) - 1)).reshape(-1, parts)
        swings.append(table - table.mean(axis=1, keepdims=True))
    return (swings[0], swings[1]), lacks


def _recorded(table: Table, site: Site, *, with_price: bool) -> TimeSeries:
    times = time_column(table)
    found = {
        PRICE: _price(table) if with_price else None,
        LOAD: find_quantity(table, ("load", "base_load", "it_load"), POWER),
        SOLAR: find_quantity(table, ("solar", "pv"), POWER),
        AMBIENT: find_quantity(table, ("ambient", "outdoor", "ambient_temperature"), TEMPERATURE),
    }
    quantities = {name: quantity for name, quantity in found.items() if quantity}
    if not quantities:
        raise table.lacks(f"{LOAD}, {SOLAR} or {AMBIENT}")
    _check(quantities, site)
    used = {times.name, *times.name.split(" and "), *(q.column.name for q in quantities.values())}
    if unused := [quoted(name) for name in table.headers if name and name not in used]:
        table.note(f"columns not used: {', '.join(unused[:10])}{', …' * (len(unused) > 10)}.")
    if SOLAR in quantities and site.solar is None and quantities.pop(SOLAR).values.any():
        table.note("its solar power was left out, since the site has no [solar].")
    if not quantities:
        raise table.lacks(LOAD)
    vacant = np.logical_and.reduce([np.isnan(q.values) for q in quantities.values()])
    moments = read_times(times, site.timezone, vacant=vacant)
    return make_series(times, moments, quantities, site.timezone)


def _price(table: Table) -> Quantity:
    named = [name for name in table.headers if is_price(name) and "price" in folded(name)]
    column = table.find(PRICE) or (table.find(*named) if len(named) == 1 else None)
    if column is None:
        raise table.lacks(PRICE, "Add or rename one, or give a market's export with --prices")
    return read_prices(column)


def _check(quantities: dict[str, Quantity], site: Site) -> None:
    most = site.site.plausible_kw
    too_much = f"is more than site.plausible_kw, {most:,g} kW. Is the header's unit right?"
    if load := quantities.get(LOAD):
        refuse(load.column, load.values < 0, "is negative; it should be the power drawn")
        refuse(load.column, load.values > most, too_much)
    if solar := quantities.get(SOLAR):
        refuse(solar.column, solar.values > most, too_much)
        standby_kw = 0.02 * max(np.nan_to_num(solar.values).max(initial=0), 50)
        refuse(solar.column, solar.values < -standby_kw, "is negative; it should be the output")
        if (solar.values < 0).any():
            solar.column.table.note("solar power a little below zero was taken as zero.")
            quantities[SOLAR] = Quantity(solar.column, np.maximum(solar.values, 0))
    if ambient := quantities.get(AMBIENT):
        wrong = (ambient.values < _OUTDOORS_C[0]) | (ambient.values > _OUTDOORS_C[1])
        cure = "If it is in Fahrenheit, call the column ambient_f"
        refuse(ambient.column, wrong, f"is not an outdoor temperature. {cure}")


def _slots(site: Site, sources: dict[Path, TimeSeries]) -> Floats:
    """The edges of the whole slots that every source covers."""
    length = site.control.slot_seconds
    start = max(series.edges[0] for series in sources.values())
    end = min(series.edges[-1] for series in sources.values())
    first = site.slot_start(start)
    first += length * (first < start)
    count = int((end - first) // length)
    if not 1 <= count <= MAX_SLOTS:
        covered = " and ".join(
            f"{path} covers {site.local(series.edges[0]):%Y-%m-%d %H:%M} "
            f"to {site.local(series.edges[-1]):%Y-%m-%d %H:%M}"
            for path, series in sources.items()
        )
        cure = f"more than the limit of {MAX_SLOTS:,} slots" if count > 0 else "not one whole slot"
        raise InputError(f"{covered}: that is {cure} of {span(length)} (control.slot_seconds)")
    return np.linspace(first, first + length * count, count + 1).round(3)


def _changes(series: TimeSeries, edges: Floats) -> list[str]:
    length = edges[1] - edges[0]
    notes = [
        f"values at {span(step)} were {'averaged' if step < length else 'held'} "
        f"over slots of {span(length)}."
        for step in series.steps
        if step != length
    ]
    if left := (series.edges[-1] - series.edges[0]) - (edges[-1] - edges[0]):
        notes.append(f"left out {span(left)} outside the whole slots that all files cover.")
    return notes


def _assumed(site: Site, given: set[str]) -> dict[str, tuple[float, str]]:
    """A constant for each quantity that no file gave, and what to tell the reader about it."""
    load_kw, ambient_c = site.site.load_kw, site.site.ambient_c
    if LOAD not in given and load_kw is None:
        raise InputError(
            "the site's load is missing. Give --trace a file with a column load_kw, "
            "or set a constant one with load_kw under [site]"
        )
    weather = "site.ambient_c"
    if ambient_c is None:
        ambient_c = float(np.mean([zone.setpoint_c for zone in site.zones] or [20]))
        weather = "the rooms' mean setpoint, since site.ambient_c is not set"
    assumed = {
        LOAD: (load_kw or 0.0, f"No measured load: it is a constant {load_kw or 0:,g} kW."),
        SOLAR: (0.0, "No solar output: the site's solar is left out." * bool(site.solar)),
        AMBIENT: (
            ambient_c,
            f"No weather: outdoors it is always {ambient_c:.3g} °C ({weather})." * bool(site.zones),
        ),
    }
    return {name: entry for name, entry in assumed.items() if name not in given}
