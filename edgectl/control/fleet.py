"""Everything flexible on the site, with the range that safety leaves it for one span of time.

Safety narrows in this order: the rooms, the site's import limit, deadlines, an event's limit.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from edgectl.config.site import Site
from edgectl.control.assets.battery import Batteries, read_batteries
from edgectl.control.assets.contract import Asset
from edgectl.control.assets.jobs.ledger import open_ledger
from edgectl.control.assets.jobs.work import Work, read_work
from edgectl.control.assets.jobs.workload import Workload, workload_of
from edgectl.control.assets.room.rooms import Rooms, room_states, rooms_of
from edgectl.control.assets.solar import SolarArray, read_solar
from edgectl.model.arrays import total
from edgectl.model.snapshot import JOBS, Event, Jobs, Snapshot
from edgectl.model.state import Feedback, Ledger
from edgectl.model.times import HOUR

_NO_JOBS = Jobs()


class Spans(NamedTuple):
    """The hours for which each range must hold. In a decision all are the rest of the slot."""

    jobs: float
    rooms: float
    batteries: float
    events: float


class Fleet(NamedTuple):
    hours: float
    load_kw: float  # what cannot be moved, assets without a reading included
    solar: SolarArray
    jobs: Workload
    rooms: Rooms
    batteries: Batteries
    site_limit_kw: float
    import_limit_kw: float  # the site's, or an event's if that is lower

    @property
    def assets(self) -> tuple[Asset, ...]:
        """In the order of a dispatch's powers."""
        return self.jobs, self.rooms, self.batteries

    @property
    def work(self) -> Work:
        return self.jobs.work


def site_limit_kw(site: Site) -> float:
    return site.site.import_limit_kw or math.inf


def event_limit_kw(events: Iterable[Event], start: float, end: float) -> float:
    """The lowest limit of any event that touches this span."""
    touching = (event.limit_kw for event in events if event.start < end and start < event.end)
    return min(touching, default=math.inf)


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
    snapshot: Snapshot,
    site: Site,
    feedback: Feedback,
    ledger: Ledger,
    spans: Spans,
    margin_share: float = 1.0,
) -> Fleet:
    now, jobs = snapshot.time, flexible_jobs(snapshot, site) or _NO_JOBS
    jobs_kw = total(jobs.power_kw)
    load_kw = fixed_load_kw(snapshot, jobs_kw)
    work = read_work(jobs, feedback, now, spans.jobs)
    states = room_states(snapshot, site, feedback, load_kw, jobs_kw, margin_share)
    rooms = rooms_of(states, site, total(work.floor_kw), spans.rooms)
    limit_kw, band, most_kw = site_limit_kw(site), rooms.band, site.cluster_kw
    later_kw = min(most_kw, band.lasting_jobs_kw, jobs_under_kw(limit_kw, rooms, load_kw))
    return Fleet(
        spans.jobs,
        load_kw,
        read_solar(snapshot),
        workload_of(work, open_ledger(ledger, jobs, now), band, most_kw, later_kw),
        rooms,
        read_batteries(snapshot, site, spans.batteries),
        limit_kw,
        min(limit_kw, event_limit_kw(snapshot.events, now, now + spans.events * HOUR)),
    )


def steady_kw(rooms: Rooms, load_kw: float, jobs_kw: float) -> float:
    """The site's demand with the rooms at their setpoints."""
    return load_kw + jobs_kw + rooms.draw_kw(rooms.idle_kw, jobs_kw)


def jobs_under_kw(import_kw: float, rooms: Rooms, load_kw: float) -> float:
    """The job power that, with its cooling, fits under an import for good, with no sun."""
    if import_kw == math.inf:
        return import_kw
    return max(import_kw - steady_kw(rooms, load_kw, 0.0), 0.0) / (1 + total(rooms.per_job_kw))
