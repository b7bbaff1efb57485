"""How much of a new event the site expects to deliver, if its load stays as it is."""

from collections.abc import Collection, Iterable, Iterator

from edgectl.control.safety.events import level_kw
from edgectl.model.flexibility import Sheddable
from edgectl.model.snapshot import Event
from edgectl.model.times import HOUR
from edgectl.mqtt.outputs.native import Payload, number

_REST_SPANS = 2.0  # a pause of so many times the events before it restores the site


def forecast_payload(
    announced: Collection[Event],
    standing: Iterable[Event],
    sheddable: Sheddable | None,
    now: float,
    *,
    shadow: bool,
) -> Payload:
    """For the one of the announced events that is likely to fall shortest."""
    if sheddable is None:
        return {"asked_kw": None, "expected_kw": None}
    names, forecasts = {event.id for event in announced}, []
    for event, needed_kw, able_kw in _in_turn(standing, sheddable, now):
        if event.id in names:
            # A reduction is stated against the programme's own baseline, if it has one.
            asked_kw = event.reduce_kw or needed_kw
            forecasts.append((max(needed_kw - (0.0 if shadow else able_kw), 0.0), asked_kw))
    short_kw, asked_kw = max(forecasts)
    return {"asked_kw": number(asked_kw, 1), "expected_kw": number(asked_kw - short_kw, 1)}


def _in_turn(
    events: Iterable[Event], sheddable: Sheddable, now: float
) -> Iterator[tuple[Event, float, float]]:
    """Each with what it needs, and what those close before it leave to give."""
    first = last = now
    asked_kwh = given_kwh = 0.0
    for event in sorted(events, key=lambda each: each.start):
        needed_kw, start = _needed_kw(event, sheddable.baseline_kw), max(event.start, now)
        if not needed_kw:
            yield event, 0.0, 0.0
            continue
        ramp_seconds = min(event.ramp_seconds, start - now)
        if start - last > _REST_SPANS * (last - first):
            first, asked_kwh, given_kwh = start - ramp_seconds, 0.0, 0.0
        last = max(last, event.end)
        own_hours = (event.end - start + ramp_seconds / 2) / HOUR
        asked_kwh += needed_kw * own_hours
        hours = max(min(asked_kwh / needed_kw, (last - first) / HOUR), own_hours)
        all_kwh = sheddable.expected_kw(hours, first - now) * hours
        alone_kw = sheddable.expected_kw(own_hours, start - now)
        able_kw = min(max(all_kwh - given_kwh, 0.0) / own_hours, alone_kw)
        given_kwh += min(able_kw, needed_kw) * own_hours
        yield event, needed_kw, able_kw


def _needed_kw(event: Event, baseline_kw: float) -> float:
    if event.baseline_kw is None and event.reduce_kw:
        return event.reduce_kw
    return max(baseline_kw - level_kw(event, baseline_kw), 0.0)
