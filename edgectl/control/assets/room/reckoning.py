"""While its sensor stands still, a room is followed by its equation alone, and only so far.

What it could have moved unseen is kept from both edges of its band. That draws it inward, which a
live sensor soon shows. One that shows nothing of a move that was asked for has failed an attempt.
"""

from typing import NamedTuple

import numpy as np

from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.memory import Reckoning, RoomsMemory
from edgectl.control.assets.room.temperature import target_c, visible_c
from edgectl.control.assets.room.unit import cooling_kw, has_spare, ignoring, takes_power
from edgectl.control.assets.room.zones import Zones
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.columns import merged
from edgectl.control.estimation.filters import toward
from edgectl.control.estimation.residuals import SUSPECT, Residuals, Test
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, within
from edgectl.model.times import HOUR

TEMPERATURE = Test(
    "temperature", "°C", SUSPECT, "has a temperature that does not answer its cooling"
)
UNMOVED = "has not been seen to move for a while"


class Reckoned(NamedTuple):
    reckoning: Reckoning
    residuals: Residuals
    lost: Flags  # those that may have moved too far to go on


def anchored(memory: RoomsMemory, zones: Zones, uncooled_c: Floats) -> Reckoning:
    now_c, zero = memory.sensor.smooth_c, np.zeros(len(zones))
    return Reckoning(
        from_c=now_c,
        lowest_c=memory.sensor.reading_c,
        highest_c=memory.sensor.reading_c,
        from_sent_c=target_c(memory, zones),
        from_heat_c=uncooled_c,
        from_settling_c=now_c - memory.model.bias_c,
        moved_c=zero,
        heat_c=zero,
        unmeasured_c=zero,
        due_c=zero,
        losses=zero,
        failures=zero,
        seconds=zero,
    )


def unseen_c(reckoning: Reckoning) -> Floats:
    """How far the room may be from its reading."""
    by_heat_c = k.MODEL_ERROR * np.abs(reckoning.heat_c) + reckoning.unmeasured_c
    return np.maximum(np.abs(reckoning.moved_c), np.abs(reckoning.due_c)) + by_heat_c


def nearly_lost(memory: RoomsMemory, zones: Zones) -> Flags:
    """Those that could not be steered for long, if they were tried again now.

    One that was lost has since been taken to its setpoint, so its sensor must show that.
    """
    sensor, reckoning = memory.sensor, memory.reckoning
    away = np.abs(sensor.reading_c - sensor.offset_c - zones.setpoint_c) > 2 * visible_c(sensor)
    unsure = unseen_c(reckoning) > _most_unseen_c(memory, zones) / 2
    return ~zones.thermostat & (unsure | (away & (reckoning.losses > 0)))


def _most_unseen_c(memory: RoomsMemory, zones: Zones) -> Floats:
    """A sensor that has not moved since its room was lost is trusted half as far."""
    coarsest_c = np.fmax(visible_c(memory.sensor), memory.sensor.resolution_c)
    share = k.UNSEEN_MOVE / np.where((memory.reckoning.losses > 0) & ~zones.thermostat, 2, 1)
    most_c: Floats = np.maximum(share * zones.tolerance_c, 3 * coarsest_c)
    return most_c


def reckoned(memory: RoomsMemory, zones: Zones, uncooled_c: Floats, seconds: Floats) -> Reckoned:
    sensor, steered = memory.sensor, takes_power(memory.unit, zones)
    sent_c, step_c = target_c(memory, zones), np.nan_to_num(sensor.resolution_c)
    # A unit that is given a power is asked to close the gap; a thermostat, by a new setpoint.
    short_c = sent_c - sensor.reading_c
    asked_c = np.where(steered, short_c, sent_c - memory.reckoning.from_sent_c)
    side = np.sign(asked_c) * (np.sign(asked_c) * short_c > step_c)
    least_c = np.maximum(step_c, visible_c(sensor) / np.where(steered, 1, 3))
    asked = side * asked_c > least_c

    flat = (sensor.unchanged >= k.SUPPORT_SAMPLES) & (step_c < k.VISIBLE_C / 3)
    now = _advanced(memory, zones, uncooled_c, flat, seconds)
    # At rest it shows what holds it there. Its power moves before its setpoint's ramp has.
    resting = steered & ~asked & (np.abs(memory.unit.aim_c - sensor.reading_c) <= 2 * least_c)
    resting &= now.seconds < k.LAG_SECONDS
    holding_c = toward(now.from_settling_c, memory.model.settling_c, seconds, k.LAG_SECONDS / 2)
    now = replace(now, from_settling_c=np.where(resting, holding_c, now.from_settling_c))
    # A room that turns round passes where it was, and only the range of its readings shows that.
    range_c = now.highest_c - now.lowest_c
    seen_c = np.maximum(np.abs(sensor.smooth_c - now.from_c), range_c / 3)
    moved = (range_c > 0) & (seen_c > visible_c(sensor))

    most_c = _most_unseen_c(memory, zones)
    owed_c = np.maximum(side * now.moved_c, side * now.due_c)
    # It takes a room a while to show a surge, and too much cooling is borne longer than too little.
    overdue = now.seconds > np.where(side > 0, 1, 2) * k.LAG_SECONDS
    wound = overdue & (owed_c > most_c * np.where(zones.thermostat, 2 - flat, 1 / 2))
    lost = ~moved & np.where(steered, unseen_c(now) > most_c, asked & wound)
    # A move too small to steer by can still be more than a stuck sensor's flicker.
    still = ~moved & (range_c <= np.maximum(k.VISIBLE_C, 6 * sensor.noise_c))
    away = np.abs(short_c) > np.maximum(2 * visible_c(sensor), step_c)
    # A room that has been handed back is asked only to be at its setpoint.
    failed = lost & still & asked & (steered | zones.thermostat | away)
    # A setpoint that no change of cooling backed is a reason for caution, but no evidence.
    failed &= np.minimum(owed_c, 2 * side * now.moved_c) > most_c / 4
    # From then on, it is wrong for as long as it stays where it was and not at its setpoint.
    stuck = (now.failures > 0) & still & away
    expected_c = now.from_c + np.where(stuck, short_c, np.where(failed, side * owed_c, now.moved_c))
    width_c = np.abs(sensor.reading_c - expected_c) * ~(failed | stuck) + visible_c(sensor) / 2
    residuals = Residuals(
        TEMPERATURE,
        sensor.reading_c,
        low=expected_c - width_c,
        high=expected_c + width_c,
        seconds=np.where(moved, k.CLEARING_SECONDS, seconds * stuck),
        lasting_seconds=k.FIRST_RETRY_SECONDS,
    )

    now = replace(
        now,
        from_sent_c=np.where(~zones.thermostat & (steered | lost), sent_c, now.from_sent_c),
        losses=now.losses + lost,
        failures=now.failures + failed,
        moved_c=now.moved_c * ~(lost & zones.thermostat),
    )
    # Left long enough to itself, a room is where its own thermostat holds it.
    settled = np.where(
        zones.thermostat, side == 0, memory.unit.alone_seconds > k.FIRST_RETRY_SECONDS
    )
    anew = replace(anchored(memory, zones, uncooled_c), losses=now.losses * ~moved)
    now = merged(~(moved | settled), now, anew)
    return Reckoned(now, residuals, lost)


def _advanced(
    memory: RoomsMemory, zones: Zones, uncooled_c: Floats, flat: Flags, seconds: Floats
) -> Reckoning:
    sensor, unit, last = memory.sensor, memory.unit, memory.reckoning
    more_heat_c, push_c = (
        uncooled_c - last.from_heat_c,
        memory.model.settling_c - last.from_settling_c,
    )
    # A thermostat's power wanders by itself. One that shares a stuck sensor winds on without end.
    wander = np.where(flat, k.WOUND_IF_FLAT, k.WOUND) * zones.thermostat
    cooling_c = zones.cooling_gain_c_per_kw * cooling_kw(unit) + np.maximum(push_c, 0.0)
    unsure_c = wander * cooling_c + k.MODEL_ERROR * np.abs(more_heat_c)
    push_c -= within(push_c, -unsure_c, unsure_c)
    unmeasured_c = k.UNMEASURED_HEAT * zones.widest_c / np.where(sensor.unchanged > 0, 1, 2)
    unmeasured_c += np.sqrt(memory.model.heat.variance / k.SCATTER_SAMPLES)  # the level's own error
    # A unit that does its part brings the room to its setpoint within the hour.
    steered, short_c = takes_power(unit, zones), target_c(memory, zones) - sensor.smooth_c
    obeys = has_spare(unit, zones, short_c > 0) & ~ignoring(unit, zones, short_c)
    lost = thermal.leakage(zones, seconds / HOUR)
    return replace(
        last,
        lowest_c=np.minimum(last.lowest_c, sensor.reading_c),
        highest_c=np.maximum(last.highest_c, sensor.reading_c),
        moved_c=last.moved_c + lost * (push_c - last.moved_c),
        heat_c=(last.heat_c + lost * (more_heat_c - last.heat_c)) * steered,
        unmeasured_c=(last.unmeasured_c + lost * (unmeasured_c - last.unmeasured_c)) * steered,
        due_c=(last.due_c + obeys * short_c * seconds / HOUR) * steered,
        seconds=last.seconds + seconds,
    )
