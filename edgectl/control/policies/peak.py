"""The import that a month's demand charge will be paid on anyway."""

from edgectl.control.batteries.fleet import steady_kw
from edgectl.control.policies.choice import Situation
from edgectl.model.arrays import total

_SHARE_OF_LAST_MONTH = 0.85


def peak_target_kw(situation: Situation) -> float:
    fleet, peak = situation.fleet, situation.state.peak
    steady = steady_kw(fleet.rooms, fleet.load_kw, total(fleet.ledger.pace_kw))
    return max(peak.kw, _SHARE_OF_LAST_MONTH * (peak.previous_kw or 0.0), steady - fleet.solar_kw)
