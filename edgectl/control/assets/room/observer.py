"""Learns how far a room is from its model, and notices when its unit does not follow."""

import math
from dataclasses import replace

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.model.snapshot import Snapshot, ZoneReading
from edgectl.model.state import ZoneFeedback, ZoneTally
from edgectl.model.times import DAY, HOUR

_OBSERVER_SECONDS = 120.0  # or four ticks, if that is longer
_MARGIN_PER_ERROR = 2.5
_MARGIN_HALF_LIFE_SECONDS = 2 * DAY
_FIRST_MARGIN = 0.5  # of the tolerance, until a room has been watched
_LEAP_C = 1.0
_FORGIVEN_AFTER_SECONDS = 1800.0
_RETRY_AFTER_SECONDS = 4 * HOUR


def watch_room(
    learned: ZoneFeedback | None,
    zone: Zone,
    reading: ZoneReading,
    it_kw: float,
    snapshot: Snapshot,
    site: Site,
    tick_seconds: float,
) -> ZoneFeedback:
    """An observer of the temperature and of one constant bias, critically damped."""
    if learned is None:
        learned = ZoneFeedback(margin_c=_FIRST_MARGIN * zone.tolerance_c, time=snapshot.time)
    seconds = site.control.elapsed(learned.time, snapshot.time)
    uncooled_c = thermal.uncooled_c(zone, reading.ambient_c, it_kw)
    settles_at_c = thermal.settling_c(zone, uncooled_c, reading.power_kw)
    estimate_c, bias_c, margin_c = reading.temperature_c, learned.bias_c, learned.margin_c
    if seconds:
        lost = thermal.leakage(zone, seconds / HOUR)
        expected_c = learned.estimate_c + lost * (settles_at_c + bias_c - learned.estimate_c)
        error_c = reading.temperature_c - expected_c
        pole = math.exp(-seconds / max(_OBSERVER_SECONDS, site.control.reaction_seconds))
        fading = 0.5 ** (seconds / _MARGIN_HALF_LIFE_SECONDS)
        widest_c = -thermal.settling_c(zone, 0.0, zone.max_power_kw)
        if abs(error_c) > _LEAP_C + 2 * lost * widest_c:
            # No room moves that fast. Take the sensor's word, and trust it as little as at first.
            margin_c = max(margin_c, _FIRST_MARGIN * zone.tolerance_c)
        else:
            margin_c = min(
                max(margin_c * fading, _MARGIN_PER_ERROR * abs(error_c)), zone.tolerance_c
            )
            estimate_c = expected_c + (1 - pole**2) * error_c
            bias_c += _bias_gain(pole, lost, zone) * error_c
            bias_c = min(max(bias_c, -widest_c), widest_c)
    nominal_kw = thermal.holding_kw(zone, uncooled_c + bias_c, zone.setpoint_c)
    tally, last_tally = _tallied(learned, reading, it_kw, snapshot.slot_start, seconds)
    ignored_c, until = judged(learned, zone, reading, snapshot.time, tick_seconds)
    return replace(
        learned,
        ignored_c=ignored_c,
        unresponsive_until=until,
        estimate_c=estimate_c,
        bias_c=bias_c,
        margin_c=margin_c,
        nominal_kw=min(max(nominal_kw, 0.0), zone.max_power_kw),
        time=snapshot.time,
        tally=tally,
        last_tally=last_tally,
    )


def _bias_gain(pole: float, lost: float, zone: Zone) -> float:
    """A slow room hides its bias in the sensor's noise, so it is learned more slowly."""
    return (1 - pole) ** 2 / lost / max(zone.time_constant_hours, 1.0)


def _tallied(
    learned: ZoneFeedback, reading: ZoneReading, it_kw: float, slot_start: float, seconds: float
) -> tuple[ZoneTally, ZoneTally | None]:
    now_c, tally = reading.temperature_c, learned.tally
    fresh = ZoneTally(slot_start, 0.0, now_c, now_c, reading.power_kw, reading.ambient_c, it_kw)
    if tally is None:
        return fresh, None
    if seconds:
        weight = seconds / (tally.seconds + seconds)
        tally = ZoneTally(
            tally.slot_start,
            tally.seconds + seconds,
            tally.first_c,
            now_c,
            tally.power_kw + weight * (reading.power_kw - tally.power_kw),
            tally.ambient_c + weight * (reading.ambient_c - tally.ambient_c),
            tally.it_power_kw + weight * (it_kw - tally.it_power_kw),
        )
    return (tally, learned.last_tally) if tally.slot_start == slot_start else (fresh, tally)


def judged(
    learned: ZoneFeedback, zone: Zone, reading: ZoneReading, now: float, seconds: float
) -> tuple[float, float]:
    """A unit follows if it draws the power asked for, or holds the temperature asked for.

    The power that it fails to draw is summed as the degrees it would have moved the room, so that
    a slow room and a fast one are judged alike. Returns that sum, and until when it is left alone.
    """
    if learned.unresponsive_until > now:
        if abs(reading.temperature_c - zone.setpoint_c) > max(zone.tolerance_c / 2, 0.5):
            return learned.ignored_c, now + _RETRY_AFTER_SECONDS
        return learned.ignored_c, learned.unresponsive_until
    if learned.sent_c is None or learned.sent_kw is None:
        return 0.0, learned.unresponsive_until
    ignored_c = learned.ignored_c * math.exp(-seconds / _FORGIVEN_AFTER_SECONDS)
    off_c, lacking_kw = reading.temperature_c - learned.sent_c, learned.sent_kw - reading.power_kw
    if abs(off_c) > max(zone.tolerance_c / 4, 0.25) and off_c * lacking_kw > 0:
        rate = zone.cooling_gain_c_per_kw / max(zone.time_constant_hours, 1.0)
        ignored_c = learned.ignored_c + abs(lacking_kw) * rate * seconds / HOUR
    if ignored_c > max(2 * zone.tolerance_c, 2.0):
        return 0.0, now + _RETRY_AFTER_SECONDS
    return ignored_c, learned.unresponsive_until
