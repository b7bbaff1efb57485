"""The jobs in a plan. Alike jobs are planned as one, so the program stays small however many.

Jobs that end in the same step and need the same number of whole steps can follow any plan made for
their sum.
"""

from dataclasses import dataclass

import numpy as np

from edgectl.control.batteries.work import Work
from edgectl.control.policies.lookahead.formulation import DEADLINE_PENALTY, Formulation
from edgectl.model.arrays import Flags, Floats, Indices

_SOONER = 1e-3  # per MWh and hour: of two equal prices the earlier is the safer


def _grouped(first: Indices, second: Indices) -> tuple[Indices, int]:
    keys, group = np.unique(first * (int(second.max(initial=0)) + 1) + second, return_inverse=True)
    return group, len(keys)


def _sum_by(group: Indices, count: int, table: Floats) -> Floats:
    width = table.shape[1]
    cells = (group[:, None] * width + np.arange(width)).ravel()
    return np.bincount(cells, table.ravel(), count * width).reshape(count, width)


def _overlap(ends: Floats, edges: Floats) -> Floats:
    """For each of `ends`, the share of each step that lies before it."""
    return np.clip((ends[:, None] - edges[:-1]) / np.diff(edges), 0.0, 1.0)


def fixed_kw(work: Work, among: Flags, edges: Floats) -> Floats:
    """The power of jobs that run from now to their end. `edges` are hours from now."""
    return work.jobs.max_power_kw[among] @ _overlap(work.run_hours[among], edges)


@dataclass(frozen=True, slots=True)
class Divisible:
    """Jobs that may run at any power, and the columns of their groups' first step."""

    members: Flags
    group: Indices
    first: Indices

    def powers(self, work: Work, solution: Floats) -> Floats:
        low, high = work.floor_kw[self.members], work.ceiling_kw[self.members]
        count = len(self.first)
        spare = solution[self.first] - np.bincount(self.group, low, count)
        part = spare / np.maximum(np.bincount(self.group, high - low, count), 1e-9)
        part = np.where(part < 1e-7, 0.0, np.minimum(part, 1.0))
        return low + part[self.group] * (high - low)


def add_divisible(
    site: Formulation,
    sums: Indices,
    work: Work,
    members: Flags,
    edges: Floats,
    later_per_mwh: Floats,
) -> Divisible:
    """`later_per_mwh` is, for each job, the price of work left for after the horizon."""
    due, limit = work.due_hours[members], work.jobs.max_power_kw[members]
    left_kwh = work.jobs.remaining_kwh[members]
    beyond_hours = np.maximum(due - edges[-1], 0.0)
    group, count = _grouped(
        edges.searchsorted(due - 1e-9) + np.log2(1 + beyond_hours).astype(np.intp),
        edges.searchsorted(work.run_hours[members]),
    )
    most_kw = _sum_by(group, count, limit[:, None] * _overlap(due, edges))
    # The first step's bounds are the jobs' own, as means over the step.
    most_kw[:, 0] = np.bincount(
        group, np.minimum(work.ceiling_kw[members], left_kwh / edges[1]), count
    )
    usable = most_kw > 0
    usable[:, 0] = True
    job, step = np.nonzero(usable)
    least_kw = np.zeros(len(job))
    floor_kw = np.minimum(work.floor_kw[members], left_kwh / edges[1])
    least_kw[step == 0] = np.bincount(group, floor_kw, count)
    energy_kwh = np.bincount(group, left_kwh, count)
    running, done = site.add_work(
        sums, energy_kwh, job, step, (least_kw, most_kw[usable]), _SOONER * edges[step]
    )
    beyond_kwh = np.bincount(group, np.minimum(limit * beyond_hours, left_kwh), count)
    value = np.bincount(group, later_per_mwh[members] * left_kwh, count) / np.maximum(
        energy_kwh, 1e-9
    )
    some = beyond_kwh > 0
    site.program.add(
        done[some], site.program.columns(int(some.sum()), 0.0, beyond_kwh[some], value[some]), 1.0
    )
    return Divisible(members, group, running[step == 0])


@dataclass(frozen=True, slots=True)
class Whole:
    """Jobs that run whole, and for each group the columns of the share that starts in each step."""

    members: Flags
    group: Indices
    option_group: Indices
    option_step: Indices
    options: Indices

    def start_steps(self, work: Work, solution: Floats) -> Indices:
        """The members of a group take its starts in turn, the least lax first."""
        limit, laxity = work.jobs.max_power_kw[self.members], work.laxity_hours[self.members]
        order = np.lexsort((laxity, self.group))
        share = (limit / np.bincount(self.group, limit)[self.group])[order]
        place = solution[self.options].cumsum().searchsorted(share.cumsum() - share / 2)
        steps = np.empty(len(order), np.intp)
        steps[order] = self.option_step[np.minimum(place, len(self.options) - 1)]
        return steps


def add_whole(
    site: Formulation,
    sums: Indices,
    work: Work,
    members: Flags,
    edges: Floats,
    later_per_mwh: float,
) -> Whole:
    limit, run = work.jobs.max_power_kw[members], work.run_hours[members]
    last = np.minimum(edges.searchsorted(work.laxity_hours[members] + 1e-9) - 1, len(edges) - 2)
    group, count = _grouped(last, edges.searchsorted(run))
    power_kw = np.bincount(group, limit, count)
    length = np.bincount(group, limit * run, count) / power_kw
    latest = np.zeros(count, np.intp)
    latest[group] = last
    which, start = np.nonzero(np.arange(len(edges) - 1) <= latest[:, None])
    ends = edges[start] + length[which]
    profile = (_overlap(ends, edges) - _overlap(edges[start], edges)) * power_kw[which, None]
    beyond = (
        np.maximum(ends - edges[-1], 0.0) * later_per_mwh + _SOONER * edges[start] * length[which]
    )
    program = site.program
    options = program.columns(len(which), 0.0, 1.0, beyond * power_kw[which])
    program.add(program.rows(count, 1.0, 1.0)[which], options, 1.0)
    option, step = np.nonzero(profile > 1e-9)
    program.add(sums[step], options[option], -profile[option, step])
    return Whole(members, group, which, start, options)


def add_arrivals(
    site: Formulation, sums: Indices, arrivals_kw: Floats, window_hours: float, later_per_mwh: float
) -> None:
    """Jobs yet to come, as a backlog that fills at their usual rate and holds their usual wait."""
    program, hours = site.program, site.steps.hours
    count = len(hours)
    inflow_kwh = arrivals_kw * hours
    inflow_kwh[0] = 0.0
    owed = np.zeros(count)
    owed[-1] = later_per_mwh
    running = program.columns(count, 0.0, _CATCH_UP * arrivals_kw)
    backlog = program.columns(count, 0.0, arrivals_kw * window_hours / 2, owed)
    kept = program.rows(count, inflow_kwh, inflow_kwh)
    program.add(kept, backlog, 1.0)
    program.add(kept[1:], backlog[:-1], -1.0)
    program.add(kept, running, hours)
    program.add(sums, running, -1.0)
    if site.elastic:
        program.add(kept, program.columns(count, 0.0, np.inf, DEADLINE_PENALTY / 100), 1.0)


_CATCH_UP = 3.0  # how much faster than they arrive such jobs can be run
