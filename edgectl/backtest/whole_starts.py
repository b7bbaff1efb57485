"""The starts of the jobs that run whole, in the optimum's linear program.

A column for every start of every job would not fit in memory. So alike jobs are taken as one, each
begins with two starts, and another is added only when the solution's prices show that it pays.
"""

import numpy as np

from edgectl.control.lp.program import MoreColumns
from edgectl.control.lp.site import DEADLINE_PENALTY, SiteProgram
from edgectl.model.arrays import Floats, Indices
from edgectl.model.trace import JobList

_GAIN_PER_MWH = 1e-4  # the least for which a start is added


def spread(counts: Indices) -> tuple[Indices, Indices]:
    """Each index as often as its count, and beside it 0, 1, 2 and so on."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - np.repeat(counts.cumsum() - counts, counts)


class WholeStarts:
    """`arrival` and `windows` are in slots, for each job of the list."""

    def __init__(
        self, program: SiteProgram, sums: Indices, jobs: JobList, arrival: Indices, windows: Indices
    ) -> None:
        self._sums = sums
        self._jobs = rows = np.flatnonzero(~jobs.interruptible)
        hours, power_kw = float(program.horizon.hours[0]), jobs.max_power_kw[rows]
        length = jobs.energy_kwh[rows] / np.maximum(power_kw, 1e-9) / hours
        self._job_kw = power_kw * np.minimum(length, 1.0)  # a shorter one is spread over its slot
        keys = np.column_stack(
            (arrival[rows], windows[rows], length.clip(1, windows[rows]).round(9))
        )
        keys, self._group = np.unique(keys, axis=0, return_inverse=True)
        self._arrival, self._length = keys[:, 0].astype(np.intp), keys[:, 2]
        self._slots = np.ceil(self._length).astype(np.intp)
        self._most_delay = keys[:, 1].astype(np.intp) - self._slots
        self._power_kw = np.bincount(self._group, self._job_kw, len(keys))

        self._once = program.rows(len(keys), 1.0, 1.0)
        lateness = DEADLINE_PENALTY * self._power_kw * self._length * hours
        program.add(self._once, program.columns(len(keys), 0.0, 1.0, lateness), 1.0)
        self._added: list[tuple[Indices, Indices, Indices]] = []  # columns, groups and starts
        cheapest = self._cheapest(program.cost_per_kw)[0]
        moved = np.flatnonzero(cheapest != self._arrival)
        for groups, starts in ((np.arange(len(keys)), self._arrival), (moved, cheapest[moved])):
            columns, more = program.columns(len(groups), 0.0, np.inf), self._entries(groups, starts)
            program.add(more.rows, columns[more.column], more.values)
            self._added.append((columns, groups, starts))

    def more(self, duals: Floats, width: int) -> MoreColumns:
        """The best start of each group for which that is new. `width` counts the columns so far."""
        starts, costs = self._cheapest(duals[self._sums])
        gain = (duals[self._once] - costs) / (self._power_kw * self._length)
        new = gain > _GAIN_PER_MWH
        for _, groups, known in self._added:
            new[groups[known == starts[groups]]] = False
        groups = np.flatnonzero(new)
        self._added.append((width + np.arange(len(groups)), groups, starts[groups]))
        return self._entries(groups, starts[groups])

    def runs(self, solution: Floats) -> tuple[Indices, Indices, Floats]:
        """The slot, the job and the power, for each slot of each start that is used."""
        columns, groups, starts = (np.concatenate(each) for each in zip(*self._added, strict=True))
        used = solution[columns] > 1e-9
        shares, groups, starts = solution[columns][used], groups[used], starts[used]
        sizes = np.bincount(self._group, minlength=len(self._length))
        option, member = spread(sizes[groups])
        job = self._group.argsort(kind="stable")[(sizes.cumsum() - sizes)[groups[option]] + member]
        run, step = spread(self._slots[groups[option]])
        option, job = option[run], job[run]
        part = np.minimum(self._length[groups[option]] - step, 1.0)
        return starts[option] + step, self._jobs[job], shares[option] * self._job_kw[job] * part

    def _cheapest(self, per_kw: Floats) -> tuple[Indices, Floats]:
        """Each group's earliest cheapest start, and what it costs."""
        edges, paid = np.arange(len(per_kw) + 1), np.append(0.0, per_kw.cumsum())
        best, least = self._arrival.copy(), np.full(len(self._arrival), np.inf)
        for delay in range(int(self._most_delay.max(initial=0)) + 1):
            groups = np.flatnonzero(self._most_delay >= delay)
            start = self._arrival[groups] + delay
            cost = np.interp(start + self._length[groups], edges, paid) - paid[start]
            better = cost < least[groups] - 1e-7
            best[groups[better]], least[groups[better]] = start[better], cost[better]
        return best, least * self._power_kw

    def _entries(self, groups: Indices, starts: Indices) -> MoreColumns:
        column, step = spread(self._slots[groups])
        group = groups[column]
        power_kw = self._power_kw[group] * np.minimum(self._length[group] - step, 1.0)
        return MoreColumns(
            len(groups),
            np.concatenate((np.arange(len(groups)), column)),
            np.concatenate((self._once[groups], self._sums[starts[column] + step])),
            np.concatenate((np.ones(len(groups)), -power_kw)),
        )
