"""edgectl's own messages. Each is written out by hand, since others program against it.

Only `setpoint/jobs` grows with the number of jobs; every other payload has a bounded size.
"""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from edgectl.model.decision import Balance, Decision, Plan, PowerCapAction
from edgectl.model.flexibility import DURATIONS_HOURS, Sheddable
from edgectl.model.health import Health, SignalStatus, Totals
from edgectl.model.saving import Cause, Savings
from edgectl.model.setpoints import Alarm, JobSetpoints, Message, Setpoints, Stamp
from edgectl.model.snapshot import JOBS, SOLAR, battery_asset, power_cap_asset, zone_asset
from edgectl.model.times import rfc3339
from edgectl.mqtt.outputs.groups import GroupState, group_states

Payload = dict[str, Any]

MOST_LISTED = 200  # alarms, signals, reasons or zones in one payload


def to_json(payload: Mapping[str, Any]) -> bytes:
    return json.dumps(payload, separators=(",", ":"), allow_nan=False).encode()


def number(value: float | None, digits: int = 6) -> float | None:
    """JSON has no infinity, so what is not finite is null."""
    return None if value is None or not math.isfinite(value) else round(float(value), digits) + 0.0


def status_message(prefix: str, *, online: bool) -> Message:
    payload = {"state": "online" if online else "offline"}
    return Message(f"{prefix}status", to_json(payload), retain=True)


def setpoint_messages(
    prefix: str, setpoints: Setpoints, stamp: Stamp, life_seconds: float
) -> list[Message]:
    shared = {
        "slot_start": rfc3339(stamp.slot_start),
        "sequence": stamp.sequence,
        "mode": setpoints.mode.value,
        "valid_until": rfc3339(stamp.valid_until),
    }
    return [
        Message(f"{prefix}setpoint/{asset}", to_json(values | shared), expiry_seconds=life_seconds)
        for asset, values in setpoint_values(setpoints)
    ]


def setpoint_values(setpoints: Setpoints) -> Iterator[tuple[str, Payload]]:
    for zone in setpoints.zones:
        values = {"temperature_c": number(zone.temperature_c), "power_kw": number(zone.power_kw)}
        yield zone_asset(zone.name), values | {"controlled": bool(zone.controlled)}
    if jobs := setpoints.jobs:
        listed = {"jobs": _job_entries(jobs), "held_for": "limit" if jobs.for_a_limit else "price"}
        yield JOBS, listed | {"controlled": bool(jobs.controlled)}
    if solar := setpoints.solar:
        yield SOLAR, {"limit_kw": number(solar.limit_kw), "controlled": bool(solar.controlled)}
    for battery in setpoints.batteries:
        values = {"power_kw": number(battery.power_kw), "controlled": bool(battery.controlled)}
        yield battery_asset(battery.name), values
    for cap in setpoints.power_caps:
        values = {"limit_kw": number(cap.limit_kw), "share": number(cap.share)}
        yield power_cap_asset(cap.name), values | {"controlled": bool(cap.controlled)}
    controlled = setpoints.mode != "fallback"
    yield "grid", {"purchase_kw": number(setpoints.purchase_kw), "controlled": controlled}


def _job_entries(jobs: JobSetpoints) -> list[Payload]:
    columns = zip(jobs.ids, jobs.power_kw.round(6).tolist(), jobs.start_at.tolist(), strict=True)
    return [
        {"id": job, "power_kw": power}
        if math.isnan(start)
        else {"id": job, "power_kw": power, "start_at": rfc3339(start)}
        for job, power, start in columns
    ]


def decision_payload(sequence: int, decision: Decision) -> Payload:
    """Every key is always there. In `fallback`, what was not worked out is null."""
    queue, flows, battery = decision.queue, decision.flows, decision.battery
    return {
        "slot_start": rfc3339(decision.slot_start),
        "slot_end": rfc3339(decision.slot_end),
        "sequence": sequence,
        "mode": decision.mode.value,
        "policy": decision.policy,
        "shadow": decision.shadow,
        "price_per_mwh": number(decision.price_per_mwh),
        "adder_per_mwh": number(decision.adder_per_mwh),
        "queue_kwh": queue and number(queue.queue_kwh),
        "queue_correction_kwh": queue and number(queue.correction_kwh),
        "v": queue and number(queue.v),
        "v_max": queue and number(queue.v_max),
        "threshold_per_mwh": queue and number(queue.threshold_per_mwh),
        "guarantee": queue and queue.guarantee,
        "grid_to_load_kwh": flows and number(flows.grid_to_load, 9),
        "grid_to_battery_kwh": flows and number(flows.grid_to_battery, 9),
        "renewable_to_load_kwh": flows and number(flows.renewable_to_load, 9),
        "renewable_to_battery_kwh": flows and number(flows.renewable_to_battery, 9),
        "battery_to_load_kwh": flows and number(flows.battery_to_load, 9),
        "battery_stored_kwh": battery and number(battery.stored_kwh),
        "battery_min_kwh": battery and number(battery.min_kwh),
        "battery_max_kwh": battery and number(battery.max_kwh),
        "battery_charge_limit_kwh": battery and number(battery.charge_limit_kwh),
        "battery_discharge_limit_kwh": battery and number(battery.discharge_limit_kwh),
        **_balance_values(decision.balance),
        "job_shortfall_kwh": decision.jobs and number(decision.jobs.shortfall_kwh.sum()),
        "power_caps": [power_cap_payload(cap) for cap in decision.power_caps[:MOST_LISTED]],
        "reasons": list(decision.reasons[:MOST_LISTED]),
    }


def power_cap_payload(cap: PowerCapAction) -> Payload:
    return {
        "name": cap.name,
        "uncapped_kw": number(cap.uncapped_kw),
        "power_kw": number(cap.power_kw),
        "limit_kw": number(cap.limit_kw),
        "speed": number(cap.speed),
        "lost_per_hour": number(cap.lost_per_hour),
        "threshold_per_mwh": number(cap.threshold_per_mwh),
        "limit": cap.limit.name.lower(),
    }


def _balance_values(balance: Balance | None) -> Payload:
    return {
        "demand_kw": balance and number(balance.demand_kw),
        "purchase_kw": balance and number(balance.purchase_kw),
        "baseline_purchase_kw": balance and number(balance.baseline_purchase_kw),
        "import_limit_kw": balance and number(balance.import_limit_kw),
        "excess_kw": balance and number(balance.excess_kw),
        "cost": balance and number(balance.cost),
        "baseline_cost": balance and number(balance.baseline_cost),
    }


def plan_payload(sequence: int, decision: Decision) -> Payload:
    """A decision with no plan has no steps, so that an older plan does not stand."""
    return {
        "slot_start": rfc3339(decision.slot_start),
        "sequence": sequence,
        "steps": _plan_steps(decision.plan) if decision.plan else [],
    }


def _plan_steps(plan: Plan) -> list[Payload]:
    columns = zip(plan.starts, plan.ends, plan.price_per_mwh, plan.purchase_kw, strict=True)
    return [
        {
            "start": rfc3339(float(start)),
            "end": rfc3339(float(end)),
            "price_per_mwh": number(price),
            "price_is_forecast": bool(end > plan.published_until),
            "purchase_kw": number(purchase, 3),
        }
        for start, end, price, purchase in columns
    ]


def alarm_payload(alarm: Alarm) -> Payload:
    return {"kind": alarm.kind, "subject": alarm.subject, "message": alarm.message}


def flexibility_payload(sheddable: Sheddable | None, now: float) -> Payload:
    return {
        "time": rfc3339(now),
        "baseline_kw": sheddable and number(sheddable.baseline_kw, 1),
        "sheddable": sheddable_entries(sheddable),
    }


def sheddable_entries(sheddable: Sheddable | None) -> list[Payload]:
    if sheddable is None:
        return []
    columns = {
        "kw": sheddable.total_kw,
        "jobs_kw": sheddable.jobs_kw,
        "rooms_kw": sheddable.rooms_kw,
        "batteries_kw": sheddable.batteries_kw,
        "power_caps_kw": sheddable.power_caps_kw,
    }
    return [
        {"hours": hours} | {name: number(kw[row], 1) for name, kw in columns.items()}
        for row, hours in enumerate(DURATIONS_HOURS.tolist())
    ]


def health_payload(health: Health) -> Payload:
    """Of a large site's signals, those that are not fresh are listed first."""
    record, snapshot = health.record, health.snapshot
    queue = record.decision.queue if record else None
    groups = list(group_states(health).values())
    signals = health.signals
    if len(signals) > MOST_LISTED:
        signals = tuple(sorted(signals, key=lambda signal: signal.fresh)[:MOST_LISTED])
    return {
        "time": rfc3339(health.time),
        "ticking": health.ticking,
        "connected": health.connected,
        "mode": health.mode.value,
        "shadow": record and record.decision.shadow,
        "paused": sorted(snapshot.paused) if snapshot else [],
        "last_tick": None if health.last_tick is None else rfc3339(health.last_tick),
        "ticks": health.ticks,
        "tick_duration_seconds": number(health.tick_duration_seconds),
        "slot_start": record and rfc3339(record.decision.slot_start),
        "sequence": record and record.sequence,
        "price_per_mwh": snapshot and number(snapshot.price_per_mwh),
        "queue_kwh": queue and number(queue.queue_kwh),
        "today": totals_payload(health.today),
        "overall": totals_payload(health.overall),
        "balance_cost": number(health.balance_cost),
        "alarms": [alarm_payload(alarm) for alarm in health.alarms[:MOST_LISTED]],
        "signals": [_signal_payload(signal) for signal in signals],
        "messages": dict(health.messages),
        "sheddable": sheddable_entries(health.setpoints.sheddable if health.setpoints else None),
        "power_caps": [_group_payload(group) for group in groups[:MOST_LISTED]],
    }


def _group_payload(group: GroupState) -> Payload:
    return {
        "name": group.name,
        "power_kw": number(group.power_kw),
        "uncapped_kw": number(group.uncapped_kw),
        "limit_kw": number(group.limit_kw),
        "nodes": group.nodes,
    }


def totals_payload(totals: Totals) -> Payload:
    return {
        "cost": number(totals.cost),
        "baseline_cost": number(totals.baseline_cost),
        "estimated_saving": number(totals.saving.amount),
        "saving_low": number(totals.saving.low),
        "saving_high": number(totals.saving.high),
        "causes": causes_payload(totals.savings),
    }


def causes_payload(savings: Savings) -> list[Payload]:
    return [
        {
            "cause": cause.value,
            "saving": number(saving.amount),
            "low": number(saving.low),
            "high": number(saving.high),
        }
        for cause in Cause
        if (saving := savings.get(cause))
    ]


def _signal_payload(signal: SignalStatus) -> Payload:
    return {
        "name": signal.name,
        "value": number(signal.value),
        "unit": signal.unit,
        "age_seconds": number(signal.age_seconds, 1),
        "fresh": signal.fresh,
        "required": signal.required,
        "problem": signal.problem,
        "rhythm": signal.rhythm and signal.rhythm.value,
        "interval_seconds": number(signal.interval_seconds, 1),
        "stale_after_seconds": number(signal.stale_after_seconds, 1),
    }
