"""Each tick: hold the plant to the slot's decision, through the same projection that made it.

The guard never chooses by price. It corrects for what drifted or arrived since the decision, and
with no decision it still keeps every limit that the readings allow.
"""

import math
from operator import attrgetter
from typing import NamedTuple

from edgectl.config.site import Site
from edgectl.control.accounting.saving import account
from edgectl.control.assets.power_cap.held_peaks import with_holding_cost
from edgectl.control.estimate import estimate, with_setpoints
from edgectl.control.estimation.moment import Moment
from edgectl.control.safety.alarms import commitment_alarms, plant_alarms, watch_import
from edgectl.control.safety.baseline import baseline_setpoints, fallback_cause, left_at_baseline
from edgectl.control.safety.fleet import Fleet, fleet_for_tick
from edgectl.control.safety.flexibility import sheddable
from edgectl.control.safety.intent import (
    baseline_intent,
    decided_intent,
    spending_cap_kw,
    standing_cap_kw,
    work_cap_kw,
)
from edgectl.control.safety.limits import event_limit_kw, site_limit_kw
from edgectl.control.safety.projection import Allocation, project
from edgectl.control.safety.setpoints import Granted
from edgectl.control.state import Feedback
from edgectl.control.tariff.demand import metered
from edgectl.control.tariff.rates import tariff_of
from edgectl.model import replace
from edgectl.model.arrays import some, total
from edgectl.model.decision import Decision, Limit, Mode
from edgectl.model.feedback import StandingCaps
from edgectl.model.flexibility import Sheddable
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import JOBS, SITE, Snapshot, power_cap_asset
from edgectl.model.state import Ledger, PeakHeadroom

_NO_LEDGER = Ledger()
_NO_PEAKS = PeakHeadroom()
_WARM_C = 0.2
_SHED = {
    "jobs_kw": "Jobs were held back",
    "cooling_kw": "Cooling was lowered",
    "battery_kw": "The batteries' power was lowered",
    "shed_kw": "Running work was slowed",
}


class Guarded(NamedTuple):
    setpoints: Setpoints
    feedback: Feedback
    believed: Snapshot


class _Tick(NamedTuple):
    site: Site
    snapshot: Snapshot
    feedback: Feedback
    ledger: Ledger
    peak_headroom: PeakHeadroom
    seconds: float  # since the last one, for the setpoints' ramps


def guard(
    raw: Snapshot,
    decision: Decision | None,
    feedback: Feedback,
    site: Site,
    ledger: Ledger = _NO_LEDGER,
    peak_headroom: PeakHeadroom = _NO_PEAKS,
    *,
    hand_back: bool = False,
    notes: tuple[str, ...] = (),
) -> Guarded:
    """`decision` may be the last slot's, while this slot's is being made.

    `notes` say why it is not the one on record, and are kept with the guard's own corrections.
    """
    before, seconds = feedback, site.control.tick_seconds
    if before.time is not None:
        seconds = min(max(raw.time - before.time, 0), 2 * seconds)
    snapshot, feedback = estimate(raw, before, site)
    watched_seconds = site.control.elapsed(before.time, raw.time)
    feedback = replace(
        feedback,
        meter=watch_import(feedback.meter, snapshot, site, seconds),
        demand=metered(feedback.demand, tariff_of(site), feedback.meter, raw.time, watched_seconds),
    )
    feedback = _with_holding_cost(feedback, snapshot, Moment.after(before.time, raw.time, site))
    tick = _Tick(site, snapshot, feedback, ledger, peak_headroom, seconds)
    if hand_back or SITE in snapshot.paused:
        setpoints = _handed_back(tick)
    elif decision and _usable(decision, snapshot, site):
        setpoints = _following(decision, tick)
        feedback = _with_caps_of(decision, feedback, site)
    else:
        setpoints = _keeping_limits(tick)
    alarms = (
        *plant_alarms(snapshot, site, feedback, setpoints.purchase_kw),
        *commitment_alarms(raw, setpoints.sheddable),
    )
    feedback = account(before, feedback, snapshot, site, (*notes, *setpoints.corrections))
    feedback = with_setpoints(feedback, setpoints)
    return Guarded(replace(setpoints, alarms=alarms), feedback, snapshot)


def _usable(decision: Decision, snapshot: Snapshot, site: Site) -> bool:
    recent = decision.slot_start <= snapshot.time < decision.slot_end + site.control.slot_seconds
    return recent and decision.mode is not Mode.FALLBACK and not fallback_cause(snapshot)


def _with_caps_of(decision: Decision, feedback: Feedback, site: Site) -> Feedback:
    balance = decision.balance
    if not (balance and balance.charge_caps_kw) or balance.charge_caps_kw is feedback.caps.caps_kw:
        return feedback
    period = tariff_of(site).period_of(decision.slot_start)
    return replace(
        feedback, caps=StandingCaps(period, balance.charge_caps_kw, balance.work_caps_kw)
    )


def _with_holding_cost(feedback: Feedback, snapshot: Snapshot, at: Moment) -> Feedback:
    """Work that a lower limit would have slowed anyway is no cost of a demand charge's cap."""
    caps, import_kw = feedback.caps, feedback.meter.import_kw
    if not caps.work_caps_kw or import_kw is None:
        return feedback
    limit_kw = min(site_limit_kw(at.site), event_limit_kw(snapshot.events, at.now, at.now + 1))
    if limit_kw < min(caps.work_caps_kw.values()):
        return feedback
    price = feedback.price_per_mwh or 0.0
    held = with_holding_cost(feedback.held_peaks, caps, feedback.groups, import_kw, price, at)
    return replace(feedback, held_peaks=held)


def _handed_back(tick: _Tick) -> Setpoints:
    import_kw, cause = tick.feedback.meter.import_kw, fallback_cause(tick.snapshot)
    note = f"For a time nothing followed the decision, because {cause}."
    return replace(
        baseline_setpoints(tick.site, tick.feedback, tick.snapshot.time),
        purchase_kw=None if import_kw is None else max(import_kw, 0.0),
        corrections=(note,) if cause else (),
    )


def _following(decision: Decision, tick: _Tick) -> Setpoints:
    site, snapshot, feedback = tick.site, tick.snapshot, tick.feedback
    fleet = fleet_for_tick(
        snapshot, site, feedback, tick.ledger, tick.peak_headroom, decision.slot_end
    )
    cap_kw = spending_cap_kw(decision, fleet, snapshot, site, feedback.demand)
    if cap_kw < fleet.limits.spending_kw:
        fleet = fleet._replace(limits=fleet.limits._replace(spending_kw=cap_kw))
    intent = decided_intent(decision, snapshot, fleet, site, feedback)
    allocation = project(fleet, intent.dispatch, intent.price_per_mwh, intent.selling)
    granted = Granted(site, snapshot, feedback, fleet, intent, allocation)
    alone = [
        f"For a time {asset} was left at its baseline: it {why}."
        for asset, why in left_at_baseline(snapshot, site).items()
    ]
    return Setpoints(
        mode=Mode.DEGRADED if alone else Mode.OPTIMISING,
        purchase_kw=allocation.purchase_kw,
        zones=granted.zones(tick.seconds),
        jobs=granted.jobs(),
        solar=granted.solar(),
        batteries=granted.batteries(),
        power_caps=granted.power_caps(),
        sheddable=_sheddable(fleet, tick),
        corrections=(*intent.corrections, *_shed(allocation), *alone),
    )


def _keeping_limits(tick: _Tick) -> Setpoints:
    """The baseline, but for the assets that a limit needs: without a meter, only the work."""
    site, snapshot, feedback = tick.site, tick.snapshot, tick.feedback
    idle, has_meter = _handed_back(tick), snapshot.grid_kw is not None
    if not has_meter:
        blind = frozenset(site.assets) - {
            JOBS,
            *[power_cap_asset(name) for name in snapshot.groups],
        }
        snapshot = replace(snapshot, paused=snapshot.paused | blind)
    # Over so short a span each job asks for its full power, as it would if it were let go.
    end = snapshot.time + site.control.reaction_seconds
    fleet = fleet_for_tick(snapshot, site, feedback, tick.ledger, tick.peak_headroom, end)
    idle = replace(idle, sheddable=_sheddable(fleet, tick))
    cap_kw = standing_cap_kw(snapshot, fleet, site, feedback)
    if cap_kw < math.inf:
        fleet = fleet._replace(jobs=fleet.jobs.at_an_even_pace())
    intent = baseline_intent(snapshot, fleet, site, cap_kw)
    dispatch, standing = intent.dispatch, feedback.caps
    if cap_kw < math.inf and standing.period == tariff_of(site).period_of(snapshot.time):
        kw = work_cap_kw(standing.work_caps_kw, snapshot, site, feedback.demand)
        dispatch = dispatch._replace(work_cap_kw=kw)
    allocation = project(fleet, dispatch, 0.0)
    granted, kept = Granted(site, snapshot, feedback, fleet, intent, allocation), idle
    dispatch, rooms = allocation.dispatch, fleet.rooms
    if total(dispatch.jobs_kw) < min(total(fleet.work.ceiling_kw), site.cluster_kw) - 1e-3:
        kept = replace(kept, jobs=granted.jobs())
    # A warm room that is handed back is cooled flat out.
    warm = some(rooms.temperature_c > rooms.setpoint_c + _WARM_C)
    rebound_kw = allocation.purchase_kw + total(rooms.max_kw - allocation.cooling_kw)
    if "cooling_kw" in dispatch.bound or (warm and rebound_kw > min(fleet.limits.soft_kw, cap_kw)):
        kept = replace(kept, zones=granted.zones(tick.seconds))
    pairs = zip(granted.batteries(), idle.batteries, strict=True)
    batteries = tuple(giving if giving.power_kw < -1e-3 else rest for giving, rest in pairs)
    kept = replace(kept, batteries=batteries, power_caps=granted.power_caps())
    others = attrgetter("zones", "batteries", "power_caps")
    if kept.jobs is idle.jobs and others(kept) == others(idle):
        return idle
    return replace(
        kept,
        mode=Mode.DEGRADED,
        purchase_kw=allocation.purchase_kw if has_meter else None,
        corrections=(*idle.corrections, *_shed(allocation)),
    )


def _sheddable(fleet: Fleet, tick: _Tick) -> Sheddable | None:
    baseline_kw = tick.snapshot.belief.baseline_kw
    return None if baseline_kw is None else sheddable(fleet, baseline_kw)


def _shed(allocation: Allocation) -> list[str]:
    bound = allocation.dispatch.bound.items()
    return [
        f"{_SHED[part]} to hold a limit on import." for part, why in bound if why is Limit.IMPORT
    ]
