"""Turns what a policy asks for into powers that break no limit, and notes which limit bound."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from edgectl.control.safety.fleet import Fleet
from edgectl.model.arrays import Floats, no_floats, some, total, within
from edgectl.model.decision import Limit

_CLOSE_KW = 1e-6
_UNBOUND: Mapping[str, Limit] = MappingProxyType({})
_NO_SHEDDING = no_floats()


class Dispatch(NamedTuple):
    """A power for each member of each asset. `cooling_kw` leaves out the jobs' heat."""

    jobs_kw: Floats
    cooling_kw: Floats
    battery_kw: Floats
    import_cap_kw: float = math.inf  # yields to everything that safety asks for
    bound: Mapping[str, Limit] = _UNBOUND  # for each field that a site limit moved
    shed_kw: Floats = _NO_SHEDDING  # by each group of running work; empty: by none
    work_cap_kw: float = math.inf  # a cap on import that is worth lost work

    @property
    def powers(self) -> tuple[Floats, ...]:
        return self.jobs_kw, self.cooling_kw, self.battery_kw

    @classmethod
    def of(cls, powers: Sequence[Any], import_cap_kw: float = math.inf) -> "Dispatch":
        return cls._make((*powers, import_cap_kw, _UNBOUND, _NO_SHEDDING, math.inf))


class Allocation(NamedTuple):
    dispatch: Dispatch  # as it was granted
    cooling_kw: Floats
    jobs_mean_kw: float
    demand_kw: float
    solar_kw: float
    solar_held: bool = False  # curtailed on purpose, because buying pays

    @property
    def purchase_kw(self) -> float:
        return self.demand_kw - self.solar_kw


def demand_kw(fleet: Fleet, dispatch: Dispatch) -> float:
    total_kw, jobs_kw = (
        fleet.load_kw - total(dispatch.shed_kw),
        fleet.work.mean_kw(dispatch.jobs_kw),
    )
    for asset, power_kw in zip(fleet.assets, dispatch.powers, strict=True):
        total_kw += asset.draw_kw(power_kw, jobs_kw)
    return total_kw


def lowest(fleet: Fleet) -> Dispatch:
    return Dispatch.of([asset.low_kw for asset in fleet.assets])


def highest(fleet: Fleet) -> Dispatch:
    return Dispatch.of([asset.high_kw for asset in fleet.assets])


def within_ranges(fleet: Fleet, dispatch: Dispatch) -> Dispatch:
    pairs = zip(fleet.assets, dispatch.powers, strict=True)
    ranged = Dispatch.of([asset.within_range(kw) for asset, kw in pairs], dispatch.import_cap_kw)
    if not fleet.groups.members:
        return ranged
    shed_kw = fleet.groups.within_range(dispatch.shed_kw)
    return ranged._replace(shed_kw=shed_kw, work_cap_kw=dispatch.work_cap_kw)


def between(fleet: Fleet, start: Dispatch, end: Dispatch, target_kw: float) -> Dispatch:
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

    others = [(a, b - a) for a, b in zip(low.powers[1:], high.powers[1:], strict=True)]

    def at(part: float) -> Dispatch:
        jobs_kw = fleet.work.share(first_kw + part * (last_kw - first_kw), least, most)
        return Dispatch._make((jobs_kw, *[kw + part * way for kw, way in others], *end[3:]))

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


def _shedding_order(fleet: Fleet, dispatch: Dispatch) -> Iterator[tuple[str, Floats, float]]:
    """What is given up to lower the import, cheapest first, each with the limit it serves."""
    jobs, work = fleet.jobs, fleet.work
    limits, batteries = fleet.limits, fleet.batteries
    cap_kw = _cap_kw(fleet, dispatch)
    spending_kw = min(cap_kw, limits.spending_kw)
    if jobs.warming_kw > 0:
        warming_kw = work.share(jobs.warming_kw, work.started_kw, dispatch.jobs_kw)
    else:
        warming_kw = work.started_kw
    yield "battery_kw", np.maximum(batteries.low_kw, 0.0), spending_kw
    refill_kw = within(batteries.low_kw, 0.0, batteries.least_refill_kw)
    yield "battery_kw", refill_kw, dispatch.import_cap_kw
    yield "jobs_kw", np.maximum(jobs.wary_kw, warming_kw), spending_kw
    yield "cooling_kw", fleet.rooms.shedding(fleet.rooms.low_kw), cap_kw
    yield "battery_kw", batteries.low_kw, cap_kw
    yield "cooling_kw", fleet.rooms.shedding(fleet.rooms.band.shed_kw), limits.soft_kw
    yield "jobs_kw", np.maximum(jobs.must_kw, warming_kw), limits.soft_kw
    if (groups := fleet.groups).members:
        work_kw = min(limits.soft_kw, dispatch.work_cap_kw)
        yield "battery_kw", fleet.paced_kw, work_kw
        yield "shed_kw", np.minimum(groups.most_kw, groups.trusted_kw), work_kw
        yield "shed_kw", groups.most_kw, work_kw
    yield "battery_kw", batteries.limit_low_kw, limits.soft_kw
    yield "battery_kw", np.minimum(batteries.limit_low_kw, 0.0), limits.firm_kw
    yield "jobs_kw", warming_kw, limits.firm_kw


def _cap_kw(fleet: Fleet, dispatch: Dispatch) -> float:
    return min(dispatch.import_cap_kw, dispatch.work_cap_kw, fleet.limits.soft_kw)


def _moved(
    fleet: Fleet, dispatch: Dispatch, part: str, to: Floats, target_kw: float, why: Limit
) -> Dispatch:
    if not some(getattr(dispatch, part) != to):
        return dispatch
    changes: dict[str, Any] = {part: to, "bound": {**dispatch.bound, part: why}}
    return between(fleet, dispatch, dispatch._replace(**changes), target_kw)


def _under_the_limits(fleet: Fleet, dispatch: Dispatch) -> Dispatch:
    if min(_cap_kw(fleet, dispatch), fleet.limits.spending_kw) == math.inf:
        return dispatch
    rooms, most_kw = fleet.rooms, _cap_kw(fleet, dispatch) + fleet.solar.available_kw
    if not rooms.plain and demand_kw(fleet, dispatch) > most_kw:  # A move either way may cost.
        staying_kw = rooms.within_range(rooms.reaching_kw(rooms.temperature_c))
        dispatch = _moved(fleet, dispatch, "cooling_kw", staying_kw, most_kw, Limit.IMPORT)
    drawn_kw = demand_kw(fleet, dispatch)
    for part, floor, limit_kw in _shedding_order(fleet, dispatch):
        most_kw = limit_kw + fleet.solar.available_kw
        if drawn_kw <= most_kw + 10 * _CLOSE_KW:
            continue
        before = dispatch
        if part == "shed_kw":
            dispatch = _slowed(fleet, dispatch, drawn_kw - most_kw, floor)
        else:
            lower = np.minimum(getattr(dispatch, part), floor)
            dispatch = _moved(fleet, dispatch, part, lower, most_kw, Limit.IMPORT)
        drawn_kw = drawn_kw if dispatch is before else demand_kw(fleet, dispatch)
    return dispatch


def _slowed(fleet: Fleet, dispatch: Dispatch, more_kw: float, most_kw: Floats) -> Dispatch:
    if not some(dispatch.shed_kw < most_kw):
        return dispatch
    most_kw = np.maximum(most_kw, dispatch.shed_kw)
    shed_kw = fleet.groups.shared(total(dispatch.shed_kw) + more_kw, dispatch.shed_kw, most_kw)
    return dispatch._replace(shed_kw=shed_kw, bound={**dispatch.bound, "shed_kw": Limit.IMPORT})


def _no_work_lost_for_export(fleet: Fleet, dispatch: Dispatch) -> Dispatch:
    """The price of import is no reason to slow work that the sun or a battery supplies."""
    groups = fleet.groups
    if not some(dispatch.shed_kw > groups.least_kw):
        return dispatch
    wanted_kw = total(dispatch.shed_kw) + min(
        demand_kw(fleet, dispatch) - fleet.solar.available_kw, 0.0
    )
    return dispatch._replace(shed_kw=groups.shared(wanted_kw, groups.least_kw, dispatch.shed_kw))


def _without_export(fleet: Fleet, dispatch: Dispatch, solar_held: bool, selling: bool) -> Dispatch:
    """A battery pushes out no solar that is free, and feeds the grid only when it is `selling`."""
    if not len(dispatch.battery_kw) or not some(dispatch.battery_kw < 0):
        return dispatch
    least_kw = 0.0 if solar_held else fleet.solar.free_kw if selling else fleet.solar.available_kw
    if demand_kw(fleet, dispatch) >= least_kw:
        return dispatch
    return _moved(
        fleet, dispatch, "battery_kw", np.maximum(dispatch.battery_kw, 0.0), least_kw, Limit.EXPORT
    )


def project(
    fleet: Fleet, dispatch: Dispatch, price_per_mwh: float, selling: bool = False
) -> Allocation:
    held = fleet.solar.held_back(price_per_mwh)
    dispatch = _no_work_lost_for_export(fleet, within_ranges(fleet, dispatch))
    dispatch = _under_the_limits(fleet, dispatch)
    dispatch = _without_export(fleet, dispatch, held, selling)
    jobs_kw, total_kw = (
        fleet.work.mean_kw(dispatch.jobs_kw),
        max(demand_kw(fleet, dispatch), -fleet.solar.export_kw),
    )
    cooling_kw = fleet.rooms.with_jobs(dispatch.cooling_kw, jobs_kw)
    cap_kw = _cap_kw(fleet, dispatch)
    solar_kw = fleet.solar.used_kw(total_kw, cap_kw, held)
    return Allocation(dispatch, cooling_kw, jobs_kw, total_kw, solar_kw, held)


def states_after(fleet: Fleet, allocation: Allocation) -> list[Floats]:
    """Each asset's state at the end of the fleet's span."""
    pairs = zip(fleet.assets, allocation.dispatch.powers, strict=True)
    return [asset.after(kw, allocation.jobs_mean_kw, fleet.hours) for asset, kw in pairs]
