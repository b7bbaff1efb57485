"""What the groups shed for a price, and what the slow ones must begin to shed for a limit."""

import numpy as np

from edgectl.control.safety.fleet import Fleet, steady_kw
from edgectl.control.safety.limits import event_limit_kw
from edgectl.model.arrays import Floats, some, total
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import HOUR


def shed_for_price_kw(fleet: Fleet, price_per_mwh: float) -> Floats:
    """Each kW also spares its cooling."""
    return fleet.groups.paying_kw(price_per_mwh * (1 + total(fleet.rooms.per_job_kw)))


def with_slow_groups(
    fleet: Fleet, snapshot: Snapshot, stands_seconds: float, shed_kw: Floats, for_price_kw: Floats
) -> Floats:
    """`shed_kw` is what each group sheds now. A slow one is sent what it is to come down by.

    `stands_seconds` is the time until what is sent can next be changed.
    """
    groups = fleet.groups
    if not some(groups.lead_seconds):
        return shed_kw
    sent_kw = shed_kw.copy()
    for row in np.flatnonzero(groups.lead_seconds).tolist():
        until = snapshot.time + groups.lead_seconds[row] + stands_seconds
        needed_kw = _needed_kw(fleet, snapshot, float(until))
        part_kw = groups.shared(needed_kw, np.zeros(len(shed_kw)), groups.deepest_kw)[row]
        sent_kw[row] = max(part_kw, min(for_price_kw[row], groups.deepest_kw[row]))
    return sent_kw


def _needed_kw(fleet: Fleet, snapshot: Snapshot, until: float) -> float:
    """Of all groups, for the limits until then. The batteries give what they hold now."""
    now, batteries = snapshot.time, fleet.batteries
    import_kw = steady_kw(fleet.rooms, fleet.load_kw, total(fleet.jobs.must_kw))
    import_kw += fleet.limits.margin_kw - fleet.solar.available_kw
    needed_kw = import_kw - fleet.limits.rated_kw
    for event in snapshot.events:
        if event.start < until and now < event.end:
            hours = (event.end - max(event.start, now)) / HOUR
            limit_kw = event_limit_kw(snapshot.events, event.start, event.end)
            needed_kw = max(needed_kw, import_kw - limit_kw + total(batteries.lasting_kw(hours)))
    return needed_kw
