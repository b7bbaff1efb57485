"""The budget's part of a round: read the group, and withhold the licences that exceed its limit.

The group is the running work that has the licence, less the jobs on `telemetry/jobs`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import structlog
from pydantic import BaseModel, Field

from edgectl.bridges.setpoints import LatestOrders
from edgectl.bridges.slurm.budget.giving_way import GivingWay
from edgectl.bridges.slurm.budget.licence import licences_held, records
from edgectl.bridges.slurm.budget.reading import (
    BudgetReading,
    kept_waiting_kw,
    seconds_to_reach,
    task_kw,
)
from edgectl.bridges.slurm.budget.reservation import BudgetReservation
from edgectl.bridges.slurm.jobs import BatchJob, slack_seconds
from edgectl.bridges.slurm.surveyor import ClusterView
from edgectl.config.assets import PowerCap
from edgectl.control.assets.power_cap.curve import curve_of
from edgectl.model.snapshot import power_cap_asset
from edgectl.model.times import Instant

log = structlog.get_logger()

_SHORTEST_LIFE_SECONDS = 10.0


class _BudgetMessage(BaseModel):
    limit_kw: float = Field(ge=0, allow_inf_nan=False)


def _limit_kw(_: str, content: Any) -> float:
    return _BudgetMessage.model_validate(content).limit_kw


class Budget:
    def __init__(self, group: PowerCap, reservation: BudgetReservation, prefix: str) -> None:
        self._group, self.reservation = group, reservation
        self.asset = power_cap_asset(group.name)
        self.orders = LatestOrders(prefix, [self.asset], _limit_kw)
        self._giving_way: GivingWay | None = None  # while there is a limit
        self._down_by = 0.0
        self.reading: BudgetReading | None = None
        self.problem: str | None = None

    def pressing(self, now: Instant) -> bool:
        """Whether a limit has come or gone since the last round."""
        return bool(self.orders.of(self.asset, now)) != bool(self._giving_way)

    def keep(self, view: ClusterView, jobs: Sequence[BatchJob], now: Instant) -> None:
        """`jobs` are those that are published."""
        queue, survey = view.queue, view.survey
        listed, order = {job.id: job for job in jobs}, self.orders.of(self.asset, now)
        others = [part for part in records(queue) if part.running and part.job not in listed]
        running = [part for part in others if part.budget_licences]
        power_kw = sum(task_kw(part, survey) for part in running)
        target_kw = order.values if order else power_kw * curve_of(self._group).floor
        lead_seconds = self._lead(seconds_to_reach(target_kw, running, survey), bool(order), now)
        uncapped_kw = power_kw + (kept_waiting_kw(queue, listed, survey) if order else 0.0)
        self.reading = BudgetReading(power_kw, uncapped_kw, lead_seconds)
        self._report(view)
        self._giving_way = (self._giving_way or GivingWay(now.wall)) if order else None
        self._withhold(view, listed, target_kw - power_kw)

    def _lead(self, seconds: float, limited: bool, now: Instant) -> float:
        """Under a limit it runs out no faster than the clock.

        The daemon limits a group only for what lies within its lead. Jobs end long before their
        time limits, and it would otherwise lift the limit that it had begun early for an event.
        """
        if limited:
            return max(seconds, self._down_by - now.monotonic)
        self._down_by = now.monotonic + seconds
        return seconds

    def _withhold(self, view: ClusterView, listed: Mapping[str, BatchJob], room_kw: float) -> None:
        """Counts from the licences now held, so that a job which asks for too many costs none."""
        queue, survey, reservations = view.queue, view.survey, view.reservations
        slurm, count = survey.slurm, 0
        seconds = max(2 * slack_seconds(slurm), _SHORTEST_LIFE_SECONDS)
        if self._giving_way:
            free = math.floor(room_kw / slurm.licence_kw + 1e-6)
            if needed := self._giving_way.licences(queue, listed, free >= 0, survey):
                free = max(free, needed)
            # Slurm refuses reservations that together take more than there is.
            coming = (each for each in reservations.coming if each.start <= survey.now + seconds)
            unreserved = survey.resources.licences(slurm.licence)
            most = unreserved - sum(each.licences.get(slurm.licence, 0) for each in coming)
            count = min(unreserved - licences_held(queue) - free, most)
        self.reservation.withhold(slurm.licence, count, seconds, reservations.own, survey.now)

    def _report(self, view: ClusterView) -> None:
        licence, problem = view.survey.slurm.licence, None
        running = (part for part in records(view.queue) if part.running)
        lacking = [part for part in running if not part.budget_licences]
        if licence not in view.survey.resources.rules.licences:
            problem = f"Slurm has no licence {licence}; add it to Licenses in slurm.conf"
        elif lacking:
            problem = f"running jobs lack the licence {licence}; job_submit.lua should add it"
        if problem and problem != self.problem:
            log.warning(
                "the power budget does not reach all work",
                cause=problem,
                outside_kw=round(sum(task_kw(part, view.survey) for part in lacking), 3),
                jobs=[part.address for part in lacking[:10]],
            )
        elif self.problem and not problem:
            log.info("the power budget reaches all work again")
        self.problem = problem
