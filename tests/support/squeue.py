"""Rows as squeue and sinfo print them, and the list of jobs that the bridge makes of them."""

from edgectl.bridges.slurm.history import JobHistory
from edgectl.bridges.slurm.jobs import flexible_in, list_jobs
from edgectl.bridges.slurm.nodes import Nodes
from edgectl.bridges.slurm.reservations import reservations_of
from edgectl.bridges.slurm.resources import Resources
from edgectl.bridges.slurm.rules import Rules
from edgectl.bridges.slurm.runs import Survey
from edgectl.bridges.slurm.squeue import FIELDS, queue_of
from edgectl.bridges.slurm.waits import Waits
from edgectl.config.bridges import Slurm

NOW = 1_781_515_800
DEADLINE = NOW + 12 * 3600
LAST_START = DEADLINE - 7200 - 1800
SLURM = Slurm(qos=("flex",), partitions=("cheap",), cpu_kw=0.01, gpu_kw=0.5)
NO_RULES = Rules()
OTHER = {"QOS": "normal", "Deadline": "N/A"}
SIX_HOURS = OTHER | {"Comment": "nightly edgectl-delay=6h"}


def row(job=7, **changes):
    """A waiting job of two hours and 200 CPUs in the QOS flex, due in twelve hours."""
    cells = dict.fromkeys(FIELDS, "N/A") | {
        "ArrayJobID": job,
        "State": "PENDING",
        "Reason": "None",
        "PriorityLong": 4294901759,
        "QOS": "flex",
        "Partition": "batch",
        "Account": "lab",
        "UserID": 1000,
        "Name": f"job {job}",
        "Dependency": "(null)",
        "admin_comment": "(null)",
        "SubmitTime": NOW,
        "EligibleTime": NOW,
        "Deadline": DEADLINE,
        "TimeLimit": "2:00:00",
        "NumCPUs": 200,
        "NumNodes": 1,
        "NumTasks": 1,
        "OverSubscribe": "OK",
        "Contiguous": 0,
        "tres-alloc": "cpu=200,mem=1G,node=1,billing=200",
        "Sockets": "*",
        "Threads": "*",
    }
    cells |= {
        name.replace("tres_", "tres-").replace("per_", "per-"): value
        for name, value in changes.items()
    }
    assert len(cells) == len(FIELDS)
    return [str(cell) for cell in cells.values()]


def nodes(count, partition="batch*", gres="gpu:a100:8(S:0-1)", state="idle", name="n", used=(0, 0)):
    """Each has 256 threads on two sockets, and 512 GB. `used` is its busy CPUs and GPUs."""
    cpus, gpus = used
    sizes = ["256", "524288", "2", "2", gres, state]
    sizes += [f"{cpus}/{256 - cpus}/0/256", "0", f"gpu:a100:{gpus}(IDX:N/A)"]
    return [[partition, f"{name}{number}", *sizes] for number in range(count)]


def running(job=7, **changes):
    return row(job, **{"State": "RUNNING", "StartTime": NOW, "EndTime": NOW + 1800} | changes)


def listing(
    *rows,
    now=NOW,
    cluster_kw=1000,
    cluster=None,
    rules=NO_RULES,
    reserved="",
    slurm=SLURM,
    starting=(),
    **remembered,
):
    queue, reservations = queue_of(rows), reservations_of(reserved, now)
    usable = Nodes(cluster or nodes(100), reservations.nodes_taken)
    resources, flexible = Resources(usable, rules, reservations), flexible_in(queue, slurm)
    waits, history = Waits(), JobHistory()
    waits.observe(queue, resources, flexible, now)
    history.note_limits(queue, flexible, now)
    survey = Survey(slurm, cluster_kw, resources, waits, history, now, **remembered)
    return list_jobs(queue, flexible, survey._replace(starting=starting.__contains__))


def read(*rows, **cluster):
    return sorted(listing(*rows, **cluster).jobs, key=lambda job: int(job.id))
