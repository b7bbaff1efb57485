"""Replays an operation on the trace: the bill, and every limit that it broke."""

import numpy as np

from edgectl.backtest.backlog import slot_of
from edgectl.backtest.plant import plant_of
from edgectl.config.site import Site
from edgectl.control.fleet import site_limit_kw
from edgectl.control.tariff import Tariff
from edgectl.model.arrays import Floats
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Operation, Outcome, Trace

_SLACK = 1e-3  # kW, kWh or degrees


def prices_paid(site: Site, trace: Trace) -> Floats:
    edges = np.append(trace.starts, trace.starts[-1] + site.control.slot_seconds)
    return Tariff(site).paid_per_mwh(trace.price_per_mwh, edges)


def settle(site: Site, trace: Trace, jobs: JobList, policy: str, operation: Operation) -> Outcome:
    hours, plant = site.control.slot_seconds / HOUR, plant_of(site, trace)
    jobs_kw = np.bincount(operation.run_slot, operation.run_kw, len(trace.starts)).astype(float)
    demand_kw = trace.load_kw + jobs_kw + operation.cooling_kw.sum(1) + operation.battery_kw.sum(1)
    grid_kw = np.maximum(demand_kw - operation.solar_used_kw, 0.0)
    price, tariff, batteries = prices_paid(site, trace), Tariff(site), plant.batteries
    in_time = operation.run_slot < slot_of(site, trace, jobs.deadline)[operation.run_job]
    done_kwh = np.bincount(operation.run_job, operation.run_kw * in_time * hours, len(jobs.ids))
    temperature_c = plant.temperatures_c(operation.cooling_kw, jobs_kw)
    outside = np.abs(temperature_c - plant.rooms.setpoint_c) > plant.rooms.reach_c + _SLACK
    return Outcome(
        policy,
        operation,
        grid_kw,
        jobs_kw,
        temperature_c,
        batteries.stored_kwh + batteries.gain_kwh(operation.battery_kw, hours).cumsum(0),
        price,
        tariff.energy_cost(grid_kw, price, hours),
        batteries.wear_costs(operation.battery_kw, hours).sum(1),
        tariff.demand_costs(trace.starts, grid_kw),
        late_jobs=int((done_kwh < jobs.energy_kwh - _SLACK).sum()),
        slots_out_of_band=int(outside.any(1).sum()),
        slots_over_import_limit=int((grid_kw > site_limit_kw(site) + _SLACK).sum()),
    )
