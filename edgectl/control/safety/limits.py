"""How much may be imported: the site's own limit, and events, which start and end at any minute."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from edgectl.config.site import Site
from edgectl.model.snapshot import Event, Snapshot
from edgectl.model.times import HOUR

_WHOLE = 0.99  # of a span: an event that covers this much is taken to cover all of it
_ALLOWANCE = 3  # reaction times, for which a battery starts early and slows down


class ImportLimits(NamedTuple):
    """All but the first allow for what is uncertain. Each is at most the one before."""

    rated_kw: float  # the site's, as configured
    firm_kw: float  # comes before deadlines
    soft_kw: float  # comes after them; an event's is in it
    spending_kw: float  # up to which energy is taken for a price's sake
    margin_kw: float


def site_limit_kw(site: Site) -> float:
    return site.site.import_limit_kw or math.inf


def event_limit_kw(events: Iterable[Event], start: float, end: float) -> float:
    """The lowest limit of any event that touches this span."""
    touching = (event.limit_kw for event in events if event.start < end and start < event.end)
    return min(touching, default=math.inf)


def event_hours_left(events: Iterable[Event], start: float, end: float) -> float:
    """From `start` to the end of the events that touch this span, and of those that follow on."""
    until = start
    for event in sorted(events, key=lambda each: each.start):
        if event.binds and (event.start < end or event.start <= until):
            until = max(until, event.end)
    return (until - start) / HOUR


def covering_limit_kw(events: Iterable[Event], start: float, end: float) -> float:
    """The lowest limit of any event that lasts through this span."""
    whole = (e for e in events if min(e.end, end) - max(e.start, start) >= _WHOLE * (end - start))
    return event_limit_kw(whole, start, end)


def mean_limit_kw(
    events: Iterable[Event], start: float, end: float, usual_kw: float, site: Site
) -> float:
    """The mean import over a span that leaves enough for the events in parts of it."""
    limit_kw, shed_kw = covering_limit_kw(events, start, end), 0.0
    for event in events:
        if (
            seconds := min(event.end, end) - max(event.start, start)
        ) > 0 and event.limit_kw < limit_kw:
            share = min((seconds + _ALLOWANCE * site.control.reaction_seconds) / (end - start), 1.0)
            shed_kw += share * max(min(usual_kw, limit_kw) - event.limit_kw, 0.0)
    return (
        max(min(usual_kw, limit_kw) - shed_kw, event_limit_kw(events, start, end))
        if shed_kw
        else limit_kw
    )


def coming_event_kwh(snapshot: Snapshot, site: Site, usual_kw: float) -> float:
    """What events will ask of the batteries, beyond what they are giving for this slot."""
    slot_end = snapshot.slot_start + site.control.slot_seconds
    allowance = _ALLOWANCE * site.control.reaction_seconds
    kwh = 0.0
    for event in snapshot.events:
        since = event.start if snapshot.time < event.start else slot_end
        if event.start < slot_end and since < event.end:
            kwh += max(usual_kw - event.limit_kw, 0.0) * (event.end - since + allowance) / HOUR
    return kwh


def import_limits(snapshot: Snapshot, site: Site, event_kw: float) -> ImportLimits:
    """A limit that rests on a remembered or a disputed load makes no job late."""
    belief, rated_kw = snapshot.belief, site_limit_kw(site)
    firm_kw = rated_kw - belief.margin_kw + belief.overstated_kw
    usable_kw = min(rated_kw, event_kw) - belief.margin_kw
    return ImportLimits(
        rated_kw=rated_kw,
        firm_kw=math.inf if snapshot.grid_kw is None else firm_kw,
        soft_kw=usable_kw - belief.swing_kw,
        spending_kw=min(usable_kw - belief.doubt_kw, snapshot.recovery_kw),
        margin_kw=belief.margin_kw + belief.swing_kw,
    )
