"""Jobs as a scheduler recorded them: `sacct -P`, and the Standard Workload Format."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edgectl.importers.documents import Document, read_documents
from edgectl.importers.numbers import read_numbers, refuse
from edgectl.importers.spelling import RepeatedHour, Spelling
from edgectl.importers.stamps import read_times
from edgectl.importers.table import HEADER_WITHIN_LINES, Column, Table, read_table
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, folded

_NEVER = frozenset({"", "none", "unknown", "n/a"})
_MULTIPLES = {"K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_JOULES_PER_KWH = 3.6e6
_UNMEASURED = re.compile(r"\d{20}|1[.,]84\d*E\+19|18446744\.?\d*T")  # Slurm writes 2**64 − 2
_SWF_ROW = re.compile(r"(?m)^[ \t]*\d+(?:[ \t]+-?[\d.]+){17}[ \t]*$")


@dataclass(frozen=True, slots=True)
class JobRecords:
    """Jobs that ran. An energy or a size that was not recorded is NaN."""

    path: Path
    ids: tuple[str, ...]
    submitted: Floats
    start: Floats
    seconds: Floats
    energy_kwh: Floats
    nodes: Floats  # in the Standard Workload Format, processors
    notes: list[str]

    def energies_kwh(self, node_kw: float | None) -> Floats:
        lacking = np.isnan(self.energy_kwh)
        if lacking.any() and node_kw is None:
            raise InputError(
                f"{self.path}: records no energy for {counted(int(lacking.sum()), 'job')}. Give "
                "what a node draws above idle with --node-kw, or for a .swf file a processor"
            )
        kwh = np.where(
            lacking, self.nodes * (node_kw or 0.0) * self.seconds / HOUR, self.energy_kwh
        )
        if np.isnan(kwh).any():
            raise InputError(
                f"{self.path}: has neither ConsumedEnergyRaw nor AllocNodes for each job"
            )
        return kwh


def read_records(path: Path, local: tzinfo, spelling: Spelling) -> JobRecords | None:
    """None for a file of another kind."""
    documents = read_documents(path, spelling.sheet)
    opening = documents[0].content[:50_000]
    if _SWF_ROW.search(opening) and (path.suffix == ".swf" or re.search(r"(?m)^; *\w+:", opening)):
        return _workload(path, documents[0], spelling)
    for line in opening.split("\n")[:HEADER_WITHIN_LINES]:
        names = set(map(folded, re.split(r"[|,;\t]", line)))
        if (
            names & {"jobid", "jobidraw"}
            and "start" in names
            and not names & {"maxpowerkw", "energykwh"}
        ):
            quoting = "|" not in line  # sacct writes a job's name as it is
            known = ("JobID", "JobIDRaw", "Start")
            return _sacct(read_table(path, known, spelling, quoting=quoting), local)
    return None


def _sacct(table: Table, local: tzinfo) -> JobRecords:
    # Either hour moves a job by less than its slot does.
    table = replace(
        table,
        spelling=replace(
            table.spelling, repeated_hour=table.spelling.repeated_hour or RepeatedHour.FIRST
        ),
    )
    ids, starts = table.require("JobID", "JobIDRaw").cells, table.require("Start").cells
    table = _jobs_that_ran(table, ids, starts, end := table.find("End"))
    start = read_times(table.require("Start"), local, series=False)
    submitted = (
        read_times(column, local, series=False) if (column := table.find("Submit")) else start
    )
    if elapsed := table.find("ElapsedRaw", "Elapsed"):
        seconds = _durations(elapsed)
    elif end:
        seconds = read_times(table.require("End"), local, series=False) - start
        seconds[(seconds < 0) & (seconds > -HOUR)] += HOUR  # the clocks went back meanwhile
    else:
        raise table.lacks(
            "End", "Run sacct with -o JobID,Submit,Start,End,AllocNodes,ConsumedEnergyRaw"
        )
    joules, nodes = (
        _amounts(column) if (column := table.find(*names)) else np.full(len(start), np.nan)
        for names in (("ConsumedEnergyRaw", "ConsumedEnergy"), ("AllocNodes", "NNodes"))
    )
    kwh = np.where(joules > 0, joules / _JOULES_PER_KWH, np.nan)
    return _ran(
        table,
        table.require("JobID", "JobIDRaw").cells,
        np.array([submitted, start, seconds, kwh, nodes]),
    )


def _jobs_that_ran(table: Table, ids: list[str], starts: list[str], end: Column | None) -> Table:
    ends = end.cells if end else starts
    jobs = [n for n, name in enumerate(ids) if "." not in name]
    ran = [n for n in jobs if not {starts[n].lower(), ends[n].lower()} & _NEVER]
    if len(ran) < len(jobs):
        table.note(f"left out {counted(len(jobs) - len(ran), 'job')} that never ran or ended.")
    return table.only(ran)


def _durations(column: Column) -> Floats:
    """Seconds, or Slurm's 1-02:03:04."""
    seconds = {}
    for cell in dict.fromkeys(column.cells):
        if not (
            parts := re.fullmatch(r"(?:(?:(\d{1,4})-)?(?:(\d{1,4}):)?(\d\d?):)?(\d{1,9})", cell)
        ):
            raise column.fault_at(cell, "is not a duration")
        days, hours, minutes, rest = (int(part or 0) for part in parts.groups())
        seconds[cell] = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    return np.array([seconds[cell] for cell in column.cells], float)


def _amounts(column: Column) -> Floats:
    """Slurm shortens large ones, as 5.76M."""
    cells = ["" if cell.lower() in _NEVER else cell for cell in column.cells]
    cells = ["" if _UNMEASURED.fullmatch(cell) else cell for cell in cells]
    numbers = read_numbers(replace(column, cells=[cell.rstrip("KMGT") for cell in cells]))
    numbers *= [_MULTIPLES.get(cell[-1:], 1.0) for cell in cells]
    return numbers


def _workload(path: Path, document: Document, spelling: Spelling) -> JobRecords:
    origin = re.search(r"(?m)^; *UnixStartTime: *(\d{1,10})\s*$", document.content[:50_000])
    if origin is None:
        raise InputError(f"{path}: has no line '; UnixStartTime:', so its times cannot be placed")
    lines = [(n, line.split()) for n, line in enumerate(document.content.split("\n"), 1)]
    lines = [(n, row) for n, row in lines if row and not row[0].startswith(";")]
    headers = ("job", "submit time", "wait time", "run time", "processors")
    rows = [[*row, *[""] * 4][:5] for _, row in lines]
    table = Table(path, ",", headers, rows, [n for n, _ in lines], spelling)
    submitted, wait, seconds, processors = (read_numbers(table.column(n)) for n in range(1, 5))
    refuse(table.column(0), np.isnan(submitted + wait + seconds + processors), "lacks a field")
    submitted += int(origin[1])
    seconds *= processors > 0
    start = submitted + np.maximum(wait, 0.0)
    return _ran(
        table,
        table.column(0).cells,
        np.array([submitted, start, seconds, seconds * np.nan, processors]),
    )


def _ran(table: Table, ids: list[str], fields: Floats) -> JobRecords:
    ran = np.flatnonzero(fields[2] > 0)
    if not len(ran):
        raise InputError(f"{table.path}: has no job that ran")
    if len(ran) < len(ids):
        table.note(f"left out {counted(len(ids) - len(ran), 'job')} that took no time.")
    submitted, start, seconds, kwh, nodes = fields[:, ran]
    return JobRecords(
        table.path, tuple(ids[n] for n in ran), submitted, start, seconds, kwh, nodes, table.notes
    )
