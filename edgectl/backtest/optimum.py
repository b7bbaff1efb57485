"""The cheapest operation with the whole trace known in advance, as one linear program.

It lets a job be interrupted even if it may not be, so with such jobs it is a bound that no
schedule reaches. It also moves rooms at any rate.
"""

import math

import numpy as np

from edgectl.backtest.backlog import slot_of
from edgectl.backtest.plant import plant_of, prices_paid, settle
from edgectl.config.site import Site
from edgectl.control.assets.jobs.plan import add_job_sums, add_work
from edgectl.control.assets.solar import plan_solar
from edgectl.control.limits import site_limit_kw
from edgectl.control.lp.program import Unsolved
from edgectl.control.lp.site import SITE_PENALTY, Horizon, Peaks, SiteProgram
from edgectl.control.tariff import Tariff
from edgectl.model.prices import PriceDistribution
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Operation, Outcome, Trace
from edgectl.system.errors import InputError

MOST_JOB_SLOTS = 20_000_000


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
        np.append(trace.starts, trace.starts[-1] + site.control.slot_seconds),
        np.full(count, hours),
        prices_paid(site, trace),
        trace.load_kw,
        trace.solar_kw,
        more_load_kw=trace.load_kw,
        more_ambient_c=trace.ambient_c,
        end_prices=PriceDistribution([0.0]),
    )
    program, tariff = SiteProgram(horizon, elastic), Tariff(site)
    solar = plan_solar(program)
    program.add_cluster(site.cluster_kw)
    rooms = plant.rooms._replace(rate_c_per_hour=np.full(len(site.zones), np.inf))
    cooling, charging = rooms.plan(program), plant.batteries.plan(program)

    arrival = slot_of(site, trace, jobs.arrival)
    windows = slot_of(site, trace, jobs.deadline) - arrival
    # A job that cannot be on time runs on past its deadline, as it would with no control.
    needed = np.ceil(jobs.energy_kwh / np.maximum(jobs.max_power_kw, 1e-9) / hours - 1e-9)
    windows = np.minimum(np.maximum(windows, needed), count - arrival).astype(np.intp)
    if windows.sum() > MOST_JOB_SLOTS:
        raise InputError(
            f"the jobs' windows add up to {windows.sum():,} slots, and the optimum takes at most "
            f"{MOST_JOB_SLOTS:,}"
        )
    job = np.repeat(np.arange(len(windows)), windows)
    slot = arrival[job] + np.arange(len(job)) - np.repeat(windows.cumsum() - windows, windows)
    sums = add_job_sums(program, 0.0)
    running, _ = add_work(program, sums, jobs.energy_kwh, job, slot, (0.0, jobs.max_power_kw[job]))

    if site_limit_kw(site) < math.inf:
        program.add_import_limit(np.full(count, site_limit_kw(site)), SITE_PENALTY)
    if per_kw := tariff.demand_per_kw:
        names, period = tariff.periods(trace.starts)
        program.add_peaks(Peaks(period, np.full(len(names), per_kw), np.zeros(len(names))))

    x = program.solve(math.inf, presolve=True)
    runs = x[running] > 1e-9
    return Operation(
        x[solar],
        plant.rooms.with_jobs(cooling(x).power_kw, x[program.jobs][:, None]),
        charging(x).power_kw,
        slot[runs],
        job[runs],
        x[running][runs],
    )
