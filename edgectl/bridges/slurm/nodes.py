"""The nodes from sinfo: their sizes, what is idle on them, and which partitions share them."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.squeue import gpus_in

_FIELDS = (
    "Partition", "NodeList", "CPUs", "Memory", "Sockets", "Threads", "Gres", "StateCompact",
    "CPUsState", "AllocMem", "GresUsed",
)  # fmt: skip
_USABLE = re.compile(r"(?:idle|mix|alloc|comp|plnd|pow_up|pow_dn)[^*$]*")


class Amounts(NamedTuple):
    cpus: float
    megabytes: float
    gpus: float

    def times_in(self, room: "Amounts") -> float:
        return min(has / takes for has, takes in zip(room, self, strict=True) if takes)


class NodeType(NamedTuple):
    """What alike nodes have in common."""

    size: Amounts
    sockets: int
    threads: int  # of a core


class ComputeNode(NamedTuple):
    name: str
    model: NodeType
    idle: Amounts


class Nodes:
    def __init__(self, rows: Iterable[Sequence[str]], reserved: Container[str] = ()) -> None:
        self.usable: dict[str, list[ComputeNode]] = defaultdict(list)  # by partition
        self.partitions: set[str] = set()
        self._joined: dict[str, str] = {}
        first_partition: dict[str, str] = {}
        for partition, name, *cells in rows:
            partition = partition.rstrip("*")
            self.partitions.add(partition)
            ours, theirs = map(self.pool, (partition, first_partition.setdefault(name, partition)))
            if ours != theirs:
                self._joined[max(ours, theirs)] = min(ours, theirs)
            if name not in reserved and (node := _usable_node(name, cells)):
                self.usable[partition].append(node)

    def pool(self, partition: str) -> str:
        """Partitions that share a node are one pool."""
        while partition in self._joined:
            partition = self._joined[partition]
        return partition

    def of(self, partitions: Iterable[str]) -> set[ComputeNode]:
        return {node for partition in partitions for node in self.usable[partition]}


def read_nodes(commands: Commands, reserved: Container[str]) -> Nodes:
    return Nodes(commands.table(("sinfo", "--all", "--Node"), _FIELDS), reserved)


def _usable_node(name: str, cells: Sequence[str]) -> ComputeNode | None:
    *counts, gres, state, cpu_states, used_megabytes, used_gres = cells
    if not _USABLE.fullmatch(state):
        return None
    cpus, megabytes, sockets, threads = (max(_count(each), 1) for each in counts)
    size = Amounts(cpus, megabytes, _gpus(gres))
    idle_cpus = _count(cpu_states.partition("/")[2])  # of allocated/idle/other/total
    idle = Amounts(idle_cpus, megabytes - _count(used_megabytes), size.gpus - _gpus(used_gres))
    return ComputeNode(name, NodeType(size, sockets, threads), idle)


def _gpus(gres: str) -> int:
    return gpus_in(re.sub(r"\(.*?\)", "", gres))


def _count(text: str) -> int:
    found = re.match(r"\d+", text)
    return int(found[0]) if found else 0
