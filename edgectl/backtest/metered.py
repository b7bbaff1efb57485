"""The fixed load, worked out from a meter that has the whole site's import.

It is the load at which the site with no control imports what the meter saw. So the jobs, the
cooling and the sun, which the backtest adds again, are counted once.
"""

from dataclasses import replace

import numpy as np

from edgectl.backtest.backlog import uncontrolled_jobs
from edgectl.backtest.bill import demand_costs, swings_kw
from edgectl.backtest.plant import plant_of
from edgectl.config.site import Site
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Outcome, Trace
from edgectl.system.text import counted, span

_HALVINGS = 45
_CLOSE = 0.001


def with_fixed_load(site: Site, metered: Trace, jobs: JobList) -> Trace:
    """The load of `metered` is the import. `jobs` has been through `align_jobs`."""
    jobs_kw = uncontrolled_jobs(site, metered, jobs)[0]
    rest_kw = np.maximum(metered.load_kw + metered.solar_kw - jobs_kw, 0.0)
    low_kw, high_kw = np.zeros(len(rest_kw)), rest_kw
    for _ in range(_HALVINGS if site.zones else 0):
        load_kw = (low_kw + high_kw) / 2
        plant = plant_of(site, replace(metered, load_kw=load_kw))
        rooms_kw = plant.cooling_at_setpoint_kw(jobs_kw)
        if not plant.rooms.plain:
            rooms_kw = rooms_kw + plant.extra_kw(plant.temperatures_c(rooms_kw, jobs_kw))
        over = load_kw + rooms_kw.sum(axis=1) > rest_kw
        low_kw, high_kw = np.where(over, low_kw, load_kw), np.where(over, load_kw, high_kw)
    swing_kw = metered.load_swing_kw
    if swing_kw is not None and metered.solar_swing_kw is not None:
        swing_kw = swing_kw + metered.solar_swing_kw
    return replace(metered, load_kw=high_kw, load_swing_kw=swing_kw)


def against_the_meter(site: Site, metered: Trace, idle: Outcome) -> tuple[str, bool]:
    """How the run with no control compares with the meter, and whether they agree."""
    hours, floor_kw = site.control.slot_seconds / HOUR, -tariff_of(site).export_limit_kw
    import_kw = np.maximum(metered.load_kw, floor_kw)
    parts_kw = import_kw[:, None] + swings_kw(metered, np.zeros(len(import_kw)))
    kwh, peak_kw = import_kw.sum() * hours, demand_costs(site, metered, parts_kw)[1]
    fine = parts_kw.shape[1] > 1
    interval = min(charge.interval_seconds for charge in tariff_of(site).tracked)
    words = (
        f"With no control the site imports {idle.grid_kw.sum() * hours:,.0f} kWh, and at most "
        f"{idle.peak_kw:,.0f} kW over {span(interval if fine else hours * HOUR)}; the meter has "
        f"{kwh:,.0f} kWh and {peak_kw:,.0f} kW."
    )
    if (metered.load_kw < floor_kw - 1e-6).any():
        words += " The meter's export is left out, as far as [market.export] does not allow it."
    above = int((idle.grid_kw - import_kw > _CLOSE * np.maximum(np.abs(import_kw), 1.0)).sum())
    if above:
        words += f" In {counted(above, 'slot')} the jobs and the modelled cooling exceed it."
    return words, not above
