"""Writes down what each asset was given and which limit bound it."""

import numpy as np

from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.projection import Allocation
from edgectl.model.arrays import Floats, some, total
from edgectl.model.decision import BatteryAction, JobActions, Limit, ZoneAction
from edgectl.model.state import ZoneFeedback, ZoneTally
from edgectl.model.times import HOUR

_CLOSE = 1e-4


def _each(thresholds: Floats | None, count: int) -> list[float | None]:
    return [None] * count if thresholds is None else list(thresholds.tolist())


def _first(*tests: tuple[bool, Limit]) -> Limit:
    for holds, limit in tests:
        if holds:
            return limit
    return Limit.NONE


def _measured(learned: ZoneFeedback | None, slot_start: float) -> ZoneTally | None:
    if learned is None:
        return None
    ended = learned.tally is not None and learned.tally.slot_start < slot_start
    return learned.tally if ended else learned.last_tally


def zone_actions(
    situation: Situation, choice: Choice, allocation: Allocation, target_c: Floats
) -> tuple[ZoneAction, ...]:
    fleet, learned = situation.fleet, situation.state.feedback.zones
    rooms, moved = fleet.rooms, allocation.wish.bound.get("cooling_kw")
    columns = zip(
        rooms.zones,
        rooms.temperature_c.tolist(),
        target_c.tolist(),
        fleet.band.coldest_c.tolist(),
        fleet.band.warmest_c.tolist(),
        allocation.cooling_kw.tolist(),
        situation.baseline.cooling_kw.tolist(),
        _each(choice.room_thresholds, len(rooms.zones)),
        strict=True,
    )
    actions = []
    for zone, now_c, then_c, coldest, warmest, power, baseline, threshold in columns:
        limit = _first(
            (zone.name in rooms.held or choice.policy == "none", Limit.BASELINE),
            (power >= zone.max_power_kw - _CLOSE, Limit.FULL_POWER),
            (power <= _CLOSE, Limit.ZERO_POWER),
            (then_c >= warmest - _CLOSE, Limit.WARM_EDGE),
            (then_c <= coldest + _CLOSE, Limit.COLD_EDGE),
            (moved is not None, Limit.IMPORT),
        )
        measured = _measured(learned.get(zone.name), situation.snapshot.slot_start)
        actions.append(
            ZoneAction(zone.name, now_c, then_c, power, baseline, threshold, limit, measured)
        )
    return tuple(actions)


def battery_actions(
    situation: Situation, choice: Choice, allocation: Allocation, target_kwh: Floats
) -> tuple[BatteryAction, ...]:
    cells, wish = situation.fleet.cells, allocation.wish
    if not cells.names:
        return ()
    moved = wish.bound.get("cells_kw")
    return tuple(
        BatteryAction(
            name,
            float(cells.stored_kwh[n]),
            float(wish.cells_kw[n]),
            threshold,
            _first(
                (choice.policy == "none", Limit.BASELINE),
                (target_kwh[n] <= cells.reserve_kwh[n] + _CLOSE, Limit.RESERVE),
                (target_kwh[n] >= cells.capacity_kwh[n] - _CLOSE, Limit.CAPACITY),
                (abs(wish.cells_kw[n]) >= cells.max_kw[n] - _CLOSE, Limit.FULL_POWER),
                (moved is not None, moved or Limit.NONE),
            ),
        )
        for n, (name, threshold) in enumerate(
            zip(cells.names, _each(choice.cell_thresholds, len(cells.names)), strict=True)
        )
    )


def job_actions(situation: Situation, choice: Choice, allocation: Allocation) -> JobActions:
    fleet, power_kw = situation.fleet, allocation.wish.jobs_kw
    work, allowed = fleet.work, fleet.job_range
    total_kw, must_kw = total(power_kw), total(allowed.prudent_kw)
    limit = _first(
        (choice.policy == "none", Limit.BASELINE),
        ("jobs_kw" in allocation.wish.bound, Limit.IMPORT),
        (total_kw >= allowed.most_kw - _CLOSE and total_kw > 0, allowed.bound),
        (0 < total_kw <= must_kw + _CLOSE, Limit.DEADLINES),
        (0 < total_kw >= total(work.ceiling_kw) - _CLOSE, Limit.FULL_POWER),
    )
    return JobActions(
        work.jobs,
        power_kw,
        _start_times(situation, choice, power_kw),
        work.shortfall_kwh,
        allocation.jobs_mean_kw,
        min(must_kw, allocation.jobs_mean_kw),
        situation.baseline.jobs_total_kw,
        choice.urgency_cutoff,
        choice.jobs_threshold,
        limit,
        fleet.ledger.busiest_kw,
    )


def _start_times(situation: Situation, choice: Choice, power_kw: Floats) -> Floats:
    """Where the policy names no time, it is the last slot in which the job can start."""
    work, snapshot = situation.fleet.work, situation.snapshot
    if not some(work.waiting):
        return np.full(len(power_kw), np.nan)
    slot = situation.site.control.slot_seconds
    slots = (snapshot.time - snapshot.slot_start + work.laxity_hours * HOUR + 1e-3) // slot
    starts = snapshot.slot_start + slots * slot
    if choice.start_at is not None:
        starts = np.fmin(starts, choice.start_at)
    starts = np.where(power_kw > 0, snapshot.time, np.maximum(starts, snapshot.slot_start + slot))
    return np.where(work.waiting, starts, np.nan)
