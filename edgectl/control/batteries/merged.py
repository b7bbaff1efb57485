"""The site's one battery. Its limits are two dispatches that its parts can really deliver."""

from dataclasses import dataclass

import numpy as np

from edgectl.config.site import Site
from edgectl.control.batteries.fleet import Fleet
from edgectl.control.batteries.ledger import first_come_first_served
from edgectl.model.arrays import Floats
from edgectl.model.decision import VirtualBattery


@dataclass(frozen=True, slots=True)
class Baseline:
    """The site with no control: rooms at their setpoints, jobs in order, batteries idle."""

    cooling_kw: Floats
    jobs_kw: Floats
    demand_kw: float  # E(t)


def baseline_of(fleet: Fleet, site: Site) -> Baseline:
    jobs = fleet.work.jobs
    wanted_kw = np.minimum(jobs.max_power_kw, fleet.ledger.baseline_left_kwh / fleet.hours)
    jobs_kw = first_come_first_served(jobs, wanted_kw, site.jobs.max_power_kw if site.jobs else 0)
    total_kw = float(jobs_kw.sum())
    cooling_kw = fleet.rooms.feasible(fleet.rooms.nominal_kw(total_kw))
    return Baseline(cooling_kw, jobs_kw, fleet.load_kw + total_kw + float(cooling_kw.sum()))


def stored_kwh(
    fleet: Fleet, slot_hours: float, temperature_c: Floats, ahead_kwh: float, cells_kwh: Floats
) -> float:
    """B: the cold in the rooms, the work done ahead of the baseline, and charge above reserve."""
    cold = float((fleet.rooms.setpoint_c - temperature_c) @ fleet.rooms.kwh_per_c(slot_hours))
    return cold + ahead_kwh + float((cells_kwh - fleet.cells.reserve_kwh).sum())


def merge(fleet: Fleet, slot_hours: float, charge_kw: float, discharge_kw: float) -> VirtualBattery:
    rooms, work, ledger, cells = fleet.rooms, fleet.work, fleet.ledger, fleet.cells
    left = work.jobs.remaining_kwh
    baseline_kwh = float(ledger.baseline_left_kwh.sum())
    most_left = np.minimum(ledger.size_kwh, work.jobs.max_power_kw * work.due_hours)
    least_left = np.minimum(ledger.baseline_left_kwh, left)
    reach_c = rooms.reach_c * rooms.free

    def level(temperature_c: Floats, left_kwh: Floats, cells_kwh: Floats) -> float:
        ahead_kwh = baseline_kwh - float(left_kwh.sum())
        return stored_kwh(fleet, slot_hours, temperature_c, ahead_kwh, cells_kwh)

    return VirtualBattery(
        level(rooms.temperature_c, left, cells.stored_kwh),
        level(rooms.setpoint_c + reach_c, most_left, cells.reserve_kwh),
        level(rooms.setpoint_c - reach_c, least_left, cells.capacity_kwh),
        max(charge_kw, 0.0) * fleet.hours,
        max(discharge_kw, 0.0) * fleet.hours,
    )
