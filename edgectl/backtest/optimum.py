"""The cheapest operation with the whole trace known in advance, as one linear program.

A job that runs whole may be a mix of its start times, and a room may move at any rate. So it is a
close bound, and not always a schedule.
"""

import math

import numpy as np

from edgectl.backtest.backlog import slot_of
from edgectl.backtest.bill import edges_of, export_prices, intervals_of, prices_paid, swings_kw
from edgectl.backtest.plant import plant_of, settle
from edgectl.backtest.power_caps import plan_groups
from edgectl.backtest.whole_starts import WholeStarts, spread
from edgectl.config.site import Site
from edgectl.control.assets.jobs.plan import add_job_sums, add_work
from edgectl.control.assets.solar.supply import plan_solar
from edgectl.control.lp.program import Unsolved
from edgectl.control.lp.site import SITE_PENALTY, Horizon, SiteProgram
from edgectl.control.safety.limits import site_limit_kw
from edgectl.control.tariff.rates import Charge, tariff_of
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceDistribution
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Operation, Outcome, Trace
from edgectl.system.errors import InputError

MOST_JOB_SLOTS = 20_000_000
_ROUNDING_KW = 1e-5


def run_optimum(site: Site, trace: Trace, jobs: JobList) -> Outcome:
    """`jobs` has been through `align_jobs`."""
    try:
        operation = _solve(site, trace, jobs, elastic=False)
    except Unsolved:
        operation = _solve(site, trace, jobs, elastic=True)
    return settle(site, trace, jobs, "optimum", operation)


def _solve(site: Site, trace: Trace, jobs: JobList, elastic: bool) -> Operation:
    count, hours, plant = len(trace.starts), site.control.slot_seconds / HOUR, plant_of(site, trace)
    horizon = Horizon(
        edges_of(site, trace),
        np.full(count, hours),
        prices_paid(site, trace),
        trace.load_kw,
        trace.solar_kw,
        more_load_kw=trace.load_kw,
        more_ambient_c=trace.ambient_c,
        end_prices=PriceDistribution([0.0]),
    )
    program, tariff = SiteProgram(horizon, elastic), tariff_of(site)
    solar = plan_solar(program)
    program.add_cluster(*_cluster_range_kw(site, trace, jobs, elastic))
    rooms = plant.rooms._replace(rate_c_per_hour=np.full(len(site.zones), np.inf))
    cooling, charging = rooms.plan(program), plant.batteries.plan(program)
    shedding = plan_groups(program, site, trace)

    arrival = slot_of(site, trace, jobs.arrival)
    windows = slot_of(site, trace, jobs.deadline) - arrival
    # A job that cannot be on time runs on past its deadline, as it would with no control.
    needed = np.ceil(jobs.energy_kwh / np.maximum(jobs.max_power_kw, 1e-9) / hours - 1e-9)
    windows = np.minimum(np.maximum(windows, needed), count - arrival).astype(np.intp)
    _check_size(int(windows[jobs.interruptible].sum()))
    sums = add_job_sums(program, 0.0)
    job, slot = spread(np.where(jobs.interruptible, windows, 0))
    slot += arrival[job]
    energy_kwh = jobs.energy_kwh[jobs.interruptible]
    among = (jobs.interruptible.cumsum() - 1)[job]
    running, _ = add_work(program, sums, energy_kwh, among, slot, (0.0, jobs.max_power_kw[job]))
    whole = WholeStarts(program, sums, jobs, arrival, windows)

    if site_limit_kw(site) < math.inf:
        program.add_import_limit(np.full(count, site_limit_kw(site)), SITE_PENALTY)
    if tariff.export_limit_kw:
        program.add_export(tariff.export_limit_kw, export_prices(site, trace))
    for charge in tariff.charges:
        _add_demand_charge(program, site, trace, charge)

    x = program.solve(math.inf, presolve=True, pricing=whole.more)
    both = zip((slot, job, x[running]), whole.runs(x), strict=True)
    slot, job, power_kw = (np.concatenate(each) for each in both)
    runs, shed_kw = power_kw > 1e-9, shedding(x)
    return Operation(
        x[solar],
        plant.rooms.with_jobs(
            cooling(x).power_kw, (x[program.jobs] - shed_kw.sum(axis=1))[:, None]
        ),
        charging(x).power_kw,
        slot[runs],
        job[runs],
        power_kw[runs],
        shed_kw=shed_kw,
    )


def _cluster_range_kw(
    site: Site, trace: Trace, jobs: JobList, elastic: bool
) -> tuple[Floats, Floats | float]:
    """The most and the least. Where work waited, it would make up for any change."""
    if (load := jobs.cluster) is None:
        return np.full(len(trace.starts), site.cluster_kw), 0.0
    most_kw = np.minimum(load.size_kw - load.other_kw, load.flexible_limit_kw) + _ROUNDING_KW
    return most_kw, np.maximum(most_kw - 2 * _ROUNDING_KW, 0.0) * (load.waiting_kw > 0) * (
        not elastic
    )


def _check_size(job_slots: int) -> None:
    if job_slots > MOST_JOB_SLOTS:
        raise InputError(
            f"the jobs' windows add up to {job_slots:,} slots, and the optimum takes at most "
            f"{MOST_JOB_SLOTS:,}"
        )


def _add_demand_charge(program: SiteProgram, site: Site, trace: Trace, charge: Charge) -> None:
    tariff, swing_kw = tariff_of(site), swings_kw(trace)
    names, given_kw = tariff.periods(trace.starts)[0], tariff.given_peaks_kw(charge)
    paid_kw = np.array([charge.billed_kw(name, given_kw) for name in names])
    peaks = billed = program.add_peaks(
        paid_kw, np.array([tariff.per_kw(charge, name) for name in names])
    )
    if charge.ratchet_share:
        peaks = program.columns(len(names), 0.0, np.inf)
        for n, name in enumerate(names):
            earlier = [names.index(each) for each in charge.looks_back_to(name) if each in names]
            above = program.rows(len(earlier) + 1, 0.0, np.inf)
            program.add(above, billed[n : n + 1], 1.0)
            program.add(
                above, peaks[[n, *earlier]], -np.append(1.0, [charge.ratchet_share] * len(earlier))
            )
    intervals, count = intervals_of(site, trace, charge, swing_kw.shape[1]), len(trace.starts)
    under = program.rows(len(intervals.period), -np.inf, -intervals.means(swing_kw))
    pairs, parts = np.unique(
        intervals.interval * count + intervals.part // swing_kw.shape[1], return_counts=True
    )
    program.add(
        under[pairs // count],
        program.grid[pairs % count],
        parts.astype(np.float64) * intervals.weight,
    )
    program.add(under, peaks[intervals.period], -1.0)
