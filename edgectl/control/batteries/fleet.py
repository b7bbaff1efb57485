"""Everything flexible on the site, with the range that safety leaves it for one span of time.

Safety narrows in this order: the rooms, the site's import limit, deadlines, an event's limit.
"""

import math
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.batteries.band import Band, band_of
from edgectl.control.batteries.cells import Cells, read_cells
from edgectl.control.batteries.ledger import open_ledger
from edgectl.control.batteries.rooms import Rooms, read_rooms
from edgectl.control.batteries.work import Work, read_work
from edgectl.control.tariff import event_limit_kw, site_limit_kw
from edgectl.model.arrays import Floats, some, total
from edgectl.model.decision import Limit
from edgectl.model.snapshot import JOBS, SOLAR, Jobs, Snapshot
from edgectl.model.state import Feedback, Ledger
from edgectl.model.times import HOUR

# The share of the cluster's future power that is kept for jobs yet to arrive lies between these.
_LEAST_KEPT, _MOST_KEPT = 0.3, 0.85
_NO_JOBS = Jobs()


class Spans(NamedTuple):
    """The hours for which each range must hold. In a decision all are the rest of the slot."""

    jobs: float
    rooms: float
    cells: float
    events: float


class JobRange(NamedTuple):
    """Floors for each job, each at least the one before, and the most for all together."""

    must_kw: Floats  # what the known deadlines need
    wary_kw: Floats  # the same, with some room kept for arrivals
    prudent_kw: Floats  # the same, with room for the busiest arrivals seen
    most_kw: float
    bound: Limit  # what sets `most_kw`


class Fleet(NamedTuple):
    hours: float
    load_kw: float  # what cannot be moved, assets without a reading included
    solar_kw: float
    curtailable: bool
    rooms: Rooms
    band: Band
    work: Work
    job_range: JobRange
    ledger: Ledger
    cells: Cells
    least_cells_kw: Floats
    most_cells_kw: Floats
    site_limit_kw: float
    import_limit_kw: float  # the site's, or an event's if that is lower


def flexible_jobs(snapshot: Snapshot, site: Site) -> Jobs | None:
    return snapshot.jobs if site.jobs and JOBS not in snapshot.paused else None


def fixed_load_kw(snapshot: Snapshot, jobs_kw: float) -> float:
    """The meter, plus solar, less all that is counted elsewhere."""
    if snapshot.grid_kw is None:
        return 0.0
    supply = snapshot.grid_kw + (snapshot.solar.power_kw if snapshot.solar else 0.0)
    cooling = sum([zone.power_kw for zone in snapshot.zones.values()])
    charging = sum([battery.power_kw for battery in snapshot.batteries.values()])
    return max(supply - cooling - charging - jobs_kw, 0.0)


def assemble(
    snapshot: Snapshot, site: Site, feedback: Feedback, ledger: Ledger, spans: Spans
) -> Fleet:
    now, solar = snapshot.time, snapshot.solar
    jobs = flexible_jobs(snapshot, site) or _NO_JOBS
    jobs_kw = total(jobs.power_kw)
    load_kw = fixed_load_kw(snapshot, jobs_kw)
    rooms = read_rooms(snapshot, site, feedback, load_kw, jobs_kw)
    ledger = open_ledger(ledger, jobs, now)
    work = read_work(jobs, feedback, now, spans.jobs)
    band = band_of(rooms, total(work.floor_kw), spans.rooms)
    cells = read_cells(snapshot, site)
    limit_kw = site_limit_kw(site)
    cluster_kw = site.jobs.max_power_kw if site.jobs else 0.0
    later_kw = min(cluster_kw, band.lasting_jobs_kw, jobs_under_kw(limit_kw, rooms, load_kw))
    return Fleet(
        spans.jobs,
        load_kw,
        max(solar.power_kw, solar.available_kw or 0.0, 0.0) if solar else 0.0,
        solar is not None and SOLAR not in snapshot.paused,
        rooms,
        band,
        work,
        _job_range(work, band, cluster_kw, later_kw, ledger.busiest_kw),
        ledger,
        cells,
        *cells.range_kw(spans.cells),
        limit_kw,
        min(limit_kw, event_limit_kw(snapshot.events, now, now + spans.events * HOUR)),
    )


def steady_kw(rooms: Rooms, load_kw: float, jobs_kw: float) -> float:
    """The site's demand with the rooms at their setpoints."""
    return load_kw + jobs_kw + total(rooms.with_jobs(rooms.idle_kw, jobs_kw))


def jobs_under_kw(import_kw: float, rooms: Rooms, load_kw: float) -> float:
    """The job power that, with its cooling, fits under an import for good, with no sun."""
    if import_kw == math.inf:
        return import_kw
    return max(import_kw - steady_kw(rooms, load_kw, 0.0), 0.0) / (1 + total(rooms.per_job_kw))


def _job_range(
    work: Work, band: Band, cluster_kw: float, later_kw: float, busiest_kw: float
) -> JobRange:
    """`later_kw` is what the jobs can count on in later slots."""
    hard_kw = min(cluster_kw, band.hard_jobs_kw)

    def raised(floor_kw: Floats, needed_kw: Floats) -> Floats:
        return work.share(hard_kw, floor_kw, np.maximum(floor_kw, needed_kw))

    kept_kw = min(max(busiest_kw, _LEAST_KEPT * later_kw), _MOST_KEPT * later_kw)
    needed = work.must_run_kw(later_kw - kept_kw)
    must = work.started_kw
    if some(work.shortfall_kwh):  # Jobs that can still be on time come before those that cannot.
        must = raised(must, work.must_run_kw(later_kw, work.shortfall_kwh == 0))
        must = raised(must, work.floor_kw)
    else:
        must = raised(must, needed if needed is work.floor_kw else work.must_run_kw(later_kw))
    wary = prudent = must
    if needed is not work.floor_kw:
        wary = raised(must, work.must_run_kw((1 - _LEAST_KEPT) * later_kw))
        prudent = raised(wary, needed)
    most_kw = max(min(hard_kw, band.easy_jobs_kw), total(prudent))
    bound = Limit.CLUSTER if most_kw >= cluster_kw - 1e-6 else Limit.COOLING
    return JobRange(must, wary, prudent, most_kw, bound)
