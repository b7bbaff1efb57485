"""Everything flexible on the site, with the range that safety leaves it for one span of time.

Safety narrows in this order: the rooms, the site's import limit, deadlines, an event's limit.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgectl.config.site import Site
from edgectl.control.batteries.cells import Cells, read_cells
from edgectl.control.batteries.ledger import open_ledger
from edgectl.control.batteries.rooms import Rooms, read_rooms
from edgectl.control.batteries.work import Work, read_work
from edgectl.control.tariff import event_limit_kw, site_limit_kw
from edgectl.model.arrays import Floats
from edgectl.model.decision import Limit
from edgectl.model.snapshot import JOBS, SOLAR, Jobs, Snapshot
from edgectl.model.state import Feedback, Ledger
from edgectl.model.times import HOUR

# The share of the cluster's future power that is kept for jobs yet to arrive lies between these.
_LEAST_KEPT, _MOST_KEPT = 0.3, 0.85
_NO_JOBS = Jobs()


@dataclass(frozen=True, slots=True)
class JobRange:
    """Floors for each job, each at least the one before, and the most for all together."""

    started_kw: Floats  # what cannot be stopped
    must_kw: Floats  # what today's deadlines need
    prudent_kw: Floats  # the same, with room kept for arrivals
    most_kw: float
    bound: Limit  # what sets `most_kw`
    later_kw: float  # what the jobs can count on in later slots


@dataclass(frozen=True, slots=True)
class Fleet:
    hours: float
    load_kw: float  # what cannot be moved, assets without a reading included
    solar_kw: float
    curtailable: bool
    rooms: Rooms
    coldest_c: Floats
    warmest_c: Floats
    least_cooling_kw: Floats  # these two are before the jobs' heat and the unit's range
    most_cooling_kw: Floats
    work: Work
    job_range: JobRange
    ledger: Ledger
    cells: Cells
    least_cells_kw: Floats
    most_cells_kw: Floats
    site_limit_kw: float
    event_limit_kw: float

    @property
    def import_limit_kw(self) -> float:
        return min(self.site_limit_kw, self.event_limit_kw)

    def cooling_kw(self, wanted_kw: Floats, jobs_kw: float) -> Floats:
        """`wanted_kw` kept within the band, with the jobs' heat added, within the unit's range."""
        safe = np.minimum(np.maximum(wanted_kw, self.least_cooling_kw), self.most_cooling_kw)
        return self.rooms.feasible(safe + self.rooms.per_job_kw * jobs_kw)


def flexible_jobs(snapshot: Snapshot, site: Site) -> Jobs | None:
    return snapshot.jobs if site.jobs and JOBS not in snapshot.paused else None


def fixed_load_kw(snapshot: Snapshot, jobs: Jobs) -> float:
    """The meter, plus solar, less all that is counted elsewhere."""
    if snapshot.grid_kw is None:
        return 0.0
    supply = snapshot.grid_kw + (snapshot.solar.power_kw if snapshot.solar else 0.0)
    cooling = sum(zone.power_kw for zone in snapshot.zones.values())
    charging = sum(battery.power_kw for battery in snapshot.batteries.values())
    return max(supply - cooling - charging - float(jobs.power_kw.sum()), 0.0)


def assemble(
    snapshot: Snapshot,
    site: Site,
    feedback: Feedback,
    ledger: Ledger,
    hours: float,
    room_hours: float | None = None,
) -> Fleet:
    """The rooms' range holds for `room_hours`, which is `hours` unless given."""
    listed = flexible_jobs(snapshot, site)
    jobs = _NO_JOBS if listed is None else listed
    load_kw = fixed_load_kw(snapshot, jobs)
    rooms = read_rooms(snapshot, site, feedback, load_kw, float(jobs.power_kw.sum()))
    ledger = open_ledger(ledger, jobs, snapshot.time)
    work = read_work(jobs, ledger, feedback, snapshot.time, hours)
    cells = read_cells(snapshot, site)

    room_hours = room_hours or hours
    coldest, warmest = rooms.band_c(float(work.floor_kw.sum()))
    least_cooling = rooms.power_to_reach(warmest, room_hours)
    curtailable = snapshot.solar is not None and SOLAR not in snapshot.paused
    solar = snapshot.solar
    solar_kw = max(solar.power_kw, solar.available_kw or 0.0, 0.0) if solar else 0.0
    return Fleet(
        hours,
        load_kw,
        solar_kw,
        curtailable,
        rooms,
        coldest,
        warmest,
        least_cooling,
        rooms.power_to_reach(coldest, room_hours),
        work,
        _job_range(site, work, rooms, ledger, load_kw, least_cooling, room_hours),
        ledger,
        cells,
        *cells.range_kw(hours),
        site_limit_kw(site),
        event_limit_kw(snapshot.events, snapshot.time, snapshot.time + hours * HOUR),
    )


def jobs_under_kw(import_kw: float, rooms: Rooms, load_kw: float) -> float:
    """The job power that, with its cooling, fits under an import for good, with no sun."""
    if import_kw == math.inf:
        return import_kw
    fixed_kw = load_kw + float(rooms.feasible(rooms.nominal_kw(0.0)).sum())
    return max(import_kw - fixed_kw, 0.0) / (1 + float(rooms.per_job_kw.sum()))


def _lowest(values: Floats) -> float:
    return float(values.min()) if len(values) else math.inf


def _job_range(
    site: Site,
    work: Work,
    rooms: Rooms,
    ledger: Ledger,
    load_kw: float,
    least_cooling_kw: Floats,
    room_hours: float,
) -> JobRange:
    started = work.ceiling_kw * work.started
    cluster_kw = site.jobs.max_power_kw if site.jobs else 0.0
    lasting = rooms.jobs_room_kw(rooms.nominal_kw(0.0))
    later_kw = min(
        cluster_kw, max(_lowest(lasting), 0.0), jobs_under_kw(site_limit_kw(site), rooms, load_kw)
    )
    if not len(work.jobs):
        return JobRange(started, started, started, cluster_kw, Limit.CLUSTER, later_kw)

    # Deadlines give way to a room that this would save, but not to one that is lost anyway.
    at_edge = rooms.jobs_room_kw(rooms.power_to_reach(rooms.setpoint_c + rooms.reach_c, room_hours))
    hard_kw = min(cluster_kw, _lowest(at_edge[at_edge >= 0]))

    # Jobs that can still be on time come before those that cannot.
    in_time = work.shortfall_kwh == 0
    must = np.maximum(work.must_run_kw(later_kw, in_time), started)
    must = work.share(hard_kw, started, must)
    if not in_time.all():
        must = work.share(hard_kw, must, np.maximum(must, work.floor_kw))

    kept_kw = min(max(ledger.busiest_kw, _LEAST_KEPT * later_kw), _MOST_KEPT * later_kw)
    prudent = work.must_run_kw(later_kw - kept_kw, np.ones(len(work.jobs), bool))
    prudent = work.share(hard_kw, must, np.maximum(prudent, must))
    easy_kw = min(hard_kw, _lowest(rooms.jobs_room_kw(least_cooling_kw)))
    most_kw = max(easy_kw, float(prudent.sum()))
    bound = Limit.CLUSTER if most_kw >= cluster_kw - 1e-6 else Limit.COOLING
    return JobRange(started, must, prudent, most_kw, bound, later_kw)
