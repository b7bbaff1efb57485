"""One decision in plain words. It says what was recorded, and works nothing out anew."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from edgectl.config.site import Site
from edgectl.model.decision import Balance, BatteryAction, Decision, JobActions, Limit, ZoneAction
from edgectl.model.feedback import Tally
from edgectl.model.health import SlotRecord
from edgectl.model.saving import CAUSE_WORDS
from edgectl.model.times import HOUR, rfc3339
from edgectl.monitoring.checks import by_concern, check_lines, check_payload
from edgectl.monitoring.moments import shown
from edgectl.monitoring.power_caps import power_cap_lines, work_cap_lines
from edgectl.mqtt.outputs.native import causes_payload, decision_payload, number, power_cap_payload
from edgectl.store.archive import Archive
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable, span

_MOST_JOBS_NAMED = 5
_ALIKE_KW = 0.05
_WORTH_SAYING_KWH = 1.0
_INDENT = "  "


def find_decision(archive: Archive, moment: float | None, site: Site) -> SlotRecord:
    """The decision whose slot holds the moment; with None, the latest."""
    first, last = next(archive.records(), None), archive.latest()
    if first is None or last is None:
        raise InputError("nothing has been decided yet; `edgectl status` shows what is missing")
    if moment is None:
        return last
    if record := archive.at(moment):
        return record
    start, end, zone = first.decision.slot_start, last.decision.slot_end, site.timezone
    cause = f"the history runs from {shown(start, zone)} to {shown(end, zone)}"
    if start < moment < end and (later := next(archive.records(moment), None)):
        cause = (
            "the daemon was not running, or could not decide. The next is for "
            f"{shown(later.decision.slot_start, zone)}"
        )
    raise InputError(f"there is no decision for {shown(moment, zone)}: {cause}")


def explain(record: SlotRecord, site: Site) -> list[str]:
    decision = record.decision
    lines = [*_heading(record, site), "", *_price(decision, site), *decision.reasons]
    assets = [
        *(line for zone in decision.zones for line in _zone(zone)),
        *(_jobs(decision.jobs, site) if decision.jobs else ()),
        *(line for battery in decision.batteries for line in _battery(battery)),
        *power_cap_lines(decision, site),
    ]
    if assets:
        lines += ["", *assets]
    if decision.checks:
        lines += ["", *check_lines(decision.checks)]
    if decision.balance:
        lines += ["", *_bill(record, decision.balance, site)]
    if (outcome := record.outcome) and outcome.watched_seconds and not decision.shadow:
        lines += ["", *_outcome(outcome, site)]
    return [printable(line) for line in lines]


def explanation_payload(record: SlotRecord, site: Site) -> dict[str, Any]:
    """The `decision` topic's fields, with each asset's part and the words added."""
    decision = record.decision
    work_caps_kw = decision.balance.work_caps_kw if decision.balance else {}
    return decision_payload(record.sequence, decision) | {
        "decided_at": rfc3339(decision.time),
        "metered_kw": number(record.metered_kw),
        "zones": [
            {"name": zone.name}
            | _numbers(zone, "temperature_c", "target_c", "power_kw", "baseline_kw")
            | _bound(zone)
            for zone in decision.zones
        ],
        "jobs": decision.jobs and _jobs_payload(decision.jobs),
        "batteries": [
            {"name": battery.name} | _numbers(battery, "stored_kwh", "power_kw") | _bound(battery)
            for battery in decision.batteries
        ],
        "power_caps": [power_cap_payload(cap) for cap in decision.power_caps],
        "work_caps_kw": {charge: number(kw) for charge, kw in work_caps_kw.items()},
        "checks": [check_payload(check) for check in by_concern(decision.checks)],
        "outcome": record.outcome and _outcome_payload(record.outcome),
        "explanation": [line.strip() for line in explain(record, site) if line],
    }


def limit_name(limit: Limit) -> str:
    return limit.name.lower()


def _numbers(action: object, *names: str) -> dict[str, Any]:
    return {name: number(getattr(action, name)) for name in names}


def _bound(action: ZoneAction | BatteryAction | JobActions) -> dict[str, Any]:
    return _numbers(action, "threshold_per_mwh") | {"limit": limit_name(action.limit)}


def _jobs_payload(actions: JobActions) -> dict[str, Any]:
    jobs = actions.jobs
    entries = [
        {
            "id": name,
            "deadline": rfc3339(float(jobs.deadline[row])),
            "remaining_kwh": number(jobs.remaining_kwh[row]),
            "power_kw": number(actions.power_kw[row]),
            "start_at": None if math.isnan(at := float(actions.start_at[row])) else rfc3339(at),
            "shortfall_kwh": number(actions.shortfall_kwh[row]),
        }
        for row, name in enumerate(jobs.ids)
    ]
    totals = _numbers(actions, "total_kw", "must_run_kw", "baseline_kw")
    return totals | _bound(actions) | {"jobs": entries}


def _mean_powers(outcome: Tally) -> Iterator[tuple[str, float, float]]:
    """Each asset, with what it drew and what its setpoints asked for."""
    if hours := outcome.watched_seconds / HOUR:
        for asset, kwh in outcome.drawn_kwh.items():
            yield asset, kwh / hours, outcome.ordered_kwh[asset] / hours


def _outcome_payload(outcome: Tally) -> dict[str, Any]:
    return _numbers(outcome, "watched_seconds", "cost", "baseline_cost") | {
        "assets": [
            {"asset": asset, "power_kw": number(drawn_kw), "setpoint_kw": number(ordered_kw)}
            for asset, drawn_kw, ordered_kw in _mean_powers(outcome)
        ],
        "corrections": list(outcome.corrections),
        "causes": causes_payload(outcome.savings),
    }


def _outcome(outcome: Tally, site: Site) -> Iterator[str]:
    yield f"What was measured, over {span(round(outcome.watched_seconds))}:"
    for asset, drawn_kw, ordered_kw in _mean_powers(outcome):
        differs = abs(drawn_kw - ordered_kw) > max(0.05 * abs(ordered_kw), 1.0)
        asked = f", where its setpoints asked for {ordered_kw:z,.1f} kW" if differs else ""
        yield f"{_INDENT}{asset}: {drawn_kw:z,.1f} kW on average{asked}."
    yield from (_INDENT + correction for correction in outcome.corrections)
    yield (
        f"{_INDENT}It cost {outcome.cost:z,.2f} {site.site.currency}, and a saving of "
        f"{outcome.baseline_cost - outcome.cost:z,.2f} was booked."
    )
    for cause, saving in outcome.savings.items():
        likely = f"likely {saving.low:z,.2f} to {saving.high:z,.2f}"
        yield f"{2 * _INDENT}{CAUSE_WORDS[cause]}: {saving.amount:z,.2f}, {likely}."


def _heading(record: SlotRecord, site: Site) -> Iterator[str]:
    decision, zone = record.decision, site.timezone
    start, end = shown(decision.slot_start, zone), shown(decision.slot_end, zone)
    day, _, time_of_day = end.partition(" ")
    yield (
        f"Decision {record.sequence}, for {start} to "
        f"{time_of_day if start.startswith(day) else end}: {decision.mode}"
        + (f", by the {decision.policy} policy." if decision.balance else ".")
    )
    if decision.time - decision.slot_start > 0.1 * (decision.slot_end - decision.slot_start):
        yield f"It was made in mid-slot, at {shown(decision.time, zone)}."
    if decision.shadow:
        yield "Shadow mode: nothing was sent. This is what edgectl would have done, on its model."


def _price(decision: Decision, site: Site) -> Iterator[str]:
    market, adder, queue = decision.price_per_mwh, decision.adder_per_mwh, decision.queue
    if market is None:
        yield "The price was not known."
        return
    parts = f" ({market:,.2f} on the market and an adder of {adder:,.2f})" if adder else ""
    yield f"The price was {market + adder:,.2f} {site.site.currency} per MWh{parts}."
    if queue is None or decision.policy == "none":
        return
    side = "below" if market + adder < queue.threshold_per_mwh else "not below"
    yield (
        f"That is {side} the site's threshold of {queue.threshold_per_mwh:,.2f}, which comes from "
        f"a Q(t) of {queue.queue_kwh:z,.1f} kWh."
    )
    assets = (*decision.zones, *decision.batteries, decision.jobs)
    if {asset.threshold_per_mwh for asset in assets if asset} - {None, queue.threshold_per_mwh}:
        yield "Each asset was compared with a threshold of its own, given below."
    if plan := decision.plan:
        yield (
            f"The plan, not that threshold, decided. It ran to "
            f"{shown(plan.ends[-1], site.timezone)}, over prices from "
            f"{plan.price_per_mwh.min():,.2f} to {plan.price_per_mwh.max():,.2f}."
        )
    if battery := decision.battery:
        yield (
            f"The virtual battery held {battery.stored_kwh:z,.1f} kWh, within bounds of "
            f"{battery.min_kwh:z,.1f} and {battery.max_kwh:z,.1f}."
        )
    if abs(queue.correction_kwh) >= _WORTH_SAYING_KWH:
        yield (
            f"The plant held {queue.correction_kwh:+,.1f} kWh against the last decision's "
            "expectation; the queue follows the measurement."
        )
    if queue.guarantee == "theorem":
        yield "V is within V_max, so Theorem 1 keeps the virtual battery within its bounds."
    else:
        yield "The projection, not Theorem 1, keeps the virtual battery within its bounds."


def _against(power_kw: float, baseline_kw: float) -> str:
    gap = power_kw - baseline_kw
    if abs(gap) < _ALIKE_KW:
        return f"{power_kw:z,.1f} kW, as with no control"
    side = "more" if gap > 0 else "less"
    return f"{power_kw:z,.1f} kW, {abs(gap):,.1f} kW {side} than with no control"


def _why(action: ZoneAction | BatteryAction | JobActions, threshold_words: str) -> str:
    if action.limit is Limit.BASELINE:
        return f"{_INDENT}Left at its baseline."
    bound = "No limit bound it." if action.limit is Limit.NONE else f"Bound by {action.limit}."
    if action.threshold_per_mwh is None:
        return _INDENT + bound
    return f"{_INDENT}{threshold_words} {action.threshold_per_mwh:,.2f} per MWh. {bound}"


def _zone(zone: ZoneAction) -> Iterator[str]:
    yield (
        f"Room {zone.name}: from {zone.temperature_c:.1f} °C to {zone.target_c:.1f} °C, cooling "
        f"at {_against(zone.power_kw, zone.baseline_kw)}."
    )
    yield _why(zone, "It is cooled ahead below a threshold of")


def _battery(battery: BatteryAction) -> Iterator[str]:
    power_kw = battery.power_kw
    verb = "charging" if power_kw > 0 else "discharging"
    doing = "idle" if abs(power_kw) < _ALIKE_KW else f"{verb} at {abs(power_kw):,.1f} kW"
    yield f"Battery {battery.name}: {battery.stored_kwh:,.1f} kWh stored, {doing}."
    yield _why(battery, "Stored energy was valued at")


def _jobs(actions: JobActions, site: Site) -> Iterator[str]:
    jobs = actions.jobs
    if not len(jobs):
        yield "Jobs: there were none."
        return
    need = "safety" if actions.limit is Limit.EXPIRY else "deadlines"
    yield (
        f"Jobs: {int((actions.power_kw > 0).sum()):,} of {len(jobs):,} running, at "
        f"{_against(actions.total_kw, actions.baseline_kw)}; {need} called for "
        f"{actions.must_run_kw:,.1f} kW."
    )
    yield _why(actions, "A job of average urgency runs below a threshold of")
    for row in np.lexsort((jobs.deadline, -actions.shortfall_kwh))[:_MOST_JOBS_NAMED]:
        doing = f"runs at {actions.power_kw[row]:,.2f} kW" if actions.power_kw[row] else "waits"
        if not actions.power_kw[row] and not math.isnan(actions.start_at[row]):
            doing += f", to start at {shown(actions.start_at[row], site.timezone)}"
        if actions.shortfall_kwh[row] > 0:
            doing += f", and will be {actions.shortfall_kwh[row]:,.1f} kWh short"
        due = f"{jobs.remaining_kwh[row]:,.1f} kWh due {shown(jobs.deadline[row], site.timezone)}"
        yield f"{_INDENT}Job {jobs.ids[row]} ({due}) {doing}."
    if len(jobs) > _MOST_JOBS_NAMED:
        yield f"{_INDENT}--json lists {counted(len(jobs) - _MOST_JOBS_NAMED, 'more job')}."


def _bill(record: SlotRecord, balance: Balance, site: Site) -> Iterator[str]:
    if site.solar or balance.solar_available_kw:
        yield (
            f"Solar: {balance.solar_used_kw:,.1f} kW used of "
            f"{balance.solar_available_kw:,.1f} kW available."
        )
    metered = record.metered_kw
    yield (
        f"Grid: buying {_against(balance.purchase_kw, balance.baseline_purchase_kw)}."
        + ("" if metered is None else f" The meter averaged {metered:,.1f} kW.")
    )
    if (cap_kw := balance.import_cap_kw) is not None:
        hard = cap_kw == balance.import_limit_kw
        kind = "The limit on import" if hard else "The cap chosen against the demand charge"
        yield f"{_INDENT}{kind} was {cap_kw:,.1f} kW."
        if not hard:
            yield f"{_INDENT}The month's peak so far was {balance.month_peak_kw:,.1f} kW."
    yield from work_cap_lines(balance)
    yield (
        f"Estimated cost: {balance.cost:z,.2f} {site.site.currency}, against "
        f"{balance.baseline_cost:z,.2f} with no control. One slot may cost more so that others "
        "cost less."
    )
