"""Whether a room's sensor still moves, and whether its unit follows."""

import math
from dataclasses import replace

from edgectl.config.assets import Zone
from edgectl.control.assets.room import thermal
from edgectl.control.estimation.signals import beyond, lesser, toward
from edgectl.control.estimation.trust import SUSPECT, UNRESPONSIVE, Finding, Moment
from edgectl.model.feedback import Stillness, ZoneFeedback
from edgectl.model.times import DAY, HOUR

MOST_OWED_C = 0.8
_MARGIN_HALF_LIFE_SECONDS = 2 * DAY
_NOISY = 1.5  # times as much, for a sensor whose last digit still changes
_LEAST_MOVE_C = 0.12
_SETTLING_SECONDS = 300.0  # in which the cooling that holds a room still is taken down
_ASKED_C = 0.2  # a setpoint this far from the reading asks for a move
_MODEL_ERROR = 0.5  # of a change of heat
_UNMEASURED = 0.01  # of all that the unit's cooling can do: heat that no reading shows
_REACTION = 0.05  # of a unit's full power
_OFF_C = 0.25
_MOST_IGNORED_C_PER_HOUR = 4.0  # so that the quickest room is given half an hour
_FORESIGHT_TICKS = 3
_FORGIVEN_AFTER_SECONDS = 1800.0
_UNMOVED = Finding("", "has not been seen to move for a while")
ESCAPING = Finding("", "was about to leave its band")
_IGNORING = Finding(UNRESPONSIVE, "ignores its setpoint")
UNANSWERED = Finding(SUSPECT, "has a temperature that does not answer its cooling")


def faded(margin_c: float, seconds: float) -> float:
    return float(margin_c * 0.5 ** (seconds / _MARGIN_HALF_LIFE_SECONDS))


def with_sample(learned: ZoneFeedback, last_c: float) -> ZoneFeedback:
    """With what its new reading shows of the sensor."""
    step_c, finest_c = abs(learned.reading_c - last_c), learned.resolution_c
    return replace(
        learned,
        resolution_c=min(step_c, finest_c or step_c) if step_c else finest_c,
        noise_c=toward(learned.noise_c, min(step_c, 0.3), 1.0, 100.0),
        smooth_c=toward(learned.smooth_c, learned.reading_c, 1.0, 4.0),
    )


def visible_c(learned: ZoneFeedback) -> float:
    """The least move that stands out from the sensor's noise."""
    return max(_LEAST_MOVE_C, 2 * learned.noise_c)


def watch_stillness(
    learned: ZoneFeedback,
    last: ZoneFeedback,
    zone: Zone,
    uncooled_c: float,
    settling_c: float,
    seconds: float,
    at: Moment,
) -> tuple[ZoneFeedback, Finding | None]:
    """While its sensor stands still, a room is steered on the model alone, and only so far.

    The doubt that builds up draws the room in from the edge of its band, which a live sensor shows.
    """
    step_c, learned = abs(learned.reading_c - last.reading_c), with_sample(learned, last.reading_c)
    still, smooth_c, resolution_c = learned.still, learned.smooth_c, learned.resolution_c
    band_c = visible_c(learned)
    # A room that turns round passes where it was, and only the range of its readings shows that.
    seen_c = (learned.reading_c, *(still.range_c or ()))
    still = replace(still, range_c=(min(seen_c), max(seen_c)))
    moved_c = max(
        abs(smooth_c - still.at_c),
        abs(learned.reading_c - still.at_c) / 2,
        (max(seen_c) - min(seen_c)) / 3.5,
    )
    if learned.sent_c is None or (step_c and moved_c > band_c):
        return replace(learned, still=Stillness(smooth_c, uncooled_c, settling_c)), None

    aim_c = learned.sent_c if learned.aim_c is None else learned.aim_c
    lost, asked_c = thermal.leakage(zone, seconds / HOUR), aim_c - smooth_c
    unsure_c = _MODEL_ERROR * abs(uncooled_c - still.heat_c)
    unseen_c = unsure_c + (0.0 if step_c else _UNMEASURED * thermal.widest_c(zone))
    push_c = beyond(settling_c - still.settling_c, -unsure_c, unsure_c)
    still = replace(still, drift_c=still.drift_c + lost * (unseen_c - still.drift_c))
    asking = abs(asked_c) > max(_ASKED_C, resolution_c or 0.0)
    if not asking and still.held_seconds < _SETTLING_SECONDS + at.control.reaction_seconds:
        heat_c, steady_c = (
            toward(still.heat_c, uncooled_c, 1.0, 4.0),
            toward(still.settling_c, settling_c, 1.0, 4.0),
        )
        still = replace(
            still, heat_c=heat_c, settling_c=steady_c, held_seconds=still.held_seconds + seconds
        )
    else:
        due_c = asking * abs(asked_c) * seconds / min(at.control.slot_seconds, HOUR)
        owed_c = still.owed_c + lost * (push_c - still.owed_c)
        still = replace(still, owed_c=owed_c, due_c=still.due_c + due_c)

    most_c = max(MOST_OWED_C * (_NOISY if step_c else 1.0), 3 * (resolution_c or 0.0))
    owing = abs(still.owed_c) > most_c + lost * abs(push_c)
    if not owing and still.drift_c < max(zone.tolerance_c, most_c):
        return replace(learned, still=still), None
    overdue = still.due_c > 2 * max(band_c, resolution_c or 0.0)
    unanswered = asking and still.owed_c * asked_c > 0 and (overdue or (owing and not step_c))
    return replace(learned, still=still), UNANSWERED if unanswered else _UNMOVED


def meeting_heat(learned: ZoneFeedback, zone: Zone, heat_kw: float, at: Moment) -> Finding | None:
    """Heat that comes unannounced, and faster than the margin can bear, is the thermostat's."""
    rise_c = thermal.uncooled_c(zone, 0.0, heat_kw) * thermal.leakage(
        zone, at.control.reaction_seconds / HOUR
    )
    bearable = rise_c <= max(learned.margin_c, learned.least_margin_c)
    return None if bearable else Finding("", "is to meet the heat of jobs that were let go")


def judge_unit(
    learned: ZoneFeedback,
    zone: Zone,
    power_kw: float,
    uncooled_c: float,
    seconds: float,
    age: float,
    at: Moment,
) -> tuple[ZoneFeedback, Finding | None]:
    """A unit follows if it draws the power asked for, or holds the temperature asked for.

    The power that it fails to draw is summed as the degrees it would have moved the room, so that
    a slow room and a fast one are judged alike. Near an edge of the band there is less patience.
    """
    learned = replace(learned, usual_kw=toward(learned.usual_kw, power_kw, 1.0, 4.0))
    if learned.sent_c is None or learned.sent_kw is None:
        return replace(learned, ignored_c=0.0, strays=0), None
    off_c, lacking_kw = learned.reading_c - learned.sent_c, learned.sent_kw - power_kw
    side, trend_c = math.copysign(1.0, lacking_kw), learned.reading_c - learned.smooth_c
    ignored_c, from_c = learned.ignored_c, learned.ignored_from_c
    # A thermostat takes its own time, but the room goes the right way.
    if not ignored_c or side * (from_c - learned.smooth_c) > _OFF_C:
        ignored_c, from_c = 0.0, learned.smooth_c
    near_c = max(_OFF_C, abs(learned.sent_c - zone.setpoint_c) / 2)
    if side * lesser(off_c, learned.smooth_c - learned.sent_c) > near_c:
        c_per_hour = abs(lacking_kw) * zone.cooling_gain_c_per_kw / zone.time_constant_hours
        ignored_c += min(c_per_hour, _MOST_IGNORED_C_PER_HOUR) * seconds / HOUR
    else:
        ignored_c = max(ignored_c - seconds / _FORGIVEN_AFTER_SECONDS, 0.0)

    lost = thermal.leakage(zone, (_FORESIGHT_TICKS * at.control.tick_seconds + age) / HOUR)
    settling_c = thermal.settling_c(zone, uncooled_c + learned.bias_c, power_kw)
    soon_c = learned.reading_c + lost * (settling_c - learned.reading_c) - zone.setpoint_c
    least_kw = _REACTION * zone.max_power_kw
    leaving = side * soon_c > zone.tolerance_c and side * off_c > 0
    strays = learned.strays + 1 if leaving and abs(lacking_kw) > least_kw else 0
    # Whatever the cause, a room that is measured on its way out is better left to its thermostat.
    out_c = learned.reading_c - zone.setpoint_c
    escaping = trend_c * out_c > 0 and abs(out_c) + abs(trend_c) / 2 > zone.tolerance_c

    learned = replace(learned, ignored_c=ignored_c, ignored_from_c=from_c, strays=strays)
    if ignored_c > max(zone.tolerance_c, 2.0):
        return learned, _IGNORING
    if strays < 2 and not escaping:
        return learned, None
    stopped = power_kw < least_kw and off_c > _OFF_C
    backwards = side * (power_kw - learned.usual_kw) < -least_kw
    if strays and abs(lacking_kw) > zone.max_power_kw / 5 and (stopped or backwards):
        return learned, _IGNORING
    return replace(
        learned, margin_c=min(learned.margin_c + zone.tolerance_c / 8, zone.tolerance_c)
    ), ESCAPING
