"""What the work under the budget draws, would draw without it, and takes to come down."""

import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from edgectl.bridges.slurm.budget.licence import FOR_BUDGET, is_in_line, records
from edgectl.bridges.slurm.resources import Resources
from edgectl.bridges.slurm.rules import Key
from edgectl.bridges.slurm.runs import Survey
from edgectl.bridges.slurm.squeue import Queue, Record
from edgectl.model.times import DAY

_SHORTEST_LEAD_SECONDS = 1.0  # The daemon takes a group with no lead for one that answers at once.
_LONGEST_LEAD_SECONDS = 7 * DAY


class BudgetReading(NamedTuple):
    power_kw: float
    uncapped_kw: float
    lead_seconds: float

    def payload(self) -> dict[str, float]:
        return {name: round(value, 6) for name, value in self._asdict().items()}


def task_kw(part: Record, survey: Survey) -> float:
    task = survey.resources.footprint(part)
    return survey.slurm.power_kw(float(task.cpus), task.gpus, task.nodes)


def seconds_to_reach(target_kw: float, running: Iterable[Record], survey: Survey) -> float:
    """If each job ran to its time limit, and no other started."""
    ends = ((part.end if part.limit_seconds else math.inf, part) for part in running)
    left_kw = seconds = 0.0
    for end, part in sorted(ends, key=lambda each: each[0], reverse=True):
        left_kw += task_kw(part, survey)
        if left_kw > target_kw + 1e-9:
            seconds = end - survey.now
            break
    return min(max(seconds, _SHORTEST_LEAD_SECONDS), _LONGEST_LEAD_SECONDS)


def kept_waiting_kw(queue: Queue, listed: Container[str], survey: Survey) -> float:
    """Of the jobs that would start on the idle nodes, in Slurm's order, if the budget ended."""
    resources, kept_kw = survey.resources, 0.0
    spare = _spare(queue, resources)
    waiting = (part for part in records(queue) if is_in_line(part, survey.now))
    for part in sorted(waiting, key=lambda part: -part.priority):
        if all(resources.shortage(part.request, name) for name in part.partitions):
            continue
        needs = _needs(part, resources)
        tasks = min(tasks_at_once(part, resources), *(spare[key] // needs[key] for key in needs))
        spare.subtract({key: tasks * amount for key, amount in needs.items()})
        if part.reason == FOR_BUDGET and part.job not in listed:
            kept_kw += tasks * task_kw(part, survey)
    return kept_kw


def tasks_at_once(part: Record, resources: Resources) -> int:
    return min(part.tasks, part.throttle or part.tasks, resources.footprint(part).width)


def _needs(part: Record, resources: Resources) -> Mapping[Key, int]:
    task = resources.footprint(part)
    needs: dict[Key, int] = {("cpus", task.pool): task.cpus, ("gpus", task.pool): task.gpus}
    needs |= {("licence", name): count for name, count in part.request.licences}
    return {key: amount for key, amount in needs.items() if amount}


def _spare(queue: Queue, resources: Resources) -> Counter[Key]:
    spare: Counter[Key] = Counter()
    nodes = resources.nodes
    pools = {node: nodes.pool(name) for name, usable in nodes.usable.items() for node in usable}
    for node, pool in pools.items():
        spare["cpus", pool] += int(node.idle.cpus)
        spare["gpus", pool] += int(node.idle.gpus)
    for name in resources.rules.licences:
        spare["licence", name] = resources.licences(name)
    for part in records(queue):
        if part.running:
            spare.subtract({("licence", name): count for name, count in part.request.licences})
    return +spare
