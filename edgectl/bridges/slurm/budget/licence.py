"""Sets the budget's licence apart from the others, so that delays are planned as without it."""

from collections.abc import Iterator

from edgectl.bridges.slurm.squeue import Queue, Record
from edgectl.bridges.slurm.waits import awaits_scheduler, waits_for_nodes

FOR_BUDGET = "PowerBudget"  # as a job's reason


def with_licence_apart(queue: Queue, licence: str, unreserved: int | None) -> Queue:
    """`unreserved` is how many of it running jobs may hold, or None if no budget is in force."""
    queue = {job: [_apart(part, licence) for part in parts] for job, parts in queue.items()}
    if unreserved is None:
        return queue
    free = max(unreserved - licences_held(queue), 0)
    return {job: [_with_reason(part, free) for part in parts] for job, parts in queue.items()}


def licences_held(queue: Queue) -> int:
    return sum(part.budget_licences for part in records(queue) if part.running)


def records(queue: Queue) -> Iterator[Record]:
    return (part for parts in queue.values() for part in parts)


def is_in_line(part: Record, now: float) -> bool:
    """Whether it would start if there were nodes and licences for it."""
    if part.running or part.held or not 0 < part.begin <= now:
        return False
    return part.reason == FOR_BUDGET or _lacks_only_room(part)


def _lacks_only_room(part: Record) -> bool:
    return part.reason == "Licenses" or waits_for_nodes(part) or awaits_scheduler(part)


def _apart(part: Record, licence: str) -> Record:
    asked = part.request.licences
    others = tuple((name, count) for name, count in asked if name != licence)
    return part._replace(
        request=part.request._replace(licences=others),
        budget_licences=sum(count for name, count in asked if name == licence),
    )


def _with_reason(part: Record, free: int) -> Record:
    """Slurm says `Licenses` whichever is short, and `Priority` for the jobs behind."""
    if not part.running and part.budget_licences > free and _lacks_only_room(part):
        return part._replace(reason=FOR_BUDGET)
    return part
