"""The start that the daemon last gave each job."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from pydantic import AwareDatetime, BaseModel, Field

from edgectl.bridges.setpoints import LatestOrders, Order
from edgectl.bridges.slurm.marks import Why
from edgectl.model.snapshot import JOBS


class PlannedStarts(NamedTuple):
    starts: Mapping[str, float]  # 0 for a job that may start now
    why: Why  # the others wait


PlanOrder: TypeAlias = Order[PlannedStarts]


class _Entry(BaseModel):
    id: str
    power_kw: float = Field(allow_inf_nan=False)
    start_at: AwareDatetime | None = None


class _JobsMessage(BaseModel):
    jobs: list[_Entry] = Field(fail_fast=True)
    held_for: str | None = None


def latest_plans(prefix: str) -> LatestOrders[PlannedStarts]:
    return LatestOrders(prefix, [JOBS], _plan)


def _plan(_: str, content: Any) -> PlannedStarts:
    message = _JobsMessage.model_validate(content)
    starts = {
        job.id: job.start_at.timestamp() if job.start_at and job.power_kw <= 0 else 0.0
        for job in message.jobs
    }
    return PlannedStarts(starts, Why.LIMIT if message.held_for == "limit" else Why.PRICE)
