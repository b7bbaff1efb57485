"""How the site stands now. Without a living daemon it shows the history, and claims no mode."""

import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel

from edgectl.config.root import Config
from edgectl.model.health import RhythmKind
from edgectl.model.saving import CAUSE_WORDS
from edgectl.model.times import HOUR, rfc3339
from edgectl.monitoring.liveness import Daemon, Liveness, check_liveness
from edgectl.monitoring.moments import shown
from edgectl.mqtt.outputs.models import (
    AlarmPayload,
    GroupPayload,
    HealthPayload,
    SheddablePayload,
    SignalPayload,
    TotalsPayload,
)
from edgectl.mqtt.outputs.native import totals_payload
from edgectl.mqtt.telemetry.rhythm import rhythm_words
from edgectl.store.archive import Archive
from edgectl.system.errors import InputError
from edgectl.system.text import counted, printable, span

_MOST_FRESH_SHOWN = 40


class Status(BaseModel):
    """What `--json` prints. What only a running daemon can tell is None without one."""

    site: str
    currency: str
    daemon: Daemon
    problem: str | None
    source: Literal["daemon", "history"]
    time: str
    mode: str | None = None
    shadow: bool
    paused: list[str] | None = None
    alarms: list[AlarmPayload] | None = None
    signals: list[SignalPayload] | None = None
    price_per_mwh: float | None = None
    slot_start: str | None
    sequence: int | None
    queue_kwh: float | None
    today: TotalsPayload
    overall: TotalsPayload
    balance_cost: float | None = None
    power_caps: list[GroupPayload] | None = None
    sheddable: list[SheddablePayload] | None = None


def read_status(config: Config) -> Status:
    liveness = check_liveness(config)
    facts = _live(liveness.health, config) if liveness.health else _recorded(liveness, config)
    place = config.site
    return Status(
        site=place.name,
        currency=place.currency,
        daemon=liveness.daemon,
        problem=liveness.problem,
        **facts,
    )


def _live(health: HealthPayload, config: Config) -> dict[str, Any]:
    return health.model_dump(mode="json") | {
        "source": "daemon",
        "time": rfc3339(health.time.timestamp()),
        "shadow": config.control.shadow if health.shadow is None else health.shadow,
    }


def _recorded(liveness: Liveness, config: Config) -> dict[str, Any]:
    now = time.time()
    midnight = config.local(now).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    try:
        with Archive(config.state.directory) as archive:
            record = archive.latest()
            shadow = record.decision.shadow if record else config.control.shadow
            today = archive.totals(midnight.timestamp(), shadow=shadow)
            overall = archive.totals(shadow=shadow)
    except InputError as error:
        raise InputError(f"{printable(str(liveness.problem))}, and {error}") from error
    queue = record.decision.queue if record else None
    return {
        "source": "history",
        "time": rfc3339(now),
        "shadow": shadow,
        "slot_start": record and rfc3339(record.decision.slot_start),
        "sequence": record and record.sequence,
        "queue_kwh": queue and round(queue.queue_kwh, 6),
        "today": totals_payload(today),
        "overall": totals_payload(overall),
    }


def status_lines(status: Status, config: Config) -> list[str]:
    rows = [
        *_standing(status, config),
        *_figures(status, config),
        *_groups(status),
        *_freshness(status.signals),
    ]
    return [printable(f"{label:<10}{text}".rstrip()) for label, text in rows]


def _local(stamp: str, config: Config) -> str:
    return shown(datetime.fromisoformat(stamp).timestamp(), config.timezone)


def _money(amount: float | None) -> str:
    return "unknown" if amount is None else f"{amount:z,.2f}"


def _range(low: float | None, high: float | None) -> str:
    return f"{_money(low)} to {_money(high)}"


def _standing(status: Status, config: Config) -> Iterator[tuple[str, str]]:
    yield "Site", status.site
    if status.source == "history":
        yield "Daemon", f"{status.daemon.upper()}: {status.problem}"
        yield "", "Mode, alarms and readings are unknown. What follows is from the history."
        return
    yield "Daemon", f"running, as of {_local(status.time, config)}"
    yield "Mode", f"{status.mode}{', in shadow: no setpoint is sent' if status.shadow else ''}"
    if status.paused:
        yield "Paused", ", ".join(status.paused)
    alarms = [f"{alarm.kind} ({alarm.subject}): {alarm.message}" for alarm in status.alarms or ()]
    for place, alarm in enumerate(alarms or ["none"]):
        yield "" if place else "Alarms", alarm


def _figures(status: Status, config: Config) -> Iterator[tuple[str, str]]:
    currency, today, overall = status.currency, status.today, status.overall
    if status.slot_start:
        yield "Decision", f"{status.sequence}, for {_local(status.slot_start, config)}"
    if status.price_per_mwh is not None:
        yield "Price", f"{status.price_per_mwh:,.2f} {currency} per MWh"
    yield "Q(t)", "unknown" if status.queue_kwh is None else f"{status.queue_kwh:z,.1f} kWh"
    cost = today.baseline_cost if status.shadow else today.cost
    yield "Today", f"{_money(cost)} {currency} for energy"
    yield (
        "Saving",
        f"{'would have been ' if status.shadow else ''}{_money(today.estimated_saving)} {currency} "
        f"today, {_money(overall.estimated_saving)} in all (an estimate against no control)",
    )
    if overall.causes:
        yield "", f"likely {_range(overall.saving_low, overall.saving_high)} in all, of which:"
    for part in overall.causes:
        figures = f"{_money(part.saving):>10}  ({_range(part.low, part.high)})"
        yield "", f"  {CAUSE_WORDS[part.cause]:<34}{figures}"
    if status.sheddable:
        parts = (f"{each.kw:,.0f} kW for {span(each.hours * HOUR)}" for each in status.sheddable)
        yield "Can shed", ", ".join(parts)
    if balance := round(status.balance_cost or 0.0, 2):
        state = "put off, and still to be bought" if balance > 0 else "stored, and still to be used"
        yield "Balance", f"{_money(abs(balance))} {currency} of energy is {state}"


def _groups(status: Status) -> Iterator[tuple[str, str]]:
    for place, group in enumerate(status.power_caps or ()):
        parts = ["no reading" if group.power_kw is None else f"{group.power_kw:,.1f} kW"]
        if group.limit_kw is None:
            parts.append("not capped")
        else:
            verb = "would be capped" if status.shadow else "capped"
            of = "" if group.uncapped_kw is None else f" of {group.uncapped_kw:,.1f}"
            parts.append(f"{verb} at {group.limit_kw:,.1f}{of} kW")
        if group.nodes is not None:
            parts.append(f"{counted(group.nodes, 'node')} heard")
        yield "" if place else "Groups", f"{group.name}: {', '.join(parts)}"


def _freshness(signals: list[SignalPayload] | None) -> Iterator[tuple[str, str]]:
    if not signals:
        return
    faulty = [signal for signal in signals if not signal.fresh and signal.required]
    fresh = [signal for signal in signals if signal.fresh]
    yield "Readings", f"{len(fresh)} fresh, {len(faulty)} missing or stale"
    listed = faulty + (fresh if len(fresh) <= _MOST_FRESH_SHOWN else [])
    width = max((len(signal.name) for signal in listed), default=0)
    for signal in listed:
        value = "-" if signal.value is None else f"{round(signal.value, 2):z,.10g} {signal.unit}"
        age = "" if signal.age_seconds is None else f"{span(round(signal.age_seconds))} old"
        verdict = "" if signal.fresh else "MISSING" if signal.value is None else "STALE"
        rhythm = rhythm_words(signal.rhythm, signal.interval_seconds, signal.stale_after_seconds)
        if signal.rhythm is RhythmKind.UNKNOWN:
            rhythm = f"rhythm {rhythm}"
        remark = ": ".join(filter(None, (verdict, signal.problem))) or rhythm
        yield "", f"{signal.name:<{width}}  {value:<16}  {age:<12}  {remark}"
