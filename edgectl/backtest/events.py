"""Demand-response events in a replay: what the decision is told of them, and what each came to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.safety.events import felt_until, level_kw, with_limits
from edgectl.model import replace
from edgectl.model.arrays import Floats
from edgectl.model.snapshot import Event, Snapshot
from edgectl.model.times import DAY, HOUR
from edgectl.model.trace import CalledEvent, Outcome, Trace

CLOSE_KW = 0.01


def slots_of(event: Event, starts: Floats) -> slice:
    return slice(*starts.searchsorted((event.start - 1e-3, event.end - 1e-3)).tolist())


class ReplayedEvents:
    """`baseline_kw` is the import with no control in each slot."""

    def __init__(self, called: Sequence[CalledEvent], baseline_kw: Floats, starts: Floats) -> None:
        self._baseline_kw, self._events = baseline_kw, []
        for each in called:
            highest_kw = float(baseline_kw[slots_of(each.event, starts)].max(initial=0.0))
            self._events.append(replace(each.event, highest_baseline_kw=highest_kw))
        self._announced = np.array([each.announced for each in called])
        self._ends = np.array([each.event.end for each in called])

    def seen(self, snapshot: Snapshot, site: Site, slot: int) -> Snapshot:
        now = snapshot.time
        heard = np.flatnonzero((self._announced <= now) & (now < self._ends + 8 * DAY)).tolist()
        events = tuple(e for n in heard if now < felt_until(e := self._events[n], site))
        return with_limits(replace(snapshot, events=events), site, float(self._baseline_kw[slot]))


class EventResult(NamedTuple):
    """Against the site with no control."""

    event: Event
    asked_kwh: float
    shed_kwh: float
    not_shed_kwh: float  # imported above the event's limit
    least_shed_kw: float  # in any of its slots
    lost_work_cost: float
    rebound_kw: float  # the most by which import lay above no control, for as long again afterwards


def event_results(site: Site, trace: Trace, idle: Outcome, run: Outcome) -> list[EventResult]:
    hours, results = site.control.slot_seconds / HOUR, []
    for called in trace.events:
        slots = slots_of(called.event, trace.starts)
        if slots.start == slots.stop:
            continue  # before --since
        baseline_kw, import_kw = idle.grid_kw[slots], run.grid_kw[slots]
        limit_kw = np.array([level_kw(called.event, kw) for kw in baseline_kw.tolist()])
        after = slice(slots.stop, 2 * slots.stop - slots.start)
        result = EventResult(
            called.event,
            asked_kwh=float(np.maximum(baseline_kw - limit_kw, 0.0).sum()) * hours,
            shed_kwh=float((baseline_kw - import_kw).sum()) * hours,
            not_shed_kwh=float(np.maximum(import_kw - limit_kw - CLOSE_KW, 0.0).sum()) * hours,
            least_shed_kw=float((baseline_kw - import_kw).min()),
            lost_work_cost=float(run.lost_work_cost[slots].sum()),
            rebound_kw=float((run.grid_kw[after] - idle.grid_kw[after]).max(initial=0.0)),
        )
        results.append(result)
    return results
