"""Energy registers, which only rise, as the power between their readings."""

import numpy as np

from edgectl.importers.table import Column
from edgectl.importers.timeline import Quantity, TimeSeries, rows_in_order, series_over
from edgectl.model.arrays import Flags, Floats
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, quoted, span

_FEW = 12  # so few rows may rise by chance
_LATE = 1.5


def is_counter(quantity: Quantity, moments: Floats) -> bool:
    """It keeps rising, and where it does fall it starts afresh."""
    table = quantity.column.table
    values = quantity.values[np.argsort(moments, kind="stable")]
    values = values[~np.isnan(values)]
    values = values[~_dropouts(values)]
    change = np.diff(values)
    rises, falls = (change > 0).sum(), change < 0
    slips = (falls & (values[1:] > values[:-1] / 2)).sum()
    if table.spelling.counter is not None:  # it may be meant for another file
        return table.spelling.counter and slips <= max(rises / 5, 1)
    if (
        not rises
        or (rises < len(change) / 5 and rises < _FEW * (1 + falls.sum()))
        or falls.sum() > len(change) / 20
        or slips > len(change) / 200
    ):
        return False
    if len(values) < _FEW and values[-1] - values[0] > values[0] / 100:
        raise InputError(
            f"{table.path}: {quoted(quantity.column.name)} only rises, and may be a counter or "
            "the energy of each interval. Say which: --counter or --no-counter"
        )
    return True


def counter_series(times: Column, moments: Floats, name: str, quantity: Quantity) -> TimeSeries:
    """Over missing readings the energy is known, though not its shape."""
    rows = rows_in_order(times, moments, quantity.values[:, None])
    rows = rows[~np.isnan(quantity.values[rows])]
    rows = rows[~_dropouts(quantity.values[rows])]
    rows = rows[~_not_yet_updated(moments[rows], quantity.values[rows])]
    kwh = quantity.values[rows]
    slip = np.zeros(len(rows), bool)
    slip[1:-1] = ((kwh[1:-1] < kwh[:-2]) | (kwh[1:-1] > kwh[2:])) & (kwh[:-2] <= kwh[2:])
    slip[:-1] &= ~(slip[1:] & (kwh[1:] < kwh[:-1] / 2))
    rows, kwh = rows[~slip], kwh[~slip]
    seconds, gained = np.diff(moments[rows]), np.diff(kwh)
    reset = gained < 0
    afresh = kwh[1:] / seconds <= 1.5 * (gained / seconds).max()
    gained = np.where(reset, np.where(afresh, kwh[1:], np.nan), gained)
    # What it counted just before a reset to zero is lost, so the rate before that stands in.
    if (lost := np.flatnonzero(reset[1:] & (kwh[2:] == 0)) + 1).size:
        gained[lost] = gained[lost - 1] / seconds[lost - 1] * seconds[lost]
    usual = float(np.median(seconds))
    if strays := int(slip.sum() + reset.sum()):
        times.table.note(f"the counter fell {counted(strays, 'time')}, by a glitch or a reset.")
    if (long := seconds[seconds > max(_LATE * usual, HOUR)]).size:
        times.table.note(f"energy was spread evenly over {span(long.sum())} with no reading.")
    power_kw = np.full(len(quantity.values), np.nan)
    power_kw[rows[:-1]] = gained / seconds * HOUR
    return series_over(
        times.table, rows[:-1], moments[rows], {name: Quantity(quantity.column, power_kw)}, usual
    )


def _dropouts(kwh: Floats) -> Flags:
    """The zeros of a logger that got no answer: the count goes on from where it was."""
    counted_rows = np.flatnonzero(kwh != 0)
    if not len(counted_rows):
        return np.zeros(len(kwh), bool)
    known = np.concatenate(((np.nan,), kwh[counted_rows], (np.nan,)))
    place = counted_rows.searchsorted(np.arange(len(kwh)))
    before, after = known[place], known[place + 1]
    return np.asarray((kwh == 0) & (before <= after) & (after < 1.5 * before))


def _not_yet_updated(moments: Floats, kwh: Floats) -> Flags:
    """The repeated readings of a register that is read more often than it moves."""
    same = np.append(False, np.diff(kwh) == 0)
    if same.mean() < 0.5 or len(moved := moments[~same]) < _FEW:
        return np.zeros(len(kwh), bool)
    lasted = np.append(np.diff(moved), np.inf)
    lasted[-1] = moments[-1] - moved[-1]
    return np.asarray(same & (lasted[np.cumsum(~same) - 1] <= HOUR))
