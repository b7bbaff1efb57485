"""From what events ask for to plain limits on import, which is all that control then sees.

A reduction becomes a level below the site with no control. A ramp, a recovery limit and a run of
short events each become a limit of their own.
"""

import math
from collections.abc import Iterator, Sequence

from edgectl.config.demand_response import EventTerms
from edgectl.config.site import Site
from edgectl.model import replace
from edgectl.model.snapshot import Event, Snapshot
from edgectl.model.times import HOUR

_RECOVERY_SPANS = 2.0  # of the event's length
_RECOVERY_HOURS = 1.0, 8.0  # at least, and at most


def event_of(name: str, start: float, end: float, terms: EventTerms, announced: float) -> Event:
    """A ramp comes before the start, as far as the notice allows."""
    limit_kw = terms.limit_kw
    if terms.baseline_kw is not None and terms.reduce_kw:
        limit_kw = terms.baseline_kw - terms.reduce_kw
    ramp_seconds = 60 * terms.ramp_minutes
    return Event(
        name,
        start,
        end,
        limit_kw=math.inf if limit_kw is None else limit_kw,
        reduce_kw=terms.reduce_kw,
        baseline_kw=terms.baseline_kw,
        ramp_seconds=ramp_seconds,
        late_seconds=min(max(announced + ramp_seconds - start, 0.0), ramp_seconds),
        recovery_limit_kw=terms.recovery_limit_kw,
        recovery_seconds=60 * terms.recovery_minutes,
    )


def level_kw(event: Event, baseline_kw: float) -> float:
    """The most to import, once any ramp is over."""
    if event.reduce_kw is None or event.baseline_kw is not None:
        return event.limit_kw
    return max(baseline_kw - event.reduce_kw, 0.0)


def ramped_kw(event: Event, baseline_kw: float, moment: float) -> float:
    """The same at this moment of its ramps. It is infinite before and after them."""
    limit_kw = level_kw(event, baseline_kw)
    away = max(event.start + event.late_seconds - moment, moment - event.end)
    if away <= 0:
        return limit_kw
    if away >= event.ramp_seconds:
        return math.inf
    return limit_kw + max(baseline_kw - limit_kw, 0.0) * away / event.ramp_seconds


def felt_until(event: Event, site: Site) -> float:
    """When its recovery is over, and it can be forgotten."""
    return event.end + max(event.ramp_seconds, event.recovery_seconds, _gentle_seconds(event, site))


def with_limits(snapshot: Snapshot, site: Site, baseline_kw: float | None) -> Snapshot:
    """`baseline_kw` is the import with no control now. Without it, only levels can be kept."""
    if not snapshot.events:
        return snapshot
    now, recovery_kw = snapshot.time, math.inf
    limits = [
        limit for event in snapshot.events for limit in _limits(event, baseline_kw, now, site)
    ]
    for event in snapshot.events:
        if baseline_kw is not None and event.end <= now < event.end + _gentle_seconds(event, site):
            usual_kw = max(baseline_kw, event.highest_baseline_kw)
            recovery_kw = min(
                recovery_kw, usual_kw * (1 + site.demand_response.recovery_percent / 100)
            )
    limits += _through(limits, now, snapshot.slot_start + site.control.slot_seconds)
    return replace(snapshot, events=tuple(limits), recovery_kw=recovery_kw)


def _gentle_seconds(event: Event, site: Site) -> float:
    """An event that asked for nothing that the site would have used leaves nothing to catch up."""
    if event.reduce_kw is None and event.highest_baseline_kw <= event.limit_kw:
        return 0.0
    if (hours := site.demand_response.recovery_hours) is not None:
        return hours * HOUR
    least, most = _RECOVERY_HOURS
    return min(max(_RECOVERY_SPANS * (event.end - event.start), least * HOUR), most * HOUR)


def _limits(event: Event, baseline_kw: float | None, now: float, site: Site) -> Iterator[Event]:
    known_kw = math.inf if baseline_kw is None else baseline_kw

    def limit(start: float, end: float, kw: float, *, is_ramp: bool = False) -> Iterator[Event]:
        if now < end and start < end and kw < math.inf:
            yield Event(event.id, start, end, kw, binds=kw < known_kw, is_ramp=is_ramp)

    down_at = min(event.start + event.late_seconds, event.end)
    yield from limit(down_at, event.end, level_kw(event, known_kw))
    if event.recovery_limit_kw is not None:
        yield from limit(event.end, event.end + event.recovery_seconds, event.recovery_limit_kw)
    if event.ramp_seconds and baseline_kw is not None and not down_at <= now < event.end:
        # What a tick asks for shows at the next one.
        moment = min(now + site.control.tick_seconds, down_at) if now < down_at else now
        end = down_at if now < down_at else event.end + event.ramp_seconds
        yield from limit(now, end, ramped_kw(event, baseline_kw, moment), is_ramp=True)


def _through(limits: Sequence[Event], now: float, slot_end: float) -> Iterator[Event]:
    """Short limits that follow each other to the slot's end: a decision keeps to their highest."""
    until, chain = now, []
    for limit in sorted(limits, key=lambda each: each.start):
        if limit.start <= until < min(limit.end, slot_end):
            until = limit.end
            chain.append(limit)
    if len(chain) > 1 and until >= slot_end:
        yield replace(max(chain, key=lambda each: each.limit_kw), start=now, end=slot_end)
