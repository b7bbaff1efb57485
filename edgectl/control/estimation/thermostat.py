"""A room whose unit takes a temperature. It is judged by that, and its model steers nothing.

Compressors cycle and economizers open, so such a room's cooling power says little of where it is
going. The margin at each edge is how far the thermostat has lately let it stray to that side.
"""

import math
from dataclasses import replace

from edgectl.config.assets import Zone
from edgectl.control.assets.room import thermal
from edgectl.control.estimation.room_checks import (
    ESCAPING,
    MOST_OWED_C,
    UNANSWERED,
    faded,
    visible_c,
    with_sample,
)
from edgectl.control.estimation.signals import clamp, counted, lesser, toward
from edgectl.control.estimation.trust import UNRESPONSIVE, Finding, Moment
from edgectl.model.feedback import Following, ZoneFeedback
from edgectl.model.times import HOUR

FIRST_OVERSHOOT = 0.25  # of the tolerance, until a room has been watched
LEAST_MARGIN_C = 0.15
_MARGIN_PER_OVERSHOOT = 1.4
_LEAP_C, _LEAP_SAMPLES = 1.1, 3
_ASKED_C = 0.3
_LEAST_ASKED_C = 0.04
_PATIENCE_SECONDS = 1.5 * HOUR  # A slow thermostat does no harm.
_BIAS_SECONDS = 900.0  # longer than a compressor's cycle
_ANSWER_SECONDS = 600.0  # in which a live sensor shows a change of cooling, even if the unit hunts
_AT_HOME = 0.25  # of the way to its setpoint
_WOUND, _WOUND_IF_FLAT = 0.3, 0.08  # of the cooling that would hold the room
_FLAT_C = 0.005  # a sensor that stays this close no longer even flickers
_UNMOVED = Finding(UNRESPONSIVE, "does not go to its setpoint, or its sensor does not show it")


def watch_thermostat(
    learned: ZoneFeedback, zone: Zone, read_c: float, settling_c: float, seconds: float, at: Moment
) -> tuple[ZoneFeedback, Finding | None]:
    sent_c = zone.setpoint_c if learned.sent_c is None else learned.sent_c
    last_c, last_smooth_c, offset_c = learned.reading_c, learned.smooth_c, learned.offset_c
    if abs(jump_c := read_c - last_c) > _LEAP_C:
        if abs(read_c - sent_c) < abs(last_c - sent_c):
            offset_c = lesser(offset_c, offset_c + jump_c)
        elif abs(leaps := counted(learned.leaps, jump_c)) < _LEAP_SAMPLES:
            return replace(learned, leaps=leaps), None
        else:
            offset_c += jump_c
    learned = with_sample(replace(learned, reading_c=read_c), last_c)
    smooth_c = learned.smooth_c
    was = learned.following or Following(
        min(last_c, sent_c), max(last_c, sent_c), sent_c, last_c, learned.bias_c
    )

    def margin_c(last_c: float, overshoot_c: float) -> float:
        return clamp(_MARGIN_PER_OVERSHOOT * overshoot_c, faded(last_c, seconds), zone.tolerance_c)

    # A room on its way to a new setpoint has not strayed, unless it turns back or takes hours.
    high_c = max(sent_c, min(toward(was.high_c, sent_c, seconds, 2 * HOUR), last_smooth_c))
    low_c = min(sent_c, max(toward(was.low_c, sent_c, seconds, 2 * HOUR), last_smooth_c))
    heading_c = smooth_c + zone.time_constant_hours * (smooth_c - last_smooth_c) * HOUR / seconds
    out_c = read_c - zone.setpoint_c
    outside = abs(out_c) > zone.tolerance_c and out_c * (sent_c - zone.setpoint_c) > 0
    learned = replace(
        learned,
        estimate_c=smooth_c,
        leaps=0,
        offset_c=offset_c,
        heat_step_c=0.0,
        margin_c=margin_c(learned.margin_c, read_c - high_c),
        cold_margin_c=margin_c(learned.cold_margin_c, low_c - read_c),
        bias_c=toward(learned.bias_c, heading_c - settling_c, seconds, _BIAS_SECONDS),
        settling_c=settling_c,
        strays=learned.strays + 1 if outside else 0,
    )
    following, finding = _judged(
        replace(was, low_c=low_c, high_c=high_c), learned, zone, sent_c, seconds, at
    )
    return replace(learned, following=following), ESCAPING if learned.strays > 1 else finding


def _judged(
    was: Following, learned: ZoneFeedback, zone: Zone, sent_c: float, seconds: float, at: Moment
) -> tuple[Following, Finding | None]:
    """A move of the setpoint must be answered by one of the room, and the room must stay there."""
    now_c, power_kw, asked_c = learned.smooth_c, learned.power.value, sent_c - was.from_sent_c
    side, seen_c, away_c = math.copysign(1.0, asked_c), visible_c(learned), sent_c - zone.setpoint_c
    at_home = (now_c - learned.offset_c - zone.setpoint_c) * away_c < _AT_HOME * away_c**2
    home_seconds = was.home_seconds + seconds if at_home and abs(away_c) > 2 * _ASKED_C else 0.0
    afresh = Following(
        was.low_c, was.high_c, sent_c, now_c, learned.bias_c, home_seconds=home_seconds
    )
    if home_seconds > 2 * _PATIENCE_SECONDS:
        return replace(afresh, home_seconds=0.0), _if_able(away_c, power_kw, zone)
    slight = abs(asked_c) < max(_ASKED_C, 1.5 * (learned.resolution_c or 0.0))
    answered = side * (now_c - was.from_c) > min(seen_c, abs(asked_c) / 2)
    there = not slight and side * (sent_c - now_c) < seen_c
    if learned.sent_c is None or not asked_c or answered or there:
        return afresh, None

    visible = abs(asked_c) > max(_LEAST_ASKED_C, 0.9 * (learned.resolution_c or 0.0))
    # A thermostat whose sensor reads what was asked for has no error to wind up on.
    short = side * (sent_c - learned.reading_c) > _LEAST_ASKED_C / 2
    waited = was.waited_seconds + seconds if visible and short else 0.0
    # A thermostat that shares a stuck sensor winds its cooling down, or up, without end.
    push_c = side * (learned.settling_c + was.from_bias_c - now_c)
    still = short and abs(learned.reading_c - was.from_c) < seen_c
    owed_c = max(was.owed_c + thermal.leakage(zone, seconds / HOUR) * push_c, 0.0) * still
    wound_kw = push_c / zone.cooling_gain_c_per_kw
    flat = was.flat and abs(learned.reading_c - was.from_c) < _FLAT_C
    share, most_c = (_WOUND_IF_FLAT, MOST_OWED_C) if flat else (_WOUND, 3 * MOST_OWED_C)
    wound = owed_c > most_c and wound_kw > share * (power_kw + side * wound_kw)
    # Too much cooling can be borne for longer than too little.
    overdue = waited > max(at.control.patience_seconds, _ANSWER_SECONDS * (side < 0))
    if wound and overdue and side * (sent_c - now_c) > 0:
        return afresh, UNANSWERED
    if not slight and waited > _PATIENCE_SECONDS:
        return afresh, _if_able(asked_c, power_kw, zone)
    was = replace(was, waited_seconds=min(waited, _PATIENCE_SECONDS / 3) if slight else waited)
    if side * (was.from_c - now_c) > seen_c:  # It is still answering the move before.
        was = replace(was, from_c=now_c, from_bias_c=learned.bias_c)
    return replace(was, owed_c=owed_c, home_seconds=home_seconds, flat=flat), None


def _if_able(asked_c: float, power_kw: float, zone: Zone) -> Finding | None:
    spare_kw = power_kw if asked_c > 0 else zone.max_power_kw - power_kw
    return _UNMOVED if spare_kw > 0.05 * zone.max_power_kw else None
