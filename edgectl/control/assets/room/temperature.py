"""A room's filter: its temperature, one bias of its equation, and the margin that its errors ask.

Where a unit takes a temperature, compressors cycle and economizers open, so its power says little
of where the room is going. There the reading is only smoothed, and the margin is how far the
thermostat has lately let the room stray.
"""

import math

import numpy as np

from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.memory import Margins, RoomsMemory, Sensor
from edgectl.control.assets.room.unit import has_spare
from edgectl.control.assets.room.zones import Zones
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.columns import merged
from edgectl.control.estimation.filters import lesser, outlier_run, toward
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import SUSPECT, Residuals, Test
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, within
from edgectl.model.times import HOUR

OFFSET = Test("offset of its temperature", "°C", SUSPECT, "reads far from where the room should be")


def filter_seconds(at: Moment) -> float:
    return max(at.control.patience_seconds, at.control.reaction_seconds)


def target_c(memory: RoomsMemory, zones: Zones) -> Floats:
    return np.where(np.isnan(memory.unit.sent_c), zones.setpoint_c, memory.unit.sent_c)


def corrected(
    memory: RoomsMemory, zones: Zones, read_c: Floats, unsure: Flags, seconds: Floats, at: Moment
) -> RoomsMemory:
    """With a new sample. Where an input is `unsure`, the error teaches nothing."""
    sensor, model = memory.sensor, memory.model
    lost = thermal.leakage(zones, seconds / HOUR)
    expected_c = model.estimate_c + lost * (model.settling_c + model.bias_c - model.estimate_c)
    error_c = read_c - np.where(zones.thermostat, sensor.reading_c, expected_c)
    # No room moves that fast, but a thermostat may hurry one toward its setpoint.
    jump_c = lesser(error_c, read_c - sensor.reading_c)
    gate_c = k.ROOM_LEAP_C + lost * zones.widest_c * k.GAIN_ERROR
    outliers = outlier_run(sensor.outliers, jump_c, gate_c)
    sent_c = target_c(memory, zones)
    homing = zones.thermostat & (np.abs(read_c - sent_c) < np.abs(sensor.reading_c - sent_c))
    leapt = (np.abs(outliers) >= k.LEAP_SAMPLES) | (homing & (outliers != 0))
    held = (outliers != 0) & ~leapt

    offset_c = sensor.offset_c + error_c * leapt
    offset_c = np.where(homing, lesser(sensor.offset_c, offset_c), offset_c)
    sampled = replace(_with_sample(sensor, read_c, leapt, seconds, at), offset_c=offset_c)
    sampled = merged(~held, sampled, replace(sensor, outliers=outliers))
    error_c = error_c * ~(unsure | (outliers != 0))

    pole = np.exp(-seconds / filter_seconds(at))
    # A slow room hides its bias in the sensor's noise, so it is learned more slowly.
    bias_gain = (1 - pole) ** 2 / lost / np.maximum(zones.time_constant_hours, 1.0)
    filtered_c = np.where(held, expected_c, read_c - pole**2 * error_c)
    heading_c = sampled.smooth_c + (sampled.smooth_c - sensor.smooth_c) / lost * ~leapt
    averaged_c = toward(model.bias_c, heading_c - model.settling_c, seconds, k.LASTING_SECONDS)
    bias_c = np.where(zones.thermostat, averaged_c, model.bias_c + bias_gain * error_c)
    return replace(
        memory,
        sensor=sampled,
        model=replace(
            model,
            estimate_c=np.where(zones.thermostat, sampled.smooth_c, filtered_c),
            bias_c=within(bias_c, -zones.widest_c, zones.widest_c),
        ),
        margins=_margins(memory, zones, sampled, error_c, seconds),
    )


def visible_c(sensor: Sensor) -> Floats:
    """The least move that stands out from the sensor's noise."""
    return np.maximum(k.VISIBLE_C, 2 * sensor.noise_c)


def offset_at_rest_c(memory: RoomsMemory, zones: Zones) -> Floats:
    """Either the sensor or the thermostat is off by this, unless the unit can do no more."""
    off_c = memory.sensor.reading_c - zones.setpoint_c
    return off_c * has_spare(memory.unit, zones, off_c < 0)


def with_offset_at_rest(
    memory: RoomsMemory, zones: Zones, failing: Flags, seconds: Floats
) -> RoomsMemory:
    """A unit that has long been alone holds its setpoint, unless it is `failing`."""
    sensor, at_rest_c = memory.sensor, offset_at_rest_c(memory, zones)
    # A room that has left its band by degrees is more likely there than misread.
    outside = failing | (np.abs(at_rest_c) > zones.tolerance_c)
    at_rest_c = np.where(outside, lesser(at_rest_c, sensor.offset_c), at_rest_c)
    settled = (memory.unit.alone_seconds > k.LASTING_SECONDS) & (sensor.outliers == 0)
    time_constant = np.where(zones.thermostat, 2 * k.THERMOSTAT_SECONDS, k.LAG_SECONDS)
    offset_c = toward(sensor.offset_c, at_rest_c, seconds * settled, time_constant)
    return replace(memory, sensor=replace(sensor, offset_c=offset_c))


def against_its_place(sensor: Sensor, zones: Zones, seconds: Floats) -> Residuals:
    """An offset that the band can absorb only narrows it."""
    most_c = np.maximum(zones.tolerance_c - k.UNSEEN_OFFSET_C, 2 * k.UNSEEN_OFFSET_C)
    return Residuals(OFFSET, sensor.offset_c, -most_c, most_c, seconds)


def _with_sample(last: Sensor, read_c: Floats, leapt: Flags, seconds: Floats, at: Moment) -> Sensor:
    step_c = np.abs(read_c - last.reading_c)
    # A steady rise is no noise. For white noise, this has the same mean as a step.
    bend_c = np.abs(read_c - last.reading_c - last.change_c) / math.sqrt(3)
    noisy_c = np.minimum(bend_c, k.UNSEEN_OFFSET_C)
    smooth_c = toward(last.smooth_c, read_c, seconds, at.control.reaction_seconds)
    return replace(
        last,
        reading_c=read_c,
        change_c=read_c - last.reading_c,
        smooth_c=np.where(leapt, read_c, smooth_c),
        noise_c=last.noise_c + (noisy_c - last.noise_c) / k.SCATTER_SAMPLES,
        resolution_c=np.fmin(last.resolution_c, np.where((step_c > 0) & ~leapt, step_c, np.nan)),
        unchanged=(last.unchanged + 1) * (step_c == 0),
        outliers=np.zeros(len(read_c)),
    )


def _margins(
    before: RoomsMemory, zones: Zones, sensor: Sensor, error_c: Floats, seconds: Floats
) -> Margins:
    """With exact readings and an exact model, they fall to nothing."""
    last, sent_c, was_c = before.margins, target_c(before, zones), before.sensor.smooth_c
    # A room on its way to a new setpoint has not strayed, unless it turns back or takes hours.
    high_c = toward(last.high_c, sent_c, seconds, k.THERMOSTAT_SECONDS)
    high_c = np.maximum(sent_c, np.minimum(high_c, was_c))
    low_c = toward(last.low_c, sent_c, seconds, k.THERMOSTAT_SECONDS)
    low_c = np.minimum(sent_c, np.maximum(low_c, was_c))
    # A coarse sensor's step is no error of the model. It can hide half of itself.
    step_c = np.minimum(np.nan_to_num(sensor.resolution_c), k.ROOM_LEAP_C)
    kept = 0.5 ** (seconds / k.MARGIN_HALF_LIFE_SECONDS)

    def margin_c(last_c: Floats, overshoot_c: Floats) -> Floats:
        wanted_c = np.where(
            zones.thermostat,
            k.MARGIN_PER_OVERSHOOT * np.maximum(overshoot_c - step_c / 2, 0.0) * (error_c != 0),
            k.MARGIN_PER_ERROR * np.maximum(np.abs(error_c) - step_c, 0.0),
        )
        return within(wanted_c + step_c / 2, kept * last_c, zones.tolerance_c)

    return replace(
        last,
        warm_c=margin_c(last.warm_c, sensor.reading_c - high_c),
        cold_c=margin_c(last.cold_c, low_c - sensor.reading_c),
        low_c=low_c,
        high_c=high_c,
    )
