"""A cooling unit: what it draws, how much of that cools, and whether it follows.

It follows if it draws the power that it is given, or takes the room toward the temperature.
"""

import numpy as np

from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.memory import CoolingUnit, RoomsMemory, Sensor
from edgectl.control.assets.room.zones import Zones
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import lesser, outlier_run, toward
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import UNRESPONSIVE, Residuals, Test
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, within
from edgectl.model.setpoints import LIFE_TICKS
from edgectl.model.times import HOUR

POWER = Test("cooling power", "kW", UNRESPONSIVE, "does not cool as the room needs")
ANSWER = Test(
    "temperature against its setpoint",
    "°C",
    UNRESPONSIVE,
    "does not go to its setpoint, or its sensor does not show it",
)
ESCAPING = "was about to leave its band"


def with_power(
    last: CoolingUnit, zones: Zones, read_kw: Floats, more_need_kw: Floats, seconds: Floats
) -> CoolingUnit:
    """A jump that its setpoint does not explain must be read twice.

    One that the heat, `more_need_kw`, does not explain either is some other load on its circuit.
    """
    sent_kw = np.where(np.isnan(last.sent_kw), last.power_kw, last.sent_kw + last.auxiliary_kw)
    expected_kw = within(
        read_kw, np.minimum(last.power_kw, sent_kw), np.maximum(last.power_kw, sent_kw)
    )
    gate_kw = k.AUXILIARY_POWER * zones.max_kw
    outliers = outlier_run(last.outliers, read_kw - expected_kw, gate_kw)
    held = (outliers != 0) & (np.abs(outliers) < k.SUPPORT_SAMPLES) & (seconds < k.LAG_SECONDS)
    power_kw = np.where(held, last.power_kw, read_kw)

    steered = takes_power(last, zones)
    beyond_kw = within(np.where(steered, power_kw - last.sent_kw, 0.0), 0.0, gate_kw)
    unexplained_kw = power_kw - expected_kw - np.maximum(more_need_kw, 0.0)
    usual_kw = toward(
        last.auxiliary_kw, lesser(last.auxiliary_kw, beyond_kw), seconds, k.CLEARING_SECONDS
    )
    auxiliary_kw = np.where(unexplained_kw > k.PROBE * zones.max_kw, beyond_kw, usual_kw * steered)
    unit = replace(last, power_kw=power_kw, outliers=outliers * held, auxiliary_kw=auxiliary_kw)
    lacking_kw = np.where(steered, last.sent_kw - cooling_kw(unit), 0.0)
    return replace(unit, lacking_kw=toward(last.lacking_kw, lacking_kw, seconds, k.LAG_SECONDS))


def takes_power(unit: CoolingUnit, zones: Zones) -> Flags:
    """Those that are being steered by their power."""
    return ~(zones.thermostat | np.isnan(unit.sent_kw))


def cooling_kw(unit: CoolingUnit) -> Floats:
    beyond_kw = np.fmax(unit.power_kw - unit.sent_kw, 0.0)
    return unit.power_kw - np.minimum(unit.auxiliary_kw, beyond_kw)


def has_spare(unit: CoolingUnit, zones: Zones, warmer: Flags) -> Flags:
    """Whether it could let the room go warmer, or else take it colder."""
    spare_kw = np.where(warmer, cooling_kw(unit), zones.max_kw - unit.power_kw)
    return spare_kw > k.POWER_NOISE * zones.max_kw


def ignoring(unit: CoolingUnit, zones: Zones, asked_c: Floats) -> Flags:
    """Whether what it fails to draw holds the room back from a move that it was asked for."""
    ignored_kw = -np.sign(asked_c) * unit.lacking_kw
    holds_back = ignored_kw / zones.kwh_per_c > k.UNSEEN_OFFSET_C  # in an hour
    return holds_back & (ignored_kw > k.PROBE * zones.max_kw)


def is_near(sensor: Sensor, zones: Zones) -> Flags:
    """Whether each room is about at its own setpoint."""
    off_c = sensor.smooth_c - sensor.offset_c - zones.setpoint_c
    return np.abs(off_c) < np.maximum(zones.tolerance_c / 2, 2 * k.UNSEEN_OFFSET_C)


def leaving(memory: RoomsMemory, zones: Zones, age: Floats, at: Moment) -> Flags:
    """The steered rooms that this sample shows outside their band, or soon to be."""
    sensor, model, unit = memory.sensor, memory.model, memory.unit
    out_c, sent_c = sensor.reading_c - zones.setpoint_c, unit.sent_c - zones.setpoint_c
    sent_there = (np.abs(out_c) > zones.tolerance_c) & (out_c * sent_c > 0)

    lost = thermal.leakage(zones, (LIFE_TICKS * at.control.tick_seconds + age) / HOUR)
    soon_c = out_c + lost * (model.settling_c + model.bias_c - sensor.reading_c)
    lacking_kw = unit.sent_kw - cooling_kw(unit)
    side = np.sign(lacking_kw) * (np.abs(lacking_kw) > k.POWER_NOISE * zones.max_kw)
    astray = (side * soon_c > zones.tolerance_c) & (side * (out_c - sent_c) > 0)
    return np.where(zones.thermostat, sent_there, astray)


def escaping(memory: RoomsMemory, zones: Zones) -> Flags:
    """Whatever the cause, a room that is measured on its way out is safer with its thermostat."""
    sensor, unit = memory.sensor, memory.unit
    out_c, trend_c = sensor.reading_c - zones.setpoint_c, sensor.reading_c - sensor.smooth_c
    at_edge = (trend_c * out_c > 0) & (np.abs(out_c) + np.abs(trend_c) / 2 > zones.tolerance_c)
    at_edge &= takes_power(unit, zones)
    return at_edge | (unit.strays >= k.SUPPORT_SAMPLES)


def against_its_need(memory: RoomsMemory, zones: Zones, seconds: Floats) -> Residuals:
    """While the room is hot, or moving away from its setpoint, the unit must draw its part."""
    sensor, unit = memory.sensor, memory.unit
    steered = takes_power(unit, zones)
    needed_kw = np.where(steered, unit.sent_kw, memory.model.nominal_kw)
    tolerance_kw = k.GAIN_ERROR * np.maximum(needed_kw, k.AUXILIARY_POWER * zones.max_kw)
    off_c = sensor.reading_c - unit.sent_c
    astray = steered & (np.abs(off_c) > np.fmax(sensor.resolution_c, k.UNSEEN_OFFSET_C))
    off_c = np.where(astray, lesser(off_c, sensor.reading_c - sensor.smooth_c), 0.0)
    hot = sensor.reading_c - sensor.offset_c > zones.setpoint_c + zones.tolerance_c
    low_kw = np.where(hot | (off_c > 0), needed_kw - tolerance_kw, -np.inf)
    high_kw = np.where(off_c < 0, needed_kw + tolerance_kw + unit.auxiliary_kw, np.inf)
    failing = (unit.power_kw < low_kw) | (unit.power_kw > high_kw)
    following = steered & (np.abs(needed_kw - cooling_kw(unit)) < tolerance_kw)
    telling = failing | following | (is_near(sensor, zones) & zones.thermostat)
    return Residuals(POWER, unit.power_kw, low_kw, high_kw, seconds * telling)


def against_its_setpoint(memory: RoomsMemory, zones: Zones, seconds: Floats) -> Residuals:
    """A room that is sent away from its own setpoint must go at least a part of the way."""
    sensor, unit = memory.sensor, memory.unit
    away_c = unit.sent_c - zones.setpoint_c
    asked = np.abs(away_c) > np.fmax(2 * k.UNSEEN_OFFSET_C, 2 * sensor.resolution_c)
    least_c = zones.setpoint_c + sensor.offset_c + k.ANSWER * away_c
    there = (sensor.smooth_c - least_c) * away_c >= 0
    # One that draws what it is given has done its part, however slowly the room answers.
    answerable = zones.thermostat | ignoring(unit, zones, away_c)
    judged = asked & (there | (answerable & has_spare(unit, zones, away_c > 0)))
    return Residuals(
        ANSWER,
        sensor.smooth_c,
        low=np.where(judged & (away_c > 0), least_c, -np.inf),
        high=np.where(judged & (away_c < 0), least_c, np.inf),
        seconds=seconds * judged,
        lasting_seconds=np.where(zones.thermostat, k.THERMOSTAT_SECONDS, k.UNIT_SECONDS),
    )
