"""Energy registers, which only rise, as the power between their readings."""

import numpy as np

from edgectl.importers.table import Column
from edgectl.importers.timeline import Quantity, TimeSeries, rows_in_order, series_over
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, quoted, span

_FEW = 12  # so few rows may rise by chance
_LATE = 1.5


def is_counter(quantity: Quantity, moments: Floats) -> bool:
    """It keeps rising, and where it does fall it starts afresh."""
    table = quantity.column.table
    if table.spelling.counter is not None:
        return table.spelling.counter
    values = quantity.values[np.argsort(moments, kind="stable")]
    values = values[~np.isnan(values)]
    change = np.diff(values)
    rises, falls = (change > 0).sum(), change < 0
    slips = (falls & (values[1:] > values[:-1] / 2)).sum()
    if (
        not rises
        or rises < len(change) / 5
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
    kwh = quantity.values[rows]
    slip = np.zeros(len(rows), bool)
    slip[1:-1] = ((kwh[1:-1] < kwh[:-2]) | (kwh[1:-1] > kwh[2:])) & (kwh[:-2] <= kwh[2:])
    slip[:-1] &= ~(slip[1:] & (kwh[1:] < kwh[:-1] / 2))
    rows, kwh = rows[~slip], kwh[~slip]
    seconds, gained = np.diff(moments[rows]), np.diff(kwh)
    reset = gained < 0
    afresh = kwh[1:] / seconds <= 1.5 * (gained / seconds).max()
    gained = np.where(reset, np.where(afresh, kwh[1:], np.nan), gained)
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
