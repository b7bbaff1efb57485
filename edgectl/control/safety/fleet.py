"""Everything flexible on the site, with the range that safety leaves it for one span of time.

Safety narrows in this order: the rooms, the site's import limit, deadlines, an event's limit.
"""

import math
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.battery.reading import (
    as_they_deliver,
    braking_seconds,
    read_batteries,
    with_proven_charge,
)
from edgectl.control.assets.battery.storage import Batteries
from edgectl.control.assets.contract import Asset
from edgectl.control.assets.jobs.expiry import (
    baseline_running_kw,
    not_to_hold,
    queueing_hours,
    with_headroom,
)
from edgectl.control.assets.jobs.headroom import LEAST_KEPT, Headroom, under
from edgectl.control.assets.jobs.ledger import open_ledger
from edgectl.control.assets.jobs.work import Work, behind_kwh, read_work
from edgectl.control.assets.jobs.workload import Unheld, Workload, workload_of
from edgectl.control.assets.power_cap.groups import Groups
from edgectl.control.assets.power_cap.reading import read_groups
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.reading import read_rooms, rooms_of, unplanned_kw
from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.assets.room.samples import ages_of
from edgectl.control.assets.room.setpoints import returning_kw
from edgectl.control.assets.room.zones import zones_of
from edgectl.control.assets.solar.supply import SolarArray, read_solar
from edgectl.control.estimation.history import edges_from, highest_by_step, highest_of_late
from edgectl.control.safety.commitment import InHand, in_hand
from edgectl.control.safety.limits import (
    ImportLimits,
    coming_event_kwh,
    covering_limit_kw,
    event_hours_left,
    event_limit_kw,
    import_limits,
    site_limit_kw,
)
from edgectl.control.safety.peaks import FreePeaks, Imports, peak_headroom, within_peak_headroom
from edgectl.control.state import Feedback, State
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.arrays import Floats, some, total, within
from edgectl.model.snapshot import JOBS, Jobs, Snapshot
from edgectl.model.state import History, Ledger, PeakHeadroom
from edgectl.model.times import HOUR

_NO_JOBS = Jobs()
_REBOUND_HOURS = 0.1
_HEADROOM_HOURS = 60
_LANDING_SECONDS = 600.0  # a battery that is spent for a price slows over this long, at least
_MARGIN_AT_A_TICK = 0.5  # of the rooms' margin in a decision, so that noise trips no guard


class Fleet(NamedTuple):
    hours: float
    load_kw: float  # with rooms at their setpoints, and with unread assets and uncapped groups
    solar: SolarArray
    jobs: Workload
    rooms: Rooms
    batteries: Batteries
    limits: ImportLimits
    peak_headroom: PeakHeadroom
    cluster_kw: float  # what the jobs can count on in later slots, beside other work
    groups: Groups
    paced_kw: Floats  # how far each battery goes before work is slowed
    in_hand: InHand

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
    """The meter, plus solar, less all that is counted elsewhere. Groups are in it as they are."""
    if snapshot.grid_kw is None:
        unheld_kw = total(snapshot.jobs.power_kw) - jobs_kw if snapshot.jobs else 0.0
        return (snapshot.belief.load_kw or 0.0) + unheld_kw + snapshot.groups_kw
    supply = snapshot.grid_kw + (snapshot.solar.power_kw if snapshot.solar else 0.0)
    cooling = sum([zone.power_kw for zone in snapshot.zones.values()])
    charging = sum([battery.power_kw for battery in snapshot.batteries.values()])
    return max(supply - cooling - charging - jobs_kw, 0.0)


def fleet_for_decision(snapshot: Snapshot, site: Site, state: State, hours: float) -> Fleet:
    """Over the rest of the slot. An event in only a part of it is left to the guard."""
    feedback, slot_end = state.feedback, snapshot.slot_start + site.control.slot_seconds
    event_kw = covering_limit_kw(snapshot.events, snapshot.time, slot_end)
    limits = import_limits(snapshot, site, event_kw)
    work, ledger = _work(snapshot, site, feedback, state.ledger, hours)
    jobs_kw = total(work.jobs.power_kw)
    metered_kw = fixed_load_kw(snapshot, jobs_kw)
    states, load_kw = read_rooms(snapshot, site, feedback.rooms, metered_kw, jobs_kw)
    groups = read_groups(snapshot, site, feedback.groups, hours * HOUR)
    load_kw += total(groups.uncapped_kw - groups.power_kw)
    rooms = rooms_of(states, site, total(work.floor_kw), hours, paced=True)
    bearable_kw = _bearable_jobs_kw(site, rooms, load_kw)
    later_kw = min(_cluster_kw(site, work), bearable_kw)
    solar = read_solar(snapshot, _export_kw(snapshot, site))

    peaks = _peak_headroom(snapshot, site, state, work, ledger, rooms, load_kw, solar)
    ledger, unheld = _safe_to_let_go(
        snapshot, site, work, ledger, rooms, load_kw, bearable_kw, peaks
    )
    pressed, bookings = work, None
    if headroom := _expected_headroom(state.history, snapshot, site, rooms, load_kw, work):
        pressed, bookings = under(work, headroom, later_kw)
    jobs = workload_of(work, pressed, ledger, rooms.band, site.cluster_kw, later_kw, unheld)
    jobs = jobs._replace(bookings=bookings)
    if limits.rated_kw < load_kw + total(rooms.max_kw) + ledger.baseline_peak_kw:
        # Units that are let go cool flat out, and that would break the limit.
        rooms = rooms.recoverable_in(_REBOUND_HOURS, ledger.baseline_peak_kw)
    rooms = within_peak_headroom(rooms, peaks, hours)

    batteries = read_batteries(snapshot, site, feedback.batteries)
    batteries = as_they_deliver(batteries, feedback.batteries)
    busiest_kw = steady_kw(rooms, load_kw, site.cluster_kw)
    committed = in_hand(site, snapshot.time, hours, batteries, groups, busiest_kw)
    batteries = batteries.over(
        hours, hours, _kept_kwh(snapshot, site, rooms, load_kw, solar) + committed.battery_kwh
    )
    batteries, paced_kw = _paced(batteries, groups, snapshot, snapshot.time + 1)
    return Fleet(
        hours,
        load_kw,
        solar,
        jobs,
        rooms,
        batteries,
        limits,
        peaks,
        _cluster_kw(site, work),
        groups,
        paced_kw,
        committed,
    )


def fleet_for_tick(
    snapshot: Snapshot,
    site: Site,
    feedback: Feedback,
    ledger: Ledger,
    peaks: PeakHeadroom,
    end: float,
) -> Fleet:
    """Jobs are spread until `end`. The older a reading, the longer its asset is corrected over."""
    control, now = site.control, snapshot.time
    hours = max(end - now, control.tick_seconds) / HOUR
    event_kw = event_limit_kw(snapshot.events, now, now + 2 * control.tick_seconds)
    limits = import_limits(snapshot, site, event_kw)
    limits = limits._replace(spending_kw=limits.spending_kw - returning_kw(feedback.rooms))
    work, ledger = _work(snapshot, site, feedback, ledger, hours)
    jobs_kw = total(work.jobs.power_kw)
    metered_kw = fixed_load_kw(snapshot, jobs_kw)
    states, load_kw = read_rooms(
        snapshot, site, feedback.rooms, metered_kw, jobs_kw, _MARGIN_AT_A_TICK
    )
    groups = read_groups(snapshot, site, feedback.groups, control.tick_seconds)
    load_kw += total(groups.uncapped_kw - groups.power_kw)
    age = float(ages_of(snapshot, zones_of(site)).max(initial=0.0))
    room_hours = (control.reaction_seconds + 2 * age) / HOUR
    rooms = rooms_of(states, site, total(work.floor_kw), room_hours, paced=False)
    rooms = within_peak_headroom(rooms, peaks, 0.0)

    # A shortage that lasts only a tick is no reason to hold less.
    ledger, unheld = _safe_to_let_go(snapshot, site, work, ledger, rooms, load_kw, math.inf, peaks)
    if unheld is not None:  # Spread over the slot, these too would fall behind.
        ceiling_kw = np.where(unheld.jobs, work.jobs.max_power_kw, work.ceiling_kw)
        work = work._replace(ceiling_kw=ceiling_kw)
    later_kw = min(_cluster_kw(site, work), _bearable_jobs_kw(site, rooms, load_kw))
    jobs = workload_of(work, work, ledger, rooms.band, site.cluster_kw, later_kw, unheld)
    # A job draws its whole power for the coming tick, even if it ends soon.
    jobs = jobs._replace(work=work._replace(finishing_kw=work.ceiling_kw))

    solar = read_solar(snapshot, _export_kw(snapshot, site))
    braking_hours = braking_seconds(snapshot, site, feedback.batteries) / HOUR
    landing_hours = min(_LANDING_SECONDS, control.slot_seconds / 4) / HOUR
    batteries = read_batteries(snapshot, site, feedback.batteries)
    busiest_kw = steady_kw(rooms, load_kw, site.cluster_kw)
    committed = in_hand(site, now, hours, batteries, groups, busiest_kw)
    batteries = batteries.over(
        max(hours, braking_hours, landing_hours),
        braking_hours,
        _kept_kwh(snapshot, site, rooms, load_kw, solar) + committed.battery_kwh,
    )
    batteries = with_proven_charge(batteries, site, feedback.batteries)
    load_kw += unplanned_kw(rooms, snapshot, jobs_kw)
    batteries, paced_kw = _paced(batteries, groups, snapshot, now + 2 * control.tick_seconds)
    return Fleet(
        hours,
        load_kw,
        solar,
        jobs,
        rooms,
        batteries,
        limits,
        peaks,
        _cluster_kw(site, work),
        groups,
        paced_kw,
        committed,
    )


def _paced(
    batteries: Batteries, groups: Groups, snapshot: Snapshot, soon: float
) -> tuple[Batteries, Floats]:
    """Each further kW of work costs more, so in an event the batteries are made to last."""
    hours = event_hours_left(snapshot.events, snapshot.time, soon) if groups.members else 0.0
    if not (hours and batteries.names):
        return batteries, batteries.limit_low_kw
    lasting_kw = batteries.lasting_kw(hours)
    paced = batteries._replace(low_kw=np.maximum(batteries.low_kw, lasting_kw))
    return paced, np.maximum(batteries.limit_low_kw, lasting_kw)


def _lets_go(site: Site) -> bool:
    return site.jobs is not None and site.jobs.on_expiry == "run-all"


def _work(
    snapshot: Snapshot, site: Site, feedback: Feedback, ledger: Ledger, hours: float
) -> tuple[Work, Ledger]:
    jobs = flexible_jobs(snapshot, site) or _NO_JOBS
    behind = behind_kwh(feedback.jobs, jobs)
    queueing = queueing_hours(jobs, behind, site.cluster_kw) if _lets_go(site) else None
    work = read_work(jobs, feedback.jobs, snapshot.time, hours, queueing)
    return work, open_ledger(ledger, jobs, snapshot.time, behind)


def _cluster_kw(site: Site, work: Work) -> float:
    available_kw = work.jobs.available_kw
    return site.cluster_kw if available_kw is None else min(site.cluster_kw, available_kw)


def _bearable_jobs_kw(site: Site, rooms: Rooms, load_kw: float) -> float:
    """What the cluster, the rooms and the site's limit leave the jobs for good."""
    under_limit_kw = jobs_under_kw(site_limit_kw(site), rooms, load_kw)
    return min(site.cluster_kw, rooms.band.lasting_jobs_kw, under_limit_kw)


def _safe_to_let_go(
    snapshot: Snapshot,
    site: Site,
    work: Work,
    ledger: Ledger,
    rooms: Rooms,
    load_kw: float,
    bearable_kw: float,
    peaks: PeakHeadroom,
) -> tuple[Ledger, Unheld | None]:
    """The jobs that may not be held. A fault's own shortage is not remembered after it."""
    if not _lets_go(site):
        return ledger, None
    belief, most_kw = snapshot.belief, site.cluster_kw
    ledger = with_headroom(ledger, work, most_kw if belief.excluded else bearable_kw, most_kw)
    doubted_kw = jobs_under_kw(site_limit_kw(site) - belief.doubt_kw, rooms, load_kw)
    jobs = not_to_hold(work, ledger, min(bearable_kw, doubted_kw, peaks.released_jobs_kw), most_kw)
    if jobs is None:
        return ledger, None
    return ledger, Unheld(jobs, max(peaks.jobs_kw, baseline_running_kw(work, ledger, most_kw)))


def _peak_headroom(
    snapshot: Snapshot,
    site: Site,
    state: State,
    work: Work,
    ledger: Ledger,
    rooms: Rooms,
    load_kw: float,
    solar: SolarArray,
) -> PeakHeadroom:
    if not (tariff := tariff_of(site)).charges:
        return PeakHeadroom()
    baseline_kw = baseline_running_kw(work, ledger, site.cluster_kw)
    all_kw = min(total(work.jobs.max_power_kw), site.cluster_kw)
    worst_kw = highest_of_late(state.history, load_kw, 0.0)[0]
    sunless_kw = steady_kw(rooms, load_kw, 0.0) + snapshot.swing_kw
    imports = Imports(
        fixed_kw=sunless_kw - solar.available_kw,
        highest_fixed_kw=sunless_kw + (worst_kw - load_kw) * (1 + total(rooms.per_job_kw)),
        baseline_jobs_kw=baseline_kw,
        released_jobs_kw=all_kw if _lets_go(site) else baseline_kw,
    )
    peaks = FreePeaks(tariff, state.demand, state.baseline_demand)
    slot_end = snapshot.slot_start + site.control.slot_seconds
    return peak_headroom(peaks, rooms, imports, snapshot.time, slot_end)


def _kept_kwh(
    snapshot: Snapshot, site: Site, rooms: Rooms, load_kw: float, solar: SolarArray
) -> float:
    """What the batteries keep for the events that start in this slot, or go on beyond it."""
    if not snapshot.events:
        return 0.0
    jobs_kw = total((flexible_jobs(snapshot, site) or _NO_JOBS).power_kw)
    return coming_event_kwh(snapshot, site, steady_kw(rooms, load_kw, jobs_kw) - solar.available_kw)


def _expected_headroom(
    history: History, snapshot: Snapshot, site: Site, rooms: Rooms, load_kw: float, work: Work
) -> Headroom | None:
    """What rooms and import leave the jobs, if each hour is as bad as of late. None if enough."""
    ambient_c, limit_kw = mean_ambient_c(snapshot) or 0.0, site_limit_kw(site)
    worst_kw, worst_c = highest_of_late(history, load_kw, ambient_c)
    wanted_kw, most_kw = total(work.jobs.max_power_kw), _cluster_kw(site, work)
    crowded = wanted_kw > (1 - LEAST_KEPT) * most_kw and some(work.waiting)
    more_it_kw = worst_kw - load_kw + min(wanted_kw / (1 - LEAST_KEPT), most_kw)
    worst_cooling_kw = (
        rooms.idle_kw
        + (worst_c - ambient_c) / rooms.cooling_gain_c_per_kw
        + rooms.per_job_kw * more_it_kw
    )
    if not (
        crowded
        or some(worst_cooling_kw > rooms.max_kw)
        or load_kw + more_it_kw + total(np.maximum(worst_cooling_kw, 0.0)) > limit_kw
    ):
        return None
    edges = edges_from(
        snapshot.time, snapshot.slot_start, site.control.slot_seconds, _HEADROOM_HOURS
    )
    more_kw, more_c = highest_by_step(history, edges, (worst_kw, worst_c)) - [
        [load_kw],
        [ambient_c],
    ]
    more_kw[0] = more_c[0] = 0.0
    idle_kw = thermal.holding_kw(rooms, rooms.uncooled_with(more_c, more_kw), rooms.setpoint_c)
    cooled_kw = ((rooms.max_kw - idle_kw) / np.maximum(rooms.per_job_kw, 1e-9)).min(
        axis=1, initial=most_kw
    )
    steady_kw = load_kw + more_kw + within(idle_kw, 0.0, rooms.max_kw).sum(axis=1)
    under_kw = (limit_kw - steady_kw) / (1 + total(rooms.per_job_kw))
    return Headroom((edges - edges[0]) / HOUR, np.maximum(np.minimum(under_kw, cooled_kw), 0.0))


def mean_ambient_c(snapshot: Snapshot) -> float | None:
    zones = snapshot.zones.values()
    return sum(zone.ambient_c for zone in zones) / len(zones) if zones else None


def _export_kw(snapshot: Snapshot, site: Site) -> float:
    if not site.market.export or snapshot.price_per_mwh is None or snapshot.belief.off_grid:
        return 0.0
    span = snapshot.slot_start, snapshot.slot_start + site.control.slot_seconds
    sold_per_mwh = tariff_of(site).prices_over(snapshot.price_per_mwh, *span, ())[1]
    return site.market.export.limit_kw if sold_per_mwh >= 0 else 0.0


def steady_kw(rooms: Rooms, load_kw: float, jobs_kw: float) -> float:
    """The site's demand with the rooms at their setpoints."""
    return load_kw + jobs_kw + rooms.draw_kw(rooms.idle_kw, jobs_kw)


def fixed_import_kw(fleet: Fleet, snapshot: Snapshot) -> float:
    """With no jobs and the rooms at rest, in the slot's highest interval."""
    return steady_kw(fleet.rooms, fleet.load_kw, 0.0) - fleet.solar.available_kw + snapshot.swing_kw


def jobs_under_kw(import_kw: float, rooms: Rooms, load_kw: float) -> float:
    """The job power that, with its cooling, fits under an import for good, with no sun."""
    if import_kw == math.inf:
        return import_kw
    return max(import_kw - steady_kw(rooms, load_kw, 0.0), 0.0) / (1 + total(rooms.per_job_kw))
