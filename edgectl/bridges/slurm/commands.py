"""Slurm's commands, each with a time limit and no shell, and the rows of `squeue --json`.

Those are read in the plain form of Slurm 22 and the wrapped form of later versions.
"""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from edgectl.system.errors import InputError

_NO_VALUE = 0xFFFFFFFE  # Slurm's NO_VAL; INFINITE is one more
_RUNNING = frozenset({"RUNNING", "CONFIGURING"})
_GPUS = re.compile(r"(?:^|,)(?:gres[:/])?gpu(?::[^:=,]*?)??(?:[:=](\d+))?(?=,|$)")
_TASK_RANGE = re.compile(r"(\d+)(?:-(\d+)(?::([1-9]\d*))?)?")
_UNKNOWN_JOB = "Invalid job id"
_FINISHED = "already finished"


class SlurmError(Exception):
    """A Slurm command failed, took too long, or printed something unreadable."""


@dataclass(frozen=True, slots=True)
class Record:
    job: str  # the job's or the whole array's number
    address: str  # this record alone, as scontrol takes it: "7", "7_2" or "7_[3-9]"
    tasks: int
    throttle: int  # the most tasks of an array that may run at once; 0: no limit
    pending: bool
    running: bool
    held: bool
    held_by_user: bool  # the kind of hold that `scontrol uhold` places
    qos: str
    partitions: tuple[str, ...]
    submitted: int
    deadline: int  # 0: none
    limit_seconds: int  # 0: none
    end: int
    waits_for: tuple[str, ...] | None  # the jobs named in its dependency; None: it has none
    heterogeneous: bool
    cpus: int
    gpus: int
    nodes: int


def parse_records(output: bytes) -> list[Record]:
    """The records of jobs that wait or run.

    An answer that is in any way incomplete is refused, since a job missing from it would be
    taken for finished and its hold forgotten.
    """
    try:
        answer = json.loads(output.decode(errors="replace"))
        if answer.get("errors"):
            raise SlurmError(f"squeue reported {str(answer['errors'])[:300]}")
        records = [_record(row) for row in answer["jobs"]]
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise SlurmError(f"squeue --json printed no list of jobs ({error!r})") from None
    return [record for record in records if record.pending or record.running]


def _record(row: dict[str, Any]) -> Record:
    def number(key: str) -> int:
        return _number(row.get(key)) or 0

    state = row["job_state"]
    states = {state} if isinstance(state, str) else set(state)
    job = str(number("array_job_id") or int(row["job_id"]))
    address, tasks = _part(job, row)
    reason, dependency = row.get("state_reason") or "", row.get("dependency") or ""
    asked = dict(re.findall(r"([^,=]+)=(\d+)(?=,|$)", row.get("tres_req_str") or ""))
    nodes = int(asked.get("node", 0)) or number("node_count") or 1
    return Record(
        job=job,
        address=address,
        tasks=tasks,
        throttle=number("array_max_tasks"),
        pending="PENDING" in states,
        running=bool(states & _RUNNING),
        held=_number(row.get("priority")) == 0 or reason.startswith("JobHeld"),
        held_by_user=reason == "JobHeldUser",
        qos=row.get("qos") or "",
        partitions=tuple((row.get("partition") or "").split(",")),
        submitted=number("submit_time"),
        deadline=number("deadline"),
        limit_seconds=number("time_limit") * 60,
        end=number("end_time"),
        waits_for=tuple(re.findall(r":(\d+)", dependency)) if dependency else None,
        heterogeneous=bool(number("het_job_id")),
        cpus=int(asked.get("cpu", 0)) or number("cpus") or 1,
        gpus=int(asked.get("gres/gpu", 0)) or _gpus(row, nodes, number("tasks") or 1),
        nodes=nodes,
    )


def _number(value: Any) -> int | None:
    if isinstance(value, dict):
        value = None if value.get("infinite") or not value.get("set") else value["number"]
    return None if value is None or not 0 <= value < _NO_VALUE else int(value)


def _part(job: str, row: dict[str, Any]) -> tuple[str, int]:
    """A record's address, and how many tasks it stands for."""
    if ranges := (row.get("array_task_string") or "").partition("%")[0]:
        spans = _TASK_RANGE.findall(ranges)
        tasks = sum((int(last or at) - int(at)) // int(step or 1) + 1 for at, last, step in spans)
        return f"{job}_[{ranges}]", max(tasks, 1)
    task = _number(row.get("array_task_id")) if _number(row.get("array_job_id")) else None
    return (job if task is None else f"{job}_{task}"), 1


def _gpus(row: dict[str, Any], nodes: int, tasks: int) -> int:
    """For a cluster that does not account for GPUs, which leaves them out of the total."""

    def asked(key: str) -> int:
        return sum(int(count or 1) for count in _GPUS.findall(row.get(key) or ""))

    return asked("tres_per_job") or asked("tres_per_node") * nodes or asked("tres_per_task") * tasks


class Commands:
    def __init__(self, timeout_seconds: float) -> None:
        for program in ("squeue", "scontrol"):
            if not shutil.which(program):
                raise InputError(
                    f"{program} is not on the PATH; run the bridge on a host with Slurm's commands"
                )
        self._timeout_seconds = timeout_seconds
        # SQUEUE_* would hide jobs, and a long list of array tasks is cut short by default.
        self._environment = {
            name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")
        } | {"SLURM_BITSTR_LEN": "0", "LC_ALL": "C"}

    def queue(self) -> list[Record]:
        return parse_records(self._run("squeue", "--all", "--json"))

    def hold(self, addresses: Sequence[str]) -> None:
        """Places the kind of hold that a job's owner can lift."""
        self._run("scontrol", "uhold", *addresses)

    def release(self, addresses: Sequence[str]) -> None:
        self._run("scontrol", "release", *addresses)

    def held_by_administrator(self, job: str) -> bool:
        return b"Reason=JobHeldAdmin" in self._run("scontrol", "show", "job", job)

    def _run(self, *command: str) -> bytes:
        name = " ".join(command[:2])
        try:
            done = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=self._timeout_seconds,
                env=self._environment,
                start_new_session=True,  # Ctrl-C is for the bridge, not for a release under way
            )
        except subprocess.TimeoutExpired:
            raise SlurmError(f"{name} gave no answer in {self._timeout_seconds:g} s") from None
        except OSError as error:
            raise SlurmError(f"{name} could not be run: {error}") from None
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        faults = [line for line in lines if _UNKNOWN_JOB not in line and _FINISHED not in line]
        if done.returncode and (faults or not lines):
            raise SlurmError(f"{name} failed: {faults[0][:300] if faults else done.returncode}")
        return done.stdout
