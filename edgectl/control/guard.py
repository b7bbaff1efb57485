"""Each tick: hold the plant to the slot's decision, through the same projection that made it.

The guard never chooses by price. It corrects for what drifted or arrived since the decision.
"""

import math
from dataclasses import replace

import numpy as np

from edgectl.config.site import Site
from edgectl.control.alarms import import_alarms, plant_alarms
from edgectl.control.assets.jobs.ledger import rows_of
from edgectl.control.assets.jobs.observer import ended_jobs_kw, watch_jobs
from edgectl.control.assets.jobs.work import Work
from edgectl.control.assets.room.observer import watch_room
from edgectl.control.assets.room.tracking import aims_c, on_course_kw, room_setpoints, zone_baseline
from edgectl.control.baseline import (
    baseline_setpoints,
    fallback_cause,
    jobs_baseline,
    left_at_baseline,
)
from edgectl.control.fleet import Fleet, Spans, assemble, fixed_load_kw, flexible_jobs
from edgectl.control.projection import Allocation, Dispatch, project
from edgectl.model.arrays import Floats
from edgectl.model.decision import Decision, JobActions, Mode
from edgectl.model.setpoints import (
    BatterySetpoint,
    JobSetpoints,
    Setpoints,
    SolarSetpoint,
    ZoneSetpoint,
)
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import Feedback, Ledger, Tally
from edgectl.model.times import HOUR


def watch(
    feedback: Feedback, snapshot: Snapshot, site: Site, tick_seconds: float = 0.0
) -> Feedback:
    """Learns how far the plant is from its model. Each unit is judged on `tick_seconds`."""
    it_kw = fixed_load_kw(snapshot, 0.0)
    ended_kw = ended_jobs_kw(feedback, snapshot, site)
    zones = {}
    for zone in site.zones:
        reading, learned = snapshot.zones.get(zone.name), feedback.zones.get(zone.name)
        if reading and reading.it_power_kw is None and snapshot.grid_kw is not None:
            reading = replace(reading, it_power_kw=zone.it_share * it_kw)
        if reading and reading.it_power_kw is not None:
            heat_kw = reading.it_power_kw + zone.it_share * ended_kw
            learned = watch_room(learned, zone, reading, heat_kw, snapshot, site, tick_seconds)
        if learned:
            zones[zone.name] = learned
    feedback = _watch_meter(feedback, snapshot, site.control.elapsed(feedback.time, snapshot.time))
    if snapshot.jobs is not None and site.jobs:
        feedback = watch_jobs(feedback, snapshot.jobs, snapshot.time, site)
    return replace(
        feedback, time=snapshot.time, zones=zones, lead_seconds=site.control.reaction_seconds
    )


def _watch_meter(feedback: Feedback, snapshot: Snapshot, seconds: float) -> Feedback:
    """A reading speaks for the time since the tick before, so it goes to that tick's slot."""
    tally = feedback.tally
    if snapshot.grid_kw is not None:
        kwh = tally.kwh + snapshot.grid_kw * seconds / HOUR
        tally = Tally(tally.slot_start, kwh, tally.seconds + seconds)
    if tally.slot_start == snapshot.slot_start:
        return replace(feedback, tally=tally)
    return replace(feedback, tally=Tally(snapshot.slot_start), last_tally=tally)


def guard(
    snapshot: Snapshot, decision: Decision | None, feedback: Feedback, site: Site
) -> tuple[Setpoints, Feedback]:
    """`decision` may be the last slot's, while this slot's is being made."""
    tick = site.control.tick_seconds
    seconds = (
        tick if feedback.time is None else min(max(snapshot.time - feedback.time, 0), 2 * tick)
    )
    feedback = watch(feedback, snapshot, site, seconds)
    alarms = tuple(plant_alarms(snapshot, site, feedback))
    if decision is None or not _usable(decision, snapshot, site):
        purchase_kw = None if snapshot.grid_kw is None else max(snapshot.grid_kw, 0.0)
        setpoints = baseline_setpoints(site, feedback, snapshot.time)
        setpoints = replace(setpoints, purchase_kw=purchase_kw, alarms=alarms)
    else:
        setpoints = _follow(decision, _filtered(snapshot, feedback), site, feedback, seconds)
        setpoints = replace(setpoints, alarms=alarms + setpoints.alarms)
    return setpoints, _remembering(feedback, setpoints, site)


def _usable(decision: Decision, snapshot: Snapshot, site: Site) -> bool:
    recent = decision.slot_start <= snapshot.time < decision.slot_end + site.control.slot_seconds
    return recent and decision.mode is not Mode.FALLBACK and not fallback_cause(snapshot)


def _remembering(feedback: Feedback, setpoints: Setpoints, site: Site) -> Feedback:
    zones = dict(feedback.zones)
    for sent in setpoints.zones:
        if sent.name in zones:
            live = sent.controlled and not site.control.shadow
            zones[sent.name] = replace(
                zones[sent.name],
                sent_c=sent.temperature_c if live else None,
                sent_kw=sent.power_kw if live else None,
            )
    return replace(feedback, zones=zones)


def _filtered(snapshot: Snapshot, feedback: Feedback) -> Snapshot:
    zones = {
        name: replace(reading, temperature_c=feedback.zones[name].estimate_c)
        for name, reading in snapshot.zones.items()
    }
    return replace(snapshot, zones=zones)


def _follow(
    decision: Decision, snapshot: Snapshot, site: Site, feedback: Feedback, seconds: float
) -> Setpoints:
    reaction = site.control.reaction_seconds
    left = max(decision.slot_end - snapshot.time, site.control.tick_seconds)
    # A battery goes on at its last setpoint for some ticks, so it slows before it meets a limit.
    spans = Spans(*(s / HOUR for s in (left, reaction, max(left, 1.5 * reaction), reaction)))
    ledger = Ledger(busiest_kw=decision.jobs.busiest_kw if decision.jobs else 0.0)
    # A decision keeps the whole margin, so noise around its course does not trip the guard.
    fleet = assemble(snapshot, site, feedback, ledger, spans, margin_share=0.5)
    # Limits hold for the coming tick, in which a job draws its whole power even if it ends soon.
    work = fleet.work._replace(finishing_kw=fleet.work.ceiling_kw)
    fleet = fleet._replace(jobs=fleet.jobs._replace(work=work))
    charging = {action.name: action.power_kw for action in decision.batteries}
    planned_kw, start_at = _planned_jobs(decision.jobs, fleet.work)
    cap_kw = decision.balance.import_cap_kw if decision.balance else None
    dispatch = Dispatch(
        planned_kw,
        on_course_kw(fleet.rooms, decision, snapshot.time, 2 * reaction / HOUR),
        np.array([charging.get(name, 0.0) for name in fleet.batteries.names]),
        math.inf if cap_kw is None else cap_kw,
    )
    allocation = project(fleet, dispatch, (decision.price_per_mwh or 0.0) + decision.adder_per_mwh)
    rooms = _rooms(fleet, decision, allocation, site, feedback, seconds)
    batteries = dict(
        zip(fleet.batteries.names, allocation.dispatch.battery_kw.tolist(), strict=True)
    )
    has_jobs = flexible_jobs(snapshot, site) is not None
    return Setpoints(
        Mode.DEGRADED if left_at_baseline(snapshot, site, feedback) else Mode.OPTIMISING,
        allocation.purchase_kw,
        tuple(
            rooms.get(zone.name) or zone_baseline(zone, feedback, site, snapshot.time)
            for zone in site.zones
        ),
        _jobs(fleet.work, allocation.dispatch.jobs_kw, start_at, snapshot)
        if has_jobs
        else jobs_baseline(site, feedback),
        _solar(fleet, allocation, site),
        tuple(
            BatterySetpoint(each.name, batteries.get(each.name, 0.0), each.name in batteries)
            for each in site.batteries
        ),
        tuple(import_alarms(allocation.purchase_kw, fleet.import_limit_kw)),
    )


def _rooms(
    fleet: Fleet,
    decision: Decision,
    allocation: Allocation,
    site: Site,
    feedback: Feedback,
    seconds: float,
) -> dict[str, ZoneSetpoint]:
    rooms, jobs_kw, wanted_kw = fleet.rooms, allocation.jobs_mean_kw, allocation.cooling_kw
    shed = "cooling_kw" in allocation.dispatch.bound
    aims = aims_c(
        rooms, decision, rooms.after_cooling(wanted_kw, jobs_kw, fleet.hours) if shed else None
    )
    most_kw = rooms.with_jobs(rooms.high_kw, jobs_kw)
    if allocation.purchase_kw > fleet.import_limit_kw - rooms.max_kw.sum():
        most_kw = wanted_kw  # near a limit on import, no unit may lag on its way down
    range_kw = rooms.with_jobs(rooms.low_kw, jobs_kw), most_kw
    return room_setpoints(rooms, aims, wanted_kw, range_kw, site, feedback, seconds)


def _planned_jobs(planned: JobActions | None, work: Work) -> tuple[Floats, Floats]:
    """Each job's power and start. One that arrived since the decision goes by its urgency."""
    unset = np.full(len(work.jobs), np.nan)
    if planned is None:
        return work.ceiling_kw, unset
    row = rows_of(planned.jobs.ids, work.jobs.ids)
    newcomers_kw = work.urgent_kw(planned.urgency_cutoff)
    power_kw = np.where(row >= 0, np.append(planned.power_kw, 0.0)[row], newcomers_kw)
    power_kw = np.where(work.waiting & (power_kw > 0), work.ceiling_kw, power_kw)
    return power_kw, np.append(planned.start_at, np.nan)[row]


def _jobs(work: Work, power_kw: Floats, start_at: Floats, snapshot: Snapshot) -> JobSetpoints:
    running = ~work.jobs.interruptible & (power_kw > 0)
    start_at = np.fmin(start_at, snapshot.time + work.laxity_hours * HOUR)
    start_at = np.where(running, snapshot.time, np.maximum(start_at, snapshot.time))
    return JobSetpoints(
        work.jobs.ids,
        np.where(running, work.jobs.max_power_kw, power_kw),
        np.where(work.waiting, start_at, np.nan),
        controlled=True,
    )


def _solar(fleet: Fleet, allocation: Allocation, site: Site) -> SolarSetpoint | None:
    if not site.solar:
        return None
    if not fleet.solar.curtailable:
        return SolarSetpoint(site.solar.capacity_kw, controlled=False)
    limit_kw = allocation.solar_kw if allocation.solar_held else allocation.demand_kw
    return SolarSetpoint(min(limit_kw, site.solar.capacity_kw), controlled=True)
