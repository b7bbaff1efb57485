"""Each tick: hold the plant to the slot's decision, through the same projection that made it.

The guard never chooses by price. It corrects for what drifted or arrived since the decision, and
with no decision it still keeps every limit that the readings allow.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Site
from edgectl.control.accounting.saving import account
from edgectl.control.assets.jobs.work import Work
from edgectl.control.assets.room.tracking import (
    Pace,
    aims_c,
    returning_kw,
    room_setpoints,
    zone_baseline,
)
from edgectl.control.estimation.battery import most_charge_kw
from edgectl.control.estimation.estimate import estimate, with_setpoints
from edgectl.control.safety.alarms import plant_alarms, watch_import
from edgectl.control.safety.baseline import (
    baseline_setpoints,
    fallback_cause,
    jobs_baseline,
    left_at_baseline,
)
from edgectl.control.safety.fleet import Fleet, Spans, assemble, flexible_jobs
from edgectl.control.safety.intent import Intent, baseline_intent, decided_intent
from edgectl.control.safety.limits import event_limit_kw, import_limits
from edgectl.control.safety.projection import Allocation, project
from edgectl.control.tariff.demand import metered
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.arrays import Floats, some, total
from edgectl.model.decision import Decision, Limit, Mode
from edgectl.model.feedback import Feedback
from edgectl.model.setpoints import (
    BatterySetpoint,
    JobSetpoints,
    Setpoints,
    SolarSetpoint,
    ZoneSetpoint,
)
from edgectl.model.snapshot import JOBS, SITE, Snapshot
from edgectl.model.state import Ledger
from edgectl.model.times import HOUR

_NO_LEDGER = Ledger()
_WARM_C = 0.2
_LANDING_SECONDS = 600.0  # a battery that is spent for a price slows over this long, at least
_SHED = {
    "jobs_kw": "Jobs were held back",
    "cooling_kw": "Cooling was lowered",
    "battery_kw": "The batteries' power was lowered",
}


class Guarded(NamedTuple):
    setpoints: Setpoints
    feedback: Feedback
    believed: Snapshot


def guard(
    raw: Snapshot,
    decision: Decision | None,
    feedback: Feedback,
    site: Site,
    ledger: Ledger = _NO_LEDGER,
    *,
    hand_back: bool = False,
) -> Guarded:
    """`decision` may be the last slot's, while this slot's is being made."""
    tick, before = site.control.tick_seconds, feedback
    seconds = tick if feedback.time is None else min(max(raw.time - feedback.time, 0), 2 * tick)
    snapshot, feedback = estimate(raw, feedback, site)
    feedback = watch_import(feedback, snapshot, site, seconds)
    watched = site.control.elapsed(before.time, raw.time)
    demand = metered(feedback.demand, tariff_of(site), feedback.meter, raw.time, watched)
    feedback = replace(feedback, demand=demand)
    if hand_back or SITE in snapshot.paused:
        setpoints = _handed_back(snapshot, site, feedback)
    elif decision and _usable(decision, snapshot, site):
        setpoints = _following(decision, snapshot, site, feedback, ledger, seconds)
    else:
        setpoints = _keeping_limits(snapshot, site, feedback, ledger, seconds)
    alarms = tuple(plant_alarms(snapshot, site, feedback, setpoints.purchase_kw))
    feedback = account(before, feedback, snapshot, site, setpoints.corrections)
    return Guarded(
        replace(setpoints, alarms=alarms), with_setpoints(feedback, setpoints, site), snapshot
    )


def _usable(decision: Decision, snapshot: Snapshot, site: Site) -> bool:
    recent = decision.slot_start <= snapshot.time < decision.slot_end + site.control.slot_seconds
    return recent and decision.mode is not Mode.FALLBACK and not fallback_cause(snapshot)


def _handed_back(snapshot: Snapshot, site: Site, feedback: Feedback) -> Setpoints:
    import_kw, cause = feedback.meter.import_kw, fallback_cause(snapshot)
    return replace(
        baseline_setpoints(site, feedback, snapshot.time),
        purchase_kw=None if import_kw is None else max(import_kw, 0.0),
        corrections=(f"For a time nothing followed the decision, because {cause}.",)
        if cause
        else (),
    )


def _fleet(snapshot: Snapshot, site: Site, feedback: Feedback, ledger: Ledger, end: float) -> Fleet:
    """The older a reading, the longer the span over which its asset is corrected."""
    control, now, ages = site.control, snapshot.time, snapshot.ages.items()
    room_age, battery_age = (
        max([age for name, age in ages if name.startswith(kind)], default=0.0)
        for kind in ("crac/", "battery/")
    )
    left = max(end - now, control.tick_seconds)
    # A battery goes on at its last setpoint for some ticks, so it slows before it meets a limit.
    braking = 1.5 * control.reaction_seconds + 2 * battery_age
    landing = max(left, braking, min(_LANDING_SECONDS, control.slot_seconds / 4))
    spans = Spans(
        *(s / HOUR for s in (left, control.reaction_seconds + 2 * room_age, landing, braking))
    )
    limits = import_limits(
        snapshot, site, event_limit_kw(snapshot.events, now, now + 2 * control.tick_seconds)
    )
    limits = limits._replace(spending_kw=limits.spending_kw - returning_kw(feedback))
    fleet = assemble(snapshot, site, (feedback, ledger), spans, limits, for_tick=True)
    known = (battery for battery in site.batteries if battery.name in fleet.batteries.names)
    most_kw = [most_charge_kw(feedback.batteries[each.name], each, control) for each in known]
    return (
        fleet._replace(batteries=fleet.batteries.charging_at_most(np.array(most_kw)))
        if most_kw
        else fleet
    )


def _following(
    decision: Decision,
    snapshot: Snapshot,
    site: Site,
    feedback: Feedback,
    ledger: Ledger,
    seconds: float,
) -> Setpoints:
    fleet = _fleet(snapshot, site, feedback, ledger, decision.slot_end)
    intent = decided_intent(decision, snapshot, fleet, site, feedback.demand)
    allocation = project(fleet, intent.dispatch, intent.price_per_mwh, intent.selling)
    rooms = _rooms(fleet, intent, allocation, site, feedback, seconds)
    powers = dict(zip(fleet.batteries.names, allocation.dispatch.battery_kw.tolist(), strict=True))
    jobs = jobs_baseline(site, feedback)
    if flexible_jobs(snapshot, site) is not None:
        jobs = _jobs(fleet.work, allocation.dispatch.jobs_kw, intent.start_at, snapshot.time)
    alone = left_at_baseline(snapshot, site)
    return Setpoints(
        Mode.DEGRADED if alone else Mode.OPTIMISING,
        allocation.purchase_kw,
        tuple(
            rooms.get(zone.name) or zone_baseline(zone, feedback, site, snapshot.time)
            for zone in site.zones
        ),
        jobs,
        _solar(fleet, allocation, site, feedback),
        tuple(
            BatterySetpoint(each.name, powers.get(each.name, 0.0), each.name in powers)
            for each in site.batteries
        ),
        corrections=(
            *intent.corrections,
            *_shed(allocation),
            *(
                f"For a time {asset} was left at its baseline: it {why}."
                for asset, why in alone.items()
            ),
        ),
    )


def _keeping_limits(
    snapshot: Snapshot, site: Site, feedback: Feedback, ledger: Ledger, seconds: float
) -> Setpoints:
    """The baseline, but for the assets that a limit needs: without a meter, only the jobs."""
    idle, has_meter = _handed_back(snapshot, site, feedback), snapshot.grid_kw is not None
    if not has_meter:
        others = frozenset(site.assets) - {JOBS}
        snapshot = replace(snapshot, paused=snapshot.paused | others)
    # Over so short a span each job asks for its full power, as it would if it were let go.
    fleet = _fleet(snapshot, site, feedback, ledger, snapshot.time + site.control.reaction_seconds)
    intent = baseline_intent(snapshot, fleet, site)
    allocation = project(fleet, intent.dispatch, 0.0)
    granted, kept = allocation.dispatch, idle
    if total(granted.jobs_kw) < min(total(fleet.work.ceiling_kw), site.cluster_kw) - 1e-3:
        kept = replace(
            kept, jobs=_jobs(fleet.work, granted.jobs_kw, intent.start_at, snapshot.time)
        )
    # A warm room that is handed back is cooled flat out.
    warm = some(fleet.rooms.temperature_c > fleet.rooms.setpoint_c + _WARM_C)
    rebound_kw = warm * total(fleet.rooms.max_kw - allocation.cooling_kw)
    if "cooling_kw" in granted.bound or (
        warm and allocation.purchase_kw + rebound_kw > fleet.limits.soft_kw
    ):
        rooms = _rooms(fleet, intent, allocation, site, feedback, seconds)
        kept = replace(kept, zones=tuple(rooms.get(zone.name, zone) for zone in idle.zones))
    powers = zip(fleet.batteries.names, granted.battery_kw.tolist(), strict=True)
    if giving := {name: BatterySetpoint(name, kw, True) for name, kw in powers if kw < -1e-3}:
        kept = replace(
            kept, batteries=tuple(giving.get(each.name, each) for each in idle.batteries)
        )
    if kept.jobs is idle.jobs and (kept.zones, kept.batteries) == (idle.zones, idle.batteries):
        return idle
    purchase_kw = allocation.purchase_kw if has_meter else None
    return replace(
        kept,
        mode=Mode.DEGRADED,
        purchase_kw=purchase_kw,
        corrections=(*idle.corrections, *_shed(allocation)),
    )


def _shed(allocation: Allocation) -> list[str]:
    bound = allocation.dispatch.bound.items()
    return [
        f"{_SHED[part]} to hold a limit on import." for part, why in bound if why is Limit.IMPORT
    ]


def _rooms(
    fleet: Fleet,
    intent: Intent,
    allocation: Allocation,
    site: Site,
    feedback: Feedback,
    seconds: float,
) -> dict[str, ZoneSetpoint]:
    rooms, jobs_kw, wanted_kw = fleet.rooms, allocation.jobs_mean_kw, allocation.cooling_kw
    shed = "cooling_kw" in allocation.dispatch.bound
    aims = aims_c(
        rooms, intent.course, rooms.after_cooling(wanted_kw, jobs_kw, fleet.hours) if shed else None
    )
    most_kw = rooms.with_jobs(rooms.high_kw, jobs_kw)
    headroom_kw, spare_kw = fleet.limits.soft_kw - allocation.purchase_kw, None
    if headroom_kw < total(rooms.max_kw):
        most_kw = wanted_kw  # near a limit on import, no unit may lag on its way down
        spare_kw = wanted_kw - rooms.with_jobs(rooms.idle_kw, jobs_kw)
        spare_kw = np.maximum(spare_kw, 0.0) + max(headroom_kw, 0.0) * rooms.max_kw / total(
            rooms.max_kw
        )
    range_kw = rooms.with_jobs(rooms.low_kw, jobs_kw), most_kw
    pace = Pace(seconds, shed and headroom_kw < 1e-3, spare_kw)
    return room_setpoints(rooms, aims, wanted_kw, range_kw, site, feedback, pace)


def _jobs(work: Work, power_kw: Floats, start_at: Floats, now: float) -> JobSetpoints:
    running = ~work.jobs.interruptible & (power_kw > 0)
    start_at = np.fmin(start_at, now + work.laxity_hours * HOUR)
    # One that is held back has not come to its time, whatever was planned.
    start_at = np.where(
        running, now, np.maximum(start_at, now + work.hours * HOUR * (start_at <= now))
    )
    return JobSetpoints(
        work.jobs.ids,
        np.where(running, work.jobs.max_power_kw, power_kw),
        np.where(work.waiting, start_at, np.nan),
        controlled=True,
    )


def _solar(
    fleet: Fleet, allocation: Allocation, site: Site, feedback: Feedback
) -> SolarSetpoint | None:
    """While import is over its limit there is no export to prevent, and all the sun is wanted."""
    if not site.solar:
        return None
    if not fleet.solar.curtailable or (feedback.meter.over_seconds > site.control.patience_seconds):
        return SolarSetpoint(site.solar.capacity_kw, controlled=False)
    limit_kw = (
        allocation.solar_kw
        if allocation.solar_held
        else max(allocation.demand_kw + fleet.solar.export_kw, 0.0)
    )
    return SolarSetpoint(min(limit_kw, site.solar.capacity_kw), controlled=True)
