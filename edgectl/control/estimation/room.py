"""A room's temperature, held against its cooling, and what is learned of its model.

With exact readings and an exact model the learned margin falls to nothing.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.estimation.refit import refitted, tallied
from edgectl.control.estimation.room_checks import faded, judge_unit, watch_stillness
from edgectl.control.estimation.signals import beyond, clamp, counted, despiked, toward
from edgectl.control.estimation.thermostat import FIRST_OVERSHOOT, LEAST_MARGIN_C, watch_thermostat
from edgectl.control.estimation.trust import SUSPECT, Finding, Moment
from edgectl.model.feedback import Filtered, Stillness, ZoneFeedback, ZoneTally
from edgectl.model.snapshot import ZoneReading
from edgectl.model.times import HOUR

_OBSERVER_SECONDS = 120.0  # or four ticks, if that is longer
_MARGIN_PER_ERROR = 2.5
_FIRST_MARGIN = 0.5  # of the tolerance, until a room has been watched
_LEAP_C = 1.1
_LEAP_SAMPLES = 3
_SETTLED_SECONDS = 1200.0  # a unit that has been alone for this long holds its setpoint
_WANDERING_SECONDS = 4 * HOUR  # over which a slow thermostat's own swings cancel
_UNSEEN_OFFSET_C = 0.25
_MOST_BIAS = 0.9  # of all that the unit's cooling can do


class RoomSample(NamedTuple):
    reading: ZoneReading
    age: float
    it_kw: float  # without the jobs
    jobs_kw: float  # the room's share
    ended_kw: float  # ... of jobs that ended since the last tick: their heat is still there
    slot_start: float


def cooling_kw(
    last: ZoneFeedback | None, zone: Zone, power_kw: float, age: float, at: Moment
) -> Filtered:
    if last is None or last.measured is None:
        return Filtered(power_kw)
    is_new = at.is_new(age, last.measured)
    return despiked(last.power, power_kw, zone.max_power_kw / 4, is_new, last.sent_kw)


def assumed_reading(
    last: ZoneFeedback | None, zone: Zone, site: Site, load_kw: float | None, jobs_kw: float
) -> ZoneReading:
    """A room with no reading is at its setpoint, under its last known load and weather."""
    it_kw, ambient_c, bias_c = zone.it_share * (load_kw or 0.0), site.site.ambient_c, 0.0
    if last and last.measured is not None:
        it_kw, ambient_c, bias_c = last.it_kw, last.ambient_c, last.bias_c
    ambient_c = zone.setpoint_c if ambient_c is None else ambient_c
    it_kw += zone.it_share * jobs_kw
    uncooled_c = thermal.uncooled_c(zone, ambient_c, it_kw) + thermal.base_c(zone) + bias_c
    power_kw = clamp(thermal.holding_kw(zone, uncooled_c, zone.setpoint_c), 0.0, zone.max_power_kw)
    return ZoneReading(zone.setpoint_c, power_kw, ambient_c, it_kw)


def observe_room(
    last: ZoneFeedback | None, zone: Zone, sample: RoomSample, suspect: bool, at: Moment
) -> tuple[ZoneFeedback, Finding | None]:
    reading, widest_c = sample.reading, thermal.widest_c(zone)
    heat_c = thermal.uncooled_c(zone, reading.ambient_c, sample.it_kw) + thermal.base_c(zone)
    if last is None or last.measured is None:
        last = _first(last, zone, sample, heat_c)
    changed = reading.temperature_c != last.reading_c and not last.leaps
    is_new = at.is_new(sample.age, last.measured) or changed
    seconds = at.since(last.measured, sample.age) if is_new else 0.0
    learned = replace(
        last,
        time=at.now,
        measured=at.now - sample.age if is_new else last.measured,
        heat=despiked(last.heat, heat_c, widest_c / 8, is_new),
        power=cooling_kw(last, zone, reading.power_kw, sample.age, at),
        sent_c=last.sent_c if at.in_force else None,
        sent_kw=last.sent_kw if at.in_force else None,
        alone_seconds=0.0
        if at.in_force and _moved(last, zone)
        else last.alone_seconds + at.seconds,
    )
    if not learned.heat.jumps:
        step_c = beyond(heat_c - last.heat.value, -widest_c / 30, widest_c / 30)
        learned = replace(
            learned,
            ambient_c=reading.ambient_c,
            it_kw=sample.it_kw,
            heat_step_c=last.heat_step_c + step_c,
        )
    uncooled_c = thermal.uncooled_c(zone, learned.heat.value, sample.jobs_kw + sample.ended_kw)
    settling_c = thermal.settling_c(zone, uncooled_c, learned.power.value)

    finding = None
    if seconds and zone.thermostat:
        learned, finding = watch_thermostat(
            learned, zone, reading.temperature_c, settling_c, seconds, at
        )
        learned = _at_rest(learned, zone, seconds, _WANDERING_SECONDS)
    elif seconds:
        learned = _corrected(learned, zone, reading.temperature_c, settling_c, seconds, suspect, at)
        learned, stuck = watch_stillness(learned, last, zone, uncooled_c, settling_c, seconds, at)
        learned, astray = judge_unit(
            learned, zone, sample.reading.power_kw, uncooled_c, seconds, sample.age, at
        )
        finding = stuck or astray
    elif is_new:
        now_c = reading.temperature_c
        still = Stillness(now_c, uncooled_c, settling_c)
        learned = replace(
            learned, estimate_c=now_c, reading_c=now_c, smooth_c=now_c, still=still, following=None
        )
    learned = _summed_up(learned, zone, sample, uncooled_c, at)
    return learned, finding or _contradiction(learned, zone)


def _moved(last: ZoneFeedback, zone: Zone) -> bool:
    """A thermostat that is given the room's own setpoint does as it would alone."""
    return last.sent_c is not None and not (
        zone.thermostat and abs(last.sent_c - zone.setpoint_c) < 0.02
    )


def _first(
    last: ZoneFeedback | None, zone: Zone, sample: RoomSample, heat_c: float
) -> ZoneFeedback:
    """A room that was never steered is where its own thermostat holds it."""
    now_c, power = sample.reading.temperature_c, Filtered(sample.reading.power_kw)
    margin_c = (FIRST_OVERSHOOT if zone.thermostat else _FIRST_MARGIN) * zone.tolerance_c
    last = last or ZoneFeedback(margin_c=margin_c, cold_margin_c=margin_c)
    if last.tally is None and not zone.thermostat:
        last = replace(last, offset_c=_offset_at_rest_c(zone, now_c, power.value))
    return replace(last, heat=Filtered(heat_c), power=power)


def _offset_at_rest_c(zone: Zone, temperature_c: float, power_kw: float) -> float:
    """Either the sensor or the thermostat is off by this, unless the unit can do no more."""
    off_c = temperature_c - zone.setpoint_c
    spare_kw = zone.max_power_kw - power_kw if off_c > 0 else power_kw
    return off_c if spare_kw > 0.03 * zone.max_power_kw else 0.0


def _at_rest(
    learned: ZoneFeedback, zone: Zone, seconds: float, time_constant: float
) -> ZoneFeedback:
    if learned.alone_seconds <= _SETTLED_SECONDS or learned.leaps:
        return learned
    at_rest_c = _offset_at_rest_c(zone, learned.reading_c, learned.power.value)
    # A room that has warmed by degrees is more likely hot than misread.
    at_rest_c = min(at_rest_c, max(learned.offset_c, zone.tolerance_c / 2))
    return replace(learned, offset_c=toward(learned.offset_c, at_rest_c, seconds, time_constant))


def _corrected(
    learned: ZoneFeedback,
    zone: Zone,
    read_c: float,
    settling_c: float,
    seconds: float,
    suspect: bool,
    at: Moment,
) -> ZoneFeedback:
    """An observer of the temperature and of one constant bias, critically damped."""
    lost, widest_c = thermal.leakage(zone, seconds / HOUR), thermal.widest_c(zone)
    expected_c = learned.estimate_c + lost * (settling_c + learned.bias_c - learned.estimate_c)
    error_c = read_c - expected_c
    jumped = abs(read_c - learned.reading_c) > _LEAP_C
    unsure_c = min(abs(settling_c - learned.settling_c) + widest_c / 8, widest_c / 2)
    if jumped and abs(error_c) > _LEAP_C + lost * unsure_c:  # no room moves that fast
        leaps = counted(learned.leaps, error_c)
        if abs(leaps) < _LEAP_SAMPLES:
            return replace(learned, estimate_c=expected_c, leaps=leaps)
        offset_c = learned.offset_c + error_c
        return replace(learned, estimate_c=read_c, reading_c=read_c, leaps=0, offset_c=offset_c)

    observer_seconds = max(_OBSERVER_SECONDS, at.control.reaction_seconds)
    pole = math.exp(-seconds / observer_seconds)
    # A slow room hides its bias in the sensor's noise, so it is learned more slowly.
    slowness = max(zone.time_constant_hours, 1.0)
    bias_c = learned.bias_c + (1 - pole) ** 2 / lost / slowness * error_c
    estimate_c = expected_c + (1 - pole**2) * error_c
    margin_c = clamp(
        _MARGIN_PER_ERROR * abs(error_c), faded(learned.margin_c, seconds), zone.tolerance_c
    )
    if learned.power.jumps or learned.heat.jumps:  # The error may be that of the value held.
        bias_c, estimate_c, margin_c = learned.bias_c, read_c, learned.margin_c
    if suspect:  # Its unit holds the setpoint by a sensor of its own.
        bias_c = toward(learned.bias_c, zone.setpoint_c - settling_c, seconds, 2 * observer_seconds)
        estimate_c, margin_c = read_c, min(margin_c, _FIRST_MARGIN * zone.tolerance_c)
    learned = replace(
        learned,
        estimate_c=estimate_c,
        reading_c=read_c,
        settling_c=settling_c,
        leaps=0,
        bias_c=clamp(bias_c, -widest_c, widest_c),
        margin_c=margin_c,
        surprise_c=toward(learned.surprise_c, 0.0, seconds, at.control.slot_seconds)
        + max(margin_c - learned.margin_c, 0.0),
        heat_step_c=toward(learned.heat_step_c, 0.0, seconds, 3 * observer_seconds * slowness),
    )
    return _at_rest(learned, zone, seconds, observer_seconds)


def _contradiction(learned: ZoneFeedback, zone: Zone) -> Finding | None:
    if abs(learned.offset_c) > max(zone.tolerance_c - _UNSEEN_OFFSET_C, 2 * _UNSEEN_OFFSET_C):
        return Finding(SUSPECT, f"reads {learned.offset_c:+.1f} °C from where the room should be")
    if not zone.thermostat and abs(learned.bias_c) > _MOST_BIAS * thermal.widest_c(zone):
        return Finding(SUSPECT, "has a temperature that its load and its cooling cannot explain")
    return None


def _summed_up(
    learned: ZoneFeedback, zone: Zone, sample: RoomSample, uncooled_c: float, at: Moment
) -> ZoneFeedback:
    """With the power that holds the setpoint, the slot's means, and the uncertainty."""
    lost = thermal.leakage(zone, (at.control.reaction_seconds + sample.age) / HOUR)
    doubt_c = (
        lost * abs(learned.heat_step_c)
        + learned.surprise_c / 2
        + learned.still.drift_c
        + abs(learned.still.owed_c)
    )
    nominal_kw = thermal.holding_kw(zone, uncooled_c + learned.bias_c, zone.setpoint_c)
    nominal_kw = clamp(nominal_kw, 0.0, zone.max_power_kw)
    least_c = thermal.runaway_c(zone, nominal_kw, at.control.tick_seconds)
    if zone.thermostat:  # It meets a change of heat by itself.
        doubt_c, least_c = 0.0, LEAST_MARGIN_C
    jobs_kw, now_c = sample.jobs_kw + sample.ended_kw, learned.reading_c
    sent_c = 0.0 if learned.sent_c is None else learned.sent_c - zone.setpoint_c
    powers = learned.power.value, learned.ambient_c, learned.it_kw + jobs_kw
    now = ZoneTally(sample.slot_start, at.seconds, now_c, now_c, *powers, now_c, jobs_kw, sent_c)
    tally, ended = tallied(learned.tally, now)
    return replace(
        learned,
        least_margin_c=min(least_c, _FIRST_MARGIN * zone.tolerance_c),
        doubt_c=doubt_c + max(abs(learned.offset_c) - _UNSEEN_OFFSET_C, 0.0),
        nominal_kw=nominal_kw,
        tally=tally,
        last_tally=ended or learned.last_tally,
        refit=refitted(learned, zone, now, at) if zone.thermostat else None,
    )
