"""All that the page shows, as JSON. Its size is bounded, whatever the size of the site.

This is between the server and its own page only; it is no public interface.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.model.checks import Check
from edgectl.model.decision import Decision
from edgectl.model.health import Health, Totals
from edgectl.model.saving import CAUSE_WORDS, Cause, Saving
from edgectl.model.snapshot import Snapshot
from edgectl.monitoring.checks import (
    alarm_share,
    by_concern,
    doubt_words,
    evidence_words,
    expected_words,
    measured_words,
)
from edgectl.monitoring.web.groups import configured_groups, speed_of
from edgectl.monitoring.web.history import PastSlot, RecentSlots
from edgectl.mqtt.outputs.native import number, sheddable_entries

Json = dict[str, Any]

MOST_ROOMS = 12
MOST_JOBS = 10
MOST_CHECKS = 20
MOST_LINES = 20  # alarms, reasons, batteries, groups or paused assets
_MOST_CHARACTERS = 500
_number = partial(number, digits=3)


def view(site: Site, health: Health, history: RecentSlots) -> Json:
    snapshot = health.snapshot or Snapshot(health.time, health.time)
    decision = health.record.decision if health.record else None
    if decision and not decision.slot_start <= health.time < decision.slot_end + _grace(site):
        decision = None
    slots = history.slots
    return {
        "site": site.site.name,
        "timezone": site.site.timezone,
        "currency": site.site.currency,
        "policy": decision.policy if decision else site.control.policy,
        "shadow": site.control.shadow,
        "slot_seconds": site.control.slot_seconds,
        "time": health.time,
        "mode": health.mode.value,
        "ticking": health.ticking,
        "connected": health.connected,
        "paused": sorted(snapshot.paused)[:MOST_LINES],
        "alarm_count": len(health.alarms),
        "alarms": [
            {key: text[:_MOST_CHARACTERS] for key, text in asdict(alarm).items()}
            for alarm in health.alarms[:MOST_LINES]
        ],
        "history_problem": history.problem,
        "price_per_mwh": _number(snapshot.price_per_mwh),
        "grid_kw": _number(snapshot.grid_kw),
        "solar_kw": snapshot.solar and _number(snapshot.solar.power_kw),
        "decision": decision and _decision(decision),
        "past": _past(site, slots),
        "ahead": _ahead(site, snapshot, decision, history.span_seconds / 2),
        "room_count": len(site.zones),
        "rooms": _rooms(site, snapshot, decision, slots),
        "batteries": _batteries(site, snapshot),
        "group_count": len(site.power_caps),
        "groups": _groups(site, health, decision),
        "jobs": site.jobs and _jobs(snapshot),
        "sheddable": sheddable_entries(health.setpoints.sheddable if health.setpoints else None),
        "checks": _checks(health.checks),
        "today": _totals(health.today),
        "overall": _totals(health.overall),
    }


def _grace(site: Site) -> float:
    """How long a decision is still shown while the next one is being made."""
    return site.control.solve_seconds + site.control.tick_seconds


def _totals(totals: Totals) -> Json:
    known = [(cause, totals.savings[cause]) for cause in Cause if cause in totals.savings]
    return {
        "cost": _number(totals.cost),
        "baseline_cost": _number(totals.baseline_cost),
        "saving": _saving("In all", totals.saving),
        "causes": [_saving(CAUSE_WORDS[cause], saving) for cause, saving in known],
    }


def _saving(label: str, saving: Saving) -> Json:
    return {"label": label} | {key: _number(value) for key, value in asdict(saving).items()}


def _decision(decision: Decision) -> Json:
    queue, battery, balance = decision.queue, decision.battery, decision.balance
    return {
        "slot_start": decision.slot_start,
        "slot_end": decision.slot_end,
        "reasons": [reason[:_MOST_CHARACTERS] for reason in decision.reasons[:MOST_LINES]],
        "queue_kwh": queue and _number(queue.queue_kwh),
        "threshold_per_mwh": queue and _number(queue.threshold_per_mwh),
        "stored_kwh": battery and _number(battery.stored_kwh),
        "net_charge_kwh": decision.flows and _number(decision.flows.net_charge),
        "purchase_kw": balance and _number(balance.purchase_kw),
        "baseline_purchase_kw": balance and _number(balance.baseline_purchase_kw),
    }


def _past(site: Site, slots: list[PastSlot]) -> Json:
    def column(pick: Callable[[PastSlot], float | None]) -> list[float | None]:
        return [_number(pick(slot)) for slot in slots]

    return {
        "start": column(lambda slot: slot.start),
        "end": column(lambda slot: slot.end),
        "price_per_mwh": column(lambda slot: slot.price_per_mwh),
        "metered_kw": column(lambda slot: slot.metered_kw),
        "purchase_kw": column(lambda slot: slot.balance.purchase_kw if slot.balance else None),
        "baseline_kw": column(lambda s: s.balance.baseline_purchase_kw if s.balance else None),
        "stored_kwh": column(lambda slot: slot.battery.stored_kwh if slot.battery else None),
        "min_kwh": column(lambda slot: slot.battery.min_kwh if slot.battery else None),
        "max_kwh": column(lambda slot: slot.battery.max_kwh if slot.battery else None),
        "saving": column(lambda s: s.saving if s.shadow == site.control.shadow else None),
    }


def _ahead(site: Site, snapshot: Snapshot, decision: Decision | None, seconds: float) -> Json:
    """The coming slots: published prices and, where the policy has a plan, the plan."""
    length = site.control.slot_seconds
    edges = site.slot_start(snapshot.time) + length * np.arange(1.0, seconds // length + 2)
    published = snapshot.prices.means(edges)
    forecast, purchase = np.full((2, len(published)), np.nan)
    if decision and (plan := decision.plan):
        step = np.maximum(np.searchsorted(plan.starts, edges[:-1], side="right") - 1, 0)
        planned = edges[:-1] < plan.ends[step]
        forecast = np.where(planned & np.isnan(published), plan.price_per_mwh[step], np.nan)
        purchase = np.where(planned, plan.purchase_kw[step], np.nan)
    known = np.isfinite(published) | np.isfinite(purchase)
    columns = {
        "start": edges[:-1],
        "end": edges[1:],
        "price_per_mwh": published,
        "forecast_per_mwh": forecast,
        "purchase_kw": purchase,
    }
    return {key: list(map(_number, values[known].tolist())) for key, values in columns.items()}


def _rooms(
    site: Site, snapshot: Snapshot, decision: Decision | None, slots: list[PastSlot]
) -> list[Json]:
    """Of too many rooms, those out of band come first, then those with no reading."""

    def concern(zone: Zone) -> float:
        reading = snapshot.zones.get(zone.name)
        return abs(reading.temperature_c - zone.setpoint_c) - zone.tolerance_c if reading else 0.0

    shown = list(enumerate(site.zones))
    if len(shown) > MOST_ROOMS:
        shown = sorted(shown, key=lambda entry: -concern(entry[1]))[:MOST_ROOMS]
    actions = {action.name: action for action in decision.zones} if decision else {}
    rooms = []
    for index, zone in shown:
        reading, action = snapshot.zones.get(zone.name), actions.get(zone.name)
        rooms.append(
            {
                "name": zone.name,
                "low_c": zone.setpoint_c - zone.tolerance_c,
                "high_c": zone.setpoint_c + zone.tolerance_c,
                "temperature_c": reading and _number(reading.temperature_c),
                "power_kw": reading and _number(reading.power_kw),
                "target_c": action and _number(action.target_c),
                "past_c": [_number(slot.temperature_c[index]) for slot in slots],
            }
        )
    return rooms


def _batteries(site: Site, snapshot: Snapshot) -> list[Json]:
    batteries = []
    for battery in site.batteries[:MOST_LINES]:
        reading = snapshot.batteries.get(battery.name)
        batteries.append(
            {
                "name": battery.name,
                "capacity_kwh": battery.capacity_kwh,
                "reserve_kwh": battery.reserve_kwh,
                "stored_kwh": reading and _number(reading.stored_kwh),
                "power_kw": reading and _number(reading.power_kw),
            }
        )
    return batteries


def _groups(site: Site, health: Health, decision: Decision | None) -> list[Json]:
    """Of too many groups, the capped ones are shown."""
    groups = configured_groups(site, health)
    if len(groups) > MOST_LINES:
        groups = sorted(groups, key=lambda entry: entry[1].limit_kw is None)[:MOST_LINES]
    actions = decision.power_caps if decision else ()
    thresholds = {action.name: action.threshold_per_mwh for action in actions}
    rows = []
    for group, state in groups:
        speed = speed_of(group, state)
        lost_per_hour = None if speed is None else (1 - speed) * group.work_value_per_hour
        rows.append(
            {
                "name": group.name,
                "nodes": state.nodes,
                "power_kw": _number(state.power_kw),
                "uncapped_kw": _number(state.uncapped_kw),
                "limit_kw": _number(state.limit_kw),
                "speed": _number(speed),
                "lost_per_hour": _number(lost_per_hour),
                "threshold_per_mwh": _number(thresholds.get(group.name)),
            }
        )
    return rows


def _checks(checks: Sequence[Check]) -> Json:
    """Counts of all the checks, and those of most concern. The sequence is lazy: one pass."""
    ordered = by_concern(checks)
    return {
        "count": len(ordered),
        "doubted": sum(check.doubt is not None for check in ordered),
        "rows": [
            {
                "subject": check.subject,
                "quantity": check.quantity,
                "measured": measured_words(check),
                "expected": expected_words(check),
                "alarm_share": _number(alarm_share(check)),
                "alarming": alarm_share(check) >= 1,
                "evidence": evidence_words(check),
                "doubt": (doubt := doubt_words(check)) and doubt[:_MOST_CHARACTERS],
            }
            for check in ordered[:MOST_CHECKS]
        ],
    }


def _jobs(snapshot: Snapshot) -> Json:
    """Counts of all the jobs, and those with the least slack."""
    if (jobs := snapshot.jobs) is None:
        return {"count": None, "tightest": []}
    slack = jobs.slack_seconds(snapshot.time)
    return {
        "count": len(jobs),
        "running": int((jobs.power_kw > 0).sum()),
        "power_kw": _number(jobs.power_kw.sum()),
        "remaining_kwh": _number(jobs.remaining_kwh.sum()),
        "tightest": [
            {
                "id": jobs.ids[index],
                "deadline": _number(jobs.deadline[index]),
                "slack_seconds": _number(slack[index]),
                "power_kw": _number(jobs.power_kw[index]),
                "remaining_kwh": _number(jobs.remaining_kwh[index]),
                "interruptible": bool(jobs.interruptible[index]),
            }
            for index in np.argsort(slack, kind="stable")[:MOST_JOBS]
        ],
    }
