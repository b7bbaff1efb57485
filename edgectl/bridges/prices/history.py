"""A past range of prices, saved for a backtest."""

import re
import time
from datetime import date, datetime, timedelta
from pathlib import Path

from edgectl.bridges.prices.fetching import FeedError
from edgectl.bridges.prices.provider import Provider
from edgectl.bridges.prices.query import Listed
from edgectl.config.root import Config
from edgectl.importers.writing import write_table
from edgectl.model.times import DAY, rfc3339
from edgectl.system.errors import InputError
from edgectl.system.text import counted, span

_MOST_DAYS = 3700
_PART_SECONDS = 90 * DAY  # a failure costs no more than this
_TRIES = 4


def save_prices(config: Config, first: date, last: date, path: Path) -> list[str]:
    """From the start of one local day to the end of another. Returns what to tell the user."""
    if not 0 <= (last - first).days < _MOST_DAYS:
        raise InputError(f"--end should be from --start to {_MOST_DAYS:,} days after it")
    if path.exists() or not path.parent.is_dir():
        raise InputError(f"--out {path} should be a new file in a folder that exists")
    provider, found = Provider(config), dict[float, Listed]()
    start, end = (
        datetime(d.year, d.month, d.day, tzinfo=config.timezone).timestamp()
        for d in (first, last + timedelta(1))
    )
    for part in range(int(start), int(end), int(_PART_SECONDS)):
        found |= {
            each.start: each for each in _fetched(provider, part, min(part + _PART_SECONDS, end))
        }
    if not (prices := sorted(found.values())):
        raise InputError(f"{provider.label} has no prices from {first} to {last}")
    try:
        with path.open("x", encoding="utf-8", newline="") as file:
            rows = ((rfc3339(each.start), rfc3339(each.end), each.per_mwh) for each in prices)
            write_table(file, ("start", "end", f"price ({prices[0].currency}/MWh)"), rows)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    lacking = end - start - sum(min(each.end, end) - max(each.start, start) for each in prices)
    said = [
        f"Wrote {counted(len(prices), 'price')} to {path}, "
        f"{rfc3339(prices[0].start)} to {rfc3339(prices[-1].end)}."
    ]
    return said + [f"The service has no price for {span(lacking)} of that range."] * (lacking > 1)


def _fetched(provider: Provider, start: float, end: float) -> list[Listed]:
    for attempt in range(1, _TRIES + 1):
        try:
            return provider.prices(start, end)
        except FeedError as error:
            if attempt == _TRIES or not re.search("HTTP (429|5)|no answer|cut short", str(error)):
                raise InputError(f"{provider.label}: {error}") from None
            time.sleep(max(error.retry_seconds, attempt))
    return []
