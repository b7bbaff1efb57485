"""What a job really takes of the cluster, which is often more than it asks for.

The nodes come from sinfo. The way they are shared, and the limits of QOS and associations, come
from scontrol.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from edgectl.bridges.slurm.commands import Commands, SlurmError
from edgectl.bridges.slurm.squeue import Record, Request, gpus_in

NODE_FIELDS = (
    "Partition", "NodeList", "CPUs", "Memory", "Sockets", "Threads", "Gres", "StateCompact",
)  # fmt: skip
_USABLE = re.compile(r"(?:idle|mix|alloc|comp|plnd|pow_up|pow_dn)[^*$]*")
_SCOPES = {"Grp": "all", "PU": "user", "PA": "account"}

Key = tuple[str, ...]  # of something that jobs compete for


class NodeSize(NamedTuple):
    cpus: int
    megabytes: int
    sockets: int
    threads: int  # of a core
    gpus: int


class Rules(NamedTuple):
    unit: str = "CPU"  # the least that a job is given: CPU, CORE, SOCKET or NODE
    counts_memory: bool = False
    exclusive: frozenset[str] = frozenset()  # partitions
    partition_qos: Mapping[str, str] = {}
    limits: Mapping[Key, Mapping[str, int]] = {}  # the most jobs, cpu, mem, node and gres/gpu


class Footprint(NamedTuple):
    """Of one job, or of one task of an array."""

    cpus: int
    gpus: int
    nodes: int
    pool: Key  # partitions that share a node are one pool
    shares: Mapping[Key, float]  # of the pool, and of each limit that applies

    @property
    def width(self) -> int:
        """How many such tasks can run at once."""
        return max(1, int(1 / max(self.shares.values()) + 1e-9))


def read_rules(commands: Commands) -> Rules:
    accounting = ""
    with suppress(SlurmError):  # a cluster with no accounting has no such limits
        accounting = commands.run("scontrol", "show", "assoc_mgr", "flags=assoc,qos")
    config = commands.run("scontrol", "show", "config")
    return rules_of(config, commands.run("scontrol", "-ao", "show", "partition"), accounting)


def rules_of(config: str, partitions: str, accounting: str) -> Rules:
    settings = dict(re.findall(r"(?m)^(Select\w+)\s*=\s*(\S+)", config))
    parameters = settings.get("SelectTypeParameters", "").upper()
    unit = next((unit for unit in ("SOCKET", "CORE") if f"CR_{unit}" in parameters), "CPU")
    tables = [dict(re.findall(r"(\w+)=(\S+)", line)) for line in partitions.splitlines()]
    named = {table["PartitionName"]: table for table in tables if "PartitionName" in table}
    return Rules(
        "NODE" if "linear" in settings.get("SelectType", "") else unit,
        "MEMORY" in parameters,
        frozenset(
            name
            for name, table in named.items()
            if table.get("OverSubscribe") == "EXCLUSIVE" or table.get("ExclusiveUser") == "YES"
        ),
        {name: table.get("QoS", "") for name, table in named.items()},
        dict(_limits(accounting)),
    )


def _limits(accounting: str) -> Iterator[tuple[Key, dict[str, int]]]:
    for record in re.split(r"(?m)^(?=QOS=|ClusterName=)", accounting):
        if qos := re.match(r"QOS=([^(\s]+)", record):
            for kind, scope in _SCOPES.items():
                names = (
                    ("GrpJobs", "GrpTRES")
                    if kind == "Grp"
                    else (f"MaxJobs{kind}", f"MaxTRES{kind}")
                )
                if most := _most(record, *names):
                    yield ("qos", qos[1], scope), most
            continue
        who = re.match(r"ClusterName=\S+ Account=(\S*) UserName=[^(\s]*(?:\((\d+)\))?", record)
        if who and (most := _most(record, "(?:Grp|Max)Jobs" if who[2] else "GrpJobs", "GrpTRES")):
            yield ("association", who[1], who[2] or ""), most


def _most(record: str, jobs: str, resources: str) -> dict[str, int]:
    """A limit is written as `4(1)`, with what is in use, or as `N(1)` where there is none."""
    listed = re.search(rf"\b{resources}=(\S+)", record)
    pairs = re.findall(r"(?:^|,)(cpu|mem|node|gres/gpu)=(\d+)", listed[1] if listed else "")
    most = {name: int(value) for name, value in pairs}
    if counts := re.findall(rf"\b{jobs}=(\d+)", record):
        most["jobs"] = min(map(int, counts))
    return most


def read_resources(commands: Commands, rules: Rules) -> "Resources":
    return Resources(commands.table(("sinfo", "--all", "--Node"), NODE_FIELDS), rules)


class Resources:
    def __init__(self, rows: Iterable[Sequence[str]], rules: Rules) -> None:
        self._rules = rules
        self._nodes: dict[str, Counter[NodeSize]] = defaultdict(Counter)
        self._pools: dict[str, str] = {}
        self._known: dict[object, Footprint] = {}
        first_partition: dict[str, str] = {}
        for partition, name, *sizes, gres, state in rows:
            partition = partition.rstrip("*")
            ours, theirs = map(self._pool, (partition, first_partition.setdefault(name, partition)))
            if ours != theirs:
                self._pools[max(ours, theirs)] = min(ours, theirs)
            if _USABLE.fullmatch(state):
                cpus, megabytes, sockets, threads = (_count(size) for size in sizes)
                gpus = gpus_in(re.sub(r"\(.*?\)", "", gres))
                self._nodes[partition][NodeSize(cpus, megabytes, sockets, threads, gpus)] += 1

    def footprint(self, part: Record) -> Footprint:
        """In the one of its partitions that has most room for it."""
        key = (part.request, part.partitions, part.qos, part.account, part.user, part.running)
        if key not in self._known:
            choices = [self._footprint(part, partition) for partition in part.partitions]
            self._known[key] = min(choices, key=lambda choice: max(choice.shares.values()))
        return self._known[key]

    def _pool(self, partition: str) -> str:
        while partition in self._pools:
            partition = self._pools[partition]
        return partition

    def _footprint(self, part: Record, partition: str) -> Footprint:
        request, pool = part.request, ("pool", self._pool(partition))
        cpus, gpus, room = request.cpus, request.gpus, 0.0
        for node, count in self._nodes[partition].items():
            taken = self._taken(
                request._replace(whole_cores=request.whole_cores and not part.running),
                partition,
                node,
            )
            fit = min(has / takes for has, takes in zip(_sizes(node), taken, strict=True) if takes)
            if fit >= 1:
                # A job that is yet to start cannot use a node's remainder.
                room += count * (fit if part.running else math.floor(fit + 1e-9))
                cpus = max(cpus, round(taken[0] * request.nodes))
                gpus = max(gpus, round(taken[2] * request.nodes))
        if part.running:
            share = request.nodes / room if room else self._cpu_share(request, partition)
        else:
            share = 1 / max(room // request.nodes, 1)
        needs = {
            "jobs": 1,
            "cpu": cpus,
            "mem": request.megabytes,
            "node": request.nodes,
            "gres/gpu": gpus,
        }
        shares: dict[Key, float] = {pool: min(share, 1.0)}
        for key, most in self._limits(part, partition):
            fit = min((most[name] // needs[name] for name in most if needs[name]), default=math.inf)
            shares[key] = 1 / max(fit, 1)
        return Footprint(cpus, gpus, request.nodes, pool, shares)

    def _cpu_share(self, request: Request, partition: str) -> float:
        cpus = sum(node.cpus * count for node, count in self._nodes[partition].items())
        return request.cpus / max(cpus, 1)

    def _taken(
        self, request: Request, partition: str, node: NodeSize
    ) -> tuple[float, float, float]:
        """The CPUs, memory and GPUs that the job takes of each such node."""
        rules = self._rules
        step = {"CORE": node.threads, "SOCKET": max(node.cpus // node.sockets, 1)}.get(
            rules.unit, 1
        )
        threads = node.threads if request.whole_cores else 1
        cpus = math.ceil(request.cpus * threads / request.nodes / step) * step
        megabytes = request.megabytes / request.nodes * rules.counts_memory
        gpus = max(math.ceil(request.gpus / request.nodes), request.gpus_per_socket * node.sockets)
        if request.exclusive or rules.unit == "NODE" or partition in rules.exclusive:
            return max(cpus, node.cpus), megabytes, max(gpus, node.gpus)
        return cpus, megabytes, gpus

    def _limits(self, part: Record, partition: str) -> Iterator[tuple[Key, Mapping[str, int]]]:
        limits = self._rules.limits
        owners = {"all": "", "user": part.user, "account": part.account}
        for qos in (part.qos, self._rules.partition_qos.get(partition, "")):
            for scope, owner in owners.items():
                if most := limits.get(("qos", qos, scope)):
                    yield ("qos", qos, scope, owner), most
        for user in (part.user, ""):
            if most := limits.get(key := ("association", part.account, user)):
                yield key, most


def _sizes(node: NodeSize) -> tuple[int, int, int]:
    return node.cpus, node.megabytes, node.gpus


def _count(text: str) -> int:
    found = re.match(r"\d+", text)
    return max(int(found[0]), 1) if found else 1
