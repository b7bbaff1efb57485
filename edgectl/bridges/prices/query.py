"""What is asked of a price service, and what it answers."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple
from urllib.parse import urlsplit

from edgectl.bridges.prices.fetching import Fetcher
from edgectl.model.times import DAY


class Listed(NamedTuple):
    start: float
    end: float
    per_mwh: float
    currency: str


class Query(NamedTuple):
    fetcher: Fetcher
    area: str
    start: float
    end: float
    real_time: bool = False
    url: str | None = None  # in place of the service's own

    def address(self, usual: str, *, endpoint: bool = True) -> str:
        """A given URL may be a bare host, or go part of the way, or all of it."""
        if self.url is None:
            return usual
        given, path = self.url.rstrip("/"), urlsplit(usual).path
        own = urlsplit(given).path
        for cut in range(len(path), 0, -1):
            if path[cut : cut + 1] in ("", "/") and own.endswith(path[:cut]):
                return given + path[cut:]
        return given if own and endpoint else given + path

    def spans(self, days: int) -> Iterator[tuple[float, float]]:
        start = self.start
        while start < self.end:
            yield start, (start := min(start + days * DAY, self.end))

    def days(self, zone: tzinfo) -> list[date]:
        first, last = (datetime.fromtimestamp(t, zone).date() for t in (self.start, self.end - 1))
        return [first + timedelta(n) for n in range((last - first).days + 1)]
