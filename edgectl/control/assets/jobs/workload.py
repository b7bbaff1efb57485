"""The jobs as an asset: the range that deadlines, the cluster and the rooms leave them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.contract import Schedule, StoredEnergy
from edgectl.control.assets.jobs.headroom import LEAST_KEPT, Bookings
from edgectl.control.assets.jobs.plan import plan_work
from edgectl.control.assets.jobs.work import Work
from edgectl.control.assets.room.band import Band
from edgectl.control.lp.site import SiteProgram
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.decision import Limit
from edgectl.model.state import Ledger

_MOST_KEPT = 0.85


class Unheld(NamedTuple):
    """The jobs that could not safely be let go later, and so are to run now."""

    jobs: Flags
    most_kw: float  # for their sake; more would itself set a peak


class Workload(NamedTuple):
    """Three floors for each job, each at least the one before, and the most for all together."""

    work: Work
    ledger: Ledger
    must_kw: Floats  # what the known deadlines need
    wary_kw: Floats  # the same, with some room kept for arrivals
    low_kw: Floats  # the same, with room for the busiest arrivals seen
    most_kw: float
    bound: Limit  # what sets `most_kw`
    warming_kw: float  # what keeps uncooled rooms from falling out of their band
    for_expiry: bool  # whether the floors were raised so that what is held can be let go
    bookings: Bookings | None = None  # where whole jobs are short of room

    def stored(self) -> StoredEnergy:
        jobs, ledger = self.work.jobs, self.ledger
        baseline_kwh = total(ledger.baseline_left_kwh)
        most_left = np.minimum(ledger.size_kwh, jobs.max_power_kw * self.work.due_hours)
        least_left = np.minimum(ledger.baseline_left_kwh, jobs.remaining_kwh)
        return StoredEnergy(
            baseline_kwh - total(jobs.remaining_kwh),
            baseline_kwh - total(most_left),
            baseline_kwh - total(least_left),
        )

    @property
    def high_kw(self) -> Floats:
        return self.work.share(self.most_kw, self.low_kw, self.work.ceiling_kw)

    def sparing_the_bookings(self, wanted_kw: Floats) -> "Workload":
        """Jobs that start early must leave the others their places. So some may not start yet."""
        if self.bookings is None:
            return self
        work = self.work
        free = ~self.bookings.in_the_way(work.waiting & (np.maximum(wanted_kw, self.low_kw) > 0))
        return self._replace(
            work=work._replace(ceiling_kw=work.ceiling_kw * free),
            must_kw=self.must_kw * free,
            wary_kw=self.wary_kw * free,
            low_kw=self.low_kw * free,
        )

    def at_an_even_pace(self) -> "Workload":
        """With no plan, a demand cap may not pile work up against its deadlines."""
        paced_kw = np.maximum(self.wary_kw, self.work.even_pace_kw())
        return self._replace(wary_kw=self.work.share(self.most_kw, self.wary_kw, paced_kw))

    def within_range(self, power_kw: Floats) -> Floats:
        work = self.work
        wanted = within(power_kw, self.low_kw, work.ceiling_kw)
        if some(work.waiting):
            whole = work.ceiling_kw * (wanted > work.ceiling_kw / 2)
            wanted = np.where(work.waiting, whole, wanted)
        power_kw = work.share(self.most_kw, self.low_kw, wanted)
        if self.warming_kw > 0:
            return work.share(min(self.warming_kw, self.most_kw), power_kw, work.ceiling_kw)
        return power_kw

    def draw_kw(self, power_kw: Floats, jobs_kw: float) -> float:
        return jobs_kw

    def after(self, power_kw: Floats, jobs_kw: float, hours: float) -> Floats:
        return self.work.jobs.remaining_kwh - power_kw * hours

    def plan(self, program: SiteProgram) -> Callable[[Floats], Schedule]:
        return plan_work(program, self.work)


def arrivals_kw(work: Work, ledger: Ledger) -> float:
    """The busiest pace seen, less the long jobs that have their room already."""
    return max(ledger.busiest_kw - work.lasting_kw, 0.0)


def workload_of(
    work: Work,
    pressed: Work,
    ledger: Ledger,
    band: Band,
    cluster_kw: float,
    later_kw: float,
    unheld: Unheld | None,
) -> Workload:
    """`later_kw` is what the jobs can count on in later slots.

    `pressed` is the same work, with its deadlines brought forward for hours that have less.
    """
    hard_kw = min(cluster_kw, band.hard_jobs_kw)

    def raised(floor_kw: Floats, needed_kw: Floats) -> Floats:
        return work.share(hard_kw, floor_kw, np.maximum(floor_kw, needed_kw))

    free_kw = max(later_kw - work.lasting_kw, 0.0)
    kept_kw = min(max(arrivals_kw(work, ledger), LEAST_KEPT * free_kw), _MOST_KEPT * free_kw)
    needed = pressed.must_run_kw(later_kw - kept_kw)
    must = work.started_kw
    if some(work.shortfall_kwh):  # Jobs that can still be on time come before those that cannot.
        must = raised(must, pressed.must_run_kw(later_kw, work.shortfall_kwh == 0))
        must = raised(must, pressed.floor_kw)
    else:
        must = raised(must, needed if needed is pressed.floor_kw else pressed.must_run_kw(later_kw))
    wary = prudent = must
    if needed is not pressed.floor_kw:
        wary = raised(must, pressed.must_run_kw(later_kw - LEAST_KEPT * free_kw))
        prudent = raised(wary, needed)
    easy_kw, raised_kw = min(hard_kw, band.easy_jobs_kw), 0.0
    if unheld is not None:
        raised_kw, safe_kw = -total(prudent), work.ceiling_kw * unheld.jobs
        wary = work.share(min(easy_kw, unheld.most_kw), wary, np.maximum(wary, safe_kw))
        prudent = np.maximum(prudent, wary)
        prudent = work.share(hard_kw, wary, prudent)
        raised_kw += total(prudent)
    most_kw = max(easy_kw, total(prudent))
    bound = Limit.CLUSTER if most_kw >= cluster_kw - 1e-6 else Limit.COOLING
    return Workload(
        work, ledger, must, wary, prudent, most_kw, bound, band.warming_jobs_kw, raised_kw > 1e-6
    )
