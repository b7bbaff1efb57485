"""Price lists, in the shapes that markets and home automation give them."""

from collections.abc import Callable
from datetime import UTC, tzinfo
from functools import partial
from math import nan
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from edgectl.config.mapping import Source
from edgectl.config.site import Site
from edgectl.model.prices import PriceCurve
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.channel import Channel
from edgectl.mqtt.telemetry.prices import PriceReader
from edgectl.mqtt.telemetry.refusals import Reason, Refusal, outline, shown
from edgectl.mqtt.telemetry.sources.feed import Feed
from edgectl.mqtt.telemetry.sources.values import read_number, read_time
from edgectl.mqtt.telemetry.timeline import Quote


class Listing(NamedTuple):
    """A message's entries, and the keys and the unit that they use."""

    entries: Any
    unit: str
    start: tuple[str, ...] = ("start",)
    end: tuple[str, ...] = ("end",)
    price: tuple[str, ...] = ("price_per_mwh", "price", "value")
    zone: tzinfo | None = None
    currency: Any = None


def _plain(document: Any, source: Source, site: Site) -> Listing:
    return Listing(document, "per MWh")


def _evcc(document: Any, source: Source, site: Site) -> Listing:
    return Listing(document, "per kWh")


def _nordpool(document: Any, source: Source, site: Site) -> Listing:
    entries = _lists(document, "raw_today", "raw_tomorrow")
    if not source.unit and document.get("unit") not in ("Wh", "kWh", "MWh"):
        raise Refusal(Reason.MALFORMED, "the message names no unit; set the source's unit")
    money = "cents" if document.get("price_in_cents") is True else ""
    return Listing(
        entries, f"{money} per {document.get('unit')}", currency=document.get("currency")
    )


def _tibber(document: Any, source: Source, site: Site) -> Listing:
    for key in ("data", "viewer", "home", "homes", "currentSubscription", "priceInfo"):
        document = document.get(key, document) if isinstance(document, dict) else document
        if isinstance(document, list) and len(document) == 1:
            document = document[0]
    if isinstance(document, list):
        raise Refusal(Reason.AMBIGUOUS, "set path to pick one home: data.viewer.homes[0]")
    return Listing(_lists(document, "today", "tomorrow"), "per kWh", ("startsAt",), (), ("total",))


def _awattar(document: Any, source: Source, site: Site) -> Listing:
    entries = _lists(document, "data")
    return Listing(
        entries,
        "per MWh",
        ("start_timestamp",),
        ("end_timestamp",),
        ("marketprice",),
        currency="EUR",
    )


def _energi_data_service(document: Any, source: Source, site: Site) -> Listing:
    records = [record for record in _lists(document, "records") if isinstance(record, dict)]
    areas = {area for record in records if isinstance(area := record.get("PriceArea"), str)}
    if areas and (source.area not in areas if source.area else len(areas) > 1):
        choices = " or ".join(map(shown, sorted(areas)[:8]))
        raise Refusal(Reason.AMBIGUOUS, f"set the source's area to {choices}")
    entries = [
        r for r in records if not source.area or r.get("PriceArea", source.area) == source.area
    ]
    money = "DKK" if site.site.currency.upper() == "DKK" else "EUR"
    prices = (f"DayAheadPrice{money}", f"SpotPrice{money}")
    return Listing(entries, "per MWh", ("TimeUTC", "HourUTC"), (), prices, UTC, money)


_SHAPES: dict[str, Callable[[Any, Source, Site], Listing]] = {
    "json": _plain,
    "evcc": _evcc,
    "nordpool": _nordpool,
    "tibber": _tibber,
    "awattar": _awattar,
    "energi-data-service": _energi_data_service,
}


class PriceListFeed(Feed):
    def __init__(
        self, source: Source, channel: Channel[PriceCurve], site: Site, prices: PriceReader
    ) -> None:
        super().__init__(source, channel)
        self._site = site
        self._prices = prices
        self._zone = ZoneInfo(source.timezone) if source.timezone else site.timezone

    def _take(self, value: Any, stamp: float | None, retained: bool, now: Instant) -> None:
        source = self.source
        listing = _SHAPES[source.format](value, source, self._site)
        prices = (source.field,) if source.field else listing.price
        listing = listing._replace(price=prices, zone=listing.zone or self._zone)
        self._check_currency(listing)
        factor = source.conversion("per MWh", usual=listing.unit).factor
        read = partial(_quote, listing, factor)
        self._prices.put_list(self.channel, read, listing.entries, stamp, retained, now)

    def _check_currency(self, listing: Listing) -> None:
        """A source that has a `scale` converts, and one that picks a `field` has chosen."""
        first = listing.entries[0] if isinstance(listing.entries, list) and listing.entries else {}
        theirs = listing.currency or (first.get("currency") if isinstance(first, dict) else None)
        place, given = self._site.site, self.source.model_fields_set
        chosen = "scale" in given or ("field" in given and listing.zone is UTC)
        if not chosen and isinstance(theirs, str) and place.is_foreign(theirs):
            raise Refusal(
                Reason.IMPLAUSIBLE,
                f"the prices are in {shown(theirs)}, and [site] currency is {place.currency}; "
                "change one of them, or give the exchange rate as the source's scale",
            )


def _lists(document: Any, *keys: str) -> list[Any]:
    found = [document.get(key) for key in keys] if isinstance(document, dict) else []
    if not any(isinstance(entries, list) for entries in found):
        raise Refusal(Reason.MALFORMED, f"there is no list {keys[0]} in {outline(document)}")
    return [entry for entries in found if isinstance(entries, list) for entry in entries]


def _quote(listing: Listing, factor: float, entry: Any) -> Quote:
    """An entry is an object, or a list of its start, end and price."""
    if isinstance(entry, list) and len(entry) == 3:
        start, end, price = entry
    elif isinstance(entry, dict) and any(key in entry for key in listing.price):
        keys = (listing.start, listing.end, listing.price)
        start, end, price = (next((entry[k] for k in some if k in entry), None) for some in keys)
    else:
        wanted = f"{listing.start[0]} and {listing.price[0]}"
        raise Refusal(Reason.MALFORMED, f"a price should have {wanted}, but is {outline(entry)}")
    zone = listing.zone or UTC
    return Quote(
        read_time(start, zone),
        nan if end is None else read_time(end, zone),
        nan if price is None else read_number(price) * factor,
    )
