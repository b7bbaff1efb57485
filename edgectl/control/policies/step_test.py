"""Moves the rooms that are in a step test, whatever the price. The projection keeps them safe."""

import numpy as np

from edgectl.control.policies.choice import Choice, Situation
from edgectl.model.times import DAY, HOUR
from edgectl.system.text import printable

_TURNS_AT_HOURS = np.array([1, 4, 7, 11, 15, 19, 22])
_STEP_C = 1.5
_EVENT_HOURS = 4.0  # before an event, the policy has the rooms back


def is_up(moment: float) -> bool:
    """Each day mirrors the last, so that no daily rhythm can pass for the room's answer."""
    day, seconds = divmod(moment, DAY)
    return bool((day + _TURNS_AT_HOURS.searchsorted(seconds / HOUR, "right")) % 2)


def with_step_tests(situation: Situation, choice: Choice) -> Choice:
    snapshot, rooms = situation.snapshot, situation.fleet.rooms
    refits = situation.state.feedback.rooms.refits
    checked = {name for name, refit in refits.items() if refit.tallies is not None}
    notes = [
        f"A degree in {printable(name)} is now worth far from what its keys say; fit it again."
        for name, refit in refits.items()
        if refit.bounded
    ]
    if notes:
        choice = choice._replace(reason=" ".join((choice.reason, *notes[:3])))
    soon = snapshot.time + _EVENT_HOURS * HOUR
    if not (checked or snapshot.step_tests) or any(event.start < soon for event in snapshot.events):
        return choice
    ordered = np.array([zone.name in snapshot.step_tests for zone in rooms.zones], bool)
    testing = ordered | np.array([zone.name in checked for zone in rooms.zones], bool)
    if not testing.any():
        return choice
    up = is_up(snapshot.slot_start)
    cheaper_c = np.where(rooms.site_kw_per_c > 0, rooms.band.coldest_c, rooms.band.warmest_c)
    stepped_c = rooms.setpoint_c + (_STEP_C if up else -_STEP_C)
    target_c = np.where(ordered, stepped_c, cheaper_c if up else rooms.setpoint_c)
    cooling_kw = np.where(testing, rooms.reaching_kw(target_c), choice.dispatch.cooling_kw)
    what = "a step test" if ordered.any() else "a day's check of what a degree is worth"
    names = [
        printable(zone.name) for zone, tested in zip(rooms.zones, testing, strict=True) if tested
    ]
    thresholds = choice.room_thresholds
    return choice._replace(
        dispatch=choice.dispatch._replace(cooling_kw=cooling_kw),
        reason=f"{choice.reason} Not the price, but {what}, moves {', '.join(names[:10])}.",
        room_thresholds=None if thresholds is None else np.where(testing, np.nan, thresholds),
        tested=testing,
    )
