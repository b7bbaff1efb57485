"""The site's one battery. Its limits are two dispatches that its parts can really deliver."""

from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.jobs.ledger import first_come_first_served
from edgectl.control.safety.fleet import Fleet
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
    wanted_kw = np.minimum(jobs.max_power_kw, fleet.jobs.ledger.baseline_left_kwh / fleet.hours)
    jobs_kw = first_come_first_served(jobs, wanted_kw, site.cluster_kw)
    total_kw = total(jobs_kw)
    cooling_kw = rooms.with_jobs(rooms.idle_kw, total_kw)
    return Baseline(cooling_kw, jobs_kw, total_kw, fleet.load_kw + total_kw + total(cooling_kw))


def merge(fleet: Fleet, charge_kw: float, discharge_kw: float) -> VirtualBattery:
    kwh, min_kwh, max_kwh = map(sum, zip(*[asset.stored() for asset in fleet.assets], strict=True))
    limits_kwh = max(charge_kw, 0.0) * fleet.hours, max(discharge_kw, 0.0) * fleet.hours
    return VirtualBattery(kwh, min_kwh, max_kwh, *limits_kwh)
