"""Keeps a degree's worth true as the seasons change, by a day's check now and then.

The room then alternates between its setpoint and its cheaper edge, which are the two temperatures
that its saving is counted between.
"""

import math

import numpy as np

from edgectl.control.assets.room.holding import STEP_SECONDS, identify
from edgectl.control.assets.room.memory import Refit, RoomsMemory
from edgectl.control.assets.room.steps import steps_from_tallies
from edgectl.control.assets.room.tallies import Tallies
from edgectl.control.assets.room.zones import Zones
from edgectl.control.estimation.filters import clamp
from edgectl.control.estimation.moment import Moment
from edgectl.model import replace
from edgectl.model.arrays import some
from edgectl.model.feedback import ZoneTally
from edgectl.model.times import DAY, HOUR

_FOLLOWED = 0.85  # a room that wanders more than it follows shows its thermostat, not its worth
_MISFIT_PER_C = 1.1  # a day has few steps, so what the model misses may fall in with them
_SURE = 0.12, 0.001  # how far the last value is taken to be off: of itself, and of the IT power
_BOUND = 1.5, 0.01  # how far from the configured value a check may take it, likewise


def refitted(memory: RoomsMemory, zones: Zones, now: Tallies, at: Moment) -> RoomsMemory:
    """The first check begins when edgectl first steers the room with these keys."""
    control, checked = at.control, zones.thermostat & (zones.refit_days > 0)
    if not some(checked) or control.slot_seconds > HOUR or control.policy == "none":
        return replace(memory, refits={}) if memory.refits else memory
    start = np.full(len(zones), at.now // STEP_SECONDS * STEP_SECONDS)
    half_hour, summed, ended = memory.half_hour.after(replace(now, slot_start=start))
    steered, refits = (~np.isnan(memory.unit.sent_c)).tolist(), {}
    given, days, ends = zones.site_kw_per_c.tolist(), zones.refit_days.tolist(), ended.tolist()
    for row in np.flatnonzero(checked).tolist():
        refit = memory.refits.get(zones.names[row])
        if refit is None or refit.configured_kw_per_c != given[row]:
            refit = Refit(given[row], given[row], at.now) if steered[row] else None
        elif refit.tallies is None:
            if steered[row] and abs(at.now - refit.began) >= days[row] * DAY:
                refit = replace(refit, began=at.now, tallies=())
        elif not 0 <= at.now - refit.began < DAY or control.shadow:
            refit = _concluded(refit, refit.tallies)
        elif ends[row] and (tally := summed.of_room(row)):
            refit = replace(refit, tallies=(*(refit.tallies or ()), tally))
        if refit:
            refits[zones.names[row]] = refit
    return replace(memory, half_hour=half_hour, refits=refits)


def _concluded(refit: Refit, tallies: tuple[ZoneTally, ...]) -> Refit:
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
    return Refit(configured, kw_per_c, refit.began, kw_per_c != measured, None, doubt / 2)
