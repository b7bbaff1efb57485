"""Turns what a policy wishes into powers that break no limit, and notes which limit bound."""

import math
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from edgectl.control.batteries.fleet import Fleet
from edgectl.model.arrays import Floats, some, total, within
from edgectl.model.decision import Limit

_CLOSE_KW = 1e-6


class Wish(NamedTuple):
    """`cooling_kw` leaves out the jobs' heat, so that it holds whatever the jobs are given."""

    cooling_kw: Floats
    jobs_kw: Floats
    cells_kw: Floats
    import_cap_kw: float = math.inf  # yields to everything that safety asks for
    bound: Mapping[str, Limit] = MappingProxyType({})  # for each field that a site limit moved


class Allocation(NamedTuple):
    wish: Wish  # as it was granted
    cooling_kw: Floats
    jobs_mean_kw: float
    demand_kw: float
    solar_kw: float
    solar_held: bool = False  # curtailed on purpose, because buying pays

    @property
    def purchase_kw(self) -> float:
        return self.demand_kw - self.solar_kw


def demand_kw(fleet: Fleet, wish: Wish) -> float:
    jobs_kw = fleet.work.mean_kw(wish.jobs_kw)
    cooling_kw = total(fleet.rooms.with_jobs(wish.cooling_kw, jobs_kw))
    return fleet.load_kw + jobs_kw + cooling_kw + total(wish.cells_kw)


def lowest(fleet: Fleet) -> Wish:
    return Wish(fleet.band.least_kw, fleet.job_range.prudent_kw, fleet.least_cells_kw)


def highest(fleet: Fleet) -> Wish:
    jobs = fleet.job_range
    jobs_kw = fleet.work.share(jobs.most_kw, jobs.prudent_kw, fleet.work.ceiling_kw)
    return Wish(fleet.band.most_kw, jobs_kw, fleet.most_cells_kw)


def within_ranges(fleet: Fleet, wish: Wish) -> Wish:
    work, jobs, band = fleet.work, fleet.job_range, fleet.band
    wanted = within(wish.jobs_kw, jobs.prudent_kw, work.ceiling_kw)
    if some(work.waiting):
        wanted = np.where(work.waiting, work.ceiling_kw * (wanted > work.ceiling_kw / 2), wanted)
    jobs_kw = work.share(jobs.most_kw, jobs.prudent_kw, wanted)
    if band.warming_jobs_kw > 0:
        jobs_kw = work.share(min(band.warming_jobs_kw, jobs.most_kw), jobs_kw, work.ceiling_kw)
    cells_kw = wish.cells_kw
    if len(cells_kw):
        cells_kw = within(cells_kw, fleet.least_cells_kw, fleet.most_cells_kw)
    cooling_kw = within(wish.cooling_kw, band.least_kw, band.most_kw)
    return Wish(cooling_kw, jobs_kw, cells_kw, wish.import_cap_kw)


def between(fleet: Fleet, start: Wish, end: Wish, target_kw: float) -> Wish:
    """The point on the way from `start` to `end` at which the site draws `target_kw`.

    If there is none it is the nearer of the two. Where whole jobs make the demand jump, it is the
    last point below the target.
    """
    low, high = start, end
    low_kw, high_kw = demand_kw(fleet, low), demand_kw(fleet, high)
    if low_kw > high_kw:
        low, high, low_kw, high_kw = high, low, high_kw, low_kw
    if high_kw - low_kw <= _CLOSE_KW:
        return end
    if target_kw >= high_kw or target_kw <= low_kw:
        return high if target_kw >= high_kw else low
    least, most = np.minimum(low.jobs_kw, high.jobs_kw), np.maximum(low.jobs_kw, high.jobs_kw)
    first_kw, last_kw = total(low.jobs_kw), total(high.jobs_kw)

    def at(part: float) -> Wish:
        return end._replace(
            cooling_kw=low.cooling_kw + part * (high.cooling_kw - low.cooling_kw),
            jobs_kw=fleet.work.share(first_kw + part * (last_kw - first_kw), least, most),
            cells_kw=low.cells_kw + part * (high.cells_kw - low.cells_kw),
        )

    gaps = low_kw - target_kw, high_kw - target_kw
    return at(_root(lambda part: demand_kw(fleet, at(part)) - target_kw, *gaps))


def _root(gap_at: Callable[[float], float], below: float, above: float) -> float:
    """Where a rising function on [0, 1] crosses zero, by the Illinois method."""
    left, right, side = 0.0, 1.0, 0
    for _ in range(30):
        part = (left * above - right * below) / (above - below)
        gap = gap_at(part)
        if abs(gap) <= _CLOSE_KW:
            return part
        if gap < 0:
            left, below, above, side = part, gap, above / 2 if side < 0 else above, -1
        else:
            right, above, below, side = part, gap, below / 2 if side > 0 else below, 1
    return left


def _sacrifices(fleet: Fleet, wish: Wish) -> Iterator[tuple[str, Floats, float]]:
    """What is given up to lower the import, cheapest first, each with the limit it serves."""
    jobs, work = fleet.job_range, fleet.work
    cap_kw = min(wish.import_cap_kw, fleet.import_limit_kw)
    if fleet.band.warming_jobs_kw > 0:
        warming_kw = work.share(fleet.band.warming_jobs_kw, work.started_kw, wish.jobs_kw)
    else:
        warming_kw = work.started_kw
    yield "cells_kw", np.maximum(fleet.least_cells_kw, 0.0), cap_kw
    yield "jobs_kw", np.maximum(jobs.wary_kw, warming_kw), cap_kw
    yield "cooling_kw", fleet.band.least_kw, cap_kw
    yield "cells_kw", fleet.least_cells_kw, cap_kw
    yield "jobs_kw", np.maximum(jobs.must_kw, warming_kw), fleet.import_limit_kw
    yield "cells_kw", np.minimum(fleet.least_cells_kw, 0.0), fleet.site_limit_kw
    yield "jobs_kw", warming_kw, fleet.site_limit_kw


def _moved(fleet: Fleet, wish: Wish, part: str, to: Floats, target_kw: float, why: Limit) -> Wish:
    if not some(getattr(wish, part) != to):
        return wish
    changes: dict[str, Any] = {part: to, "bound": {**wish.bound, part: why}}
    return between(fleet, wish, wish._replace(**changes), target_kw)


def _under_the_limits(fleet: Fleet, wish: Wish) -> Wish:
    if min(wish.import_cap_kw, fleet.import_limit_kw) == math.inf:
        return wish
    for part, floor, limit_kw in _sacrifices(fleet, wish):
        if demand_kw(fleet, wish) - fleet.solar_kw <= limit_kw + 10 * _CLOSE_KW:
            break
        lower = np.minimum(getattr(wish, part), floor)
        wish = _moved(fleet, wish, part, lower, limit_kw + fleet.solar_kw, Limit.IMPORT)
    return wish


def _without_export(fleet: Fleet, wish: Wish, solar_held: bool) -> Wish:
    """A battery neither feeds the grid nor pushes out solar that is free."""
    if not len(wish.cells_kw) or not some(wish.cells_kw < 0):
        return wish
    least_kw = 0.0 if solar_held else fleet.solar_kw
    if demand_kw(fleet, wish) >= least_kw:
        return wish
    return _moved(fleet, wish, "cells_kw", np.maximum(wish.cells_kw, 0.0), least_kw, Limit.EXPORT)


def project(fleet: Fleet, wish: Wish, price_per_mwh: float) -> Allocation:
    held = price_per_mwh < 0 and fleet.curtailable
    wish = _without_export(fleet, _under_the_limits(fleet, within_ranges(fleet, wish)), held)
    jobs_kw = fleet.work.mean_kw(wish.jobs_kw)
    cooling_kw = fleet.rooms.with_jobs(wish.cooling_kw, jobs_kw)
    total_kw = max(fleet.load_kw + jobs_kw + total(cooling_kw) + total(wish.cells_kw), 0.0)
    solar_kw = min(fleet.solar_kw, total_kw)
    if held:
        cap_kw = min(wish.import_cap_kw, fleet.import_limit_kw)
        solar_kw = min(solar_kw, max(total_kw - cap_kw, 0.0))
    return Allocation(wish, cooling_kw, jobs_kw, total_kw, solar_kw, held)
