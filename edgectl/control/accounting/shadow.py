"""In shadow mode the plant does not follow, so decisions are made on a twin that does.

Without it the same cold room or waiting job would be sold again in every slot. The twin takes the
fixed load, the weather and each new job from the real readings, and the rest from the model.
"""

import numpy as np

from edgectl.config.site import Site
from edgectl.control.safety.fleet import Fleet, flexible_jobs
from edgectl.control.safety.projection import Allocation, states_after
from edgectl.model import replace
from edgectl.model.snapshot import Jobs, Snapshot
from edgectl.model.state import Twin


def through_twin(real: Snapshot, twin: Twin, site: Site) -> Snapshot:
    """The snapshot with the twin's temperatures, charge and jobs, and the same fixed load."""
    jobs, more_kw = flexible_jobs(real, site), 0.0
    if jobs is not None:
        seen = {*twin.seen, *twin.jobs.ids}
        new = jobs.select(np.array([name not in seen for name in jobs.ids], bool))
        more_kw = float(twin.jobs.power_kw.sum() - jobs.power_kw.sum())
        jobs = twin.jobs.extend(replace(new, power_kw=np.zeros(len(new))))
    shares = {zone.name: zone.it_share for zone in site.zones}
    zones = {
        name: replace(
            zone,
            temperature_c=twin.temperature_c.get(name, zone.temperature_c),
            it_power_kw=(
                None if zone.it_power_kw is None else zone.it_power_kw + shares[name] * more_kw
            ),
        )
        for name, zone in real.zones.items()
    }
    batteries = {
        name: replace(battery, stored_kwh=twin.stored_kwh.get(name, battery.stored_kwh))
        for name, battery in real.batteries.items()
    }
    grid_kw = None if real.grid_kw is None else real.grid_kw + more_kw
    return replace(real, grid_kw=grid_kw, zones=zones, batteries=batteries, jobs=jobs)


def advance_twin(twin: Twin, jobs: Jobs | None, fleet: Fleet, allocation: Allocation) -> Twin:
    """`jobs` is the real list. What has no reading in this slot stays as it was."""
    rooms, batteries, dispatch = fleet.rooms, fleet.batteries, allocation.dispatch
    _, temperatures, charges = states_after(fleet, allocation)
    names = (zone.name for zone in rooms.zones)
    return Twin(
        {**twin.temperature_c, **dict(zip(names, temperatures.tolist(), strict=True))},
        {**twin.stored_kwh, **dict(zip(batteries.names, charges.tolist(), strict=True))},
        twin.jobs if jobs is None else fleet.work.jobs.after(dispatch.jobs_kw, fleet.hours)[0],
        twin.seen if jobs is None else jobs.ids,
    )
