"""What it has really cost in lost work to hold the import under each demand charge's cap.

That cap rests on a forecast of how seldom the site lies above it. Where the meter shows it wrong,
the cap is given up before it has cost more than a part of what it could spare.
"""

from collections.abc import Mapping

import numpy as np

from edgectl.control.assets.power_cap.estimate import GroupsMemory
from edgectl.control.assets.power_cap.groups import lost_work_per_hour
from edgectl.control.estimation.filters import toward
from edgectl.control.estimation.moment import Moment
from edgectl.control.tariff.rates import tariff_of
from edgectl.model import record
from edgectl.model.feedback import StandingCaps
from edgectl.model.times import DAY, HOUR

# A cap that just pays over a month has cost under a quarter of the charge in any one week.
_MEMORY_SECONDS = 7 * DAY
_MOST_SHARE = 0.3  # of the charge


@record
class HeldPeak:
    period: str = ""
    spent_per_kw: float = 0.0  # of late, less the energy that was spared
    wanted_kw: float = 0.0  # the import with no work slowed, as a mean over that spending
    given_up_kw: float = 0.0  # no work is slowed for a cap below this


def with_holding_cost(
    held: Mapping[str, HeldPeak],
    caps: StandingCaps,
    groups: GroupsMemory,
    import_kw: float,
    price_per_mwh: float,
    at: Moment,
) -> Mapping[str, HeldPeak]:
    """By demand charge, with the time since the last tick."""
    tariff = tariff_of(at.site)
    shed_kw, lost_per_hour = _shed_and_lost(groups, at)
    per_kwh = max(lost_per_hour / shed_kw - price_per_mwh / 1000, 0.0) if shed_kw else 0.0
    after = {}
    for charge in tariff.charges:
        last = held.get(charge.name)
        last = last if last and last.period == caps.period else HeldPeak(caps.period)
        start = at.site.interval_start(at.now, charge.interval_seconds)
        holds = import_kw + shed_kw > caps.work_caps_kw.get(charge.name, np.inf)
        holds = holds and bool(tariff.counts(charge, np.array([start]))[0])
        more_per_kw = per_kwh * at.seconds / HOUR * holds
        spent_per_kw = toward(last.spent_per_kw, 0.0, at.seconds, _MEMORY_SECONDS) + more_per_kw
        wanted_kw, given_up_kw = last.wanted_kw, last.given_up_kw
        if more_per_kw:
            wanted_kw += (import_kw + shed_kw - wanted_kw) * more_per_kw / spent_per_kw
            if spent_per_kw > _MOST_SHARE * tariff.per_kw(charge, caps.period):
                spent_per_kw, given_up_kw = 0.0, max(given_up_kw, wanted_kw)
        after[charge.name] = HeldPeak(caps.period, spent_per_kw, wanted_kw, given_up_kw)
    return after


def least_cap_kw(held: Mapping[str, HeldPeak], charge: str, period: str) -> float:
    peak = held.get(charge)
    return peak.given_up_kw if peak and peak.period == period else 0.0


def _shed_and_lost(groups: GroupsMemory, at: Moment) -> tuple[float, float]:
    shed_kw = lost_per_hour = 0.0
    for group in at.site.power_caps:
        known = groups.get(group.name)
        if known and known.shed_kw and known.read_kw is not None:
            shed_kw += known.shed_kw
            wanted_kw = known.read_kw + known.shed_kw
            lost_per_hour += float(lost_work_per_hour(group, known.shed_kw, wanted_kw))
    return shed_kw, lost_per_hour
