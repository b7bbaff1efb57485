"""One tick of the rooms' estimate, for all of them at once."""

from collections.abc import Mapping
from itertools import compress

import numpy as np

from edgectl.control.assets.contract import Observation
from edgectl.control.assets.room import reckoning, temperature, thermal, unit
from edgectl.control.assets.room.filtering import filtered
from edgectl.control.assets.room.inputs import RoomSample, at_setpoint, sample_of, uncooled_by
from edgectl.control.assets.room.memory import RoomsMemory
from edgectl.control.assets.room.refit import refitted
from edgectl.control.assets.room.samples import RoomReadings, ages_of
from edgectl.control.assets.room.tallies import Tallies
from edgectl.control.assets.room.zones import Zones, zones_of
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.columns import merged
from edgectl.control.estimation.filters import toward
from edgectl.control.estimation.meter import AssetDraw
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import SUSPECT, FilterReport
from edgectl.control.estimation.trust import Trust
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import JOBS, Snapshot, ZoneReading
from edgectl.model.times import HOUR

_MISREAD = "reads far from where the room should be"
_LET_GO = "is to meet the heat of jobs that were let go"
_SELDOM = "is read too seldom to be steered by its power"


def draw(memory: RoomsMemory, raw: Snapshot, at: Moment) -> AssetDraw:
    if not (zones := zones_of(at.site)):
        return AssetDraw()
    memory, readings = memory.of(zones), RoomReadings.of(raw, zones)
    read, known = readings.present, ~np.isnan(memory.read_at)
    read_kw = readings.power_kw
    if not read.all():
        jobs_kw = (total(raw.jobs.power_kw) if raw.jobs else 0.0) + raw.groups_kw
        assumed = at_setpoint(memory, zones, at.site, raw.belief.load_kw, jobs_kw)
        read_kw = np.where(read, read_kw, assumed.power_kw)
    last_kw = np.where(read & known, memory.unit.power_kw, read_kw)
    steered = read & ~np.isnan(memory.unit.sent_kw) & at.in_force
    expected_kw = np.where(steered, memory.unit.sent_kw, last_kw)
    sensed = ~np.isnan(readings.it_power_kw)
    covered = total(zones.it_share[sensed]) > k.IT_COVERAGE
    return AssetDraw(
        read_kw=total(read_kw),
        low_kw=total(np.minimum(read_kw, expected_kw)),
        high_kw=total(np.maximum(read_kw, expected_kw)),
        ordered_kw=total(expected_kw),
        age=float(ages_of(raw, zones)[read].max(initial=0.0)),
        it_kw=total(readings.it_power_kw[sensed]) if covered else None,
    )


def observe(
    memory: RoomsMemory, snapshot: Snapshot, trusts: Mapping[str, Trust], at: Moment
) -> Observation[RoomsMemory]:
    if not (zones := zones_of(at.site)):
        return Observation(RoomsMemory.blank(), snapshot, 0.0, FilterReport((), ()))
    before = _in_force(memory.of(zones), zones, at)
    sample = sample_of(before, zones, snapshot, at.site)
    learned, residuals, unsafe = filtered(before, zones, sample, at)
    learned = _summed_up(learned, zones, sample, snapshot.slot_start, at)
    unread = replace(before, sensor=replace(before.sensor, measured=np.full(len(zones), np.nan)))
    learned = merged(sample.read, learned, unread)

    misread = residuals[-1].failing
    unsafe |= {
        _MISREAD: misread,
        _LET_GO: _overwhelmed(learned, zones, snapshot, at),
        _SELDOM: _between_readings_c(learned, zones, at) > zones.tolerance_c / 2,
    }
    unsettled = learned.unit.near_seconds < 2 * k.LAG_SECONDS
    report = FilterReport(
        zones.assets,
        [
            each._replace(measured=np.where(sample.read, each.measured, np.nan))
            for each in residuals
        ],
        unsafe={cause: flags & sample.read for cause, flags in unsafe.items()},
        unready=unsettled | reckoning.nearly_lost(learned, zones),
    )
    suspect = misread | _accused_sensors(zones, trusts)
    believed = _believed(learned, zones, sample, suspect, snapshot)
    power_kw = np.where(sample.read, learned.unit.power_kw, sample.power_kw)
    return Observation(learned, believed, total(power_kw), report)


def commanded(memory: RoomsMemory, setpoints: Setpoints | None) -> RoomsMemory:
    if not memory.names:
        return memory
    sent_c = sent_kw = aim_c = np.full(len(memory.names), np.nan)
    if setpoints:
        values: list[float | None] = []
        for zone in setpoints.zones:
            values += (zone.temperature_c, zone.power_kw, zone.aim_c) if zone.controlled else _ALONE
        sent_c, sent_kw, aim_c = np.array(values, float).reshape(-1, len(_ALONE)).T
    return replace(memory, unit=replace(memory.unit, sent_c=sent_c, sent_kw=sent_kw, aim_c=aim_c))


_ALONE = (None, None, None)


def _in_force(memory: RoomsMemory, zones: Zones, at: Moment) -> RoomsMemory:
    """A thermostat that is given the room's own setpoint does as it would alone."""
    memory = memory if at.in_force else commanded(memory, None)
    away_c = np.abs(memory.unit.sent_c - zones.setpoint_c)
    moved = np.where(zones.thermostat, away_c > k.VISIBLE_C / 3, away_c >= 0)
    alone_seconds = (memory.unit.alone_seconds + at.seconds) * ~moved
    near_seconds = (memory.unit.near_seconds + at.seconds) * unit.is_near(memory.sensor, zones)
    timed = replace(memory.unit, alone_seconds=alone_seconds, near_seconds=near_seconds)
    return replace(memory, unit=timed)


def _summed_up(
    memory: RoomsMemory, zones: Zones, sample: RoomSample, slot_start: float, at: Moment
) -> RoomsMemory:
    """With the power that holds the setpoint, the uncertainty, and the means so far."""
    sensor, model, control = memory.sensor, memory.model, at.control
    uncooled_c = uncooled_by(memory, zones, sample) + model.bias_c
    nominal_kw = within(thermal.holding_kw(zones, uncooled_c, zones.setpoint_c), 0.0, zones.max_kw)
    period_seconds = toward(sensor.period_seconds, 0.0, at.seconds, k.FADING_SECONDS)
    lost = thermal.leakage(zones, (control.reaction_seconds + sample.age) / HOUR)
    # A thermostat meets a change of heat by itself.
    doubt_c = reckoning.unseen_c(memory.reckoning)
    doubt_c += lost * np.abs(model.heat.value - model.usual_heat_c)
    doubt_c *= ~zones.thermostat
    doubt_c += np.maximum(np.abs(sensor.offset_c) - k.UNSEEN_OFFSET_C, 0.0)
    least_c = thermal.runaway_c(zones, nominal_kw, 2 * control.tick_seconds)
    least_c = np.where(zones.thermostat, k.LEAST_THERMOSTAT_MARGIN_C, least_c)
    least_c = np.minimum(least_c, k.FIRST_MARGIN * zones.tolerance_c)
    doubt_c += _between_readings_c(memory, zones, at)

    jobs_kw, every = sample.jobs_kw + sample.ended_kw, np.ones(len(zones))
    now = Tallies(
        slot_start=every * slot_start,
        seconds=every * at.seconds,
        first_c=sensor.reading_c,
        last_c=sensor.reading_c,
        power_kw=memory.unit.power_kw,
        ambient_c=model.ambient_c,
        it_power_kw=sample.it_kw + jobs_kw,
        mean_c=sensor.reading_c,
        jobs_kw=jobs_kw,
        sent_c=temperature.target_c(memory, zones) - zones.setpoint_c,
    )
    slot, summed, ended = memory.slot.after(now)
    memory = replace(
        memory,
        read_at=every * at.now,
        sensor=replace(sensor, period_seconds=np.maximum(period_seconds, sample.age)),
        model=replace(model, nominal_kw=nominal_kw),
        margins=replace(memory.margins, least_c=least_c, doubt_c=doubt_c),
        slot=slot,
        last_slot=merged(ended, summed, memory.last_slot) if some(ended) else memory.last_slot,
    )
    return refitted(memory, zones, replace(now, seconds=now.seconds * sample.read), at)


def _overwhelmed(memory: RoomsMemory, zones: Zones, snapshot: Snapshot, at: Moment) -> Flags:
    """Heat that comes unannounced, and faster than the margin can bear, is the thermostat's."""
    let_go = snapshot.jobs is None or snapshot.left_alone(JOBS)
    if not (let_go and snapshot.belief.held_kw):
        return np.zeros(len(zones), bool)
    cooling_kw = zones.per_job_kw * snapshot.belief.held_kw
    rise_c = thermal.runaway_c(zones, cooling_kw, at.control.reaction_seconds)
    return ~zones.thermostat & (rise_c > np.maximum(memory.margins.warm_c, memory.margins.least_c))


def _between_readings_c(memory: RoomsMemory, zones: Zones, at: Moment) -> Floats:
    """How far a unit that is given a power could let a seldom read room go, before that shows."""
    seconds = np.maximum(memory.sensor.period_seconds - at.control.tick_seconds, 0.0)
    runaway_c = thermal.runaway_c(zones, np.fmax(memory.model.nominal_kw, 0.0), seconds)
    return runaway_c * ~zones.thermostat


def _accused_sensors(zones: Zones, trusts: Mapping[str, Trust]) -> Flags:
    accused = {
        asset
        for asset, trust in trusts.items()
        if trust.accused and any(doubt.alarm == SUSPECT for doubt in trust.alarms)
    }
    if not accused:
        return np.zeros(len(zones), bool)
    return np.array([asset in accused for asset in zones.assets], bool)


def _believed(
    memory: RoomsMemory, zones: Zones, sample: RoomSample, suspect: Flags, snapshot: Snapshot
) -> Snapshot:
    """A room whose temperature is not known is taken to be where its own thermostat holds it."""
    model, read, assumed = memory.model, sample.read, suspect | ~sample.read
    columns = (
        np.where(assumed, zones.setpoint_c, model.estimate_c),
        np.where(read, memory.unit.power_kw, sample.power_kw),
        np.where(read, model.ambient_c, sample.ambient_c),
        np.where(read, model.it_kw, sample.it_kw) + sample.jobs_kw,
    )
    readings = map(ZoneReading, *[column.tolist() for column in columns])
    belief = replace(
        snapshot.belief,
        assumed=frozenset(compress(zones.names, assumed.tolist())),
        unread=frozenset(zones.row.keys() - snapshot.zones.keys()),
    )
    return replace(snapshot, zones=dict(zip(zones.names, readings, strict=True)), belief=belief)
