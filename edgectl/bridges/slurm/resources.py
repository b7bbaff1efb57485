"""What a job really takes of the cluster, which is often more than it asks for."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edgectl.bridges.slurm.nodes import Amounts, Nodes, NodeType
from edgectl.bridges.slurm.reservations import Reservations
from edgectl.bridges.slurm.rules import Key, Rules
from edgectl.bridges.slurm.squeue import Record, Request


class Footprint(NamedTuple):
    """Of one job, or of one task of an array."""

    cpus: int
    gpus: int
    nodes: int
    pool: str
    shares: Mapping[Key, float]  # of the pool's CPUs and GPUs, and of each licence and limit
    foreseeable: bool  # it fits the cluster, and the shares are all that can keep it waiting

    @property
    def width(self) -> int:
        """How many such tasks can run at once."""
        return max(1, int(1 / max(self.shares.values()) + 1e-9))

    @property
    def line(self) -> Key:
        """What it queues for. Jobs that wait for GPUs say nothing of the wait for CPUs."""
        return ("gpus" if self.gpus else "cpus", self.pool)


class Closing(NamedTuple):
    """When a reservation first takes some of what a job could use, and when too much."""

    partly: float
    wholly: float


class _Claim(NamedTuple):
    """All of a job that its footprint depends on."""

    request: Request
    partitions: tuple[str, ...]
    qos: str
    account: str
    user: str
    running: bool


class Resources:
    """The cluster as one round sees it. Alike jobs are worked out once."""

    def __init__(self, nodes: Nodes, rules: Rules, reservations: Reservations) -> None:
        self.nodes, self.rules, self._reservations = nodes, rules, reservations
        self._models = {
            partition: Counter(node.model for node in usable)
            for partition, usable in nodes.usable.items()
        }
        self._idle = {
            partition: Counter((node.model, node.idle) for node in usable)
            for partition, usable in nodes.usable.items()
        }
        self._footprints: dict[_Claim, Footprint] = {}
        self._closings: dict[tuple[Request, tuple[str, ...]], Closing] = {}
        self._shortages: dict[tuple[Request, str], Key | None] = {}

    def footprint(self, part: Record) -> Footprint:
        """In the one of its partitions that has most room for it."""
        claim = _Claim(
            part.request, part.partitions, part.qos, part.account, part.user, part.running
        )
        if claim not in self._footprints:
            choices = [self._footprint(claim, partition) for partition in part.partitions]
            self._footprints[claim] = min(choices, key=lambda each: max(each.shares.values()))
        return self._footprints[claim]

    def closing(self, part: Record) -> Closing:
        if (key := (part.request, part.partitions)) not in self._closings:
            self._closings[key] = self._closing(*key)
        return self._closings[key]

    def shortage(self, request: Request, partition: str) -> Key | None:
        """What a waiting job lacks there. None if enough is idle: it has another cause."""
        if (key := (request, partition)) not in self._shortages:
            self._shortages[key] = self._shortage(*key)
        return self._shortages[key]

    def licences(self, name: str) -> int:
        """How many of them jobs may hold, beside those that are reserved."""
        return max(self.rules.licences.get(name, 0) - self._reservations.licences_taken(name), 0)

    def _footprint(self, claim: _Claim, partition: str) -> Footprint:
        request, pool = claim.request, self.nodes.pool(partition)
        if claim.running:  # Slurm has already counted its threads.
            request = request._replace(whole_cores=False)
        cpus, gpus, room, cpu_room = request.cpus, request.gpus, 0.0, 0.0
        # A job that is yet to start cannot use a node's remainder.
        whole = float if claim.running else lambda fit: math.floor(fit + 1e-9)
        for model, count in self._models.get(partition, {}).items():
            taken = self._taken(request, partition, model)
            if (fit := taken._replace(gpus=0).times_in(model.size)) >= 1:
                cpu_room += count * whole(fit)
            if (fit := taken.times_in(model.size)) >= 1:
                room += count * whole(fit)
                cpus = max(cpus, round(taken.cpus * request.nodes))
                gpus = max(gpus, round(taken.gpus * request.nodes))
        shares: dict[Key, float] = {("cpus", pool): self._share(claim, partition, cpu_room)}
        if gpus:
            shares["gpus", pool] = self._share(claim, partition, room)
        fits = dict(self._fits(claim, partition, cpus, gpus))
        shares |= {key: 1 / max(fit, 1) for key, fit in fits.items()}
        foreseeable = room >= request.nodes and all(fits.values()) and not request.particular
        return Footprint(cpus, gpus, request.nodes, pool, shares, foreseeable)

    def _share(self, claim: _Claim, partition: str, room: float) -> float:
        """Of nodes that have room for so many of the job's pieces, one piece to a node."""
        request = claim.request
        if not claim.running:
            return 1 / max(room // request.nodes, 1)
        if room:
            return min(request.nodes / room, 1.0)
        cpus = sum(node.model.size.cpus for node in self.nodes.usable[partition])
        return min(request.cpus / max(cpus, 1), 1.0)

    def _fits(
        self, claim: _Claim, partition: str, cpus: int, gpus: int
    ) -> Iterator[tuple[Key, float]]:
        """How many such jobs each licence and limit lets run at once. 0 if that is not known."""
        request = claim.request
        for name, count in request.licences:
            yield ("licence", name), self.licences(name) // max(count, 1)
        needs = {
            "jobs": 1,
            "cpu": cpus,
            "mem": request.megabytes,
            "node": request.nodes,
            "gres/gpu": gpus,
        }
        for key, most in self._limits(claim, partition):
            fits = [most[name] // needs[name] for name in most if needs.get(name)]
            yield key, min(fits, default=math.inf) if most.keys() <= needs.keys() else 0

    def _limits(self, claim: _Claim, partition: str) -> Iterator[tuple[Key, Mapping[str, int]]]:
        limits = self.rules.limits
        owners = {"all": "", "user": claim.user, "account": claim.account}
        for qos in (claim.qos, self.rules.partition_qos.get(partition, "")):
            for scope, owner in owners.items():
                if most := limits.get(("qos", qos, scope)):
                    yield ("qos", qos, scope, owner), most
        keys, account = [("association", claim.account, claim.user)], claim.account
        while account and (key := ("association", account, "")) not in keys:
            keys.append(key)
            account = self.rules.parents.get(account, "")
        yield from ((key, limits[key]) for key in keys if key in limits)

    def _closing(self, request: Request, partitions: tuple[str, ...]) -> Closing:
        partly = wholly = math.inf
        if not self._reservations.coming:
            return Closing(partly, wholly)
        nodes: set[str] = set()
        for partition in partitions:
            capable = {
                model
                for model in self._models.get(partition, ())
                if self._taken(request, partition, model).times_in(model.size) >= 1
            }
            nodes.update(n.name for n in self.nodes.usable[partition] if n.model in capable)
        for coming in self._reservations.coming:
            spare = [
                self.licences(name) - coming.licences[name] - count
                for name, count in request.licences
                if name in coming.licences
            ]
            if nodes & coming.nodes:
                spare.append(len(nodes - coming.nodes) - request.nodes)
            if spare:
                partly = min(partly, coming.start)
            if spare and min(spare) < 0:
                wholly = min(wholly, coming.start)
        return Closing(partly, wholly)

    def _shortage(self, request: Request, partition: str) -> Key | None:
        capable = with_gpus = with_all = 0
        for (model, idle), count in self._idle.get(partition, {}).items():
            taken = self._taken(request, partition, model)
            if taken.times_in(model.size) >= 1:
                capable += count
                with_gpus += count * (idle.gpus >= taken.gpus)
                with_all += count * (taken.times_in(idle) >= 1)
        if not with_all < request.nodes <= capable:
            return None
        return ("gpus" if with_gpus < request.nodes else "cpus", self.nodes.pool(partition))

    def _taken(self, request: Request, partition: str, model: NodeType) -> Amounts:
        """What the job takes of each such node."""
        rules, size = self.rules, model.size
        steps = {"CORE": model.threads, "SOCKET": max(size.cpus // model.sockets, 1)}
        step = steps.get(rules.unit, 1)
        threads = model.threads if request.whole_cores else 1
        cpus = math.ceil(request.cpus * threads / request.nodes / step) * step
        megabytes = request.megabytes / request.nodes * rules.counts_memory
        gpus = max(math.ceil(request.gpus / request.nodes), request.gpus_per_socket * model.sockets)
        if request.exclusive or rules.unit == "NODE" or partition in rules.exclusive:
            return Amounts(max(cpus, size.cpus), megabytes, max(gpus, size.gpus))
        return Amounts(cpus, megabytes, gpus)
