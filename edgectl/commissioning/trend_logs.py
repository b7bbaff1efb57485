"""A room's steps from one trend log for each point, as building systems export them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgectl.commissioning.fit_steps import steps_from_rows
from edgectl.config.site import Site
from edgectl.control.assets.room.steps import RoomSteps
from edgectl.importers.series import FileSeries, check_matched, read_series
from edgectl.importers.spelling import Kind, Side, Spelling, Wanted
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceCurve
from edgectl.model.times import rfc3339
from edgectl.system.errors import InputError

# By option, in the order of a step's readings: the kind, and the range that can be believed.
POINTS = {
    "temperature": (Kind.WEATHER, -35.0, 60.0),
    "power": (Kind.LOAD, -1.0, 20_000.0),
    "ambient": (Kind.WEATHER, -70.0, 60.0),
    "it-power": (Kind.LOAD, -1.0, 50_000.0),
    "setpoint": (Kind.WEATHER, -35.0, 60.0),
}
_MOST_UNBELIEVABLE = 0.1
_MOST_ROWS = 600_000


def trended_steps(
    logs: Mapping[str, tuple[Path, Wanted, Spelling]], site: Site | None
) -> tuple[RoomSteps, list[str]]:
    """Each log keeps its own times. They are brought to the room temperature's."""
    ambient_c = site.site.ambient_c if site else None
    needed = ["temperature", "power", "it-power", *["ambient"] * (ambient_c is None)]
    if lacking := [f"--{name}" for name in needed if name not in logs]:
        raise InputError(f"trend logs need {' and '.join(lacking)} as well")
    found = {name: _read(name, *log, site) for name, log in logs.items()}
    check_matched((wanted for _, wanted, _ in logs.values()), found.values())
    start = max(each.series.edges[0] for each in found.values())
    end = min(each.series.edges[-1] for each in found.values())
    if end <= start:
        spans = (
            f"{logs[n][0]} covers {rfc3339(e.series.edges[0])} to {rfc3339(e.series.edges[-1])}"
            for n, e in found.items()
        )
        raise InputError(f"the logs have no time in common: {'; '.join(spans)}")
    room = found["temperature"].series
    step = max(room.steps[0], (end - start) / _MOST_ROWS)
    first = room.edges[room.edges.searchsorted(start)]
    edges = np.arange(first, end + step / 2, step)
    if len(edges) < 3:
        raise InputError("the logs have too little time in common")
    columns = [
        _over(name, found[name], edges) if name in found else np.full(len(edges) - 1, ambient_c)
        for name in POINTS
        if name in found or name == "ambient"
    ]
    notes = [
        note for each in found.values() for note in each.notes if " was held over " not in note
    ]
    return steps_from_rows(edges[:-1], np.column_stack(columns)), notes


def _read(
    name: str, path: Path, wanted: Wanted, spelling: Spelling, site: Site | None
) -> FileSeries:
    """No name tells a room's point from its neighbours, and a sample begins its step."""
    if spelling.stamps is None:
        spelling = replace(spelling, stamps=Side.START, loose_stamps=True)
    return read_series(
        path,
        replace(wanted, by_name=name == "ambient"),
        replace(spelling, fill_gaps_hours=math.inf),
        site.timezone if site else None,
    )


def _over(name: str, found: FileSeries, edges: Floats) -> Floats:
    """NaN in a gap. A setpoint is logged when it changes, and so has none."""
    series, values, (_, low, high) = found.series, found.values, POINTS[name]
    believed = (values >= low) & (values <= high)
    if believed.mean() < 1 - _MOST_UNBELIEVABLE:
        path = found.quantity.column.table.path
        raise InputError(
            f"{path}: is not believable in {found.unit.name}. Name its unit: --unit {name}=..."
        )
    seconds = np.diff(series.edges) if name == "setpoint" else series.known_seconds
    assert seconds is not None
    kept, starts = believed & (seconds > 0), series.edges[:-1]
    means = PriceCurve(starts[kept], (starts + seconds)[kept], values[kept]).means(edges)
    if name == "temperature":  # the fit needs it at the moments, and not over the steps
        return np.where(np.isnan(means), np.nan, np.interp(edges[:-1], starts[kept], values[kept]))
    return means
