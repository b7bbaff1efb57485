"""Rows as squeue and sinfo print them, for clusters that the tests cannot start."""

from edgectl.bridges.slurm.squeue import FIELDS

NOW = 1_781_515_800
DEADLINE = NOW + 12 * 3600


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
        "SubmitTime": NOW,
        "EligibleTime": NOW,
        "Deadline": DEADLINE,
        "TimeLimit": "2:00:00",
        "NumCPUs": 200,
        "NumNodes": 1,
        "NumTasks": 1,
        "OverSubscribe": "OK",
        "tres-alloc": "cpu=200,mem=1G,node=1,billing=200",
        "Sockets": "*",
        "Threads": "*",
    }
    cells |= {name.replace("_", "-"): value for name, value in changes.items()}
    assert len(cells) == len(FIELDS)
    return [str(cell) for cell in cells.values()]


def nodes(count, partition="batch*", gres="gpu:a100:8(S:0-1)", state="idle", name="n"):
    """Each has 256 threads on two sockets, and 512 GB."""
    sizes = ["256", "524288", "2", "2", gres, state]
    return [[partition, f"{name}{number}", *sizes] for number in range(count)]
