"""How the cluster shares its nodes, and what its partitions, QOS, accounts and licences allow."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from edgectl.bridges.slurm.commands import Commands, settings_in
from edgectl.bridges.slurm.squeue import seconds_in

_ASSOCIATION = re.compile(r"ClusterName=\S+ Account=(\S*) UserName=[^(\s]*(?:\((\d+)\))?")
_BUDGET = re.compile(r"\b(?:GrpWall=|(?:GrpTRES(?:Run)?Mins|MaxTRESRunMinsP[UA])=\S*=)\d")

Key = tuple[str, ...]  # of something that jobs compete for


class Rules(NamedTuple):
    unit: str = "CPU"  # the least that a job is given: CPU, CORE, SOCKET or NODE
    counts_memory: bool = False
    exclusive: frozenset[str] = frozenset()  # partitions
    partition_qos: Mapping[str, str] = {}
    max_seconds: Mapping[str, int] = {}  # of the partitions that have a MaxTime
    limits: Mapping[Key, Mapping[str, int]] = {}  # the most jobs, and the most of each resource
    parents: Mapping[str, str] = {}  # of accounts
    licences: Mapping[str, int] = {}  # those that only Slurm hands out
    keeps_accounts: bool = False


def read_rules(commands: Commands) -> Rules:
    config = commands.run("scontrol", "show", "config")
    accounting = ""
    if "accounting_storage/slurmdbd" in config:
        accounting = commands.run("scontrol", "show", "assoc_mgr", "flags=assoc,qos")
    partitions = commands.run("scontrol", "-ao", "show", "partition")
    return rules_of(config, partitions, accounting, commands.run("scontrol", "-o", "show", "lic"))


def rules_of(config: str, partitions: str, accounting: str, licences: str = "") -> Rules:
    settings = dict(re.findall(r"(?m)^(Select\w+)\s*=\s*(\S+)", config))
    parameters = settings.get("SelectTypeParameters", "").upper()
    unit = next((unit for unit in ("SOCKET", "CORE") if f"CR_{unit}" in parameters), "CPU")
    named = settings_in(partitions, "PartitionName")
    records = re.split(r"(?m)^(?=QOS=|ClusterName=)", accounting)
    return Rules(
        unit="NODE" if "linear" in settings.get("SelectType", "") else unit,
        counts_memory="MEMORY" in parameters,
        exclusive=frozenset(
            name
            for name, table in named.items()
            if table.get("OverSubscribe") == "EXCLUSIVE" or table.get("ExclusiveUser") == "YES"
        ),
        partition_qos={name: table.get("QoS", "") for name, table in named.items()},
        max_seconds={
            name: seconds
            for name, table in named.items()
            if (seconds := seconds_in(table.get("MaxTime", "")))
        },
        limits={key: most for record in records for key, most in _limits(record) if most},
        parents={
            who[1]: parent[1]
            for record in records
            if (who := _ASSOCIATION.match(record)) and not who[2]
            if (parent := re.search(r"\bParentAccount=([^(\s]+)", record))
        },
        licences={
            name: int(table["Total"])
            for name, table in settings_in(licences, "LicenseName").items()
            if table.get("Remote") == "no"
        },
        keeps_accounts=bool(accounting),
    )


def _limits(record: str) -> Iterator[tuple[Key, dict[str, int]]]:
    """A budget of time can run out whenever others spend it, so it is a limit of its own kind."""
    budget = {"budget": 0} if _BUDGET.search(record) else {}
    if qos := re.match(r"QOS=([^(\s]+)", record):
        yield ("qos", qos[1], "all"), _most(record, "GrpJobs", "GrpTRES") | budget
        yield ("qos", qos[1], "user"), _most(record, "MaxJobsPU", "MaxTRESPU")
        yield ("qos", qos[1], "account"), _most(record, "MaxJobsPA", "MaxTRESPA")
    elif who := _ASSOCIATION.match(record):
        jobs = "(?:Grp|Max)Jobs" if who[2] else "GrpJobs"
        yield ("association", who[1], who[2] or ""), _most(record, jobs, "GrpTRES") | budget


def _most(record: str, jobs: str, resources: str) -> dict[str, int]:
    """A limit is written as `4(1)`, with what is in use, or as `N(1)` where there is none."""
    listed = re.search(rf"\b{resources}=(\S+)", record)
    pairs = re.findall(r"([^,=]+)=(\d+)", listed[1] if listed else "")
    most = {name: int(value) for name, value in pairs}
    if counts := re.findall(rf"\b{jobs}=(\d+)", record):
        most["jobs"] = min(map(int, counts))
    return most
