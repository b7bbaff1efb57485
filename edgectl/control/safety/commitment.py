"""What must be kept in hand, so that a reduction that the site has signed for can be delivered.

Power caps cost nothing to hold ready, so they count first. The batteries keep the rest, and only if
they cannot do the jobs keep slack and the rooms stay cool.
"""

import math
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from edgectl.config.demand_response import Commitment
from edgectl.config.market import TariffWindow, day_kind
from edgectl.config.site import Site
from edgectl.control.assets.battery.storage import Batteries
from edgectl.control.assets.power_cap.groups import Groups
from edgectl.control.safety.limits import site_limit_kw
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.arrays import total
from edgectl.model.times import DAY, HOUR

_STEP_SECONDS = 900
_MORE = 1.1  # times the commitment, for what the batteries' keys overstate
_BRAKING = 1.0  # reaction times, over which a battery slows down before its reserve
_SURE_SHARE = 0.5  # of the room to charge in, since the load moves and a charge tapers


class InHand(NamedTuple):
    refill_kw: float  # at which the batteries can be counted on to gain what they can deliver
    battery_kwh: float = 0.0  # that they can deliver, by the end of the span
    due_kwh: float = 0.0  # the same, for an event that could be called now
    event_hours: float = 0.0  # for which the jobs and the rooms must be able to help as well ...
    after_hours: float = math.inf  # ... from so long from now


def in_hand(
    site: Site, now: float, hours: float, batteries: Batteries, groups: Groups, import_kw: float
) -> InHand:
    """Over the next `hours`. Ahead of a commitment's times, batteries need only fill in time.

    `import_kw` is the site's with all of its jobs running.
    """
    kept = InHand(_refill_kw(site, batteries, import_kw))
    braking_hours = _BRAKING * site.control.reaction_seconds / HOUR
    for commitment in site.demand_response.commitment:
        until = max(_next_call(site, commitment, now) - now, 0.0) / HOUR
        lacking_kw = _MORE * commitment.kw - total(groups.deepest_kw * (groups.lead_seconds == 0))
        if until == math.inf or lacking_kw <= 0:
            continue
        most_kwh = total(batteries.deliverable_kwh(batteries.capacity_kwh))
        most_kw = min(total(batteries.discharge_kw), most_kwh / commitment.hours)
        kwh = min(min(lacking_kw, most_kw) * (commitment.hours + braking_hours), most_kwh)
        kept = kept._replace(
            battery_kwh=max(kept.battery_kwh, kwh - kept.refill_kw * max(until - hours, 0.0)),
            due_kwh=max(kept.due_kwh, 0.0 if until else kwh),
        )
        if lacking_kw > most_kw and until < kept.after_hours:
            kept = kept._replace(event_hours=commitment.hours, after_hours=until)
    return kept


def _refill_kw(site: Site, batteries: Batteries, import_kw: float) -> float:
    """A demand charge may leave no room to charge in at all."""
    if tariff_of(site).charges or not (charge_kw := total(batteries.charge_kw)):
        return 0.0
    share = min(max(site_limit_kw(site) - import_kw, 0.0) / charge_kw, 1.0)
    kept = batteries.charge_efficiency * batteries.discharge_efficiency
    return _SURE_SHARE * share * total(batteries.charge_kw * kept)


def may_be_called(site: Site, window: TariffWindow, moment: float) -> bool:
    return _holds(window, site.timezone, site.market.holidays, moment)


def _next_call(site: Site, commitment: Commitment, now: float) -> float:
    return _first_time(commitment, site.timezone, site.market.holidays, now // _STEP_SECONDS)


@lru_cache(maxsize=64)
def _first_time(
    window: TariffWindow, zone: ZoneInfo, holidays: tuple[str, ...], step: float
) -> float:
    """Within a day of this step's start."""
    moments = ((step + ahead) * _STEP_SECONDS for ahead in range(int(DAY // _STEP_SECONDS)))
    return next((moment for moment in moments if _holds(window, zone, holidays, moment)), math.inf)


def _holds(window: TariffWindow, zone: ZoneInfo, holidays: tuple[str, ...], moment: float) -> bool:
    local = datetime.fromtimestamp(moment, zone)
    minute = 60 * local.hour + local.minute
    in_hours = any(minute in range(24 * 60)[span] for span in window.minutes)
    return in_hours and window.holds_on(local.date(), day_kind(local.date(), holidays))
