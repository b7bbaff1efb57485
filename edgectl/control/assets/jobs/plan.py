"""The jobs in a plan. Alike jobs are planned as one, so the program stays small however many.

Jobs that end in the same step and need the same number of whole steps can follow any plan made for
their sum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.contract import Schedule
from edgectl.control.assets.jobs.work import Work
from edgectl.control.lp.site import DEADLINE_PENALTY, SiteProgram
from edgectl.model.arrays import Flags, Floats, Indices, some, total, within
from edgectl.model.times import HOUR

_CATCH_UP = 4.0  # how much faster than they arrive the jobs yet to come can be run
_DOUBT = 0.05
_BESIDE_PER_MWH = 1e-3  # so that the cluster is filled first
_USUAL_WAIT = 0.75  # of their windows


class Terms(NamedTuple):
    """What the jobs' columns need to know of the plan."""

    program: SiteProgram
    sums: Indices  # the rows that add up each step's job power
    edges: Floats  # in hours from now
    later_per_mwh: float  # for work left until after the horizon, where no queue sets its price


def plan_work(program: SiteProgram, work: Work) -> Callable[[Floats], Schedule]:
    """The schedule has only the first step."""
    horizon, with_cooling = program.horizon, program.kw_per_job_kw
    hours = (horizon.edges - horizon.edges[0]) / HOUR
    pressed = (work.laxity_hours <= 0) | (work.jobs.max_power_kw <= 0) | work.jobs.contended
    free, waiting = ~(pressed | work.waiting), ~pressed & work.waiting
    sums = add_job_sums(program, fixed_kw(work, pressed, hours))
    terms = Terms(program, sums, hours, with_cooling * horizon.end_prices.quantile(0.5))
    later_per_mwh = with_cooling * horizon.end_prices.quantiles(work.urgency)
    divisible = add_divisible(terms, work, free, later_per_mwh) if some(free) else None
    whole = add_whole(terms, work, waiting) if some(waiting) else None
    if horizon.arrivals_kw:
        add_arrivals(terms, work, horizon.arrivals_kw, horizon.arrival_window_hours)

    def read(solution: Floats) -> Schedule:
        jobs_kw, start_at = work.ceiling_kw * pressed, np.full(len(pressed), np.nan)
        if divisible:
            jobs_kw[free] = divisible.powers(solution)
        if whole:
            starts = whole.start_steps(work, solution)
            jobs_kw[waiting] = work.ceiling_kw[waiting] * (starts == 0)
            start_at[waiting] = horizon.edges[starts]
        return Schedule(jobs_kw[None], start_at)

    return read


def add_job_sums(program: SiteProgram, fixed_kw: Floats | float) -> Indices:
    """Rows in which each step's job columns, entered with −1, add up to the cluster's power."""
    count = len(program.jobs)
    sums = program.rows(count, fixed_kw, fixed_kw, program.cost_per_kw * program.kw_per_job_kw)
    program.add(sums, program.jobs, 1.0)
    if program.elastic:
        # For what must run and does not fit. It is dearer than leaving a job unfinished.
        per_kw = 2 * DEADLINE_PENALTY * program.horizon.hours
        program.add(sums, program.columns(count, 0.0, np.inf, per_kw), 1.0)
    return sums


def add_work(
    program: SiteProgram,
    sums: Indices,
    energy_kwh: Floats,
    job: Indices,
    step: Indices,
    range_kw: tuple[Floats | float, Floats],
    per_mwh: Floats | float = 0.0,
) -> tuple[Indices, Indices]:
    """A column for each pair of `job` and `step`, and a row for each job's energy."""
    hours = program.horizon.hours[step]
    running = program.columns(len(job), *range_kw, per_mwh * hours)
    done = program.rows(len(energy_kwh), energy_kwh, energy_kwh)
    program.add(done[job], running, hours)
    program.add(sums[step], running, -1.0)
    if program.elastic:
        program.add(done, program.columns(len(done), 0.0, np.inf, DEADLINE_PENALTY), 1.0)
    return running, done


def _grouped(first: Indices, second: Indices) -> tuple[Indices, int]:
    keys = first * (int(second.max(initial=0)) + 1) + second
    numbers = (np.bincount(keys) > 0).cumsum()
    return numbers[keys] - 1, int(numbers[-1]) if len(keys) else 0


def _sums(group: Indices, count: int, values: Floats) -> Floats:
    return np.bincount(group, values, count).astype(np.float64, copy=False)


def _overlap(ends: Floats, edges: Floats) -> Floats:
    """For each of `ends`, the share of each step that lies before it."""
    return within((ends[:, None] - edges[:-1]) / (edges[1:] - edges[:-1]), 0.0, 1.0)


def fixed_kw(work: Work, among: Flags, edges: Floats) -> Floats | float:
    """The power of jobs that run from now to their end."""
    if not some(among):
        return 0.0
    return work.jobs.max_power_kw[among] @ _overlap(work.expected_hours[among], edges)


class Divisible(NamedTuple):
    """Jobs that may run at any power, and the columns of their groups' first step."""

    group: Indices
    first: Indices
    floor_kw: Floats
    ceiling_kw: Floats
    group_floor_kw: Floats
    group_ceiling_kw: Floats

    def powers(self, solution: Floats) -> Floats:
        width = np.maximum(self.group_ceiling_kw - self.group_floor_kw, 1e-9)
        part = within((solution[self.first] - self.group_floor_kw) / width, 0.0, 1.0).round(9)
        return self.floor_kw + part[self.group] * (self.ceiling_kw - self.floor_kw)


def add_divisible(terms: Terms, work: Work, members: Flags, later_per_mwh: Floats) -> Divisible:
    """`later_per_mwh` is, for each job, the price of work left for after the horizon."""
    edges, program = terms.edges, terms.program
    due, limit = work.due_hours[members], work.jobs.max_power_kw[members]
    left_kwh, steps = work.jobs.remaining_kwh[members], len(edges) - 1
    beyond_hours = np.maximum(due - edges[-1], 0.0)
    group, count = _grouped(
        edges.searchsorted(due - 1e-9) + np.log2(1 + beyond_hours).astype(np.intp),
        edges.searchsorted(work.run_hours[members]),
    )
    cells = (group[:, None] * steps + np.arange(steps)).ravel()
    each_kw = (limit[:, None] * _overlap(due, edges)).ravel()
    most_kw = _sums(cells, count * steps, each_kw).reshape(count, steps)
    most_kw[:, 0] += 1e-9  # every group has a column in the first step
    job, step = np.nonzero(most_kw)
    now = step == 0

    # In the first step the bounds are the jobs' own, as means over the step.
    floor, ceiling = work.floor_kw[members], work.ceiling_kw[members]
    finishing = work.finishing_kw[members]
    low_kw, high_kw = np.zeros(len(job)), most_kw[job, step]
    low_kw[now] = _sums(group, count, np.minimum(floor, finishing))
    high_kw[now] = _sums(group, count, np.minimum(ceiling, finishing))
    energy_kwh = _sums(group, count, left_kwh)
    waited = program.horizon.waiting_cost * edges
    running, done = add_work(
        program, terms.sums, energy_kwh, job, step, (low_kw, high_kw), waited[step]
    )
    if some(beyond_hours):
        beyond_kwh = _sums(group, count, np.minimum(limit * beyond_hours, left_kwh))
        price = _sums(group, count, later_per_mwh[members] * left_kwh) / energy_kwh
        program.add(done, program.columns(count, 0.0, beyond_kwh, price + waited[-1]), 1.0)
    return Divisible(group, running[now], floor, ceiling, low_kw[now], high_kw[now])


class Whole(NamedTuple):
    """Jobs that run whole, and for each group the columns of the share that starts in each step."""

    members: Flags
    group: Indices
    option_step: Indices
    options: Indices

    def start_steps(self, work: Work, solution: Floats) -> Indices:
        """The members of a group take its starts in turn, the least lax first."""
        limit, laxity = work.jobs.max_power_kw[self.members], work.laxity_hours[self.members]
        order = np.lexsort((laxity, self.group))
        share = (limit / np.bincount(self.group, limit)[self.group])[order]
        taken = np.maximum(solution[self.options], 0.0).cumsum()
        place = taken.searchsorted(share.cumsum() - share / 2)
        steps = np.empty(len(order), np.intp)
        steps[order] = self.option_step[np.minimum(place, len(self.options) - 1)]
        return steps


def add_whole(terms: Terms, work: Work, members: Flags) -> Whole:
    edges, program = terms.edges, terms.program
    limit, run = work.jobs.max_power_kw[members], work.expected_hours[members]
    last = np.minimum(edges.searchsorted(work.laxity_hours[members] + 1e-7) - 1, len(edges) - 2)
    group, count = _grouped(last, edges.searchsorted(run))
    power_kw = _sums(group, count, limit)
    length = _sums(group, count, limit * run) / power_kw
    latest = np.zeros(count, np.intp)
    latest[group] = last
    which, start = np.nonzero(np.arange(len(edges) - 1) <= latest[:, None])
    ends = edges[start] + length[which]
    profile = (_overlap(ends, edges) - _overlap(edges[start], edges)) * power_kw[which, None]
    # It cannot pick its hours after the horizon, and what it would wait for there is only a guess.
    later = np.array(program.horizon.end_prices.per_mwh)
    later_per_mwh = program.kw_per_job_kw * (later.mean() + _DOUBT * np.abs(later).mean())
    beyond = np.maximum(ends - edges[-1], 0.0) * later_per_mwh
    waited = program.horizon.waiting_cost * edges[start] * length[which]
    options = program.columns(len(which), 0.0, 1.0, (beyond + waited) * power_kw[which])
    program.add(program.rows(count, 1.0, 1.0)[which], options, 1.0)
    option, step = np.nonzero(profile > 1e-9)
    program.add(terms.sums[step], options[option], -profile[option, step])
    return Whole(members, group, start, options)


def add_arrivals(terms: Terms, work: Work, arrivals_kw: float, window_hours: float) -> None:
    """Jobs yet to come, as a backlog that fills at their usual rate and holds their usual wait.

    Long jobs bring their work slowly, so that rate is reached only as those that run whole end.
    A guess takes no room in the cluster from the whole jobs that are known to wait.
    """
    program, hours = terms.program, terms.program.horizon.hours[1:]
    count = len(hours)
    owed = np.zeros(count)
    owed[-1] = terms.later_per_mwh
    running = program.columns(count, 0.0, _CATCH_UP * arrivals_kw)
    backlog = program.columns(count, 0.0, arrivals_kw * window_hours * _USUAL_WAIT, owed)
    started_kw = work.running_kw(work.expected_hours, terms.edges)[1:]
    inflow_kwh = np.maximum(arrivals_kw - started_kw, 0.0) * hours
    kept = program.rows(count, inflow_kwh, inflow_kwh)
    program.add(kept, backlog, 1.0)
    program.add(kept[1:], backlog[:-1], -1.0)
    program.add(kept, running, hours)
    program.add(terms.sums[1:], running, -1.0)
    if waiting_kw := total(work.jobs.max_power_kw[work.waiting]):
        beside = program.columns(count, 0.0, waiting_kw, _BESIDE_PER_MWH * hours)
        program.add(kept, beside, hours)
        program.add(program.balance[1:], beside, -program.kw_per_job_kw)
    if program.elastic:
        program.add(kept, program.columns(count, 0.0, np.inf, DEADLINE_PENALTY / 100), 1.0)
