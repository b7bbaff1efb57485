"""Keeps a degree's worth true as the seasons change, by a day's check now and then.

The room then alternates between its setpoint and its cheaper edge, which are the two temperatures
that its saving is counted between.
"""

import math
from dataclasses import replace

import numpy as np

from edgectl.config.assets import Zone
from edgectl.control.assets.room import thermal
from edgectl.control.assets.room.holding import identify
from edgectl.control.assets.room.steps import steps_from_tallies
from edgectl.control.estimation.signals import clamp
from edgectl.control.estimation.trust import Moment
from edgectl.model.feedback import Refit, ZoneFeedback, ZoneTally
from edgectl.model.times import DAY, HOUR

_FOLLOWED = 0.85  # a room that wanders more than it follows shows its thermostat, not its worth
_STEP_SECONDS = HOUR / 2
_MISFIT_PER_C = 1.1  # a day has few steps, so what the model misses may fall in with them
_SURE = 0.12, 0.001  # how far the last value is taken to be off: of itself, and of the IT power
_BOUND = 1.5, 0.01  # how far from the configured value a check may take it, likewise


def tallied(tally: ZoneTally | None, now: ZoneTally) -> tuple[ZoneTally, ZoneTally | None]:
    """The running tally with this sample in it, and the one that the sample ended, if any."""
    fresh = replace(now, seconds=0.0)
    if tally is None:
        return fresh, None
    if now.seconds:
        weight = now.seconds / (tally.seconds + now.seconds)
        mean_c = tally.last_c if tally.mean_c is None else tally.mean_c
        tally = ZoneTally(
            tally.slot_start,
            tally.seconds + now.seconds,
            tally.first_c,
            now.last_c,
            tally.power_kw + weight * (now.power_kw - tally.power_kw),
            tally.ambient_c + weight * (now.ambient_c - tally.ambient_c),
            tally.it_power_kw + weight * (now.it_power_kw - tally.it_power_kw),
            mean_c + weight * ((tally.last_c + now.last_c) / 2 - mean_c),
            tally.jobs_kw + weight * (now.jobs_kw - tally.jobs_kw),
            tally.sent_c + weight * (now.sent_c - tally.sent_c),
        )
    return (tally, None) if tally.slot_start == now.slot_start else (fresh, tally)


def refitted(learned: ZoneFeedback, zone: Zone, now: ZoneTally, at: Moment) -> Refit | None:
    """The first check begins when edgectl first steers the room with these keys."""
    control, refit, configured = at.control, learned.refit, thermal.site_kw_per_c(zone)
    if not zone.refit_days or control.slot_seconds > HOUR or control.policy == "none":
        return None
    if refit is None or refit.configured_kw_per_c != configured:
        return None if learned.sent_c is None else Refit(configured, configured, at.now)
    if refit.tallies is None:
        due = learned.sent_c is not None and abs(at.now - refit.began) >= zone.refit_days * DAY
        return replace(refit, began=at.now, tallies=()) if due else refit
    if not 0 <= at.now - refit.began < DAY or control.shadow:
        return _concluded(refit, refit.tallies, zone)
    now = replace(now, slot_start=at.now // _STEP_SECONDS * _STEP_SECONDS)
    running, ended = tallied(refit.tallies[-1] if refit.tallies else None, now)
    return replace(refit, tallies=(*refit.tallies[:-1], *([ended] if ended else []), running))


def _concluded(refit: Refit, tallies: tuple[ZoneTally, ...], zone: Zone) -> Refit:
    """The last value and the measured one are weighed by their precision."""
    steps = steps_from_tallies(tallies[1:])
    found = identify(steps)
    if (
        found is None
        or not steps.sent_c.std()
        or np.corrcoef(steps.sent_c, steps.mean_c)[0, 1] < _FOLLOWED
    ):
        return replace(refit, tallies=None)
    last, configured = refit.kw_per_c, refit.configured_kw_per_c
    # A day is short, so it moves the value far only by what its own scatter cannot explain.
    doubt = math.hypot(found.site_doubt, _MISFIT_PER_C * found.error_kw)
    changed = max((found.site_kw_per_c - last) ** 2 - doubt**2, 0.0)
    if doubt > max(abs(last), _BOUND[1] * found.it_kw / 2):
        return replace(refit, tallies=None)
    variance = (_SURE[0] * last) ** 2 + (_SURE[1] * found.it_kw) ** 2 + changed
    weight = variance / (variance + (doubt / 2) ** 2 + 1e-12)
    # Once the last value is no guide, the new one errs toward zero, so that less is claimed.
    new = found.site_kw_per_c
    unsure = new * (doubt / 2) ** 2 / (new**2 + (doubt / 2) ** 2 + 1e-12)
    if new * last > last**2:
        unsure = math.copysign(doubt, new)
    measured = last + weight * (new - unsure * changed / (variance + 1e-12) - last)
    reach = max(_BOUND[0] * abs(configured), _BOUND[1] * found.it_kw)
    kw_per_c = clamp(measured, configured - reach, configured + reach)
    return Refit(configured, kw_per_c, refit.began, kw_per_c != measured, None)
