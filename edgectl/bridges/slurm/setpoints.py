"""The start that the daemon last gave each job."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from pydantic import AwareDatetime, BaseModel, Field

from edgectl.bridges.setpoints import LatestOrders, Order
from edgectl.model.snapshot import JOBS

Starts: TypeAlias = Mapping[str, float]  # 0 for a job that may start now
StartsOrder: TypeAlias = Order[Starts]


class _Entry(BaseModel):
    id: str
    power_kw: float = Field(allow_inf_nan=False)
    start_at: AwareDatetime | None = None


class _JobsMessage(BaseModel):
    jobs: list[_Entry] = Field(fail_fast=True)


def latest_starts(prefix: str) -> LatestOrders[Starts]:
    return LatestOrders(prefix, [JOBS], _starts)


def _starts(_: str, content: Any) -> Starts:
    return {
        job.id: job.start_at.timestamp() if job.start_at and job.power_kw <= 0 else 0.0
        for job in _JobsMessage.model_validate(content).jobs
    }
