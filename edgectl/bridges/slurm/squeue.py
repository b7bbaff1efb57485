"""The jobs that wait or run, from squeue's table. Its JSON takes a hundred times as long."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple, TypeAlias

from edgectl.bridges.slurm.commands import Commands, SlurmError

FIELDS = (
    "ArrayJobID", "ArrayTaskID", "HetJobID", "State", "Reason", "PriorityLong", "QOS", "Partition",
    "Account", "UserID", "Name", "Dependency", "SubmitTime", "EligibleTime", "StartTime", "EndTime",
    "Deadline", "TimeLimit", "Comment", "admin_comment", "Reservation",
    "NumCPUs", "NumNodes", "NumTasks", "OverSubscribe", "tres-alloc", "Licenses", "Feature",
    "ReqNodes", "Contiguous", "tres-per-job", "tres-per-node", "tres-per-task", "tres-per-socket",
    "Sockets", "Threads", "NTPerCore",
)  # fmt: skip
_TASK_FIELDS = (
    "ArrayJobID",
    "JobID",
    "ArrayTaskID",
    "SubmitTime",
    "EligibleTime",
    "PriorityLong",
    "Reason",
    "admin_comment",
)
_ASKED = FIELDS.index("NumCPUs")
_RUNNING = frozenset({"RUNNING", "CONFIGURING"})
_GPUS = re.compile(r"(?:^|,)(?:gres[:/])?gpu(?::[^:=,]*?)??(?:[:=](\d+))?(?=,|$)")
_PLAIN_RESOURCE = re.compile(r"N/A|(?:gres[:/])?gpu(?:[:=]\d+)?|cpu[:=]\d+")
_TASK_RANGE = re.compile(r"(\d+)(?:-(\d+)(?::([1-9]\d*))?)?")
_LIMIT = re.compile(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)")
_MEGABYTES = {"K": 2.0**-10, "M": 1.0, "G": 2.0**10, "T": 2.0**20, "P": 2.0**30, "": 1.0}


class Request(NamedTuple):
    """What one job, or one task of an array, asks for."""

    cpus: int
    gpus: int
    gpus_per_socket: int  # where the job leaves the number of sockets to the node
    nodes: int
    megabytes: float
    exclusive: bool
    whole_cores: bool  # it uses one thread of each
    licences: tuple[tuple[str, int], ...]
    particular: bool  # it names nodes, features, a type of GPU or another generic resource


class Record(NamedTuple):
    job: str  # the job's or the whole array's number
    address: str  # this record alone, as scontrol takes it: "7", "7_2" or "7_[3-9]"
    tasks: int
    throttle: int  # the most tasks of an array that may run at once; 0: no limit
    running: bool  # or else it is pending
    reason: str
    held: bool
    qos: str
    partitions: tuple[str, ...]
    account: str
    user: str
    name: str
    waits_for: tuple[str, ...] | None  # the jobs named in its dependency; None: it has none
    singleton: bool
    heterogeneous: bool
    submitted: int
    begin: int  # from when it may start; 0: not known
    start: int
    end: int
    deadline: int  # 0: none
    limit_seconds: int  # 0: none
    comment: str
    admin_comment: str
    reservation: str  # that it is to run in
    request: Request
    priority: int
    budget_licences: int = 0  # once they are set apart from those of the request


Queue: TypeAlias = Mapping[str, Sequence[Record]]


def read_queue(commands: Commands, matters: Callable[[Record], bool] = lambda _: True) -> Queue:
    """squeue prints an array's waiting records as one, so the arrays that matter are read again."""
    queue = dict(queue_of(commands.table(("squeue", "--all"), FIELDS)))
    arrays = [
        job
        for job, parts in queue.items()
        if any(part.tasks > 1 and not part.running and matters(part) for part in parts)
    ]
    tasks: dict[str, dict[tuple[str, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
    if arrays:  # Of a list, a job that has just gone is no error.
        command = (
            "squeue",
            "--all",
            "--array",
            "--states=PD",
            f"--jobs={','.join([*arrays, arrays[0]])}",
        )
        for job, record, task, *own in commands.table(command, _TASK_FIELDS):
            tasks[job][record, *own].append(_number(task))
    for job in tasks.keys() & arrays:
        queue[job] = _by_record(queue[job], tasks[job])
    return queue


def _by_record(parts: Sequence[Record], tasks: Mapping[tuple[str, ...], list[int]]) -> list[Record]:
    """A row that stands for several records has lost its `%` limit, so one at a time is assumed."""
    pending = [part for part in parts if not part.running]
    if len(tasks) <= len(pending):
        return list(parts)
    # squeue --array leaves out the last task of a range with a step.
    every = {n for part in pending for n in _task_numbers(part.address.partition("_")[2])}
    max(tasks.values(), key=len).extend(every.difference(*tasks.values()))
    throttle = max(part.throttle for part in parts) or 1
    records = [
        pending[0]._replace(
            address=f"{pending[0].job}_[{_ranges(numbers)}]",
            tasks=len(numbers),
            throttle=throttle,
            submitted=_number(submitted),
            begin=_number(begin),
            reason=reason,
            priority=_number(priority),
            held=priority == "0" or reason.startswith("JobHeld"),
            admin_comment=_free_text(admin_comment),
        )
        for (_, submitted, begin, priority, reason, admin_comment), numbers in tasks.items()
    ]
    return [*records, *(part for part in parts if part.running)]


def _ranges(numbers: list[int]) -> str:
    runs = (
        [n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda p: p[1] - p[0])
    )
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def queue_of(rows: Iterable[Sequence[str]]) -> Queue:
    queue = defaultdict(list)
    for row in rows:
        if not row[0].isdecimal():
            raise SlurmError(f"squeue printed {row[0][:50]!r} where a job's number belongs")
        if row[3] == "PENDING" or row[3] in _RUNNING:
            queue[row[0]].append(_record(row))
    return dict(queue)


def gpus_in(resources: str) -> int:
    return sum(int(count or 1) for count in _GPUS.findall(resources))


def licences_in(text: str) -> tuple[tuple[str, int], ...]:
    """Of `solver:2,viewer`. A choice such as `a|b` stays one name, which no cluster has."""
    counted = (
        re.fullmatch(r"(.+?)(?:[:*=](\d+))?", each) for each in re.split("[,;]", _text(text))
    )
    return tuple((each[1], int(each[2] or 1)) for each in counted if each)


def _record(row: Sequence[str]) -> Record:
    job, task, hetero, state, reason, priority, qos, partition, account, user, name = row[:11]
    dependency, submitted, begin, start, end, deadline, limit = row[11:18]
    comment, admin_comment, reservation = row[18:_ASKED]
    address, tasks, throttle = _part(job, task)
    return Record(
        job=job,
        address=address,
        tasks=tasks,
        throttle=throttle,
        running=state in _RUNNING,
        reason=reason,
        held=priority == "0" or reason.startswith("JobHeld"),
        qos=qos,
        partitions=tuple(partition.split(",")),
        account=account,
        user=user,
        name=name,
        waits_for=tuple(re.findall(r":(\d+)", dependency)) if _text(dependency) else None,
        singleton="singleton" in dependency,
        heterogeneous=_number(hetero) > 0,
        submitted=_number(submitted),
        begin=_number(begin),
        start=_number(start),
        end=_number(end),
        deadline=_number(deadline),
        limit_seconds=seconds_in(limit),
        comment=_text(comment),
        admin_comment=_free_text(admin_comment),
        reservation=_text(reservation),
        request=_request(*row[_ASKED:]),
        priority=_number(priority),
    )


def _text(cell: str) -> str:
    return "" if cell in ("(null)", "N/A") else cell


def _free_text(cell: str) -> str:
    return "" if cell == "(null)" else cell


def _number(text: str) -> int:
    """0 for N/A and its like. Of a range, the least."""
    first = text.partition("-")[0]
    return int(first) if first.isdecimal() else 0


@lru_cache(maxsize=256)
def seconds_in(limit: str) -> int:
    """0 for UNLIMITED and its like."""
    if not (found := _LIMIT.fullmatch(limit)):
        return 0
    days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _part(job: str, task: str) -> tuple[str, int, int]:
    """A record's address, how many tasks it stands for, and how many may run at once."""
    ranges, _, throttle = task.partition("%")
    if not ranges[:1].isdecimal():
        return job, 1, 0
    if ranges.isdecimal():
        return f"{job}_{ranges}", 1, _number(throttle)
    numbers = _task_numbers(ranges)  # scontrol does not take the form 1-9:2
    return f"{job}_[{_ranges(numbers)}]", max(len(numbers), 1), _number(throttle)


def _task_numbers(ranges: str) -> list[int]:
    spans = _TASK_RANGE.findall(ranges)
    return [
        n for at, last, step in spans for n in range(int(at), int(last or at) + 1, int(step or 1))
    ]


@lru_cache(maxsize=4096)
def _request(cpus: str, nodes: str, tasks: str, sharing: str, total: str, *rest: str) -> Request:
    """A cluster that does not account for GPUs leaves them out of the total."""
    licences, features, named_nodes, contiguous, *per = rest
    generic = ",".join(per[:4]).split(",")
    placed = bool(_text(features) or _text(named_nodes)) or contiguous == "1"
    per_job, per_node, per_task, per_socket = map(gpus_in, per[:4])
    asked = dict(re.findall(r"([^,=]+)=(\d+)(?=,|$)", total))
    count = int(asked.get("node", 0)) or _number(nodes) or 1
    sockets = _number(per[4])
    gpus = max(
        int(asked.get("gres/gpu", 0)),
        per_job,
        per_node * count,
        per_task * (_number(tasks) or 1),
        per_socket * sockets * count,
    )
    memory = re.search(r"(?:^|,)mem=(\d+(?:\.\d+)?)([KMGTP]?)", total)
    return Request(
        cpus=int(asked.get("cpu", 0)) or _number(cpus) or 1,
        gpus=gpus,
        gpus_per_socket=0 if sockets else per_socket,
        nodes=count,
        megabytes=float(memory[1]) * _MEGABYTES[memory[2]] if memory else 0.0,
        exclusive=sharing in ("NO", "USER", "MCS", "TOPO"),
        whole_cores="1" in per[5:],
        licences=licences_in(licences),
        particular=placed or not all(map(_PLAIN_RESOURCE.fullmatch, generic)),
    )
