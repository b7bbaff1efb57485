"""Jobs as a scheduler recorded them: `sacct -P`, and the Standard Workload Format."""

import re
import sys
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edgectl.importers.documents import Document, read_documents
from edgectl.importers.numbers import read_numbers, refuse
from edgectl.importers.spelling import RepeatedHour, Spelling
from edgectl.importers.stamps import read_times
from edgectl.importers.table import HEADER_WITHIN_LINES, Column, Table, read_table
from edgectl.model.arrays import Flags, Floats
from edgectl.model.columns import selected
from edgectl.model.times import HOUR
from edgectl.system.errors import InputError
from edgectl.system.text import counted, folded, printable

_NEVER = frozenset({"", "none", "unknown", "n/a"})
_MULTIPLES = {"K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_JOULES_PER_KWH = 3.6e6
_LONGEST_SECONDS = 365 * 24 * HOUR
_UNMEASURED = re.compile(r"\d{20}|1[.,]84\d*E\+19|18446744\.?\d*T")  # Slurm writes 2**64 − 2
_NO_LIMIT = {"unlimited": np.inf, "partition_limit": np.inf, "invalid": np.inf, "": np.nan}
_TRES = [
    re.compile(rf"(?:^|,){name}[=:](\d{{1,9}}(?:\.\d{{1,9}})?)([KM]?)(?:,|$)")
    for name in ("node", "cpu", r"(?:gres/)?gpu(?::[^=:,]*)?")
]
_SACCT_FIELDS = "JobID,User,JobName,Partition,QOS,Submit,Eligible,Start,End,Timelimit,AllocTRES"
_SWF_FIELDS = (
    "job", "submit time", "wait time", "run time", "processors", "CPU time", "memory",
    "requested processors", "requested time", "requested memory", "status", "user", "group",
    "executable", "queue", "partition",
)  # fmt: skip
_SWF_ROW = re.compile(r"(?m)^[ \t]*\d+(?:[ \t]+-?[\d.]+){17}[ \t]*$")


@dataclass(frozen=True, slots=True)
class JobRecords:
    """Jobs that ran. A number that was not recorded is NaN, and a text is empty."""

    path: Path
    notes: list[str]
    ids: tuple[str, ...]
    submitted: Floats
    eligible: Floats  # from when it waited for room
    start: Floats
    seconds: Floats
    ended: Flags  # or else it still ran, and is taken to use all of its limit
    limit_seconds: Floats  # infinite where a job had none
    energy_kwh: Floats
    nodes: Floats
    cpus: Floats
    gpus: Floats
    user: tuple[str, ...]
    name: tuple[str, ...]
    partition: tuple[str, ...]
    qos: tuple[str, ...]
    comment: tuple[str, ...]

    def note(self, text: str) -> None:
        self.notes.append(f"{printable(self.path.name)}: {text}")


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
            known, mended = ("JobID", "JobIDRaw", "Start"), _as_a_table if "|" in line else str
            return _sacct(read_table(path, known, spelling, mended), local)
    return None


def _as_a_table(text: str) -> str:
    """sacct writes a job's name as it is, with any quotation marks and bars in it."""
    lines = text.replace('"', "").split("\n")
    header = next((line for line in lines if "jobid" in line.lower()), "").split("|")
    names = list(map(folded, header))
    if (
        free := next((names.index(n) for n in ("jobname", "comment") if n in names), None)
    ) is not None:
        for number, line in enumerate(lines):
            if (surplus := line.count("|") + 1 - len(header)) > 0:
                cells = line.split("|")
                cells[free : free + surplus + 1] = [" ".join(cells[free : free + surplus + 1])]
                lines[number] = "|".join(cells)
    return "\n".join(lines)


def _sacct(table: Table, local: tzinfo) -> JobRecords:
    # Either hour moves a job by less than its slot does.
    table = replace(
        table,
        spelling=replace(
            table.spelling, repeated_hour=table.spelling.repeated_hour or RepeatedHour.FIRST
        ),
    )
    table = _jobs_that_started(table)
    end = table.find("End")
    ended = np.array(
        [cell.lower() not in _NEVER for cell in (end or table.require("Start")).cells], bool
    )
    start = read_times(table.require("Start"), local, series=False)
    submitted = (
        read_times(column, local, series=False) if (column := table.find("Submit")) else start
    )
    if elapsed := table.find("ElapsedRaw", "Elapsed"):
        seconds = _durations(elapsed)
    elif end:
        seconds = _times_or_start(table, end, local) - start
        seconds[(seconds < 0) & (seconds > -HOUR)] += HOUR  # the clocks went back meanwhile
    else:
        raise table.lacks("End", f"Run sacct with -o {_SACCT_FIELDS}")
    joules = _amounts(table, "ConsumedEnergyRaw", "ConsumedEnergy")
    nodes, cpus, gpus = _allocated(table)
    limit_seconds = _limits(table)
    if running := int((~ended).sum()):
        table.note(f"{counted(running, 'job')} had not ended, and only take up room.")
    # A wait for a begin time or for another job says nothing of how full the cluster was.
    eligible = table.find("Eligible")
    records = JobRecords(
        table.path,
        table.notes,
        ids=_texts(table, "JobID", "JobIDRaw"),
        submitted=submitted,
        eligible=np.minimum(
            _times_or_start(table, eligible, local) if eligible else submitted, start
        ),
        start=start,
        seconds=np.where(ended, seconds, np.fmin(limit_seconds, _LONGEST_SECONDS)),
        ended=ended,
        limit_seconds=limit_seconds,
        energy_kwh=np.where(ended & (joules > 0), joules / _JOULES_PER_KWH, np.nan),
        nodes=nodes,
        cpus=cpus,
        gpus=gpus,
        user=_texts(table, "User", "UID"),
        name=_texts(table, "JobName"),
        partition=_texts(table, "Partition"),
        qos=_texts(table, "QOS"),
        comment=_texts(table, "Comment"),
    )
    return _ran(records)


def _texts(table: Table, *names: str) -> tuple[str, ...]:
    column = table.find(*names)
    return tuple(map(sys.intern, column.cells)) if column else ("",) * len(table.rows)


def _times_or_start(table: Table, column: Column, local: tzinfo) -> Floats:
    starts = table.require("Start").cells
    cells = [
        start if cell.lower() in _NEVER else cell
        for cell, start in zip(column.cells, starts, strict=True)
    ]
    return read_times(replace(column, cells=cells), local, series=False)


def _limits(table: Table) -> Floats:
    if (column := table.find("Timelimit", "TimelimitRaw")) is None:
        return np.full(len(table.rows), np.nan)
    special = np.array([_NO_LIMIT.get(cell.lower(), 0.0) for cell in column.cells])
    cells = ["0" if cell.lower() in _NO_LIMIT else cell for cell in column.cells]
    bare_minutes = np.array([60.0 if cell.isdecimal() else 1.0 for cell in cells])
    seconds: Floats = _durations(replace(column, cells=cells)) * bare_minutes + special
    return seconds


def _allocated(table: Table) -> tuple[Floats, Floats, Floats]:
    """Nodes, CPUs and GPUs, from their own columns or from a list such as cpu=8,gres/gpu=2."""
    lists = _texts(table, "AllocTRES", "AllocGRES", "ReqTRES")
    counts = {cell: [_count(each.search(cell)) for each in _TRES] for cell in set(lists)}
    nodes, cpus, gpus = np.array([counts[cell] for cell in lists]).reshape(-1, len(_TRES)).T
    return (
        np.fmax(nodes, _amounts(table, "AllocNodes", "NNodes")),
        np.fmax(cpus, _amounts(table, "AllocCPUS", "NCPUS")),
        gpus,
    )


def _count(found: re.Match[str] | None) -> float:
    """Slurm shortens a count by powers of 1,024."""
    return float(found[1]) * 1024.0 ** " KM".index(found[2] or " ") if found else np.nan


def _jobs_that_started(table: Table) -> Table:
    ids, starts = table.require("JobID", "JobIDRaw").cells, table.require("Start").cells
    jobs = [n for n, name in enumerate(ids) if "." not in name]
    started = [n for n in jobs if starts[n].lower() not in _NEVER]
    if len(started) < len(jobs):
        table.note(f"left out {counted(len(jobs) - len(started), 'job')} that never ran.")
    return table.only(started)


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


def _amounts(table: Table, *names: str) -> Floats:
    """Slurm shortens large ones, as 5.76M."""
    if (column := table.find(*names)) is None:
        return np.full(len(table.rows), np.nan)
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
    rows = [[*row, *[""] * len(_SWF_FIELDS)][: len(_SWF_FIELDS)] for _, row in lines]
    table = Table(path, ",", _SWF_FIELDS, rows, [n for n, _ in lines], spelling)
    submitted, wait, seconds, processors = (read_numbers(table.column(n)) for n in range(1, 5))
    refuse(table.column(0), np.isnan(submitted + wait + seconds + processors), "lacks a field")
    submitted += int(origin[1])
    seconds *= processors > 0
    start = submitted + np.maximum(wait, 0.0)
    limit, unknown = read_numbers(table.require("requested time")), seconds * np.nan

    def numbered(name: str) -> tuple[str, ...]:
        return tuple("" if cell == "-1" else cell for cell in _texts(table, name))

    records = JobRecords(
        path,
        table.notes,
        ids=_texts(table, "job"),
        submitted=submitted,
        eligible=submitted,
        start=start,
        seconds=seconds,
        ended=np.ones(len(rows), bool),
        limit_seconds=np.where(limit > 0, limit, np.nan),
        energy_kwh=unknown,
        nodes=unknown,
        cpus=processors,
        gpus=unknown,
        user=numbered("user"),
        name=numbered("executable"),
        partition=numbered("partition"),
        qos=numbered("queue"),
        comment=("",) * len(rows),
    )
    return _ran(records)


def _ran(records: JobRecords) -> JobRecords:
    ran = np.flatnonzero(records.seconds > 0)
    if not records.ended[ran].any():
        raise InputError(f"{records.path}: has no job that ran")
    if len(ran) < len(records.ids):
        records.note(f"left out {counted(len(records.ids) - len(ran), 'job')} that took no time.")
    return selected(records, ran)
