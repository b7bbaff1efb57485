"""Writes down what each asset was given, which limit bound it, and the decision's reasons."""

from collections.abc import Mapping, Sequence

import numpy as np

from edgectl.control.assets.jobs.ledger import rows_of
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.estimation.columns import merged
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.safety.power_caps import with_slow_groups
from edgectl.control.safety.projection import Allocation
from edgectl.model.arrays import Floats, some, total
from edgectl.model.decision import (
    Balance,
    BatteryAction,
    JobActions,
    Limit,
    PowerCapAction,
    ZoneAction,
)
from edgectl.model.feedback import ZoneTally
from edgectl.model.times import HOUR

_CLOSE = 1e-4


def _each(thresholds: Floats | None, count: int) -> list[float | None]:
    if thresholds is None:
        return [None] * count
    return [each if each == each else None for each in thresholds.tolist()]


def _first(*tests: tuple[bool, Limit]) -> Limit:
    for holds, limit in tests:
        if holds:
            return limit
    return Limit.NONE


def _measured(
    memory: RoomsMemory, names: Sequence[str], slot_start: float
) -> list[ZoneTally | None]:
    """Each room's tally of the slot before, though no tick may have ended it yet."""
    if not memory.names:
        return [None] * len(names)
    ended = merged(memory.slot.slot_start < slot_start, memory.slot, memory.last_slot)
    return [
        None if row < 0 else ended.of_room(row) for row in rows_of(memory.names, names).tolist()
    ]


def zone_actions(
    situation: Situation, choice: Choice, allocation: Allocation, target_c: Floats
) -> tuple[ZoneAction, ...]:
    fleet, rooms = situation.fleet, situation.fleet.rooms
    controlled, names = rooms.free.copy(), tuple([zone.name for zone in rooms.zones])
    tallies = _measured(situation.state.feedback.rooms, names, situation.snapshot.slot_start)
    if choice.policy == "none":
        controlled &= False if choice.tested is None else choice.tested
    inside = Limit.IMPORT if "cooling_kw" in allocation.dispatch.bound else Limit.NONE
    columns = zip(
        rooms.zones,
        controlled.tolist(),
        rooms.temperature_c.tolist(),
        target_c.tolist(),
        fleet.rooms.band.coldest_c.tolist(),
        fleet.rooms.band.warmest_c.tolist(),
        allocation.cooling_kw.tolist(),
        situation.baseline.cooling_kw.tolist(),
        _each(choice.room_thresholds, len(rooms.zones)),
        strict=True,
    )
    actions: list[ZoneAction] = []
    for zone, free, now_c, then_c, coldest, warmest, power, baseline, threshold in columns:
        if not free:
            limit = Limit.BASELINE
        elif not _CLOSE < power < zone.max_power_kw - _CLOSE:
            limit = Limit.FULL_POWER if power >= zone.max_power_kw - _CLOSE else Limit.ZERO_POWER
        elif not coldest + _CLOSE < then_c < warmest - _CLOSE:
            limit = Limit.WARM_EDGE if then_c >= warmest - _CLOSE else Limit.COLD_EDGE
        elif (
            inside is Limit.NONE
            and abs(then_c - now_c) > zone.rate_c_per_hour * fleet.hours - _CLOSE
        ):
            limit = Limit.RATE
        else:
            limit = inside
        measured = tallies[len(actions)]
        actions.append(
            ZoneAction(zone.name, now_c, then_c, power, baseline, threshold, limit, measured)
        )
    unread = situation.snapshot.belief.unread
    return tuple([each for each in actions if each.name not in unread] if unread else actions)


def battery_actions(
    situation: Situation, choice: Choice, allocation: Allocation, target_kwh: Floats
) -> tuple[BatteryAction, ...]:
    batteries, dispatch = situation.fleet.batteries, allocation.dispatch
    if not batteries.names:
        return ()
    moved = dispatch.bound.get("battery_kw")
    return tuple(
        BatteryAction(
            name,
            float(batteries.stored_kwh[n]),
            float(dispatch.battery_kw[n]),
            threshold,
            _first(
                (choice.policy == "none", Limit.BASELINE),
                (target_kwh[n] <= batteries.reserve_kwh[n] + _CLOSE, Limit.RESERVE),
                (target_kwh[n] >= batteries.capacity_kwh[n] - _CLOSE, Limit.CAPACITY),
                (dispatch.battery_kw[n] >= batteries.charge_kw[n] - _CLOSE, Limit.FULL_POWER),
                (dispatch.battery_kw[n] <= _CLOSE - batteries.discharge_kw[n], Limit.FULL_POWER),
                (moved is not None, moved or Limit.NONE),
            ),
        )
        for n, (name, threshold) in enumerate(
            zip(
                batteries.names, _each(choice.battery_thresholds, len(batteries.names)), strict=True
            )
        )
    )


def power_cap_actions(
    situation: Situation, choice: Choice, allocation: Allocation
) -> tuple[PowerCapAction, ...]:
    fleet, groups = situation.fleet, situation.fleet.groups
    if not groups.members:
        return ()
    nothing = np.zeros(len(groups.members))
    ahead_kw = nothing if choice.shed_ahead_kw is None else choice.shed_ahead_kw
    shed_kw = sent_kw = nothing
    if choice.policy != "none":
        shed_kw = allocation.dispatch.shed_kw
        sent_kw = with_slow_groups(fleet, situation.snapshot, fleet.hours * HOUR, shed_kw, ahead_kw)
    lost, for_price_kw = groups.lost_per_hour(shed_kw), groups.within_range(choice.dispatch.shed_kw)
    with_cooling, actions = 1 + total(fleet.rooms.per_job_kw), []
    for row, group in enumerate(groups.members):
        costs, uncapped_kw = (
            groups.steps.cost_per_mwh[groups.steps.group == row],
            groups.uncapped_kw[row],
        )
        limit = _first(
            (choice.policy == "none", Limit.BASELINE),
            (0 < sent_kw[row] >= groups.deepest_kw[row] - _CLOSE, Limit.MIN_SPEED),
            (
                sent_kw[row]
                > max(for_price_kw[row] * (not groups.lead_seconds[row]), ahead_kw[row]) + _CLOSE,
                Limit.IMPORT,
            ),
        )
        action = PowerCapAction(
            group.name,
            uncapped_kw=float(uncapped_kw),
            power_kw=float(uncapped_kw - shed_kw[row]),
            limit_kw=float(uncapped_kw - sent_kw[row]),
            speed=1 - float(lost[row]) / group.work_value_per_hour,
            lost_per_hour=float(lost[row]),
            threshold_per_mwh=float(costs[0]) / with_cooling
            if len(costs) and uncapped_kw
            else None,
            limit=limit,
            ahead_kw=float(ahead_kw[row]),
        )
        actions.append(action)
    return tuple(actions)


def job_actions(situation: Situation, choice: Choice, allocation: Allocation) -> JobActions:
    fleet, power_kw = situation.fleet, allocation.dispatch.jobs_kw
    work, allowed = fleet.work, fleet.jobs
    total_kw, must_kw = total(power_kw), total(allowed.low_kw)
    limit = _first(
        (choice.policy == "none", Limit.BASELINE),
        ("jobs_kw" in allocation.dispatch.bound, Limit.IMPORT),
        (total_kw >= allowed.most_kw - _CLOSE and total_kw > 0, allowed.bound),
        (0 < total_kw <= must_kw + _CLOSE, Limit.EXPIRY if allowed.for_expiry else Limit.DEADLINES),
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
        fleet.jobs.ledger.busiest_kw,
        choice.start_prices,
    )


def _start_times(situation: Situation, choice: Choice, power_kw: Floats) -> Floats:
    """Where the policy names no time, it is the last slot in which the job can start.

    A job that was to start now and found no room is next in line: its time has come.
    """
    work, snapshot = situation.fleet.work, situation.snapshot
    if not some(work.waiting):
        return np.full(len(power_kw), np.nan)
    slot = situation.site.control.slot_seconds
    slots = (snapshot.time - snapshot.slot_start + work.laxity_hours * HOUR + 1e-3) // slot
    starts = snapshot.slot_start + slots * slot
    if choice.start_at is not None:
        starts = np.fmin(starts, choice.start_at)
    wanted_kw = np.minimum(np.maximum(choice.dispatch.jobs_kw, work.floor_kw), work.ceiling_kw)
    due = (power_kw > 0) | (wanted_kw > 0)
    starts = np.where(due, snapshot.time, np.maximum(starts, snapshot.slot_start + slot))
    return np.where(work.waiting, starts, np.nan)


_MOST_NAMED = 10


def reasons_for(
    why: str, held: Mapping[str, str], balance: Balance, jobs: JobActions | None
) -> tuple[str, ...]:
    reasons = [why]
    for asset, cause in sorted(held.items())[:_MOST_NAMED]:
        reasons.append(f"{asset} {cause}, so it is left at its baseline.")
    if len(held) > _MOST_NAMED:
        reasons.append(f"{len(held) - _MOST_NAMED} more assets are left at their baselines.")
    if jobs is not None and total(jobs.shortfall_kwh) >= 0.05:
        reasons.append(
            f"{int((jobs.shortfall_kwh > 0).sum())} of the jobs cannot finish in time even at "
            f"full power: a shortfall of {jobs.shortfall_kwh.sum():.1f} kWh."
        )
    if balance.excess_kw > 0:
        reasons.append(
            f"Import stays {balance.excess_kw:.1f} kW above the limit of "
            f"{balance.import_limit_kw:.1f} kW: nothing more can be shed safely."
        )
    if balance.solar_used_kw < balance.solar_available_kw - 0.05:
        unused_kw = balance.solar_available_kw - balance.solar_used_kw
        cause = "buying pays" if balance.purchase_kw > 0 else "no more may be exported"
        reasons.append(f"{unused_kw:.1f} kW of solar is curtailed, because {cause}.")
    return tuple(reasons)
