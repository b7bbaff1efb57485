"""Tries events at the times that a programme could call, and works out what to offer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edgectl.backtest.offer.periods import SpellRun, run_through, spells_of
from edgectl.backtest.offer.trials import ASSETS, Call, Occasion, firm_kw, may_fail
from edgectl.backtest.run import in_control
from edgectl.config.demand_response import Commitment
from edgectl.config.market import TariffWindow
from edgectl.config.site import Site
from edgectl.control.safety.commitment import may_be_called
from edgectl.model.arrays import Floats
from edgectl.model.times import DAY, HOUR
from edgectl.model.trace import JobList, Trace
from edgectl.system.errors import InputError

MARGIN = 0.05  # taken off every reduction, since a real plant is not its model
_MOST_TRIED, _TRIED_FOR_OTHERS, _TRIED_FOR_COST = 200, 60, 12
_OTHER_HOURS, _OTHER_NOTICES_MINUTES = (1.0, 2.0, 4.0), (10.0, 120.0)
_ALL_OF_IT_KW = 1e9


class ProgrammeTerms(NamedTuple):
    hours: float
    notice_minutes: float
    share: float  # of the events, that must be delivered in full
    window: TariffWindow  # in which an event may be called


class Alternative(NamedTuple):
    hours: float
    notice_minutes: float
    firm_kw: float


@dataclass(frozen=True, slots=True)
class Study:
    """The arrays have a row for each event that was tried."""

    terms: ProgrammeTerms
    firm_kw: float
    unprepared_kw: float  # the same, if nothing is kept in hand
    starts: Floats
    capacity_kw: Floats  # less the margin
    baseline_kw: Floats
    by_asset_kw: Floats  # at that capacity, with a column for each of ASSETS
    alternatives: tuple[Alternative, ...]
    lost_work_cost: float  # these two: of one event, on average
    other_cost: float
    saving_a_day: float  # with nothing kept in hand
    holding_cost_a_day: float
    days: float  # over which those two were run


def study(
    site: Site, trace: Trace, jobs: JobList, terms: ProgrammeTerms, done: Callable[[int], None]
) -> Study:
    """`jobs` has been through `align_jobs`. `done` is told the progress, out of 100."""
    call, free_site = _call(site, terms.hours, terms.notice_minutes), _committed(site, None)
    callable_slots = _callable_slots(site, trace, terms.window, call)
    spells = list(spells_of(site, trace, jobs, callable_slots))
    ready_site = _committed(site, terms)
    ready = [run_through(ready_site, spell) for spell in spells]
    done(20)
    free = [run_through(free_site, spell) for spell in spells]
    done(40)
    occasions = _occasions(ready, terms.window, call, _MOST_TRIED)
    if not occasions:
        raise InputError(
            f"the files have no {terms.hours:g} hours in which an event could be called, after a "
            "day for the site to settle. Give a longer recording, or wider times"
        )
    counted = [occasion.counted(call, occasion.capacity_kw(call)) for occasion in occasions]
    capacity_kw, by_asset_kw = map(np.array, zip(*counted, strict=True))
    firm = float(np.sort(capacity_kw)[may_fail(len(occasions), terms.share)])
    done(70)
    a_day = round(DAY / site.control.slot_seconds)
    costs = [each.tried(call, (1 - MARGIN) * firm, a_day) for each in occasions[:_TRIED_FOR_COST]]
    unprepared = firm_kw(_occasions(free, terms.window, call, _TRIED_FOR_OTHERS), call, terms.share)
    done(80)
    days, saving, kept_saving = _savings(free, ready)
    return Study(
        terms,
        firm_kw=(1 - MARGIN) * firm,
        unprepared_kw=(1 - MARGIN) * min(unprepared, firm),
        starts=np.array([occasion.start for occasion in occasions]),
        capacity_kw=(1 - MARGIN) * capacity_kw,
        baseline_kw=np.array([occasion.baseline_kw(call) for occasion in occasions]),
        by_asset_kw=(1 - MARGIN) * by_asset_kw.reshape(-1, len(ASSETS)),
        alternatives=_alternatives(site, ready, terms, firm),
        lost_work_cost=float(np.mean([each.lost_work_cost for each in costs])),
        other_cost=float(np.mean([each.other_cost for each in costs])),
        saving_a_day=saving / days,
        holding_cost_a_day=(saving - kept_saving) / days,
        days=days,
    )


def _call(site: Site, hours: float, notice_minutes: float) -> Call:
    """Rounded to whole slots, each way against the site."""
    slot = site.control.slot_seconds
    return Call(
        math.ceil(hours * HOUR / slot - 1e-9), math.floor(60 * notice_minutes / slot + 1e-9)
    )


def _committed(site: Site, terms: ProgrammeTerms | None) -> Site:
    """Keeping all that it can in hand, or with no terms nothing. A guessed room is not moved."""
    commitments: tuple[Commitment, ...] = ()
    if terms:
        times = dict(terms.window)
        hours = _call(site, terms.hours, 0.0).slots * site.control.slot_seconds / HOUR
        commitments = (Commitment.model_construct(**times, kw=_ALL_OF_IT_KW, hours=hours),)
    zones = (z if z.fitted else z.model_copy(update={"tolerance_c": 0.0}) for z in site.zones)
    signed = site.demand_response.model_copy(update={"commitment": commitments})
    site = site.model_copy(update={"demand_response": signed, "zones": tuple(zones)})
    return in_control(site, "lyapunov" if site.control.policy == "none" else site.control.policy)


def _callable_slots(site: Site, trace: Trace, window: TariffWindow, call: Call) -> list[int]:
    """Those in which an event can start, and stay within the programme's times if they allow it."""
    inside = np.array([may_be_called(site, window, start) for start in trace.starts.tolist()])
    counts = np.append(0, inside.cumsum())
    lasting = counts[call.slots :] - counts[: -call.slots]
    fitting = inside[: len(lasting)] & (lasting == lasting.max(initial=0))
    slots: list[int] = np.flatnonzero(fitting).tolist()
    return slots


def _occasions(
    runs: Sequence[SpellRun], window: TariffWindow, call: Call, most: int
) -> list[Occasion]:
    """In a shuffled order, of which any first few cover the hours of the day evenly."""
    by_hour: dict[int, list[Occasion]] = {}
    for run in runs:
        for slot in _callable_slots(run.site, run.spell.trace, window, call):
            if slot in run.spell.tried:
                occasion = Occasion(run, slot)
                by_hour.setdefault(run.site.local(occasion.start).hour, []).append(occasion)
    random = np.random.default_rng(0)
    placed = [
        ((place + random.random()) / len(alike), alike[number])
        for alike in by_hour.values()
        for place, number in enumerate(random.permutation(len(alike)).tolist())
    ]
    return [occasion for _, occasion in sorted(placed, key=lambda each: each[0])[:most]]


def _alternatives(
    site: Site, runs: Sequence[SpellRun], terms: ProgrammeTerms, firm: float
) -> tuple[Alternative, ...]:
    found, firms = [], {_call(site, terms.hours, terms.notice_minutes): firm}
    kept_hours = terms.hours
    for hours in sorted({*_OTHER_HOURS, terms.hours}):
        if hours > kept_hours and _lasts_beyond(site, kept_hours):
            kept_hours = max(_OTHER_HOURS)
            longer = _committed(site, terms._replace(hours=kept_hours))
            runs = [run_through(longer, run.spell) for run in runs]
        for notice_minutes in sorted({*_OTHER_NOTICES_MINUTES, terms.notice_minutes}):
            call = _call(site, hours, notice_minutes)
            if call not in firms:
                occasions = _occasions(runs, terms.window, call, _TRIED_FOR_OTHERS)
                firms[call] = firm_kw(occasions, call, terms.share) if occasions else 0.0
            found.append(Alternative(hours, notice_minutes, (1 - MARGIN) * firms[call]))
    return tuple(found)


def _lasts_beyond(site: Site, hours: float) -> bool:
    """Whether a longer commitment would keep more in the batteries."""
    return any(
        each.capacity_kwh - each.reserve_kwh > each.discharge_kw * hours for each in site.batteries
    )


def _savings(free: Sequence[SpellRun], ready: Sequence[SpellRun]) -> tuple[float, float, float]:
    """The days that count, and what each way saves over them. Demand charges go by their share."""

    def saving(run: SpellRun) -> float:
        idle, did, slots = (
            run.spell.idle,
            run.outcome,
            slice(run.spell.tried.start, run.spell.tried.stop),
        )
        demand = sum(idle.demand_cost.values()) - sum(did.demand_cost.values())
        months = len(run.spell.tried) * run.site.control.slot_seconds / (365 / 12 * DAY)
        usage = float((idle.usage_cost[slots] - did.usage_cost[slots]).sum())
        return usage + demand / len(idle.demand_cost) * months

    slots = sum(len(run.spell.tried) for run in free)
    days = slots * free[0].site.control.slot_seconds / DAY
    return days, sum(map(saving, free)), sum(map(saving, ready))
