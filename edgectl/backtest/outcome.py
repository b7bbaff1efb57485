"""Replays an operation on the trace: the bill, and every limit that it broke."""

import numpy as np

from edgectl.backtest.plant import Plant, plant_of, warmed
from edgectl.backtest.queue import slot_of
from edgectl.config.site import Site
from edgectl.control.tariff import adders_per_mwh, month_of, site_limit_kw
from edgectl.model.arrays import Floats
from edgectl.model.outcome import Operation, Outcome
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Trace

_SLACK = 1e-3  # kW, kWh or degrees


def prices_paid(site: Site, trace: Trace) -> Floats:
    edges = np.append(trace.starts, trace.starts[-1] + site.control.slot_seconds)
    return trace.price_per_mwh + adders_per_mwh(site, edges)


def settle(site: Site, trace: Trace, jobs: JobList, policy: str, operation: Operation) -> Outcome:
    hours, plant = site.control.slot_seconds / HOUR, plant_of(site, trace)
    jobs_kw = np.bincount(operation.run_slot, operation.run_kw, len(trace.starts)).astype(float)
    demand_kw = trace.load_kw + jobs_kw + operation.cooling_kw.sum(1) + operation.battery_kw.sum(1)
    grid_kw = np.maximum(demand_kw - operation.solar_used_kw, 0.0)
    price = prices_paid(site, trace)
    peaks: dict[str, float] = {}
    for start, import_kw in zip(trace.starts.tolist(), grid_kw.tolist(), strict=True):
        month = month_of(site, start)
        peaks[month] = max(peaks.get(month, 0.0), import_kw)

    in_time = operation.run_slot < slot_of(site, trace, jobs.deadline)[operation.run_job]
    done_kwh = np.bincount(operation.run_job, operation.run_kw * in_time * hours, len(jobs.ids))
    temperature_c = _temperatures(plant, operation, jobs_kw, hours)
    outside = np.abs(temperature_c - plant.rooms.setpoint_c) > plant.rooms.reach_c + _SLACK
    empty = plant.cells._replace(stored_kwh=np.zeros(len(site.batteries)))
    return Outcome(
        policy,
        operation,
        grid_kw,
        jobs_kw,
        temperature_c,
        plant.cells.stored_kwh + empty.after(operation.battery_kw, hours).cumsum(0),
        price,
        grid_kw * price * hours / 1000,
        np.maximum(-operation.battery_kw, 0.0) @ plant.cells.wear_per_mwh * hours / 1000,
        {month: kw * site.market.demand_charge_per_kw_month for month, kw in peaks.items()},
        late_jobs=int((done_kwh < jobs.energy_kwh - _SLACK).sum()),
        slots_out_of_band=int(outside.any(1).sum()),
        slots_over_import_limit=int((grid_kw > site_limit_kw(site) + _SLACK).sum()),
    )


def _temperatures(plant: Plant, operation: Operation, jobs_kw: Floats, hours: float) -> Floats:
    rooms = plant.rooms
    table = plant.uncooled_c + np.outer(jobs_kw, rooms.job_gain)
    table -= rooms.cooling_gain * operation.cooling_kw
    temperature_c = rooms.temperature_c
    for slot, settles_at_c in enumerate(table):
        table[slot] = temperature_c = warmed(rooms, temperature_c, settles_at_c, hours)
    return table
