"""Reads the `State` of formats 1 and 2, which kept a record for each room and other filters.

What was learned slowly, or is owed, comes through. The filters' working memory starts afresh.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from edgectl.control.assets.battery.charge import StateOfCharge
from edgectl.control.assets.battery.estimate import BatteryMemory
from edgectl.control.assets.jobs.ledger import carried, rows_of
from edgectl.control.assets.jobs.memory import JobColumns, JobsMemory, Progress
from edgectl.control.assets.room.memory import Refit, RoomsMemory
from edgectl.control.assets.room.tallies import Tallies
from edgectl.control.estimation.response import DeviceResponse
from edgectl.control.estimation.trust import Trust
from edgectl.control.state import Feedback, State
from edgectl.model.arrays import Floats, no_floats
from edgectl.model.baseline import BaselineTimeline, PeakSaving, SiteBaseline
from edgectl.model.feedback import Position, ZoneTally
from edgectl.model.saving import Saving
from edgectl.model.snapshot import JOBS, Jobs, zone_asset
from edgectl.model.times import HOUR
from edgectl.model.twin import Twin, TwinJobs
from edgectl.store.codec import build, decode

Plain = dict[str, Any]

_REPLACED = "zones", "jobs", "meter", "batteries", "solar", "trust"


def upgraded_state(blob: bytes) -> State:
    return decode(State, blob, _upgraded)


def _upgraded(plain: Plain) -> State:
    old: Plain = plain.get("feedback", {})
    kept = {key: value for key, value in old.items() if key not in _REPLACED}
    state = build(State, plain | {"feedback": kept})
    feedback = replace(
        state.feedback,
        jobs=_jobs(old),
        rooms=_rooms(old.get("zones", {})),
        batteries={name: _battery(each) for name, each in old.get("batteries", {}).items()},
        trust=_trust(old),
        twin=_twin(plain.get("twin", {}), old),
    )
    feedback = _with_work_put_off(feedback)
    return replace(state, feedback=feedback)


def _with_work_put_off(feedback: Feedback) -> Feedback:
    """It was one position. Each job now has its delay, over which the mean price holds."""
    positions, jobs = dict(feedback.positions), feedback.jobs
    owed = positions.pop(JOBS, Position())
    delay_seconds = jobs.columns.behind_kwh / jobs.listed.max_power_kw * HOUR
    prices = np.array([1000 * owed.cost / owed.kwh if owed.kwh else feedback.price_per_mwh or 0.0])
    step = jobs.replay.step_seconds
    zero, start = np.zeros(1), (feedback.time or 0.0) // step * step
    timeline = BaselineTimeline(start - step, step, zero, zero, zero, prices, zero)
    return replace(
        feedback,
        jobs=replace(jobs, columns=replace(jobs.columns, delay_seconds=delay_seconds)),
        positions=positions,
        baseline=SiteBaseline(timeline, peaks=_booked(feedback), waiting_cost=owed.cost),
    )


def _booked(feedback: Feedback) -> PeakSaving:
    """What this period's demand charges have added to the totals, so that it is not added again."""
    amount = feedback.baseline_demand.cost - feedback.demand.cost
    return PeakSaving(feedback.demand.period, Saving(amount, amount, amount))


def _twin(twin: Plain, real: Plain) -> Twin:
    """It was kept whole, and is now its difference from the real plant."""
    jobs, listed = build(Jobs, twin.get("jobs", {})), build(Jobs, real.get("jobs", {}))
    real_left_kwh = carried(listed.remaining_kwh, rows_of(listed.ids, jobs.ids), 0.0)
    lag_kwh = np.maximum(jobs.remaining_kwh - real_left_kwh, 0.0)

    def differences(key: str, assets: str, reading: str) -> dict[str, float]:
        read = {name: each.get(reading) for name, each in real.get(assets, {}).items()}
        pairs = twin.get(key, {}).items()
        return {name: value - read[name] for name, value in pairs if read.get(name) is not None}

    return Twin(
        warmer_c=differences("temperature_c", "zones", "reading_c"),
        more_stored_kwh=differences("stored_kwh", "batteries", "reading_kwh"),
        jobs=TwinJobs(jobs, lag_kwh, jobs.max_power_kw, real_left_kwh),
    )


def _jobs(old: Plain) -> JobsMemory:
    listed = build(Jobs, old.get("jobs", {}))

    def column(plain: Plain | None) -> Floats:
        values = no_floats() if plain is None else build(np.ndarray, plain)
        return values if len(values) == len(listed) else np.zeros(len(listed))

    return JobsMemory(
        listed=listed,
        columns=replace(
            JobColumns.blank(len(listed)),
            size_kwh=column(old.get("sizes_kwh")),
            behind_kwh=column(old.get("scheduler", {}).get("behind_kwh")),
        ),
        time=old.get("jobs_time"),
        lasting=Progress(old.get("drawn_kwh", 0.0), old.get("progress_kwh", 0.0)),
        overrun=old.get("overrun", 0.0),
        lead_seconds=old.get("lead_seconds", 0.0),
    )


def _battery(old: Plain) -> BatteryMemory:
    charge = StateOfCharge(
        counted_kwh=old["stored_kwh"],
        reading_kwh=old["reading_kwh"],
        leapt_kwh=old["offset_kwh"],
        unseen_kwh=old["unseen_kwh"],
    )
    return BatteryMemory(charge, 0.0, old["measured"], old["time"], DeviceResponse())


def _rooms(zones: dict[str, Plain]) -> RoomsMemory:
    def column(key: str) -> Floats:
        return np.array([zone.get(key, 0.0) for zone in zones.values()], float)

    blank = RoomsMemory.blank(tuple(zones))
    refits = {name: zone["refit"] for name, zone in zones.items() if zone.get("refit")}
    return replace(
        blank,
        sensor=replace(blank.sensor, offset_c=column("offset_c")),
        model=replace(blank.model, bias_c=column("bias_c"), nominal_kw=column("nominal_kw")),
        margins=replace(blank.margins, warm_c=column("margin_c"), cold_c=_cold_margins_c(zones)),
        slot=_tallies([zone.get("tally") for zone in zones.values()]),
        last_slot=_tallies([zone.get("last_tally") for zone in zones.values()]),
        refits={name: build(Refit, refit) for name, refit in refits.items()},
    )


def _cold_margins_c(zones: dict[str, Plain]) -> Floats:
    """Only a room under a thermostat had a margin of its own for the cold edge."""
    return np.array(
        [zone["cold_margin_c" if zone.get("following") else "margin_c"] for zone in zones.values()]
    )


def _tallies(tallies: list[Plain | None]) -> Tallies:
    columns = {field.name: np.zeros(len(tallies)) for field in fields(ZoneTally)}
    columns["slot_start"][:] = np.nan
    for row, plain in enumerate(tallies):
        if plain:
            tally = build(ZoneTally, plain)
            for name, column in columns.items():
                value = getattr(tally, name)
                column[row] = (tally.first_c + tally.last_c) / 2 if value is None else value
    return Tallies(**columns)


def _trust(old: Plain) -> dict[str, Trust]:
    """An asset that was left alone stays so until its retry, and is then judged afresh."""
    now = old.get("time") or 0.0
    waits = {asset: (each["until"], each["cause"]) for asset, each in old.get("trust", {}).items()}
    for name, zone in old.get("zones", {}).items():
        if until := zone.get("unresponsive_until"):
            waits[zone_asset(name)] = until, "ignores its setpoint"
    return {
        asset: Trust(until=until, cause=cause)
        for asset, (until, cause) in waits.items()
        if until > now
    }
