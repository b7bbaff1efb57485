"""Several files of one kind as one series."""

import math
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.importers.timeline import TimeSeries
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import printable, span


def joined(
    parts: Sequence[tuple[Path, TimeSeries]], site: Site, fill_gaps_hours: float, add: bool | None
) -> tuple[TimeSeries, list[str]]:
    """Where they overlap they must agree, unless they are to `add` up. None: they cannot."""
    if len(parts) == 1:
        return parts[0][1], []
    paths, names = [path for path, _ in parts], parts[0][1].values.keys()
    if odd := next((path for path, series in parts if series.values.keys() != names), None):
        raise InputError(f"{paths[0]} and {odd} have different columns, so they cannot be joined")
    edges = np.unique(np.concatenate([series.edges for _, series in parts]))
    tables = {
        name: np.array([_at(series, name, edges[:-1]) for _, series in parts]) for name in names
    }
    notes = _counted_once(paths, next(iter(tables.values()))) if add else []
    present = ~np.isnan(next(iter(tables.values())))
    whole = present.sum(axis=0) == present.sum(axis=0).max() if add else present.any(axis=0)
    values = {}
    for name, table in tables.items():
        low, high = np.fmin.reduce(table), np.fmax.reduce(table)
        if not add and (clash := high - low > 1e-3 * np.abs(high) + 1e-6).any():
            first, second = (paths[n] for n in np.flatnonzero(present[:, clash.argmax()])[:2])
            cure = (
                "Cut one of them short"
                if add is None
                else "If they are separate meters, give --add"
            )
            when = f"{site.local(edges[clash.argmax()]):%Y-%m-%d %H:%M}"
            raise InputError(f"{first} and {second} both cover {when}, with other values. {cure}")
        values[name] = (np.nansum(table, axis=0) if add else high)[whole]
    starts, ends = edges[:-1][whole], edges[1:][whole]
    gaps = starts[1:] - ends[:-1]
    if gaps.max(initial=0) > fill_gaps_hours * HOUR + 1e-6:
        raise InputError(
            f"{', '.join(map(str, paths[:5]))} leave a gap of {span(gaps.max())} from "
            f"{site.local(ends[gaps.argmax()]):%Y-%m-%d %H:%M}. Add the missing file, or hold "
            f"the last value with --fill-gaps {math.ceil(gaps.max() / HOUR * 100) / 100:g}"
        )
    steps = tuple(sorted({step for _, series in parts for step in series.steps}))
    notes += [f"Between files, a value was held for {span(gaps.sum())} in all."] * bool(gaps.any())
    if left := np.diff(edges)[present.any(axis=0) & ~whole].sum():
        notes.append(f"Left out {span(left)} that only some of the added files cover.")
    return TimeSeries(np.append(starts, ends[-1]), values, steps), notes


def _counted_once(paths: Sequence[Path], table: Floats) -> list[str]:
    """Two files that are alike where they overlap are of one meter. It blanks the second there."""
    notes, present = [], ~np.isnan(table)
    for first, second in combinations(range(len(paths)), 2):
        shared = table[[first, second]][:, both := present[first] & present[second]]
        alike = both.any() and np.array_equal(*shared)
        if alike and (np.ptp(shared) > 0 or both.mean() < 0.1 or paths[first] == paths[second]):
            table[second, both] = np.nan
            names = " and ".join(printable(paths[n].name) for n in (first, second))
            notes.append(f"{names} are alike where they overlap, and count once there.")
    return notes


def _at(series: TimeSeries, name: str, moments: Floats) -> Floats:
    padded = np.concatenate(((np.nan,), series.values[name], (np.nan,)))
    return padded[series.edges.searchsorted(moments, "right")]
