"""The configured price service, whichever it is."""

import csv
import math
from collections.abc import Callable, Iterator

from edgectl.bridges.prices import america, europe
from edgectl.bridges.prices.fetching import FeedError, Fetcher
from edgectl.bridges.prices.query import Listed, Query
from edgectl.config.root import Config
from edgectl.mqtt.credentials import read_secret
from edgectl.system.errors import InputError

# Each service, and the seconds between two requests that it allows.
_SERVICES: dict[str, tuple[Callable[[Query], Iterator[Listed]], float]] = {
    "entsoe": (europe.entsoe, 0.2),
    "energy-charts": (europe.energy_charts, 2.0),
    "ercot": (america.ercot, 0.5),
    "caiso": (america.caiso, 5.0),
    "nyiso": (america.nyiso, 0.2),
    "pjm": (america.pjm, 10.0),
}
_CORRECTING = ("ercot", "pjm")  # a later price replaces an earlier one
_EUROPEAN = ("entsoe", "energy-charts")


class Provider:
    def __init__(self, config: Config) -> None:
        if (feed := config.price_feed) is None:
            raise InputError("the configuration has no [price_feed] table, with provider and area")
        self.feed, self._place, self.real_time = (
            feed,
            config.site,
            config.market.kind == "real-time",
        )
        self.label = f"{feed.provider} {feed.area}"
        if config.market.kind == "tariff" or (self.real_time and feed.provider in _EUROPEAN):
            raise InputError(
                f'{feed.provider} has no prices for market.kind = "{config.market.kind}"'
            )
        if feed.provider == "entsoe" and not europe.zone_code(feed.area):
            raise InputError(
                f"price_feed.area should be an EIC code, or one of {', '.join(europe.ZONES)}"
            )
        if feed.provider == "pjm" and not america.pjm_node(feed.area):
            raise InputError(
                'price_feed.area should be the number of a pricing node, such as "51288"'
            )
        self._read, pause_seconds = _SERVICES[feed.provider]
        self._fetcher = Fetcher(pause_seconds, self._token())

    def prices(self, start: float, end: float) -> list[Listed]:
        """In order, and in the site's currency. Empty if none is published. Raises FeedError."""
        try:
            self._fetcher.token = self._token()  # it may have been renewed
            query = Query(self._fetcher, self.feed.area, start, end, self.real_time, self.feed.url)
            listed = [each for each in self._read(query) if each.end > start and each.start < end]
        except InputError as error:
            raise FeedError(str(error)) from None
        except (
            LookupError,
            ValueError,
            TypeError,
            AttributeError,
            OverflowError,
            csv.Error,
        ) as error:
            cause = self._fetcher.shown(f"{type(error).__name__}: {error}")
            raise FeedError(f"the answer is not laid out as expected ({cause})") from None
        found = {each.start: each for each in listed}
        for each in listed * (self.feed.provider not in _CORRECTING):
            if found.get(each.start, each).per_mwh != each.per_mwh:
                del found[each.start]  # neither of two prices can be believed
        return [
            self._converted(each)
            for _, each in sorted(found.items())
            if math.isfinite(each.per_mwh) and each.end > each.start
        ]

    def _converted(self, listed: Listed) -> Listed:
        if scale := self.feed.scale:
            return listed._replace(
                per_mwh=round(listed.per_mwh * scale, 6), currency=self._place.currency
            )
        if self._place.is_foreign(listed.currency):
            raise FeedError(
                f"the prices are in {self._fetcher.shown(listed.currency)}, and [site] currency is "
                f"{self._place.currency}; change that, or give the rate as price_feed.scale"
            )
        return listed

    def _token(self) -> str:
        if (path := self.feed.token_file) is None:
            return ""
        token = read_secret(path, "price_feed.token_file").decode(errors="replace").strip()
        if not (token.isascii() and token.isprintable()) or " " in token:
            raise InputError(
                f"price_feed.token_file: {path} should hold the token and nothing else"
            )
        return token
