"""Deadlines under a headroom that changes with the hour, and for jobs that do not fit side by side.

An hour with half the headroom counts as half an hour. A job that runs whole is given the latest
start at which it fits, from the last deadline backwards.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.jobs.work import Work, area
from edgectl.control.assets.jobs.workload import LEAST_KEPT
from edgectl.model.arrays import Flags, Floats, some, total

_MOST_PLACED = 300  # whole jobs, the least lax. So many are small beside the cluster.


class Headroom(NamedTuple):
    """The job power that each step leaves. The first step is the rest of this slot."""

    edges: Floats  # in hours from now
    kw: Floats


def under(work: Work, headroom: Headroom, usual_kw: float) -> tuple[Work, Flags]:
    """The work with its deadlines brought forward, and the whole jobs that must not start now.

    `usual_kw` is the headroom against which the deadlines are then to be held.
    """
    wanted_kw, lost = total(work.jobs.max_power_kw), np.zeros(len(work.jobs))
    barred = np.zeros(len(lost), bool)
    if wanted_kw <= (1 - LEAST_KEPT * some(work.waiting)) * headroom.kw[1:].min():
        return work, barred
    lacking = 1 - np.clip(headroom.kw / max(min(wanted_kw, usual_kw), 1e-9), 0.0, 1.0)
    lacking[0] = 0.0
    lost = np.interp(
        work.due_hours, headroom.edges, np.append(0.0, (lacking * np.diff(headroom.edges)).cumsum())
    )
    if some(work.waiting):
        rows = np.flatnonzero(work.waiting)
        rows = rows[work.laxity_hours[rows].argsort(kind="stable")[:_MOST_PLACED]]
        lost[rows], barred[rows] = _placed(work, rows.tolist(), headroom)
    return work.hurried(lost), barred


def _placed(work: Work, rows: list[int], headroom: Headroom) -> tuple[list[float], list[bool]]:
    edges, steps = headroom.edges.tolist(), len(headroom.kw)
    running_kw = work.running_kw(work.run_hours, headroom.edges)
    free: list[float] = (headroom.kw - running_kw).tolist()
    # A later step that is shared also keeps some room for jobs yet to arrive.
    kept: list[float] = (LEAST_KEPT * np.maximum(headroom.kw - running_kw, 0.0)).tolist()
    unshared = list(free)
    run, laxity = work.run_hours.tolist(), work.laxity_hours.tolist()
    limit, starts = work.jobs.max_power_kw.tolist(), {}

    def span(row: int, start: int) -> range:
        return range(start, min(bisect_left(edges, edges[start] + run[row] - 1e-9), steps))

    def fits(row: int, start: int) -> bool:
        needed_kw = limit[row] - 1e-6
        for step in span(row, start):
            shared = start > 0 and free[step] < unshared[step] - 1e-6
            if free[step] < needed_kw + kept[step] * shared:
                return False
        return True

    def take(row: int, start: int, sign: float = 1.0) -> None:
        for step in span(row, start):
            free[step] -= sign * limit[row]

    lost = dict.fromkeys(rows, 0.0)
    for row in sorted(rows, key=lambda row: -laxity[row] - run[row]):
        if (last := bisect_right(edges, laxity[row] + 1e-7) - 1) < steps:
            starts[row] = start = next((s for s in range(last, 0, -1) if fits(row, s)), 0)
            lost[row] = laxity[row] - edges[start] if start < last else 0.0
            take(row, start)
    barred, spare_kwh = [], _spare_kwh(work, headroom, running_kw)
    for row in rows:  # An early start must leave the others their places.
        start = starts.get(row, steps)
        if 0 < start < steps:
            take(row, start, -1.0)
        barred.append(start > 0 and not fits(row, 0))
        if spare_kwh and not barred[-1]:
            hours, kwh = spare_kwh
            left_kwh = kwh - limit[row] * np.minimum(hours, edges[span(row, 0).stop])
            barred[-1] = start > 0 and some((left_kwh < -1e-6) & (hours < laxity[row] + run[row]))
            spare_kwh = hours, kwh if barred[-1] else left_kwh
        if 0 < start < steps:
            take(row, start)
    return list(lost.values()), barred


def _spare_kwh(work: Work, headroom: Headroom, running_kw: Floats) -> tuple[Floats, Floats] | None:
    """At each deadline of a job that can be interrupted, what those jobs leave of the headroom."""
    if not some(among := ~work.waiting & (work.started_kw == 0)):
        return None
    due, limit = work.due_hours[among], work.jobs.max_power_kw[among]
    due_kwh = np.interp(due, *area(work.laxity_hours[among], due, limit))
    free_kwh = (np.maximum(headroom.kw - running_kw, 0.0) * np.diff(headroom.edges)).cumsum()
    seen = due <= headroom.edges[-1]
    return due[seen], (np.interp(due, headroom.edges, np.append(0.0, free_kwh)) - due_kwh)[seen]
