"""Everything flexible on the site, with the range that safety leaves it for one span of time.

Safety narrows in this order: the rooms, the site's import limit, deadlines, an event's limit.
"""

import math
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.battery import Batteries, read_batteries
from edgectl.control.assets.contract import Asset
from edgectl.control.assets.jobs.expiry import not_to_hold, queueing_hours, with_headroom
from edgectl.control.assets.jobs.ledger import open_ledger
from edgectl.control.assets.jobs.work import Work, behind_kwh, read_work
from edgectl.control.assets.jobs.workload import Workload, workload_of
from edgectl.control.assets.room.reading import room_states, rooms_of, warmth_kw
from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.assets.solar import SolarArray, read_solar
from edgectl.control.limits import ImportLimits, coming_event_kwh
from edgectl.model.arrays import total
from edgectl.model.feedback import Feedback
from edgectl.model.snapshot import JOBS, Jobs, Snapshot
from edgectl.model.state import Ledger

_NO_JOBS = Jobs()
_REBOUND_HOURS = 0.1


class Spans(NamedTuple):
    """The hours for which each range must hold. In a decision all are the rest of the slot."""

    jobs: float
    rooms: float
    batteries: float
    limits: float  # over which a battery may be spent to hold a limit


class Fleet(NamedTuple):
    hours: float
    load_kw: float  # what cannot be moved, with rooms at their setpoints and unread assets in it
    solar: SolarArray
    jobs: Workload
    rooms: Rooms
    batteries: Batteries
    limits: ImportLimits

    @property
    def assets(self) -> tuple[Asset, ...]:
        """In the order of a dispatch's powers."""
        return self.jobs, self.rooms, self.batteries

    @property
    def work(self) -> Work:
        return self.jobs.work


def flexible_jobs(snapshot: Snapshot, site: Site) -> Jobs | None:
    return snapshot.jobs if site.jobs and not snapshot.left_alone(JOBS) else None


def fixed_load_kw(snapshot: Snapshot, jobs_kw: float) -> float:
    """The meter, plus solar, less all that is counted elsewhere."""
    if snapshot.grid_kw is None:
        unheld_kw = total(snapshot.jobs.power_kw) - jobs_kw if snapshot.jobs else 0.0
        return (snapshot.belief.load_kw or 0.0) + unheld_kw
    supply = snapshot.grid_kw + (snapshot.solar.power_kw if snapshot.solar else 0.0)
    cooling = sum([zone.power_kw for zone in snapshot.zones.values()])
    charging = sum([battery.power_kw for battery in snapshot.batteries.values()])
    return max(supply - cooling - charging - jobs_kw, 0.0)


def assemble(
    snapshot: Snapshot,
    site: Site,
    state: tuple[Feedback, Ledger],
    spans: Spans,
    limits: ImportLimits,
    *,
    for_tick: bool = False,
) -> Fleet:
    """A decision keeps the rooms' whole margin and a tick half, so that noise trips no guard."""
    (feedback, ledger), belief = state, snapshot.belief
    now, jobs = snapshot.time, flexible_jobs(snapshot, site) or _NO_JOBS
    jobs_kw = total(jobs.power_kw)
    load_kw = max(fixed_load_kw(snapshot, jobs_kw) - warmth_kw(snapshot, site, feedback), 0.0)
    solar = read_solar(snapshot)
    behind = None if site.control.shadow else behind_kwh(feedback, jobs)
    lets_go = site.jobs is not None and site.jobs.on_expiry == "run-all"
    queueing = queueing_hours(jobs, behind, site.cluster_kw) if lets_go else None
    work = read_work(jobs, feedback, now, spans.jobs, queueing)
    states = room_states(snapshot, site, feedback, load_kw, jobs_kw, 0.5 if for_tick else 1.0)
    rooms = rooms_of(states, site, total(work.floor_kw), spans.rooms, paced=not for_tick)
    band, most_kw = rooms.band, site.cluster_kw
    later_kw = min(most_kw, band.lasting_jobs_kw, jobs_under_kw(limits.rated_kw, rooms, load_kw))
    ledger = open_ledger(ledger, jobs, now, behind)
    must_run = None
    if lets_go:
        # A fault's own shortage is not remembered after it, and a tick's passing one is ignored.
        present_kw = most_kw if for_tick else later_kw
        ledger = with_headroom(ledger, work, most_kw if belief.excluded else present_kw, most_kw)
        doubted_kw = jobs_under_kw(limits.rated_kw - belief.doubt_kw, rooms, load_kw)
        must_run = not_to_hold(work, ledger, min(present_kw, doubted_kw), most_kw)
    if for_tick and must_run is not None:  # Spread over the slot, these too would fall behind.
        work = work._replace(ceiling_kw=np.where(must_run, jobs.max_power_kw, work.ceiling_kw))
    workload = workload_of(work, ledger, band, most_kw, later_kw, must_run)
    if for_tick:  # A job draws its whole power for the coming tick, even if it ends soon.
        workload = workload._replace(work=work._replace(finishing_kw=work.ceiling_kw))
    if not for_tick and limits.rated_kw < load_kw + total(rooms.max_kw) + ledger.baseline_peak_kw:
        # Units that are let go cool flat out, and that would break the limit.
        rooms = rooms.recoverable_in(_REBOUND_HOURS, ledger.baseline_peak_kw)
    kept_kwh = 0.0
    if snapshot.events:
        kept_kwh = coming_event_kwh(
            snapshot, site, steady_kw(rooms, load_kw, 0.0) - solar.available_kw
        )
    batteries = read_batteries(snapshot, site, {} if for_tick else belief.shares)
    batteries = batteries.over(spans.batteries, spans.limits, kept_kwh)
    return Fleet(spans.jobs, load_kw, solar, workload, rooms, batteries, limits)


def steady_kw(rooms: Rooms, load_kw: float, jobs_kw: float) -> float:
    """The site's demand with the rooms at their setpoints."""
    return load_kw + jobs_kw + rooms.draw_kw(rooms.idle_kw, jobs_kw)


def jobs_under_kw(import_kw: float, rooms: Rooms, load_kw: float) -> float:
    """The job power that, with its cooling, fits under an import for good, with no sun."""
    if import_kw == math.inf:
        return import_kw
    return max(import_kw - steady_kw(rooms, load_kw, 0.0), 0.0) / (1 + total(rooms.per_job_kw))
