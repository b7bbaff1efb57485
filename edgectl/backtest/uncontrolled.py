"""What the policy `none` comes to, worked out directly, since every backtest needs it."""

import numpy as np

from edgectl.backtest.backlog import Backlog
from edgectl.backtest.outcome import settle
from edgectl.backtest.plant import plant_of
from edgectl.config.site import Site
from edgectl.control.assets.jobs.ledger import first_come_first_served
from edgectl.model.arrays import total
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Operation, Outcome, Trace


def run_uncontrolled(site: Site, trace: Trace, jobs: JobList) -> Outcome:
    count, hours = len(trace.starts), site.control.slot_seconds / HOUR
    cluster_kw = site.cluster_kw
    backlog, jobs_kw = Backlog(site, trace, jobs), np.zeros(count)
    for slot in range(count):
        queued = backlog.admit(slot)
        wanted_kw = np.minimum(queued.max_power_kw, queued.remaining_kwh / hours)
        jobs_kw[slot] = total(backlog.run(first_come_first_served(queued, wanted_kw, cluster_kw)))
    cooling_kw = plant_of(site, trace).cooling_at_setpoint_kw(jobs_kw)
    solar_kw = np.minimum(trace.solar_kw, trace.load_kw + jobs_kw + cooling_kw.sum(1))
    idle = np.zeros((count, len(site.batteries)))
    return settle(site, trace, jobs, "none", Operation(solar_kw, cooling_kw, idle, *backlog.runs()))
