"""The time zone that a table names: in a header, in its preamble, or in a column."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from edgectl.importers.table import Table
from edgectl.system.errors import InputError
from edgectl.system.text import folded, quoted, words_of

_BY_WORD = {
    "bst": "Europe/London", "cet": "Europe/Brussels", "mez": "Europe/Berlin",
    "eet": "Europe/Helsinki", "wet": "Europe/Lisbon", "aedt": "Australia/Sydney",
    "aest": "Etc/GMT-10", "ept": "America/New_York", "edt": "America/New_York",
    "cpt": "America/Chicago", "cdt": "America/Chicago", "mdt": "America/Denver",
    "ppt": "America/Los_Angeles", "pdt": "America/Los_Angeles",
}  # fmt: skip
# People write these for winter time all year, and as well for what the clocks show.
_AMERICAN = {
    "est": "America/New_York", "cst": "America/Chicago",
    "mst": "America/Denver", "pst": "America/Los_Angeles",
}  # fmt: skip
_REGIONS = dict(zip(("Eastern", "Central", "Mountain", "Pacific"), _AMERICAN.values(), strict=True))
_CONTINENTS = ("Europe", "America", "Asia", "Australia", "Africa", "Pacific")
_LABEL = re.compile(r"time ?zone|zeitzone|times? (?:are )?in", re.IGNORECASE)
_SENTENCE = re.compile(
    r"(?i:time|date|zeit|tijd).{0,80}?\b(?:in|are|is|sind) (?=UTC?\b|GMT\b)(\S+)"
)
_COLUMN = re.compile(r"\w*(?:timezone|zeitzone|utcoffset)\w*|tz")
_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d)")


def zone_named(text: str) -> tzinfo | None:
    """The zone that a header or a cell names."""
    if zone := _first_known(re.findall(r"\b(?:[A-Z][a-z]+|US)/[A-Z][\w/+-]+", text)):
        return zone
    if windows := re.search(r"\((?:UTC|GMT)(?:[+-]\d\d:\d\d)?\) +([A-Z].*)", text):
        return _of_cities(windows[1])  # its offset is only the winter's
    if offset := _OFFSET.search(text):
        minutes = 60 * int(offset[2]) + int(offset[3] or 0)
        return timezone(timedelta(minutes=minutes if offset[1] == "+" else -minutes))
    words = words_of(text)
    if "bst" not in words and (
        {"utc", "gmt"} & set(words) or folded(text).endswith(("utc", "gmt"))
    ):
        return UTC
    return _first_known(name for word, name in _BY_WORD.items() if word in words)


def zone_of_header(table: Table, header: str, local: tzinfo | None) -> tzinfo | None:
    """`--timezone` says whether an abbreviation of winter time holds in summer too."""
    words, given = set(words_of(header)), table.spelling.timezone
    if ("lst" in words or "standardtime" in folded(header)) and (given or local):
        return standard_time(given or local or UTC)
    zone = zone_named(header)
    if zone and given and {"cet", "mez", "eet", "wet"} & words and _alike(zone, given):
        return given if str(given).startswith("Etc/") else zone
    return zone


def american_zone(table: Table, header: str, moments: Iterable[datetime]) -> tzinfo | None:
    """That of "EST" and its like. It asks if there are times at which it matters."""
    zone = _first_known(name for word, name in _AMERICAN.items() if word in words_of(header))
    if zone is None:
        return None
    if (given := table.spelling.timezone) and _alike(zone, given):
        return given
    if any(moment.replace(tzinfo=zone).dst() for moment in moments):
        hours = -standard_time(zone).utcoffset(None) // timedelta(hours=1)
        raise InputError(
            f"{table.path}: {quoted(header)} may mean winter time all year. If so give "
            f"--timezone Etc/GMT+{hours}, and if the clocks change, --timezone {zone}"
        )
    return zone


def zone_column(table: Table) -> int | None:
    return next((n for n, h in enumerate(table.headers) if _COLUMN.fullmatch(folded(h))), None)


def zone_remarked(table: Table) -> tzinfo | None:
    """The zone that the preamble names: beside its label, under it, or in a sentence."""
    for number, row in enumerate(table.remarks):
        below = table.remarks[number + 1] if number + 1 < len(table.remarks) else ()
        for place, label in enumerate(row):
            if folded(label) == "utcoffsetseconds" and place < len(below):
                if re.fullmatch(r"-?\d{1,5}", below[place]) and abs(int(below[place])) < 60_000:
                    return timezone(timedelta(seconds=int(below[place])))
            elif sentence := _SENTENCE.search(label[:300]):
                return zone_named(sentence[1]) or UTC
            elif _LABEL.search(label):
                beside = " ".join(row[place:]) if len(row) != len(below) or len(row) < 4 else label
                if zone := _zone_in(beside) or _zone_in("".join(below[place : place + 1])):
                    return zone
    return None


def standard_time(zone: tzinfo, year: int | None = None) -> timezone:
    days = (datetime(year or datetime.now(UTC).year, month, 1, tzinfo=zone) for month in (1, 7))
    return timezone(min(day.utcoffset() or timedelta() for day in days))


def _alike(one: tzinfo, other: tzinfo) -> bool:
    return standard_time(one) == standard_time(other)


def _zone_in(text: str) -> tzinfo | None:
    if hours := re.fullmatch(r"(?i)(?:time ?zone\W*?)?([+-]?(?:\d|1[0-4])(?:\.[05])?)\s*", text):
        return timezone(timedelta(hours=float(hours[1])))
    return zone_named(text)


def _of_cities(text: str) -> tzinfo | None:
    """As Windows lists them."""
    if text.startswith("Coordinated"):
        return UTC
    if region := re.match(rf"({'|'.join(_REGIONS)}) Time", text):
        return ZoneInfo(_REGIONS[region[1]])
    cities = re.findall(r"[A-Z][a-z]+(?:_[A-Z][a-z]+)?", re.sub(r"(?<=\w) ", "_", text))[:10]
    return _first_known(f"{continent}/{city}" for city in cities for continent in _CONTINENTS)


def _first_known(names: Iterable[str]) -> tzinfo | None:
    for name in names:
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    return None
