"""The site's one battery. Its limits are two dispatches that its parts can really deliver."""

from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.batteries.fleet import Fleet
from edgectl.control.batteries.ledger import first_come_first_served
from edgectl.model.arrays import Floats, total
from edgectl.model.decision import VirtualBattery


class Baseline(NamedTuple):
    """The site with no control: rooms at their setpoints, jobs in order, batteries idle."""

    cooling_kw: Floats
    jobs_kw: Floats
    jobs_total_kw: float
    demand_kw: float  # E(t)


def baseline_of(fleet: Fleet, site: Site) -> Baseline:
    jobs, rooms = fleet.work.jobs, fleet.rooms
    wanted_kw = np.minimum(jobs.max_power_kw, fleet.ledger.baseline_left_kwh / fleet.hours)
    jobs_kw = first_come_first_served(jobs, wanted_kw, site.jobs.max_power_kw if site.jobs else 0)
    total_kw = total(jobs_kw)
    cooling_kw = rooms.with_jobs(rooms.idle_kw, total_kw)
    return Baseline(cooling_kw, jobs_kw, total_kw, fleet.load_kw + total_kw + total(cooling_kw))


def stored_kwh(fleet: Fleet, temperature_c: Floats, ahead_kwh: float, cells_kwh: Floats) -> float:
    """B: the cold in the rooms, the work done ahead of the baseline, and charge above reserve."""
    cold = total((fleet.rooms.setpoint_c - temperature_c) * fleet.rooms.slot_kwh_per_c)
    return cold + ahead_kwh + total(cells_kwh) - total(fleet.cells.reserve_kwh)


def merge(fleet: Fleet, charge_kw: float, discharge_kw: float) -> VirtualBattery:
    rooms, work, ledger, cells = fleet.rooms, fleet.work, fleet.ledger, fleet.cells
    left, baseline_kwh = work.jobs.remaining_kwh, total(ledger.baseline_left_kwh)
    most_left = np.minimum(ledger.size_kwh, work.jobs.max_power_kw * work.due_hours)
    least_left = np.minimum(ledger.baseline_left_kwh, left)
    reach_kwh = total(rooms.reach_c * rooms.slot_kwh_per_c * rooms.free)
    usable_kwh = total(cells.capacity_kwh) - total(cells.reserve_kwh)
    return VirtualBattery(
        stored_kwh(fleet, rooms.temperature_c, baseline_kwh - total(left), cells.stored_kwh),
        baseline_kwh - total(most_left) - reach_kwh,
        baseline_kwh - total(least_left) + reach_kwh + usable_kwh,
        max(charge_kw, 0.0) * fleet.hours,
        max(discharge_kw, 0.0) * fleet.hours,
    )
