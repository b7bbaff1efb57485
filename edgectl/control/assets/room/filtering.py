"""One step of each room's filters, and what their tests find."""

import numpy as np

from edgectl.control.assets.room import reckoning, temperature, thermal, unit
from edgectl.control.assets.room.inputs import RoomSample, uncooled_by
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.room.zones import Zones
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.columns import merged
from edgectl.control.estimation.filters import Level, toward
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import Residuals
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats


def filtered(
    before: RoomsMemory, zones: Zones, sample: RoomSample, at: Moment
) -> tuple[RoomsMemory, list[Residuals], dict[str, Flags]]:
    """Each room that has a new sample goes on from its last, or after a break starts afresh."""
    sensor = before.sensor
    unbroken = ~np.isnan(sensor.measured) & ((at.now == before.read_at) | (at.seconds > 0))
    changed = (sample.temperature_c != sensor.reading_c) & (sensor.outliers == 0)
    is_new = (at.newer_by(sample.age, sensor.measured) > 0) | changed
    stepping = sample.read & unbroken & is_new & (at.now > sensor.seen_at)
    if not unbroken.all():
        before = merged(unbroken, before, _restarted(before, zones, sample, at))
    seconds = np.where(stepping, at.now - sensor.seen_at, at.control.tick_seconds)

    memory = _with_inputs(before, zones, sample, seconds, at)
    unsure = (memory.unit.outliers != 0) | (memory.model.heat.outliers != 0)
    # A unit that has just been let go may have drawn anything between its last two readings.
    let_go = np.isnan(memory.unit.sent_kw) & (memory.unit.alone_seconds < k.LAG_SECONDS + seconds)
    unsure |= let_go & ~zones.thermostat
    memory = temperature.corrected(memory, zones, sample.temperature_c, unsure, seconds, at)
    strays = (memory.unit.strays + 1) * unit.leaving(memory, zones, sample.age, at)
    memory = replace(memory, unit=replace(memory.unit, strays=strays))
    reckoned = reckoning.reckoned(memory, zones, uncooled_by(memory, zones, sample), seconds)
    need = unit.against_its_need(memory, zones, seconds)
    memory = temperature.with_offset_at_rest(memory, zones, need.failing, seconds)
    memory = merged(stepping, replace(memory, reckoning=reckoned.reckoning), before)

    residuals = [
        reckoned.residuals,
        need,
        unit.against_its_setpoint(memory, zones, seconds),
        temperature.against_its_place(memory.sensor, zones, seconds),
    ]
    unsafe = {
        unit.ESCAPING: unit.escaping(memory, zones) & stepping,
        reckoning.UNMOVED: reckoned.lost & stepping,
    }
    return memory, [each._replace(seconds=each.seconds * stepping) for each in residuals], unsafe


def _restarted(memory: RoomsMemory, zones: Zones, sample: RoomSample, at: Moment) -> RoomsMemory:
    """A room that was never steered is where its own thermostat holds it."""
    now_c, zero, first = sample.temperature_c, np.zeros(len(zones)), np.isnan(memory.read_at)
    sent_c = temperature.target_c(memory, zones)
    uncooled_c = thermal.uncooled_c(zones, sample.heat_c, sample.jobs_kw)
    settling_c = thermal.settling_c(zones, uncooled_c, sample.power_kw)
    margin_c = k.FIRST_MARGIN * zones.tolerance_c / np.where(zones.thermostat, 2, 1)
    memory = replace(
        memory,
        sensor=replace(
            memory.sensor,
            reading_c=now_c,
            smooth_c=now_c,
            outliers=zero,
            measured=at.now - sample.age,
            seen_at=zero + at.now,
        ),
        model=replace(
            memory.model,
            estimate_c=now_c,
            heat=merged(
                first, Level.at(sample.heat_c), replace(memory.model.heat, value=sample.heat_c)
            ),
            usual_heat_c=sample.heat_c,
            ambient_c=sample.ambient_c,
            it_kw=sample.it_kw,
            settling_c=settling_c,
        ),
        unit=replace(memory.unit, power_kw=sample.power_kw, outliers=zero, strays=zero),
        margins=replace(
            memory.margins,
            warm_c=np.where(np.isnan(memory.margins.warm_c), margin_c, memory.margins.warm_c),
            cold_c=np.where(np.isnan(memory.margins.cold_c), margin_c, memory.margins.cold_c),
            low_c=np.minimum(now_c, sent_c),
            high_c=np.maximum(now_c, sent_c),
        ),
    )
    unsteered = np.isnan(memory.model.nominal_kw) & ~zones.thermostat
    offset_c = np.where(
        unsteered, temperature.offset_at_rest_c(memory, zones), memory.sensor.offset_c
    )
    holding = unsteered & unit.has_spare(memory.unit, zones, zero > 0)
    holding &= unit.has_spare(memory.unit, zones, zero == 0)
    bias_c = np.where(holding, zones.setpoint_c - settling_c, memory.model.bias_c)
    memory = replace(
        memory,
        sensor=replace(memory.sensor, offset_c=offset_c),
        model=replace(memory.model, bias_c=bias_c),
    )
    return replace(memory, reckoning=reckoning.anchored(memory, zones, uncooled_c))


def _with_inputs(
    memory: RoomsMemory, zones: Zones, sample: RoomSample, seconds: Floats, at: Moment
) -> RoomsMemory:
    """With the new sample's heat and cooling, and where those would take the room."""
    last = memory.model
    heat = last.heat.after(sample.heat_c, zones.widest_c)[0]
    # What the level leaves out of a sample is put down to the IT power, where the room has any.
    taken = (heat.outliers == 0) & (zones.heat_gain_c_per_kw > 0)
    ambient_c = np.where(heat.outliers == 0, sample.ambient_c, last.ambient_c)
    it_kw = (heat.value - zones.base_c - ambient_c) / (zones.heat_gain_c_per_kw + ~taken * 1e-12)
    settles_seconds = 3 * temperature.filter_seconds(at) * np.maximum(zones.time_constant_hours, 1)
    model = replace(
        last,
        heat=heat,
        usual_heat_c=toward(last.usual_heat_c, heat.value, seconds, settles_seconds),
        ambient_c=ambient_c,
        it_kw=np.where(taken, it_kw, last.it_kw),
    )
    uncooled_c = uncooled_by(replace(memory, model=model), zones, sample)
    more_heat_c = thermal.settling_c(zones, uncooled_c, unit.cooling_kw(memory.unit))
    more_heat_c += sample.heat_c - heat.value - last.settling_c
    more_need_kw = more_heat_c / zones.cooling_gain_c_per_kw
    cooling = unit.with_power(memory.unit, zones, sample.power_kw, more_need_kw, seconds)
    settling_c = thermal.settling_c(zones, uncooled_c, unit.cooling_kw(cooling))
    sensor = replace(
        memory.sensor, measured=at.now - sample.age, seen_at=np.full(len(zones), at.now)
    )
    return replace(memory, sensor=sensor, model=replace(model, settling_c=settling_c), unit=cooling)
