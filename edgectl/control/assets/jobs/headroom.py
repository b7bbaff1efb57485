"""Deadlines under a headroom that changes with the hour, and for jobs that do not fit side by side.

An hour with half the headroom counts as half an hour. A job that runs whole is given the latest
start at which it fits, from the last deadline backwards.
"""

from bisect import bisect_left, bisect_right
from itertools import compress
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.jobs.work import Work, area
from edgectl.model.arrays import Flags, Floats, some, total

LEAST_KEPT = 0.3  # of the power that long jobs leave: the least kept for jobs yet to arrive
_MOST_PLACED = 300  # whole jobs, the least lax. So many are small beside the cluster.


class Headroom(NamedTuple):
    """The job power that each step leaves. The first step is the rest of this slot."""

    edges: Floats  # in hours from now
    kw: Floats


def under(work: Work, headroom: Headroom, usual_kw: float) -> tuple[Work, "Bookings | None"]:
    """The work with its deadlines brought forward, and the places of the whole jobs that wait.

    `usual_kw` is the headroom against which the deadlines are then to be held.
    """
    wanted_kw = total(work.jobs.max_power_kw)
    if wanted_kw <= (1 - LEAST_KEPT * some(work.waiting)) * headroom.kw[1:].min():
        return work, None
    lacking = 1 - np.clip(headroom.kw / max(min(wanted_kw, usual_kw), 1e-9), 0.0, 1.0)
    lacking[0] = 0.0
    lost = np.interp(
        work.due_hours, headroom.edges, np.append(0.0, (lacking * np.diff(headroom.edges)).cumsum())
    )
    if not some(work.waiting):
        return work.hurried(lost), None
    bookings = Bookings(work, headroom)
    for row, hours in bookings.lost_hours.items():
        lost[row] = hours
    return work.hurried(lost), bookings


class Bookings:
    """Each waiting job at the last start where it fits, if every job runs for all that it declared.

    A later step that jobs share also keeps some room for jobs yet to arrive.
    """

    def __init__(self, work: Work, headroom: Headroom) -> None:
        running_kw = work.running_kw(work.run_hours, headroom.edges)
        self._spare = _spare_kwh(work, headroom, running_kw)
        self._edges: list[float] = headroom.edges.tolist()
        self._unbooked: list[float] = (headroom.kw - running_kw).tolist()
        self._kept: list[float] = (
            LEAST_KEPT * np.maximum(headroom.kw - work.lasting_kw, 0.0)
        ).tolist()
        self._free = list(self._unbooked)
        self._run, self._laxity = work.run_hours.tolist(), work.laxity_hours.tolist()
        self._power = work.jobs.max_power_kw.tolist()
        rows = np.flatnonzero(work.waiting)
        self._rows = rows[work.laxity_hours[rows].argsort(kind="stable")[:_MOST_PLACED]].tolist()
        self._contended = work.jobs.contended
        self._starts: dict[int, int] = {}
        self.lost_hours = dict.fromkeys(self._rows, 0.0)
        for row in sorted(self._rows, key=lambda row: -self._laxity[row] - self._run[row]):
            self._book(row)

    def in_the_way(self, starting: Flags) -> Flags:
        """Those of the jobs that are to start now which would take a place that another has booked.

        To hold one whose place other work would take frees nothing.
        """
        found, room_kw, starters = np.zeros(len(starting), bool), self._unbooked[0], []
        for row in self._rows:
            if starting[row] and self._power[row] <= room_kw + 1e-6:
                starters.append(row)
                room_kw -= self._power[row]
        # One that is held keeps its own booking, which the others may then be in the way of.
        while held := self._harmful(starters):
            found[held] = True
            starters = [row for row in starters if not found[row]]
        return found

    def _harmful(self, starters: list[int]) -> list[int]:
        free, spare, held = list(self._free), self._spare, []
        for row in starters:
            if row in self._starts:
                self._take(free, row, self._starts[row], -1.0)
        booked = [
            kw < unbooked_kw - 1e-6 for kw, unbooked_kw in zip(free, self._unbooked, strict=True)
        ]
        for row in starters:
            span, power_kw = self._span(row, 0), self._power[row]
            harms = min(compress(free[span], booked[span]), default=np.inf) < power_kw - 1e-6
            left = spare and (
                spare[0],
                spare[1] - power_kw * np.minimum(spare[0], self._edges[span.stop]),
            )
            if left:
                harms |= some((left[1] < -1e-6) & (left[0] < self._laxity[row] + self._run[row]))
            if harms and self._starts.get(row) != 0 and not self._contended[row]:
                held.append(row)
            else:
                self._take(free, row, 0)
                spare = left
        return held

    def _book(self, row: int) -> None:
        last = bisect_right(self._edges, self._laxity[row] + 1e-7) - 1
        if last < len(self._free):
            start = next((step for step in range(last, 0, -1) if self._fits(row, step)), 0)
            self._starts[row] = start
            self.lost_hours[row] = self._laxity[row] - self._edges[start] if start < last else 0.0
            self._take(self._free, row, start)

    def _fits(self, row: int, start: int) -> bool:
        span, needed_kw = self._span(row, start), self._power[row] - 1e-6
        steps = zip(self._free[span], self._unbooked[span], self._kept[span], strict=True)
        return all(
            free_kw >= needed_kw + kept_kw * (free_kw < unbooked_kw - 1e-6)
            for free_kw, unbooked_kw, kept_kw in steps
        )

    def _span(self, row: int, start: int) -> slice:
        end = bisect_left(self._edges, self._edges[start] + self._run[row] - 1e-9)
        return slice(start, min(end, len(self._free)))

    def _take(self, free: list[float], row: int, start: int, sign: float = 1.0) -> None:
        span, power_kw = self._span(row, start), sign * self._power[row]
        free[span] = [kw - power_kw for kw in free[span]]


def _spare_kwh(work: Work, headroom: Headroom, running_kw: Floats) -> tuple[Floats, Floats] | None:
    """At each deadline of a job that can be interrupted, what those jobs leave of the headroom."""
    if not some(among := ~work.waiting & (work.started_kw == 0)):
        return None
    due, limit = work.due_hours[among], work.jobs.max_power_kw[among]
    due_kwh = np.interp(due, *area(work.laxity_hours[among], due, limit))
    free_kwh = (np.maximum(headroom.kw - running_kw, 0.0) * np.diff(headroom.edges)).cumsum()
    seen = due <= headroom.edges[-1]
    return due[seen], (np.interp(due, headroom.edges, np.append(0.0, free_kwh)) - due_kwh)[seen]
