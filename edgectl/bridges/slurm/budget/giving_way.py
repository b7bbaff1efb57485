"""The jobs for which the budget makes room, since waiting longer would cancel or starve them.

Slurm hands out free licences in the order of priority. So room for one job is room for all the
waiting jobs ahead of it too.
"""

import math
from collections.abc import Mapping

import structlog

from edgectl.bridges.slurm.budget.licence import FOR_BUDGET, is_in_line, records
from edgectl.bridges.slurm.budget.reading import tasks_at_once
from edgectl.bridges.slurm.deadlines import book
from edgectl.bridges.slurm.jobs import BatchJob, forerunners, slack_seconds
from edgectl.bridges.slurm.runs import Survey, run_of
from edgectl.bridges.slurm.squeue import Queue
from edgectl.model.times import HOUR

log = structlog.get_logger()


class GivingWay:
    """For one budget, from its start to its end."""

    def __init__(self, since: float) -> None:
        self._since = since
        self._overdue: str | None = None
        self.jobs: set[str] = set()

    def licences(
        self, queue: Queue, listed: Mapping[str, BatchJob], within_limit: bool, survey: Survey
    ) -> int:
        """How many must be free. One overdue job goes at a time, so that the limit still tells."""
        waiting = [part for part in records(queue) if is_in_line(part, survey.now)]
        if self._overdue not in {part.job for part in waiting}:
            self._overdue = self._next_overdue(queue, listed, survey) if within_limit else None
        jobs = _at_risk(queue, survey) | ({self._overdue} if self._overdue else set())
        if fresh := jobs - self.jobs:
            log.info("the power budget gives way", jobs=sorted(fresh))
        self.jobs = jobs
        ranks = (part.priority for job in jobs for part in queue[job] if not part.running)
        lowest = min(ranks, default=math.inf)
        return sum(
            part.budget_licences * tasks_at_once(part, survey.resources)
            for part in waiting
            if part.priority >= lowest
        )

    def _next_overdue(
        self, queue: Queue, listed: Mapping[str, BatchJob], survey: Survey
    ) -> str | None:
        overdue = []
        for part in records(queue):
            if part.reason == FOR_BUDGET and is_in_line(part, survey.now):
                due = max(part.begin, self._since) + survey.slurm.budget_wait_hours * HOUR
                if part.job in listed:
                    due = min(due, listed[part.job].release_at)
                if due <= survey.now:
                    overdue.append((part.priority, part.job))
        return max(overdue)[1] if overdue else None


def _at_risk(queue: Queue, survey: Survey) -> set[str]:
    """The jobs with a deadline whose last safe start is near or unknown, and all they wait for."""
    dated = {job for job, parts in queue.items() if parts[0].deadline}
    runs = {
        job: run_of(queue[job], survey)._replace(last_begin=math.inf)
        for job in dated
        if queue[job][0].limit_seconds
    }
    starts, soon = book(queue, runs, survey).starts, survey.now + slack_seconds(survey.slurm)
    urgent = {job for job in dated if starts.get(job, 0.0) <= soon} | forerunners(queue)
    return {
        job
        for job in urgent & queue.keys()
        if any(not part.running and not part.held for part in queue[job])
    }
