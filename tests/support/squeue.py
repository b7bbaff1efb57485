"""Rows of `squeue --json`, in the form of Slurm 22 and in that of later releases."""

import json

NOW = 1_781_515_800
_WRAPPED = (
    "array_job_id", "array_task_id", "array_max_tasks", "priority", "submit_time", "end_time",
    "deadline", "time_limit", "node_count", "cpus", "tasks", "het_job_id",
)  # fmt: skip


def row(job_id=7, **changes):
    """A waiting job of two hours and 200 CPUs in the QOS flex, due in twelve hours."""
    return {
        "job_id": job_id,
        "array_job_id": 0,
        "array_task_id": None,
        "array_max_tasks": 0,
        "array_task_string": "",
        "het_job_id": 0,
        "job_state": "PENDING",
        "state_reason": "Priority",
        "priority": 4294901759,
        "partition": "batch",
        "qos": "flex",
        "dependency": "",
        "submit_time": NOW,
        "end_time": 0,
        "deadline": NOW + 12 * 3600,
        "time_limit": 120,
        "node_count": 1,
        "cpus": 200,
        "tasks": 1,
        "tres_req_str": "cpu=200,mem=1M,node=1,billing=200",
    } | changes


def old_form(*rows):
    return json.dumps({"errors": [], "jobs": rows}).encode()


def new_form(*rows):
    def wrapped(value):
        return {"set": value is not None, "infinite": False, "number": value or 0}

    return old_form(
        *(
            one | {key: wrapped(one[key]) for key in _WRAPPED} | {"job_state": [one["job_state"]]}
            for one in rows
        )
    )
