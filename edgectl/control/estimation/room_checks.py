"""Whether a room's sensor still moves, and whether its unit follows."""

import math
from dataclasses import replace

from edgectl.config.assets import Zone
from edgectl.control.assets.room import thermal
from edgectl.control.estimation.signals import toward
from edgectl.control.estimation.trust import SUSPECT, UNRESPONSIVE, Finding, Moment
from edgectl.model.state import Stillness, ZoneFeedback
from edgectl.model.times import HOUR

_MOST_OWED_C = 0.8
_ASKED_C = 0.2  # a setpoint this far from the reading asks for a move
_MODEL_ERROR = 0.4  # of a change of heat
_UNMEASURED = 0.01  # of all that the unit's cooling can do: heat that no reading shows
_FORGIVEN_AFTER_SECONDS = 1800.0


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
    step_c, still = abs(learned.reading_c - last.reading_c), learned.still
    resolution_c = min(step_c, last.resolution_c or step_c) if step_c else last.resolution_c
    noise_c = toward(last.noise_c, min(step_c, 0.3), 1.0, 100.0)
    smooth_c = toward(last.smooth_c, learned.reading_c, 1.0, 4.0)
    moved = step_c > 0 and abs(smooth_c - still.at_c) > 1.5 * noise_c
    finding = None
    if moved or learned.sent_c is None:
        still = Stillness(smooth_c, uncooled_c, settling_c)
    else:
        lost, asked_c = thermal.leakage(zone, seconds / HOUR), learned.sent_c - smooth_c
        unknown_c = _MODEL_ERROR * abs(uncooled_c - still.heat_c) + _UNMEASURED * thermal.widest_c(
            zone
        )
        drift_c = still.drift_c + lost * unknown_c
        if abs(asked_c) < _ASKED_C:
            steady_c = toward(still.settling_c, settling_c, 1.0, 4.0)
            still = Stillness(still.at_c, still.heat_c, steady_c, still.owed_c, drift_c)
        else:
            owed_c = still.owed_c + lost * (settling_c - still.settling_c)
            still = Stillness(still.at_c, still.heat_c, still.settling_c, owed_c, drift_c)
        most_c = max(_MOST_OWED_C, 1.5 * (resolution_c or 0.0)) + lost * abs(
            settling_c - still.settling_c
        )
        if still.owed_c * asked_c > 0 and abs(still.owed_c) > most_c:
            finding = Finding(SUSPECT, "has a temperature that does not answer its cooling")
        elif abs(still.owed_c) + drift_c > max(zone.tolerance_c, 2 * _MOST_OWED_C):
            finding = Finding("", "has not been seen to move for a while")
    return replace(
        learned, still=still, resolution_c=resolution_c, noise_c=noise_c, smooth_c=smooth_c
    ), finding


def judge_unit(
    learned: ZoneFeedback, zone: Zone, settling_c: float, seconds: float, age: float, at: Moment
) -> tuple[ZoneFeedback, Finding | None]:
    """A unit follows if it draws the power asked for, or holds the temperature asked for.

    The power that it fails to draw is summed as the degrees it would have moved the room, so that
    a slow room and a fast one are judged alike. Near an edge of the band there is less patience.
    """
    if learned.sent_c is None or learned.sent_kw is None:
        return replace(learned, ignored_c=0.0, strays=0), None
    ignored_c = learned.ignored_c * math.exp(-seconds / _FORGIVEN_AFTER_SECONDS)
    off_c, lacking_kw = learned.reading_c - learned.sent_c, learned.sent_kw - learned.power.value
    if abs(off_c) > max(zone.tolerance_c / 4, 0.25) and off_c * lacking_kw > 0:
        rate = zone.cooling_gain_c_per_kw / max(zone.time_constant_hours, 1.0)
        ignored_c = learned.ignored_c + abs(lacking_kw) * rate * seconds / HOUR

    lost = thermal.leakage(zone, (2 * at.control.tick_seconds + age) / HOUR)
    soon_c = learned.estimate_c + lost * (settling_c + learned.bias_c - learned.estimate_c)
    out_c = soon_c - zone.setpoint_c
    leaving = abs(out_c) > zone.tolerance_c and out_c * off_c > 0 < out_c * lacking_kw
    strays = learned.strays + 1 if leaving and abs(lacking_kw) > 0.05 * zone.max_power_kw else 0
    if strays > 1 or ignored_c > max(2 * zone.tolerance_c, 2.0):
        return replace(learned, ignored_c=0.0, strays=0), Finding(
            UNRESPONSIVE, "ignores its setpoint"
        )
    return replace(learned, ignored_c=ignored_c, strays=strays), None
