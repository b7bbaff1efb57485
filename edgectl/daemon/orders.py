"""The standing orders, which outlive a restart, and the operator's commands that change them.

Unlike a reading, a command may have no unknown field: a misspelt `asset` would pause everything.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Annotated, ClassVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from edgectl.config.assets import Zone
from edgectl.config.demand_response import EventTerms
from edgectl.config.site import Site
from edgectl.control.safety.events import event_of
from edgectl.daemon.shedding import Shedding, event_payload
from edgectl.model.snapshot import SITE, Event, LikelyPeak, zone_asset
from edgectl.model.times import DAY, HOUR, rfc3339
from edgectl.mqtt.outputs.native import MOST_LISTED, Payload
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

MOST_EVENTS = 1000
MOST_PEAKS = 100
_MOST_NAMED = 12
_LEAST_TOLERANCE_C = 0.75  # a narrower band leaves no step that a fit could see
Label = Annotated[str, Field(strict=True, min_length=1, max_length=256)]
Moment = Annotated[
    AwareDatetime, Field(gt=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
]


@dataclass(frozen=True, slots=True)
class Orders:
    STORED_AS: ClassVar = "Orders"

    pauses: Mapping[str, float | None] = field(default_factory=dict)  # by asset, until when
    sheddings: tuple[Shedding, ...] = ()  # one for each event that is not yet reported
    step_tests: Mapping[str, float] = field(default_factory=dict)  # by zone, until when
    peaks: tuple[LikelyPeak, ...] = ()
    recovering: tuple[Event, ...] = ()  # reported, but the site is still catching up
    closed_relays: frozenset[str] = frozenset()  # the presets whose signals were last on

    def likely_peaks(self, now: float) -> tuple[LikelyPeak, ...]:
        return tuple(peak for peak in self.peaks if now < peak.end)

    def testing(self, now: float) -> dict[str, float]:
        return {zone: end for zone, end in self.step_tests.items() if now < end}

    def paused(self, now: float) -> dict[str, float | None]:
        return {asset: end for asset, end in self.pauses.items() if end is None or now < end}

    def events(self, now: float) -> tuple[Event, ...]:
        return tuple(each.event for each in self.sheddings if not each.over(now))

    @property
    def felt_events(self) -> tuple[Event, ...]:
        """With those that are over, for their recovery."""
        return (*self.recovering, *(each.event for each in self.sheddings))

    def with_event(self, event: Event, now: float) -> "Orders":
        """It amends one with the same id. If that has begun, it does not ramp down again."""
        earlier = _find(self, event.id, now)
        others = [each for each in self.sheddings if each is not earlier]
        if len(others) >= MOST_EVENTS:
            raise InputError(f"there are {MOST_EVENTS} events already; cancel one first")
        shedding = Shedding(event)
        if earlier and earlier.event.start <= now:
            highest_kw = earlier.event.highest_baseline_kw
            event = replace(event, late_seconds=0.0, highest_baseline_kw=highest_kw)
            shedding = replace(earlier, event=event)
        in_order = sorted((*others, shedding), key=lambda each: each.event.start)
        return replace(self, sheddings=tuple(in_order))

    def without_events(self, names: Collection[str], now: float) -> "Orders":
        """One that has begun ends now, and is reported."""
        kept = []
        for each in self.sheddings:
            if each.event.id not in names or each.over(now):
                kept.append(each)
            elif each.event.start < now:
                kept.append(replace(each, event=replace(each.event, end=now), cancelled=True))
        return replace(self, sheddings=tuple(kept))


def orders_payload(orders: Orders, now: float) -> Payload:
    return {
        "pauses": [
            {"asset": asset, "until": None if until is None else rfc3339(until)}
            for asset, until in sorted(orders.paused(now).items())
        ],
        "events": [event_payload(event) for event in orders.events(now)[:MOST_LISTED]],
        "peaks": [
            {
                "id": peak.id,
                "start": rfc3339(peak.start),
                "end": rfc3339(peak.end),
                "chance": peak.chance,
            }
            for peak in orders.likely_peaks(now)
        ],
        "step_tests": [
            {"zone": zone, "until": rfc3339(until)}
            for zone, until in sorted(orders.testing(now).items())
        ],
    }


class Command(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    request: Label | None = None  # comes back in the reply
    time: Moment | None = None  # when it was given

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        raise NotImplementedError


class Pause(Command):
    asset: Label = SITE
    until: Moment | None = None

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        _check_asset(self.asset, site)
        until = None if self.until is None else _ahead("until", self.until, now)
        return replace(orders, pauses=orders.paused(now) | {self.asset: until})


class Resume(Command):
    """Lifts one pause. Resuming the site leaves the pauses of single assets in place."""

    asset: Label = SITE

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        pauses = orders.paused(now)
        if self.asset not in pauses:
            _check_asset(self.asset, site)
        return replace(orders, pauses={a: end for a, end in pauses.items() if a != self.asset})


class Announce(Command, EventTerms):
    """A demand-response event. One with the id of another amends it."""

    id: Label | None = None  # None: the start
    start: Moment | None = None  # None: now
    end: Moment

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        start, end = (
            now if self.start is None else self.start.timestamp(),
            _ahead("end", self.end, now),
        )
        if end <= start:
            raise InputError("end should be after start")
        return orders.with_event(event_of(self.id or rfc3339(start), start, end, self, now), now)


class ScheduledEvent(EventTerms):
    start: Moment
    end: Moment


class AnnounceSchedule(Command):
    """Many events at once. They replace those of the last schedule with this id."""

    id: Label = "schedule"
    events: Annotated[list[ScheduledEvent], Field(max_length=MOST_EVENTS)]

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        events: dict[str, Event] = {}
        for place, each in enumerate(self.events, 1):
            start, end = each.start.timestamp(), each.end.timestamp()
            if end <= start:
                raise InputError(f"event {place}: end should be after start")
            if (name := f"{self.id}/{rfc3339(start)}") in events:
                raise InputError(f"event {place}: another has the same start")
            events[name] = event_of(name, start, end, each, now)
        orders = orders.without_events(_scheduled(orders, self.id, now) - events.keys(), now)
        for event in events.values():
            orders = orders.with_event(event, now) if now < event.end else orders
        return orders


class Cancel(Command):
    """An event, or a whole schedule. An event that has begun ends now, and is reported."""

    id: Label

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        names = {self.id} if _find(orders, self.id, now) else _scheduled(orders, self.id, now)
        if not names:
            known = [quoted(event.id) for event in orders.events(now)]
            some = ", ".join(known[:_MOST_NAMED]) + ", …" * (len(known) > _MOST_NAMED)
            raise InputError(
                f"there is no event {quoted(self.id)}; the events are: {some or 'none'}"
            )
        return orders.without_events(names, now)


class AnnouncePeak(Command):
    """A likely coincident peak. One with another's id amends it; a chance of 0 withdraws it."""

    id: Label | None = None  # None: the start
    start: Moment
    end: Moment
    chance: Annotated[float, Field(strict=True, ge=0, le=1)] = 1.0

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        if (coincident := site.market.coincident) is None:
            raise InputError("the site has no [market.coincident], which says what a peak costs")
        start = self.start.timestamp()
        peak = LikelyPeak(
            self.id or rfc3339(start), start, _ahead("end", self.end, now), self.chance
        )
        if not start < peak.end <= start + DAY:
            raise InputError("end should be after start, by a day at most")
        if site.local(start).month not in coincident.months:
            raise InputError("start is outside market.coincident.months")
        others = [each for each in orders.likely_peaks(now) if each.id != peak.id]
        if len(others) >= MOST_PEAKS:
            raise InputError(f"there are {MOST_PEAKS} likely peaks already; withdraw one first")
        peaks = sorted(others + [peak] * (peak.chance > 0), key=lambda each: each.start)
        return replace(orders, peaks=tuple(peaks))


class StepTest(Command):
    """Moves a room's setpoint up and down inside its band, for `edgectl fit`. 0 days stops that."""

    zone: Label | None = None  # None: every zone
    days: Annotated[float, Field(strict=True, ge=0, le=31)] = 7.0

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        if self.zone is not None:
            _check_asset(zone_asset(self.zone), site)
        zones = [zone for zone in site.zones if self.zone in (None, zone.name)]
        if self.days:
            _check_testable(zones, site, orders.paused(now))
        ends = orders.testing(now) | {zone.name: now + self.days * DAY for zone in zones}
        return replace(orders, step_tests={name: end for name, end in ends.items() if end > now})


def _check_testable(zones: list[Zone], site: Site, paused: Mapping[str, float | None]) -> None:
    if not zones:
        raise InputError("the site has no [[zone]] to test")
    if site.control.shadow:
        raise InputError(
            'shadow mode sends no setpoint. Set shadow = false and policy = "none", which moves '
            "nothing but the tested rooms, and restart the daemon"
        )
    if site.control.slot_seconds > HOUR:
        raise InputError("a step test needs control.slot_seconds of 3600 or less")
    for zone in zones:
        if zone.tolerance_c < _LEAST_TOLERANCE_C:
            raise InputError(
                f"{quoted(zone.name)} needs a tolerance_c of {_LEAST_TOLERANCE_C:g} or more"
            )
        if held := paused.keys() & {SITE, zone_asset(zone.name)}:
            raise InputError(f"{held.pop()} is paused; resume it first")


COMMANDS: dict[str, type[Command]] = {
    "pause": Pause,
    "resume": Resume,
    "event": Announce,
    "schedule": AnnounceSchedule,
    "cancel": Cancel,
    "peak": AnnouncePeak,
    "step-test": StepTest,
}


def following_relays(orders: Orders, site: Site, relays: Mapping[str, bool], now: float) -> Orders:
    """A signal that comes on starts its preset event, and one that goes off ends it.

    One that falls silent changes nothing, so the event runs to its `max_hours`.
    """
    for preset in site.demand_response.preset:
        closed, name = relays.get(preset.name), f"preset/{preset.name}"
        if closed is None or closed == (preset.name in orders.closed_relays):
            continue
        if closed:
            event = event_of(name, now, now + preset.max_hours * HOUR, preset, now)
            orders = orders.with_event(event, now)
        else:
            orders = orders.without_events({name}, now)
        orders = replace(orders, closed_relays=orders.closed_relays ^ {preset.name})
    return orders


def _scheduled(orders: Orders, schedule: str, now: float) -> set[str]:
    return {e.id for e in orders.events(now) if e.id == f"{schedule}/{rfc3339(e.start)}"}


def _find(orders: Orders, name: str, now: float) -> Shedding | None:
    return next((s for s in orders.sheddings if s.event.id == name and not s.over(now)), None)


def _check_asset(asset: str, site: Site) -> None:
    known = (SITE, *site.assets)
    if asset not in known:
        some = ", ".join(known[:_MOST_NAMED]) + (", …" if len(known) > _MOST_NAMED else "")
        raise InputError(f"there is no asset {quoted(asset)}; it should be one of: {some}")


def _ahead(name: str, moment: datetime, now: float) -> float:
    if moment.timestamp() <= now:
        raise InputError(f"{name} should be in the future; it is now {rfc3339(now)}")
    return moment.timestamp()
