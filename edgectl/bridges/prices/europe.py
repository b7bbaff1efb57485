"""ENTSO-E's Transparency Platform, and Fraunhofer ISE's Energy-Charts."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from xml.etree import ElementTree

from edgectl.bridges.prices.fetching import FeedError
from edgectl.bridges.prices.query import Listed, Query
from edgectl.model.times import DAY, HOUR
from edgectl.system.text import folded

# The Energy Identification Code of each bidding zone.
ZONES = {
    "AT": "10YAT-APG------L", "BE": "10YBE----------2", "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ", "CZ": "10YCZ-CEPS-----N", "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W", "DK2": "10YDK-2--------M", "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0", "FI": "10YFI-1--------U", "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y", "HR": "10YHR-HEP------M", "HU": "10YHU-MAVIR----U",
    "IE-SEM": "10Y1001A1001A59C", "IT-North": "10Y1001A1001A73I", "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074", "NL": "10YNL----------L", "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T", "NO3": "10YNO-3--------J", "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H", "PL": "10YPL-AREA-----S", "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P", "RS": "10YCS-SERBIATSOV", "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N", "SE3": "10Y1001A1001A46L", "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O", "SK": "10YSK-SEPS-----K",
}  # fmt: skip
_PAGE, _LAST_OFFSET = 100, 4800
_QUARTERS_SINCE = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


def zone_code(area: str) -> str | None:
    codes = {folded(name): code for name, code in ZONES.items()} | dict.fromkeys(
        ("de", "lu"), ZONES["DE-LU"]
    )
    return area if re.fullmatch(r"\d\dY[\w-]{13}", area) else codes.get(folded(area))


def entsoe(query: Query) -> Iterator[Listed]:
    """Sequence 2 is another auction. So were the quarter-hours, where there were hours too."""
    found: dict[float, list[Listed]] = {}
    for start, end in query.spans(180):
        for offset in range(0, _LAST_OFFSET + 1, _PAGE):
            series = _page(query, start, end, offset)
            for each in series:
                if _text(each, "classificationSequence_AttributeInstanceComponent.position") in (
                    "",
                    "1",
                ):
                    for listed in _points(each):
                        found.setdefault(listed.start // HOUR, []).append(listed)
            if len(series) < _PAGE:
                break
    for hour, prices in found.items():
        choose = min if hour * HOUR >= _QUARTERS_SINCE else max
        step = choose(each.end - each.start for each in prices)
        yield from (each for each in prices if each.end - each.start == step)


def _page(query: Query, start: float, end: float, offset: int) -> list[ElementTree.Element]:
    code = zone_code(query.area)
    first, last = (
        f"{datetime.fromtimestamp(t // HOUR * HOUR, UTC):%Y%m%d%H%M}"
        for t in (start, end + HOUR - 1)
    )
    fields = {
        "documentType": "A44", "in_Domain": code, "out_Domain": code,
        "periodStart": first, "periodEnd": last, "contract_MarketAgreement.type": "A01",
        "offset": offset, "securityToken": query.fetcher.token,
    }  # fmt: skip
    answer = query.fetcher.get(
        query.address("https://web-api.tp.entsoe.eu/api"), fields, expected=(400,)
    )
    try:
        root = ElementTree.fromstring(
            b"" if b"<!DOCTYPE" in answer.body.replace(b"\0", b"") else answer.body
        )
    except ElementTree.ParseError:
        raise FeedError(f"the answer is no market document (HTTP {answer.status})") from None
    if root.tag.endswith("Publication_MarketDocument"):
        return root.findall("{*}TimeSeries")
    if "no matching data" in (reason := _text(root, "Reason/{*}text")).lower():
        return []
    raise FeedError(f"the service says: {query.fetcher.shown(reason) or 'no market document'}")


def _points(series: ElementTree.Element) -> Iterator[Listed]:
    """In a curve of type A03, a point that repeats the one before is left out."""
    if _text(series, "contract_MarketAgreement.type") not in ("", "A01"):
        return
    currency, repeats = (
        _text(series, "currency_Unit.name") or "EUR",
        _text(series, "curveType") == "A03",
    )
    for period in series.findall("{*}Period"):
        start, end = (
            datetime.fromisoformat(_text(period, f"timeInterval/{{*}}{edge}")).timestamp()
            for edge in ("start", "end")
        )
        step = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}[
            _text(period, "resolution")
        ]
        prices = {
            int(_text(p, "position")): float(_text(p, "price.amount"))
            for p in period.findall("{*}Point")
        }
        price = None
        for place in range(int(min(end - start, 400 * DAY) // step)):
            price = prices.get(place + 1, price if repeats else None)
            if price is not None:
                yield Listed(start + place * step, start + (place + 1) * step, price, currency)


def _text(element: ElementTree.Element, path: str) -> str:
    return (element.findtext(f"{{*}}{path}") or "").strip()


def energy_charts(query: Query) -> Iterator[Listed]:
    """It answers 404 for a time that has no prices yet."""
    for span in query.spans(90):
        start, end = (f"{datetime.fromtimestamp(t, UTC):%Y-%m-%dT%H:%MZ}" for t in span)
        url, fields = (
            query.address("https://api.energy-charts.info/price"),
            {"bzn": query.area, "start": start, "end": end},
        )
        if (answer := query.fetcher.get(url, fields, expected=(404,))).status == 404:
            continue
        content = answer.json()
        times, prices = content["unix_seconds"], content["price"]
        steps = [min(later - earlier, HOUR) for earlier, later in pairwise(times)] or [HOUR]
        for n, (moment, price) in enumerate(zip(times, prices, strict=True)):
            step = steps[min(n, len(steps) - 1)]
            # Before a hole, a quarter-hour does not grow into an hour.
            hole = n < len(times) - 1 and times[n + 1] - moment not in (900, 1800, HOUR)
            hole |= 0 < n < len(steps) - 1 and steps[n - 1] == steps[n + 1] < step
            if price is not None:
                yield Listed(moment, moment + (min(steps) if hole else step), float(price), "EUR")
