"""The cheapest operation with the whole trace known in advance, as one linear program.

It lets a job be interrupted even if it may not be, so with such jobs it is a bound that no
schedule reaches.
"""

import math

import numpy as np

from edgectl.backtest.outcome import prices_paid, settle
from edgectl.backtest.plant import plant_of
from edgectl.backtest.queue import slot_of
from edgectl.config.site import Site
from edgectl.control.policies.lookahead.formulation import SITE_PENALTY, Formulation, Peaks, Steps
from edgectl.control.policies.lookahead.program import Unsolved
from edgectl.control.tariff import month_of, site_limit_kw
from edgectl.errors import InputError
from edgectl.model.outcome import Operation, Outcome
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Trace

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
    steps = Steps(
        np.full(count, hours),
        prices_paid(site, trace),
        trace.load_kw,
        trace.solar_kw,
        plant.uncooled_c,
    )
    model, rooms = (
        Formulation(steps, site.jobs.max_power_kw if site.jobs else 0.0, elastic),
        plant.rooms,
    )
    band_c = rooms.setpoint_c - rooms.reach_c, rooms.setpoint_c + rooms.reach_c
    cooling = model.add_rooms(rooms, band_c, 0.0)
    charge, discharge = model.add_cells(plant.cells, 0.0)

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
    sums = model.add_job_sums(0.0)
    running, _ = model.add_work(sums, jobs.energy_kwh, job, slot, (0.0, jobs.max_power_kw[job]))

    if site_limit_kw(site) < math.inf:
        model.add_import_limit(np.full(count, site_limit_kw(site)), SITE_PENALTY)
    if per_kw := site.market.demand_charge_per_kw_month:
        names, month = np.unique(
            [month_of(site, start) for start in trace.starts], return_inverse=True
        )
        model.add_peaks(Peaks(month, np.full(len(names), per_kw), np.zeros(len(names))))

    x = model.program.solve(math.inf, presolve=True)
    runs = x[running] > 1e-9
    return Operation(
        x[model.solar],
        x[cooling],
        x[charge] - x[discharge],
        slot[runs],
        job[runs],
        x[running][runs],
    )
