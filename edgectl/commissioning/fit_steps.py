"""A room's steps, from the daemon's history or from a building system's log."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC
from pathlib import Path

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.room.steps import RoomSteps, steps_from_tallies
from edgectl.importers.numbers import read_numbers
from edgectl.importers.spelling import Spelling
from edgectl.importers.stamps import TIME_NAMES, read_times, time_column
from edgectl.importers.table import Table, read_table
from edgectl.model.arrays import Floats
from edgectl.model.feedback import ZoneTally
from edgectl.model.health import SlotRecord
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable, quoted

_STEP_SECONDS = 300.0  # closer rows are averaged, which quiets the meters
_ENOUGH_STEPS = 500
# For each column: its names, the range of a believable reading, and its unit.
_COLUMNS = (
    (("temperature_c", "room_c", "temperature", "temp_c"), -35.0, 60.0, "°C"),
    (("power_kw", "cooling_kw", "cooling_power_kw"), -1.0, 20_000.0, "kW"),
    (("ambient_c", "outdoor_c", "outside_c", "ambient"), -70.0, 60.0, "°C"),
    (("it_power_kw", "it_kw", "it_load_kw"), -1.0, 50_000.0, "kW"),
)
_SETPOINT = (("setpoint_c", "setpoint"), -35.0, 60.0, "°C")
_MOST_UNBELIEVABLE = 0.1


def steps_from_rows(times: Floats, readings: Floats) -> RoomSteps:
    """The columns are temperature, power, ambient, IT power and perhaps the setpoint.

    A row holds until the next.
    """
    whole = np.isfinite(readings).all(axis=1)
    times, first = np.unique(times[whole], return_index=True)
    readings = readings[whole][first]
    if len(times) < 2:
        return steps_from_tallies([])
    spacing = np.diff(times)
    usual = float(np.median(spacing))
    length = usual * max(1, min(round(_STEP_SECONDS / usual), len(times) // _ENOUGH_STEPS))
    cells = (times - times[0] + usual / 2) // length
    edges = np.unique(cells, return_index=True)[1] if length > usual else np.arange(len(times))
    seconds = np.diff(times[edges])
    sent_c = readings[:, 4] if readings.shape[1] > 4 else np.zeros(len(times))
    between = np.column_stack(
        (readings[:-1, 1:4], (readings[:-1, 0] + readings[1:, 0]) / 2, sent_c[:-1])
    )
    sums = np.vstack((np.zeros(5), np.cumsum(between * spacing[:, None], axis=0)))
    means = np.diff(sums[edges], axis=0) / seconds[:, None]
    temperature = readings[edges, 0]
    ends = times[edges[:-1]], seconds, temperature[:-1], temperature[1:]
    return RoomSteps(*np.vstack((*ends, means.T, np.zeros(len(seconds))))).regular()


def recorded_steps(records: Iterable[SlotRecord], site: Site) -> dict[str | None, RoomSteps]:
    tallies: dict[str, dict[float, ZoneTally]] = {zone.name: {} for zone in site.zones}
    for record in records:
        for zone in record.decision.zones:
            if zone.measured and zone.name in tallies:
                tallies[zone.name][zone.measured.slot_start] = zone.measured
    return {name: steps_from_tallies(list(own.values())) for name, own in tallies.items()}


def logged_steps(
    path: Path, spelling: Spelling, site: Site | None, only: str | None
) -> tuple[dict[str | None, RoomSteps], list[str]]:
    """The steps of each zone in the file, and notes on how it was read."""
    table = read_table(path, [*TIME_NAMES, *(names[0] for names, *_ in _COLUMNS)], spelling)
    if not table.rows:
        raise InputError(f"{path}: has no rows under its header")
    for names, *_ in _COLUMNS:
        if (column := table.find(*names)) and not any(column.cells):
            raise InputError(f"{path}: {quoted(column.name)} has no values")
    rows: dict[str | None, list[int]] = defaultdict(list)
    zones = table.find("zone")
    for index, name in enumerate(zones.texts() if zones else [only] * len(table.rows)):
        if name == "":
            raise table.fault(index, "zone is empty. Name the zone in every row")
        rows[name].append(index)
    return {name: _steps(table.only(own), site) for name, own in rows.items()}, table.notes


def one_zone(steps: dict[str | None, RoomSteps], name: str) -> dict[str | None, RoomSteps]:
    if name not in steps:
        known = ", ".join(quoted(str(zone)) for zone in list(steps)[:20])
        raise InputError(f"there is no zone {quoted(name)}, only {known}")
    return {name: steps[name]}


def _steps(table: Table, site: Site | None) -> RoomSteps:
    times = read_times(time_column(table), site.timezone if site else UTC)
    columns = (*_COLUMNS, _SETPOINT) if table.find(*_SETPOINT[0]) else _COLUMNS
    readings = np.column_stack([_readings(table, site, *column) for column in columns])
    order = np.argsort(times, kind="stable")
    differ = np.abs(np.diff(readings[order], axis=0)) > 0
    clashes = (np.diff(times[order]) == 0) & differ.any(axis=1)
    if clashes.any():
        raise table.fault(
            int(order[clashes.argmax() + 1]),
            "an earlier row has the same time and other readings. If the times are local, name "
            "their zone with --timezone; if the file holds several rooms, add a column zone",
        )
    return steps_from_rows(times, readings)


def _readings(
    table: Table, site: Site | None, names: tuple[str, ...], low: float, high: float, unit: str
) -> Floats:
    constant = site.site.ambient_c if site and names[0] == "ambient_c" else None
    if constant is not None and not table.find(*names):
        table.note(f"has no ambient_c; the site's {constant:g} °C was used.")
        return np.full(len(table.rows), constant)
    column = table.require(*names)
    values = read_numbers(column)
    if missing := int(np.isnan(values).sum()):
        table.note(f"{counted(missing, 'row')} with no {printable(column.name)} left out.")
    wild = (values < low) | (values > high)
    if wild.mean() > _MOST_UNBELIEVABLE:
        problem = f"is not believable, and nor are many others. The column should be in {unit}"
        raise column.fault(int(wild.argmax()), problem)
    if wild.any():
        count = counted(int(wild.sum()), "unbelievable value")
        table.note(f"{count} of {printable(column.name)} left out.")
    return np.where(wild, np.nan, values)
