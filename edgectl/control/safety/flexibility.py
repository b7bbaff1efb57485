"""What could be shed now, with every limit kept. It is closed-form, and counts on no new work."""

import numpy as np

from edgectl.control.assets.battery.storage import Batteries
from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.safety.fleet import Fleet
from edgectl.model.arrays import Floats, total, within
from edgectl.model.flexibility import DURATIONS_HOURS, Sheddable
from edgectl.model.times import HOUR

_HOURS = DURATIONS_HOURS[:, None]


def sheddable(fleet: Fleet, baseline_kw: float) -> Sheddable:
    batteries, groups = fleet.batteries, fleet.groups
    slow = groups.lead_seconds > 0
    room_kwh = total(
        (batteries.capacity_kwh - batteries.stored_kwh) * batteries.discharge_efficiency
    )
    return Sheddable(
        baseline_kw,
        jobs_kw=_of_the_jobs(fleet) * (1 + total(fleet.rooms.per_job_kw)),
        rooms_kw=_of_the_rooms(fleet.rooms),
        batteries_kw=_of_the_batteries(batteries, batteries.stored_kwh),
        power_caps_kw=np.full(len(_HOURS), total(groups.deepest_kw * ~slow)),
        filled_kw=_of_the_batteries(batteries, batteries.capacity_kwh),
        filling_seconds=HOUR * max(room_kwh, 0.0) / max(fleet.in_hand.refill_kw, 1e-9),
        slow_kw=total(groups.deepest_kw * slow),
        lead_seconds=float(groups.lead_seconds.max(initial=0.0)),
        ready_share=_ready_share(batteries, fleet.in_hand.due_kwh),
    )


def _ready_share(batteries: Batteries, due_kwh: float) -> float:
    return total(batteries.deliverable_kwh(batteries.stored_kwh)) / due_kwh if due_kwh else 1.0


def _of_the_batteries(batteries: Batteries, stored_kwh: Floats) -> Floats:
    kwh = batteries.deliverable_kwh(stored_kwh)
    kw: Floats = np.minimum(kwh / _HOURS, batteries.discharge_kw).sum(axis=1)
    return kw


def _of_the_jobs(fleet: Fleet) -> Floats:
    """What would run with no control, less what must run. Work that is behind makes it negative."""
    work, limit_kw = fleet.work, fleet.work.jobs.max_power_kw
    would_hours = (
        fleet.jobs.ledger.baseline_left_kwh * work.jobs.expected_share / np.maximum(limit_kw, 1e-9)
    )
    must_hours = within(_HOURS - work.laxity_hours, 0.0, work.expected_hours)
    would_kw = np.minimum(
        np.minimum(would_hours, _HOURS) @ limit_kw / DURATIONS_HOURS, fleet.cluster_kw
    )
    kw: Floats = would_kw - np.minimum(must_hours @ limit_kw / DURATIONS_HOURS, fleet.cluster_kw)
    return kw


def _of_the_rooms(rooms: Rooms) -> Floats:
    """What a room that is not fitted would give is a guess, and is left out."""
    counted = np.array([zone.fitted for zone in rooms.zones], bool) & rooms.free
    counted &= np.isfinite(rooms.shedding(rooms.low_kw))
    warming = np.minimum(
        np.maximum(rooms.band.warmest_c - rooms.temperature_c, 0.0) / _HOURS, rooms.rate_c_per_hour
    )
    level_kw = -rooms.site_kw_per_c * (rooms.temperature_c - rooms.setpoint_c)
    each_kw = warming * (rooms.kwh_per_c - rooms.move_cost_kwh_per_c) + level_kw
    kw: Floats = np.minimum(each_kw, np.maximum(rooms.idle_kw, 0.0)) @ counted
    return kw
