"""The import that a month's demand charge will be paid on anyway."""

from edgectl.control.policies.choice import Situation

_SHARE_OF_LAST_MONTH = 0.85


def peak_target_kw(situation: Situation) -> float:
    fleet, peak = situation.fleet, situation.state.peak
    rooms = fleet.rooms
    pace_kw = float(fleet.ledger.pace_kw.sum())
    steady_kw = fleet.load_kw + pace_kw + float(rooms.feasible(rooms.nominal_kw(pace_kw)).sum())
    return max(
        peak.kw, _SHARE_OF_LAST_MONTH * (peak.previous_kw or 0.0), steady_kw - fleet.solar_kw
    )
