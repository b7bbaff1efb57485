"""The two timers, kept by APScheduler: the step at each slot boundary, and the tick.

Ticks fall half a tick off the boundaries, so a slot's decision is normally made before its first
tick. APScheduler goes by the wall clock; when that steps, `follow_clock` restarts both jobs.
"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Self

import structlog
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from edgectl.config.site import Site
from edgectl.system.clock import Clock

_STEP_SECONDS = 0.5  # a smaller change of the clock only delays one run by as much
_PAST_THE_EDGE_SECONDS = 1e-4

log = structlog.get_logger()


def next_tick(site: Site, now: float) -> float:
    tick = site.control.tick_seconds
    return ((now - tick / 2) // tick + 1.5) * tick


def next_slot(site: Site, now: float) -> float:
    return site.slot_start(now) + site.control.slot_seconds


class _Grid(BaseTrigger):  # type: ignore[misc]
    """The next moment of a grid in the daemon's time. Those that were missed are not made up."""

    def __init__(self, site: Site, clock: Clock, after: Callable[[Site, float], float]) -> None:
        self._site = site
        self._clock = clock
        self._after = after

    def get_next_fire_time(self, _: datetime | None, now: datetime) -> datetime:
        origin, speed = self._clock.origin, self._clock.speed
        moment = self._after(self._site, origin + (now.timestamp() - origin) * speed)
        real = max(origin + (moment - origin) / speed, now.timestamp())
        return datetime.fromtimestamp(real + _PAST_THE_EDGE_SECONDS, UTC)


class CycleTimer:
    def __init__(
        self, site: Site, clock: Clock, step: Callable[[], None], tick: Callable[[], None]
    ) -> None:
        # It warns of each run that it skips because the last is unfinished, which is intended.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(1), "step": ThreadPoolExecutor(1)},
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )
        self._scheduler.add_job(step, _Grid(site, clock, next_slot), id="step", executor="step")
        self._scheduler.add_job(tick, _Grid(site, clock, next_tick), id="tick")
        self._offset = _clock_offset()

    def __enter__(self) -> Self:
        self._scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._scheduler.remove_all_jobs()
        self._scheduler.shutdown(wait=False)

    def run_now(self, job: str) -> None:
        with suppress(JobLookupError):  # after the end
            self._scheduler.modify_job(job, next_run_time=datetime.fromtimestamp(time.time(), UTC))

    def follow_clock(self) -> None:
        before, self._offset = self._offset, _clock_offset()
        if abs(self._offset - before) > _STEP_SECONDS:
            log.warning("the clock has stepped", seconds=round(self._offset - before, 1))
            self.run_now("step")
            self.run_now("tick")


def _clock_offset() -> float:
    return time.time() - time.monotonic()
