"""Rows of a time series, put in order and given their lengths.

A row holds until the next one. Where the next comes later than the file's rhythm allows, or a
cell has no value, there is a gap, and only the user may bridge it.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np

from edgectl.importers.table import Column, Table
from edgectl.model.arrays import Flags, Floats, Indices
from edgectl.model.prices import PriceCurve
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable, quoted, span

_LONGEST_SILENCE = 6 * HOUR  # of a log that has no rhythm, and records only changes
_LATE = 1.5  # times the rhythm: a logger's jitter stays below it, a missing row does not
_ROWS_OF_A_RHYTHM = 12
_HOURS_OF_A_SLOWER_RHYTHM = 22  # a market changes its interval for whole days
_NIGHT_HOURS, _TWILIGHT = (4, 20), 0.3  # the latter is a share of the highest output


@dataclass(frozen=True, slots=True)
class TimeSeries:
    """Named quantities over intervals that follow each other without a gap."""

    edges: Floats
    values: dict[str, Floats]
    steps: tuple[float, ...]  # the intervals that the file uses, in seconds
    known_seconds: Floats | None = None  # of each interval; the rest bridges a gap

    def means(self, name: str, edges: Floats) -> Floats:
        return PriceCurve(self.edges[:-1], self.edges[1:], self.values[name]).means(edges)


@dataclass(frozen=True, slots=True)
class Quantity:
    column: Column
    values: Floats


def make_series(
    times: Column,
    moments: Floats,
    quantities: dict[str, Quantity],
    zone: tzinfo,
    *,
    stamped_at_end: bool = False,
    energy: bool = False,
    sleeps: bool = False,
) -> TimeSeries:
    """`zone` is only for messages. A row whose moment is NaN is left out.

    With `energy`, the values are kWh in each row's interval, and come back as kW.
    With `sleeps`, nights that have no values are zero.
    """
    table = times.table
    values = np.column_stack([quantity.values for quantity in quantities.values()])
    for quantity in quantities.values():
        if len(moments) and np.isnan(quantity.values).all():
            raise InputError(f"{table.path}: {quoted(quantity.column.name)} has no values")
    rows = rows_in_order(times, moments, values)
    rows = rows[~_filling_hours(moments[rows], np.logical_and.reduce(np.isnan(values[rows]).T))]
    moments = moments[rows]
    distances = np.diff(moments)
    rhythm = _rhythm(distances)
    on_change = (
        not energy
        and len(distances) >= _ROWS_OF_A_RHYTHM
        and np.mean(np.abs(distances / rhythm - 1) < 0.1) < 0.4
    )
    late = distances >= (
        np.maximum(_LATE * rhythm, _LONGEST_SILENCE) if on_change else _LATE * rhythm
    )
    lengths = np.where(late, rhythm, distances)
    if stamped_at_end:
        starts, ends = moments - np.concatenate((rhythm[:1], lengths)), moments
    else:
        starts, ends = moments, moments + np.concatenate((lengths, rhythm[-1:]))
    if energy:
        per_hour = np.ones(len(values))
        per_hour[rows] = HOUR / (ends - starts)
        quantities = {
            name: Quantity(q.column, q.values * per_hour) for name, q in quantities.items()
        }
    placed = _Rows(table, rows, starts, ends, zone)
    if sleeps:
        placed, quantities = _with_nights(placed, quantities)
    return _series(placed, quantities, tuple(np.unique(rhythm).tolist()))


def _with_nights(
    rows: "_Rows", quantities: dict[str, Quantity]
) -> tuple["_Rows", dict[str, Quantity]]:
    """A night is a long gap between two low values. It becomes one row of zero."""
    ((name, quantity),) = quantities.items()
    values = quantity.values[rows.indices]
    known = np.flatnonzero(~np.isnan(values))
    low = values[known] <= _TWILIGHT * values[known].max()
    hours = (rows.starts[known[1:]] - rows.ends[known[:-1]]) / HOUR
    nights = low[:-1] & low[1:] & (hours >= _NIGHT_HOURS[0]) & (hours <= _NIGHT_HOURS[1])
    if not nights.any():
        return rows, quantities
    rows.table.note(f"{counted(int(nights.sum()), 'night')} with no values counted as zero.")
    dusk, dawn = known[:-1][nights], known[1:][nights]
    kept = np.ones(len(values), bool)
    for last, following in zip(dusk, dawn, strict=True):
        kept[last + 1 : following] = False
    indices = np.append(rows.indices[kept], np.full(len(dusk), len(quantity.values)))
    starts = np.append(rows.starts[kept], rows.ends[dusk])
    ends, order = np.append(rows.ends[kept], rows.starts[dawn]), np.argsort(starts)
    placed = _Rows(rows.table, indices[order], starts[order], ends[order], rows.zone)
    return placed, {name: Quantity(quantity.column, np.append(quantity.values, 0.0))}


def series_over(
    table: Table, rows: Indices, edges: Floats, quantities: dict[str, Quantity], step: float
) -> TimeSeries:
    """For rows whose intervals are known."""
    return _series(_Rows(table, rows, edges[:-1], edges[1:], UTC), quantities, (step,))


def _series(rows: "_Rows", quantities: dict[str, Quantity], steps: tuple[float, ...]) -> TimeSeries:
    known = np.logical_and.reduce([~np.isnan(q.values[rows.indices]) for q in quantities.values()])
    filled = {name: _bridged(rows, quantity) for name, quantity in quantities.items()}
    return TimeSeries(
        np.append(rows.starts, rows.ends[-1]), filled, steps, (rows.ends - rows.starts) * known
    )


def _filling_hours(moments: Floats, empty: Flags) -> Flags:
    """The empty rows of hourly values in a finer export, for half a day or more in a row."""
    known = np.flatnonzero(~empty)
    hourly = (np.diff(moments[known]) == HOUR) & (np.diff(known) > 1)
    turns = np.flatnonzero(np.diff(hourly, prepend=False, append=False))
    filling = np.zeros(len(empty), bool)
    for first, last in zip(turns[::2], turns[1::2], strict=True):
        filling[known[first] : known[last]] = last - first >= min(
            _ROWS_OF_A_RHYTHM, max(len(hourly), 2)
        )
    return filling & empty


def rows_in_order(times: Column, moments: Floats, values: Floats) -> Indices:
    """By time, without copies, and without the rows at either end that have no values."""
    table = times.table
    rows = np.flatnonzero(~np.isnan(moments))
    rows = rows[np.argsort(moments[rows], kind="stable")]
    empty_rows = np.isnan(values[rows]).all(axis=1)  # a log's events may share a reading's time
    rows = rows[~(empty_rows & np.isin(moments[rows], moments[rows[~empty_rows]]))]
    again = np.flatnonzero(np.diff(moments[rows]) == 0)
    for earlier, later in zip(rows[again], rows[again + 1], strict=True):
        if not np.array_equal(values[earlier], values[later], equal_nan=True):
            sheets = {str(table.lines[row]).partition(" of ")[2] for row in (earlier, later)}
            cure = (
                "Choose one with --sheet"
                if len(sheets) > 1
                else "Remove one, or, if the clocks went back then, name the file's zone "
                "with --timezone"
            )
            raise times.fault(
                later, f"is also in row {table.lines[earlier]}, with other values. {cure}"
            )
    if len(again):
        table.note(f"left out {counted(len(again), 'row')} that repeated another.")
        rows = np.delete(rows, again + 1)
    filled = np.flatnonzero(~np.isnan(values[rows]).all(axis=1))
    if len(filled) < 2:
        raise InputError(f"{table.path}: needs at least two rows with a time and values")
    if empty := len(rows) - (filled[-1] + 1 - filled[0]):
        table.note(f"left out {counted(int(empty), 'row')} with no values at the start or end.")
    return rows[filled[0] : filled[-1] + 1]


def _rhythm(distances: Floats) -> Floats:
    """The step that was due between each pair of rows. A file may change it on the way."""
    usual = float(np.quantile(distances, 0.5, method="lower"))
    firsts = np.flatnonzero(np.diff(distances, prepend=0))
    counts = np.diff(firsts, append=len(distances))
    steps = distances[firsts]
    slower_for_days = (steps <= HOUR) & (steps * counts >= _HOURS_OF_A_SLOWER_RHYTHM * HOUR)
    kept = (counts >= _ROWS_OF_A_RHYTHM) & ((steps <= usual) | slower_for_days)
    if not kept.any():
        return np.full(len(distances), usual)
    in_force = np.searchsorted(firsts[kept], np.arange(len(distances)), side="right") - 1
    return steps[kept][np.maximum(in_force, 0)]


@dataclass(frozen=True, slots=True)
class _Rows:
    table: Table
    indices: Indices
    starts: Floats
    ends: Floats
    zone: tzinfo


def _bridged(rows: _Rows, quantity: Quantity) -> Floats:
    """The values, with the last known one held over each gap that the user allows."""
    values = quantity.values[rows.indices]
    known = np.flatnonzero(~np.isnan(values))
    opens = np.concatenate((rows.starts[:1], rows.ends[known]))
    closes = np.concatenate((rows.starts[known], rows.ends[-1:]))
    hours = (closes - opens) / HOUR
    too_long = np.flatnonzero(hours > rows.table.spelling.fill_gaps_hours + 1e-9)
    if len(too_long):
        first = too_long[0]
        position = known[first - 1] + 1 if first else 0
        index = int(rows.indices[position])
        cure = (
            f"a gap of {span(hours[first] * HOUR)} from {_local(opens[first], rows.zone)}. Fill "
            f"it in, or hold the last value with --fill-gaps {math.ceil(hours.max() * 100) / 100:g}"
        )
        if len(too_long) > 1:
            cure += f", which bridges all {len(too_long):,} gaps"
        if np.isnan(values[position]):
            raise quantity.column.fault(index, f"has no value, which leaves {cure}")
        raise rows.table.fault(index, f"rows are missing before this one: {cure}")
    if gaps := np.count_nonzero(hours > 1e-9):
        rows.table.note(
            f"{printable(quantity.column.name)} was held over {counted(int(gaps), 'gap')}, "
            f"{span(hours.sum() * HOUR)} in all."
        )
    latest = np.searchsorted(known, np.arange(len(values)), side="right") - 1
    return values[known[np.maximum(latest, 0)]]


def _local(moment: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(moment, zone):%Y-%m-%d %H:%M %Z}"
