"""The public price services of ERCOT, the California ISO, the New York ISO and PJM."""

import csv
import io
import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from edgectl.bridges.prices.fetching import FeedError, Fetcher
from edgectl.bridges.prices.query import Listed, Query
from edgectl.model.times import DAY, HOUR
from edgectl.system.text import folded

_CENTRAL, _EASTERN = ZoneInfo("America/Chicago"), ZoneInfo("America/New_York")
_NYISO, _NYISO_POSTINGS = "http://mis.nyiso.com/public/csv", "https://oasis-postings.prod.nysdi.com"
_PJM_ROWS = 5000


def _rows(data: bytes) -> Iterator[dict[str, str]]:
    """Keyed by the folded headers."""
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", "replace", newline=""))
    names = [folded(name) for name in next(reader, [])]
    return (dict(zip(names, map(str.strip, row), strict=True)) for row in reader if any(row))


def _of_area(data: bytes, area: str, *columns: str) -> list[dict[str, str]]:
    """Raises FeedError if there are rows, but none for it."""
    found, others = [], set()
    for row in _rows(data):
        name = row[next((column for column in columns if column in row), columns[0])]
        if name.upper() == area.upper():
            found.append(row)
        else:
            others.add(name)
    if others and not found:
        likely = sorted(others, key=lambda name: (not name.startswith(("HB_", "LZ_")), name))[:20]
        raise FeedError(f"the service has no area {area!r}; it has {', '.join(likely)!r:.400}")
    return found


def ercot(query: Query) -> Iterator[Listed]:
    """It lists documents, and keeps the day-ahead ones for about a month. A later one corrects."""
    report = 12301 if query.real_time else 12331
    url = query.address("https://www.ercot.com/misapp/servlets/IceDocListJsonWS", endpoint=False)
    listed = query.fetcher.get(url, {"reportTypeId": report}).json()["ListDocsByRptTypeRes"][
        "DocumentList"
    ]
    download = url.replace("misapp/servlets/IceDocListJsonWS", "misdownload/servlets/mirDownload")
    before, after = (0.0, HOUR) if query.real_time else (1.5 * DAY, 0.0)
    for document in sorted(
        (each["Document"] for each in listed or ()), key=lambda d: d["PublishDate"]
    ):
        published = datetime.fromisoformat(document["PublishDate"])
        moment = (published if published.tzinfo else published.replace(tzinfo=_CENTRAL)).timestamp()
        names = f"{document.get('FriendlyName')} {document.get('ConstructedName')}".lower()
        if query.start - before <= moment <= query.end + after and "xml" not in names:
            yield from _ercot_document(query.fetcher, download, str(document["DocID"]), query.area)


@lru_cache(maxsize=16)
def _ercot_document(fetcher: Fetcher, url: str, number: str, area: str) -> list[Listed]:
    """A document never changes, so it is fetched once."""
    found = []
    for data in fetcher.get(url, {"doclookupId": number}).members().values():
        for row in _of_area(data, area, "settlementpoint", "settlementpointname"):
            if row.get("settlementpointtype", "").endswith(
                "EW"
            ):  # the same zone, weighted by energy
                continue
            hour = int((row.get("hourending") or row["deliveryhour"]).partition(":")[0]) - 1
            quarter, again = row.get("deliveryinterval"), row.get("dstflag") == "Y"
            month, day, year = map(int, row["deliverydate"].split("/"))
            minute = 15 * (int(quarter) - 1) if quarter else 0
            start = datetime(
                year, month, day, hour, minute, tzinfo=_CENTRAL, fold=again
            ).timestamp()
            found.append(
                Listed(
                    start,
                    start + (900 if quarter else HOUR),
                    float(row["settlementpointprice"]),
                    "USD",
                )
            )
    return found


def caiso(query: Query) -> Iterator[Listed]:
    """An error, and also "no data", comes as XML inside the archive."""
    report = ("PRC_INTVL_LMP", 3, "RTM") if query.real_time else ("PRC_LMP", 12, "DAM")
    for span in query.spans(30):
        first, last = (f"{datetime.fromtimestamp(t, UTC):%Y%m%dT%H:%M}-0000" for t in span)
        fields = dict(zip(("queryname", "version", "market_run_id"), report, strict=True))
        fields |= {
            "resultformat": 6,
            "node": query.area,
            "startdatetime": first,
            "enddatetime": last,
        }
        answer = query.fetcher.get(
            query.address("https://oasis.caiso.com/oasisapi/SingleZip"), fields
        )
        for data in answer.members().values() if answer.body.startswith(b"PK") else [answer.body]:
            if data.lstrip().startswith(b"<"):
                _check_caiso(query, data.decode(errors="replace"))
                continue
            for row in _of_area(data, query.area, "node"):
                if row["lmptype"] == "LMP":
                    start, end = (
                        datetime.fromisoformat(row[f"interval{e}timegmt"]).timestamp()
                        for e in ("start", "end")
                    )
                    yield Listed(
                        start, end, float(row.get("mw") or row.get("value") or row["prc"]), "USD"
                    )


def _check_caiso(query: Query, text: str) -> None:
    if not re.search(r"ERR_CODE>\s*1000\b|No data returned", text):
        words = re.search(r"ERR_DESC>([^<]*)", text)
        raise FeedError(
            f"the service says: {query.fetcher.shown(words[1]) if words else 'no prices'}"
        )


def nyiso(query: Query) -> Iterator[Listed]:
    """Its times are local, with the repeated hour twice. In real time they end their interval."""
    months: dict[date, dict[str, bytes]] = {}
    for day in query.days(_EASTERN):
        seen, last = set(), datetime(day.year, day.month, day.day, tzinfo=_EASTERN).timestamp()
        for row in _of_area(_nyiso_day(query, day, months), query.area, "name"):
            month, dom, year, *clock = map(int, re.split(r"[/: ]", row["timestamp"]))
            local = datetime(year, month, dom, tzinfo=_EASTERN) + timedelta(
                hours=clock[0], minutes=clock[1], seconds=sum(clock[2:])
            )
            again = local in seen or local.timestamp() < last
            moment = local.replace(fold=again).timestamp()
            span = (max(last, moment - 900), moment) if query.real_time else (moment, moment + HOUR)
            yield Listed(*span, float(row["lbmpmwhr"]), "USD")
            seen.add(local)
            last = moment


def _nyiso_day(query: Query, day: date, months: dict[date, dict[str, bytes]]) -> bytes:
    """From the newer postings, the older daily files, or their monthly archives."""
    market, folder = (
        ("realtime", "RT_LBMP_ZONE") if query.real_time else ("damlbmp", "DAM_LBMP_ZONE")
    )
    older, name = (
        f"{query.address(_NYISO, endpoint=False)}/{market}",
        f"{day:%Y%m%d}{market}_zone.csv",
    )
    posted = (
        f"{query.url or _NYISO_POSTINGS}/{folder}/CSV/{day:%Y/%m/%d}/{market}_zone-{day:%Y%m%d}.csv"
    )
    if name in months.get(first := day.replace(day=1), {}):
        return months[first][name]
    for url in (f"{older}/{name}", posted) if query.url else (posted, f"{older}/{name}"):
        if (answer := query.fetcher.get(url, expected=(403, 404))).status == 200:
            return answer.body
    if first not in months and day < datetime.now(_EASTERN).date():
        months.clear()
        answer = query.fetcher.get(
            f"{older}/{first:%Y%m%d}{market}_zone_csv.zip", expected=(403, 404)
        )
        if answer.status == 403:
            raise FeedError("the service refuses access (HTTP 403)")
        months[first] = answer.members() if answer.status == 200 else {}
    return months.get(first, {}).get(name, b"")


def pjm_node(area: str) -> str | None:
    return area if area.isdecimal() else {"pjmrto": "1", "pjm": "1"}.get(folded(area))


def pjm(query: Query) -> Iterator[Listed]:
    feed, price, seconds = (
        ("rt_unverified_fivemin_lmps", "total_lmp_rt", 300)
        if query.real_time
        else ("da_hrl_lmps", "total_lmp_da", 3600)
    )
    url = query.address(f"https://api.pjm.com/api/v1/{feed}", endpoint=False)
    node = pjm_node(query.area)
    for span in query.spans(180):
        times = "to".join(f"{datetime.fromtimestamp(t, _EASTERN):%m/%d/%Y %H:%M}" for t in span)
        fields = {"datetime_beginning_ept": times, "pnode_id": node, "rowCount": _PJM_ROWS}
        fields |= {} if query.real_time else {"row_is_current": "TRUE"}
        row = 1
        while True:
            page = query.fetcher.get(
                url, fields | {"startRow": row}, token_header="Ocp-Apim-Subscription-Key"
            ).json()
            for item in page["items"]:
                current = str(item.get("row_is_current", True)).lower() == "true"
                if current and str(item.get("pnode_id", node)) == node and item[price] is not None:
                    start = (
                        datetime.fromisoformat(item["datetime_beginning_utc"])
                        .replace(tzinfo=UTC)
                        .timestamp()
                    )
                    yield Listed(start, start + seconds, float(item[price]), "USD")
            row += len(page["items"])
            if not page["items"] or row > min(page.get("totalRows", 0), 100 * _PJM_ROWS):
                break
