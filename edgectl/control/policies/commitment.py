"""Keeps in hand what the site has signed for, whatever the price."""

import numpy as np

from edgectl.control.policies.choice import Choice, Situation
from edgectl.model.arrays import some, total


def keeping_the_commitment(situation: Situation, choice: Choice) -> Choice:
    site, fleet, dispatch = situation.site, situation.fleet, choice.dispatch
    if choice.policy == "none" or not site.demand_response.commitment:
        return choice
    batteries, work, rooms = fleet.batteries, fleet.work, fleet.rooms
    kept = fleet.in_hand
    if kept.battery_kwh > 0:
        usable_kwh = batteries.capacity_kwh - batteries.reserve_kwh
        share = min(
            kept.battery_kwh / total(batteries.deliverable_kwh(batteries.capacity_kwh)), 1.0
        )
        filling_kw = batteries.power_to_reach(
            batteries.reserve_kwh + share * usable_kwh, fleet.hours
        )
        dispatch = dispatch._replace(battery_kw=np.maximum(dispatch.battery_kw, filling_kw))
    if kept.event_hours:
        pressed = work.hurried(np.where(work.due_hours > kept.after_hours, kept.event_hours, 0.0))
        dispatch = dispatch._replace(jobs_kw=np.maximum(dispatch.jobs_kw, pressed.floor_kw))
    if kept.after_hours <= fleet.hours:
        cooling_kw = np.maximum(dispatch.cooling_kw, rooms.reaching_kw(rooms.setpoint_c))
        dispatch = dispatch._replace(cooling_kw=cooling_kw)
    pairs = zip(dispatch.powers, choice.dispatch.powers, strict=True)
    if not any(some(kw > before_kw + 1e-6) for kw, before_kw in pairs):
        return choice
    reason = f"{choice.reason} Some flexibility is kept in hand for the site's commitment."
    return choice._replace(dispatch=dispatch, reason=reason)
