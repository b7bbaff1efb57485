"""The site as the model says it behaves over a trace, and what an operation comes to on it."""

from dataclasses import dataclass

import numpy as np

from edgectl.backtest.backlog import slot_of
from edgectl.backtest.bill import (
    demand_costs,
    export_prices,
    fixed_costs,
    parts_of_import_kw,
    prices_paid,
)
from edgectl.backtest.power_caps import lost_work_costs
from edgectl.config.site import Site
from edgectl.control.assets.battery.storage import Batteries, batteries_of
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.reading import rooms_at_rest
from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.safety.limits import site_limit_kw
from edgectl.control.tariff.rates import energy_cost, tariff_of
from edgectl.model.arrays import Flags, Floats, within
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Operation, Outcome, Trace

_SLACK = 1e-3  # kW, kWh or degrees


@dataclass(frozen=True, slots=True)
class PlantModel:
    rooms: Rooms  # at the start, read at no load and 0 °C
    batteries: Batteries  # at the start
    uncooled_c: Floats  # a row for each slot, before the jobs' heat
    retention: Floats  # over a slot

    def cooling_at_setpoint_kw(self, jobs_kw: Floats) -> Floats:
        rooms = self.rooms
        uncooled_c = thermal.uncooled_c(rooms, self.uncooled_c, jobs_kw[:, None])
        return within(thermal.holding_kw(rooms, uncooled_c, rooms.setpoint_c), 0.0, rooms.max_kw)

    def cooling_to_hold_kw(self, target_c: Floats, jobs_kw: Floats) -> Floats:
        """A thermostat's, which is ramped to this temperature once and then left."""
        rooms, now_c = self.rooms, self.rooms.temperature_c
        step_c, per_c = rooms.rate_c_per_hour * rooms.hours, thermal.kw_per_c(rooms, rooms.hours)
        table = thermal.uncooled_c(rooms, self.uncooled_c, jobs_kw[:, None])
        for slot, uncooled_c in enumerate(table):
            to_c = within(target_c, now_c - step_c, now_c + step_c)
            power_kw = within(
                thermal.reaching_kw(rooms, uncooled_c, now_c, to_c, per_c), 0.0, rooms.max_kw
            )
            now_c = thermal.moved_c(
                now_c, thermal.settling_c(rooms, uncooled_c, power_kw), self.retention
            )
            table[slot] = power_kw
        return table

    def extra_kw(self, temperature_c: Floats) -> Floats:
        """What each room makes the site draw beside its cooling, given each slot's end."""
        return self.rooms.extra_kw(
            np.vstack((self.rooms.temperature_c, temperature_c[:-1])), temperature_c
        )

    def temperatures_c(self, cooling_kw: Floats, jobs_kw: Floats) -> Floats:
        """At the end of each slot."""
        rooms, now_c = self.rooms, self.rooms.temperature_c
        uncooled_c = thermal.uncooled_c(rooms, self.uncooled_c, jobs_kw[:, None])
        table = thermal.settling_c(rooms, uncooled_c, cooling_kw)
        for slot, settling_c in enumerate(table):
            table[slot] = now_c = thermal.moved_c(now_c, settling_c, self.retention)
        return table


def plant_of(site: Site, trace: Trace) -> PlantModel:
    """Rooms start at their setpoints."""
    rooms = rooms_at_rest(site, 0.0, 0.0)
    return PlantModel(
        rooms,
        batteries_of([(battery, battery.start_kwh) for battery in site.batteries]),
        rooms.uncooled_with(trace.ambient_c, trace.load_kw),
        thermal.retention(rooms, site.control.slot_seconds / HOUR),
    )


def late_jobs(site: Site, trace: Trace, jobs: JobList, operation: Operation) -> Flags:
    """For each job, whether work was left at its deadline."""
    hours = site.control.slot_seconds / HOUR
    in_time = operation.run_slot < slot_of(site, trace, jobs.deadline)[operation.run_job]
    done_kwh = np.bincount(operation.run_job, operation.run_kw * in_time * hours, len(jobs.ids))
    return done_kwh < jobs.energy_kwh - _SLACK


def settle(site: Site, trace: Trace, jobs: JobList, policy: str, operation: Operation) -> Outcome:
    """The bill, and every limit that was broken."""
    hours, plant = site.control.slot_seconds / HOUR, plant_of(site, trace)
    jobs_kw = np.bincount(operation.run_slot, operation.run_kw, len(trace.starts)).astype(float)
    jobs_kw += operation.displaced_kw
    shed_kw = operation.shed_kw
    if shed_kw is None:
        shed_kw = np.zeros((len(trace.starts), len(site.power_caps)))
    work_kw = jobs_kw - shed_kw.sum(1)
    temperature_c = plant.temperatures_c(operation.cooling_kw, work_kw)
    rooms_kw = operation.cooling_kw + plant.extra_kw(temperature_c)
    demand_kw = trace.load_kw + work_kw + rooms_kw.sum(1) + operation.battery_kw.sum(1)
    grid_kw = (
        np.maximum(demand_kw - operation.solar_used_kw, -tariff_of(site).export_limit_kw) + 0.0
    )
    price, batteries = prices_paid(site, trace), plant.batteries
    usage = energy_cost(grid_kw, price, export_prices(site, trace), hours)
    demand, peak_kw = demand_costs(
        site, trace, parts_of_import_kw(site, trace, grid_kw, operation.solar_used_kw)
    )
    outside = np.abs(temperature_c - plant.rooms.setpoint_c) > plant.rooms.reach_c + _SLACK
    return Outcome(
        policy,
        operation,
        grid_kw,
        jobs_kw,
        temperature_c,
        rooms_kw,
        batteries.stored_kwh + batteries.gain_kwh(operation.battery_kw, hours).cumsum(0),
        price,
        usage,
        batteries.wear_costs(operation.battery_kw, hours).sum(1),
        shed_kw,
        lost_work_costs(site, trace, shed_kw),
        demand,
        fixed_costs(site, trace, usage, demand),
        peak_kw,
        late_jobs=int(late_jobs(site, trace, jobs, operation).sum()),
        slots_out_of_band=int(outside.any(1).sum()),
        slots_over_import_limit=int((grid_kw > site_limit_kw(site) + _SLACK).sum()),
    )


def rooms_saving(site: Site, trace: Trace, idle: Outcome, run: Outcome) -> tuple[Floats, Floats]:
    """Each room's saving from its level, which its mean temperature alone would give, and the rest.

    The cooling that moves with the work is in neither.
    """
    plant = plant_of(site, trace)
    cost_per_kw = run.price_per_mwh * plant.rooms.hours / 1000
    moved_kw = plant.cooling_at_setpoint_kw(idle.work_kw) - plant.cooling_at_setpoint_kw(
        run.work_kw
    )
    whole = cost_per_kw @ (idle.rooms_kw - run.rooms_kw - moved_kw)
    warmer_c = (run.temperature_c - idle.temperature_c).mean(axis=0)
    level = -plant.rooms.site_kw_per_c * warmer_c * cost_per_kw.sum()
    return level, whole - level
