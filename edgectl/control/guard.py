"""Each tick: hold the plant to the slot's decision, through the same projection that made it.

The guard never chooses by price. It corrects for what drifted or arrived since the decision.
"""

import math
from dataclasses import replace

import numpy as np

from edgectl.config.site import Site
from edgectl.control.alarms import import_alarms, plant_alarms
from edgectl.control.baseline import baseline_setpoints
from edgectl.control.batteries.fleet import Fleet, Spans, assemble, flexible_jobs
from edgectl.control.batteries.ledger import rows_of
from edgectl.control.batteries.work import Work
from edgectl.control.compressors import judged
from edgectl.control.feedback import reaction_seconds, watch
from edgectl.control.modes import fallback_cause, left_at_baseline
from edgectl.control.projection import Allocation, Wish, project
from edgectl.control.tracking import on_course_kw, room_setpoints
from edgectl.model.arrays import Floats
from edgectl.model.decision import Decision, JobActions, Mode
from edgectl.model.setpoints import (
    BatterySetpoint,
    JobSetpoints,
    Setpoints,
    SolarSetpoint,
)
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import Feedback, Ledger
from edgectl.model.times import HOUR


def guard(
    snapshot: Snapshot, decision: Decision | None, feedback: Feedback, site: Site
) -> tuple[Setpoints, Feedback]:
    """`decision` may be the last slot's, while this slot's is being made."""
    tick = site.control.tick_seconds
    seconds = (
        tick if feedback.time is None else min(max(snapshot.time - feedback.time, 0), 2 * tick)
    )
    feedback = _with_units_judged(watch(feedback, snapshot, site), snapshot, site, seconds)
    alarms = tuple(plant_alarms(snapshot, site, feedback))
    if decision is None or not _usable(decision, snapshot, site):
        setpoints = replace(_fallback(snapshot, site, feedback), alarms=alarms)
    else:
        setpoints = _follow(decision, _filtered(snapshot, feedback), site, feedback, seconds)
        setpoints = replace(setpoints, alarms=alarms + setpoints.alarms)
    return setpoints, _remembering(feedback, setpoints, site)


def _usable(decision: Decision, snapshot: Snapshot, site: Site) -> bool:
    recent = decision.slot_start <= snapshot.time < decision.slot_end + site.control.slot_seconds
    return recent and decision.mode is not Mode.FALLBACK and not fallback_cause(snapshot)


def _with_units_judged(
    feedback: Feedback, snapshot: Snapshot, site: Site, seconds: float
) -> Feedback:
    zones = dict(feedback.zones)
    for zone in site.zones:
        if zone.name in snapshot.zones and zone.name in zones:
            reading = snapshot.zones[zone.name]
            zones[zone.name] = judged(zones[zone.name], zone, reading, snapshot.time, seconds)
    return replace(feedback, zones=zones)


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


def _fallback(snapshot: Snapshot, site: Site, feedback: Feedback) -> Setpoints:
    """The baseline. Where a room is read, its power also brings it back to its setpoint."""
    setpoints = baseline_setpoints(site, feedback)
    zones = []
    for zone, baseline in zip(site.zones, setpoints.zones, strict=True):
        learned = feedback.zones.get(zone.name)
        if learned and learned.time == snapshot.time:
            hours = max(site.control.slot_seconds / 4, reaction_seconds(site)) / HOUR
            gain = zone.time_constant_hours / hours
            more_kw = (learned.estimate_c - zone.setpoint_c) * gain / zone.cooling_gain_c_per_kw
            power_kw = min(max(baseline.power_kw + more_kw, 0.0), zone.max_power_kw)
            baseline = replace(baseline, power_kw=power_kw)
        zones.append(baseline)
    purchase_kw = None if snapshot.grid_kw is None else max(snapshot.grid_kw, 0.0)
    return replace(setpoints, zones=tuple(zones), purchase_kw=purchase_kw)


def _follow(
    decision: Decision, snapshot: Snapshot, site: Site, feedback: Feedback, seconds: float
) -> Setpoints:
    reaction = reaction_seconds(site)
    left = max(decision.slot_end - snapshot.time, site.control.tick_seconds)
    # A battery goes on at its last setpoint for some ticks, so it slows before it meets a limit.
    spans = Spans(*(s / HOUR for s in (left, reaction, max(left, 1.5 * reaction), reaction)))
    ledger = Ledger(busiest_kw=decision.jobs.busiest_kw if decision.jobs else 0.0)
    fleet = assemble(snapshot, site, _with_half_margins(feedback), ledger, spans)
    # Limits hold for the coming tick, in which a job draws its whole power even if it ends soon.
    fleet = fleet._replace(work=fleet.work._replace(finishing_kw=fleet.work.ceiling_kw))
    charging = {action.name: action.power_kw for action in decision.batteries}
    planned_kw, start_at = _planned_jobs(decision.jobs, fleet.work)
    cap_kw = decision.balance.import_cap_kw if decision.balance else None
    wish = Wish(
        on_course_kw(fleet, decision, snapshot.time, 2 * reaction / HOUR),
        planned_kw,
        np.array([charging.get(name, 0.0) for name in fleet.cells.names]),
        math.inf if cap_kw is None else cap_kw,
    )
    allocation = project(fleet, wish, (decision.price_per_mwh or 0.0) + decision.adder_per_mwh)
    idle = _fallback(snapshot, site, feedback)
    rooms = room_setpoints(fleet, decision, allocation, site, feedback, seconds)
    cells = dict(zip(fleet.cells.names, allocation.wish.cells_kw.tolist(), strict=True))
    has_jobs = flexible_jobs(snapshot, site) is not None
    return Setpoints(
        Mode.DEGRADED if left_at_baseline(snapshot, site, feedback) else Mode.OPTIMISING,
        allocation.purchase_kw,
        tuple(rooms.get(zone.name, zone) for zone in idle.zones),
        _jobs(fleet.work, allocation.wish.jobs_kw, start_at, snapshot) if has_jobs else idle.jobs,
        _solar(fleet, allocation, site) or idle.solar,
        tuple(
            BatterySetpoint(cell.name, cells[cell.name], True) if cell.name in cells else cell
            for cell in idle.batteries
        ),
        tuple(import_alarms(allocation.purchase_kw, fleet.import_limit_kw)),
    )


def _with_half_margins(feedback: Feedback) -> Feedback:
    """A decision keeps the whole margin, so noise around its course does not trip the guard."""
    zones = {name: replace(z, margin_c=z.margin_c / 2) for name, z in feedback.zones.items()}
    return replace(feedback, zones=zones)


def _planned_jobs(planned: JobActions | None, work: Work) -> tuple[Floats, Floats]:
    """Each job's power and start. One that arrived since the decision goes by its urgency."""
    unset = np.full(len(work.jobs), np.nan)
    if planned is None:
        return work.ceiling_kw, unset
    row = rows_of(planned.jobs.ids, work.jobs.ids)
    newcomers_kw = work.ceiling_kw * (work.urgency >= planned.urgency_cutoff)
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
    if not (site.solar and fleet.curtailable):
        return None
    limit_kw = allocation.solar_kw if allocation.solar_held else allocation.demand_kw
    return SolarSetpoint(min(limit_kw, site.solar.capacity_kw), controlled=True)
