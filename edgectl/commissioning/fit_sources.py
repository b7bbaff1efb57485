"""Where a fit gets its steps: the daemon's history, or a log in CSV."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC
from pathlib import Path

import numpy as np

from edgectl.commissioning.fit_steps import RoomSteps, steps_from_rows, steps_from_tallies
from edgectl.config.site import Site
from edgectl.importers.numbers import read_numbers
from edgectl.importers.spelling import Spelling
from edgectl.importers.stamps import TIME_NAMES, read_times, time_column
from edgectl.importers.table import Table, read_table
from edgectl.model.arrays import Floats
from edgectl.model.health import SlotRecord
from edgectl.model.state import ZoneTally
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable, quoted

# For each column: its names, the range of a believable reading, and its unit.
_COLUMNS = (
    (("temperature_c", "room_c", "temperature", "temp_c"), -35.0, 60.0, "°C"),
    (("power_kw", "cooling_kw", "cooling_power_kw"), -1.0, 20_000.0, "kW"),
    (("ambient_c", "outdoor_c", "outside_c", "ambient"), -70.0, 60.0, "°C"),
    (("it_power_kw", "it_kw", "it_load_kw"), -1.0, 50_000.0, "kW"),
)
_MOST_UNBELIEVABLE = 0.1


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
    readings = np.column_stack([_readings(table, site, *column) for column in _COLUMNS])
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
