"""Moves a cooling unit's setpoints gently, and notices when the unit does not follow them."""

import math

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.model.snapshot import ZoneReading
from edgectl.model.state import ZoneFeedback
from edgectl.model.times import HOUR

_RAMPS_IN_A_SLOT = 12
_DEAD_BAND = 0.02  # of the unit's full power
_FORGIVEN_AFTER_SECONDS = 1800.0
_RETRY_AFTER_SECONDS = 4 * HOUR


def ramp_share(zone: Zone, site: Site, seconds: float) -> float:
    """The share of its whole range that a setpoint may cross in `seconds`."""
    ramp = zone.ramp_seconds
    if ramp is None:
        ramp = site.control.slot_seconds / _RAMPS_IN_A_SLOT
    return min(seconds / ramp, 1.0) if ramp else 1.0


def dead_band_kw(zone: Zone) -> float:
    return _DEAD_BAND * zone.max_power_kw if zone.dead_band_kw is None else zone.dead_band_kw


def eased(sent: float | None, wanted: float, dead_band: float, most_change: float) -> float:
    if sent is None:
        return wanted
    if abs(wanted - sent) < dead_band:
        return sent
    return min(max(wanted, sent - most_change), sent + most_change)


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
