"""A list of deferrable jobs: when each arrived, when it was due, and the work in it."""

import re
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edgectl.importers.documents import read_documents
from edgectl.importers.numbers import ENERGY, POWER, Units, find_quantity, refuse
from edgectl.importers.spelling import Spelling
from edgectl.importers.stamps import read_times
from edgectl.importers.table import HEADER_WITHIN_LINES, Column, Table, read_table
from edgectl.importers.timeline import Quantity
from edgectl.model.arrays import Flags
from edgectl.model.trace import JobList
from edgectl.system.text import folded

_ID = ("job_id", "id", "job")
_ARRIVAL = ("arrival", "arrival_time", "arrival_utc", "submitted", "submit_time")
_DEADLINE = ("deadline", "deadline_utc", "due")
_YES = frozenset({"", "true", "t", "yes", "y", "1", "wahr", "ja"})
_NO = frozenset({"false", "f", "no", "n", "0", "falsch", "nein"})


def read_jobs(
    path: Path, local: tzinfo, spelling: Spelling | None = None
) -> tuple[JobList, list[str]]:
    """The jobs in the file's order, and notes on how they were read."""
    table = read_table(path, (*_ID, *_ARRIVAL, *_DEADLINE), spelling)
    ids = _ids(table)
    arrival = read_times(table.require(*_ARRIVAL), local, series=False)
    due = table.require(*_DEADLINE)
    deadline = read_times(due, local, series=False)
    refuse(due, deadline <= arrival, "should be after the job's arrival")
    power = _amount(table, ("max_power", "power"), POWER)
    refuse(power.column, power.values == 0, "should be above 0")
    energy = _amount(table, ("energy",), ENERGY)
    jobs = JobList(ids, arrival, deadline, power.values, energy.values, _interruptible(table))
    return jobs, table.notes


def _ids(table: Table) -> tuple[str, ...]:
    column = table.require(*_ID)
    first_row: dict[str, int] = {}
    for index, name in enumerate(column.texts()):
        if not name:
            raise column.fault(index, "is empty. Give each job an id")
        if first_row.setdefault(name, index) != index:
            earlier = table.lines[first_row[name]]
            raise column.fault(index, f"is also in row {earlier}. Give each job its own id")
    return tuple(first_row)


def _amount(table: Table, names: tuple[str, ...], units: Units) -> Quantity:
    amount = find_quantity(table, names, units)
    if amount is None:
        raise table.lacks(f"{names[0]}_{next(iter(units))}")
    refuse(amount.column, np.isnan(amount.values), "has no value")
    refuse(amount.column, (amount.values < 0) | (amount.values > 1e9), "should be from 0 to 1e9")
    return amount


def _interruptible(table: Table) -> Flags:
    column = table.find("interruptible", "interruptable")
    return np.ones(len(table.rows), bool) if column is None else read_flags(column)


def read_flags(column: Column) -> Flags:
    """An empty cell is true."""
    answers = {cell: folded(cell) for cell in dict.fromkeys(column.cells)}
    for cell, answer in answers.items():
        if answer not in _YES | _NO:
            raise column.fault_at(cell, "should be true or false")
    return np.array([answers[cell] in _YES for cell in column.cells], bool)


def is_job_list(path: Path, spelling: Spelling) -> bool:
    lines = (
        read_documents(path, spelling.sheet)[0].content[:50_000].split("\n")[:HEADER_WITHIN_LINES]
    )
    rows = ({folded(name) for name in re.split(r"[|,;\t]", line)} for line in lines)
    return any(
        all(names & set(map(folded, each)) for each in (_ARRIVAL, _DEADLINE)) for names in rows
    )
