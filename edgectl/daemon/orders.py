"""The standing orders, which outlive a restart, and the operator's commands that change them.

Unlike a reading, a command may have no unknown field: a misspelt `asset` would pause everything.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Annotated, ClassVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.daemon.shedding import Shedding
from edgectl.model.snapshot import SITE, Event, LikelyPeak, zone_asset
from edgectl.model.times import DAY, HOUR, rfc3339
from edgectl.mqtt.outputs.native import Payload
from edgectl.system.errors import InputError
from edgectl.system.text import quoted

MOST_EVENTS = 100
_NAMED_ASSETS = 12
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

    def likely_peaks(self, now: float) -> tuple[LikelyPeak, ...]:
        return tuple(peak for peak in self.peaks if now < peak.end)

    def testing(self, now: float) -> dict[str, float]:
        return {zone: end for zone, end in self.step_tests.items() if now < end}

    def paused(self, now: float) -> dict[str, float | None]:
        return {asset: end for asset, end in self.pauses.items() if end is None or now < end}

    def events(self, now: float) -> tuple[Event, ...]:
        return tuple(each.event for each in self.sheddings if not each.over(now))


def orders_payload(orders: Orders, now: float) -> Payload:
    return {
        "pauses": [
            {"asset": asset, "until": None if until is None else rfc3339(until)}
            for asset, until in sorted(orders.paused(now).items())
        ],
        "events": [
            {
                "id": event.id,
                "start": rfc3339(event.start),
                "end": rfc3339(event.end),
                "limit_kw": event.limit_kw,
            }
            for event in orders.events(now)
        ],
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


class Announce(Command):
    """A demand-response event. One with the id of another amends it."""

    id: Label | None = None  # None: the start
    start: Moment | None = None  # None: now
    end: Moment
    limit_kw: Annotated[float, Field(strict=True, ge=0, le=1e9)]

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        start = now if self.start is None else self.start.timestamp()
        event = Event(self.id or rfc3339(start), start, _ahead("end", self.end, now), self.limit_kw)
        if event.end <= start:
            raise InputError("end should be after start")
        earlier = _find(orders, event.id, now)
        others = tuple(each for each in orders.sheddings if each is not earlier)
        if len(others) >= MOST_EVENTS:
            raise InputError(f"there are {MOST_EVENTS} events already; cancel one first")
        shedding = replace(earlier, event=event) if earlier else Shedding(event)
        in_order = sorted((*others, shedding), key=lambda each: each.event.start)
        return replace(orders, sheddings=tuple(in_order))


class Cancel(Command):
    """An event that has begun ends now, and is reported."""

    id: Label

    def applied(self, orders: Orders, site: Site, now: float) -> Orders:
        if (found := _find(orders, self.id, now)) is None:
            known = ", ".join(quoted(event.id) for event in orders.events(now)) or "none"
            raise InputError(f"there is no event {quoted(self.id)}; the events are: {known}")
        others = tuple(each for each in orders.sheddings if each is not found)
        if now <= found.event.start:
            return replace(orders, sheddings=others)
        ended = replace(found, event=replace(found.event, end=now), cancelled=True)
        return replace(orders, sheddings=(ended, *others))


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
        if len(others) >= MOST_EVENTS:
            raise InputError(f"there are {MOST_EVENTS} likely peaks already; withdraw one first")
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
    "cancel": Cancel,
    "peak": AnnouncePeak,
    "step-test": StepTest,
}


def _find(orders: Orders, name: str, now: float) -> Shedding | None:
    return next((s for s in orders.sheddings if s.event.id == name and not s.over(now)), None)


def _check_asset(asset: str, site: Site) -> None:
    known = (SITE, *site.assets)
    if asset not in known:
        some = ", ".join(known[:_NAMED_ASSETS]) + (", …" if len(known) > _NAMED_ASSETS else "")
        raise InputError(f"there is no asset {quoted(asset)}; it should be one of: {some}")


def _ahead(name: str, moment: datetime, now: float) -> float:
    if moment.timestamp() <= now:
        raise InputError(f"{name} should be in the future; it is now {rfc3339(now)}")
    return moment.timestamp()
