"""The price services' answers, from loopback servers."""

import json
import time
import tomllib

import pytest

from edgectl.bridges.prices.fetching import FeedError
from edgectl.bridges.prices.provider import Provider
from edgectl.config.root import Config
from edgectl.model.times import DAY, HOUR
from tests.support.backtests import SHARED, at
from tests.support.brokers import wait_until
from tests.support.gateways import PREFIX
from tests.support.price_service import TOKEN, acknowledgement, market_document, time_series, zipped
from tests.support.processes import run_edgectl

NOON = at("2026-03-02T12:00Z")


@pytest.fixture
def fetch(service, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)

    def prices(provider, area, start=NOON, hours=24, more=""):
        config = tomllib.loads(
            f'site.name = "s"\n{more}\n{service.table(tmp_path, provider, area)}'
        )
        found = Provider(Config.model_validate(config)).prices(start, start + hours * HOUR)
        return [((a - start) / HOUR, (b - a) / HOUR, price) for a, b, price, _ in found]

    return prices


def test_entsoe_pages_repeats_and_takes_the_first_auction(service, fetch):
    first = [time_series(NOON, [5], sequence=1), *[time_series(NOON, [9] * 4, 15, 2)] * 99]
    pages = {"0": first, "100": [time_series(NOON + HOUR, [7, None, -1, None], 15)]}
    service.answer = lambda _, query: market_document(*pages[query["offset"]])
    assert fetch("entsoe", "DE-LU") == [
        (0, 1, 5),
        (1, 0.25, 7),
        (1.25, 0.25, 7),
        (1.5, 0.25, -1),
        (1.75, 0.25, -1),
    ]
    path, query, _ = service.requests[0]
    assert (path, query["in_Domain"], query["periodStart"], query["securityToken"]) == (
        "/api",
        "10Y1001A1001A82H",
        "202603021200",
        TOKEN,
    )


@pytest.mark.skipif(not (SHARED / "feeds").is_dir(), reason="needs ENTSO-E's own answers")
@pytest.mark.parametrize(
    "path", sorted((SHARED / "feeds").glob("*.xml")), ids=lambda path: path.stem
)
def test_entsoes_own_answers_have_no_hole_and_no_overlap(service, fetch, path):
    service.answer = lambda *_: path.read_bytes()
    found = fetch("entsoe", "BE", at("2024-10-01T00:00Z"), 240)
    assert [start for start, *_ in found[1:]] == [start + hours for start, hours, _ in found[:-1]]
    assert {hours for _, hours, _ in found} == ({1} if "DE" in path.name else {0.25, 1})


def test_energy_charts(service, fetch):
    times = [NOON, NOON + HOUR, NOON + HOUR + 900, NOON + HOUR + 1800]
    service.answer = lambda *_: json.dumps({"unix_seconds": times, "price": [1, 2, None, 4]})
    assert fetch("energy-charts", "DE-LU") == [(0, 1, 1), (1, 0.25, 2), (1.5, 0.25, 4)]
    with pytest.raises(FeedError, match="in EUR"):
        fetch("energy-charts", "SE4", more='site.currency = "SEK"')


def ercot_answers(published, header, rows):
    documents = [
        {"Document": {"DocID": form, "PublishDate": published, "FriendlyName": f"SPP_{form}"}}
        for form in ("xml", "csv")
    ]
    listing = json.dumps({"ListDocsByRptTypeRes": {"DocumentList": documents}})
    archives = {"csv": zipped("a.csv", "\n".join([header, *rows]))}
    return lambda path, query: listing if "DocList" in path else archives[query["doclookupId"]]


def test_ercot_on_the_night_when_the_clocks_go_back(service, fetch):
    hours = [("01", "N"), ("02", "N"), ("02", "Y"), ("03", "N")]
    rows = [f"11/01/2026,{hour}:00,HB_NORTH, {n},{flag}" for n, (hour, flag) in enumerate(hours)]
    header = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    service.answer = ercot_answers("2026-10-31T12:34:00-05:00", header, rows)
    assert fetch("ercot", "HB_NORTH", at("2026-11-01T05:00Z")) == [(n, 1, n) for n in range(4)]
    with pytest.raises(FeedError, match="HB_NORTH"):
        fetch("ercot", "NORTH", at("2026-11-01T05:00Z"))


def test_ercot_in_real_time(service, fetch):
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,"
    header += "SettlementPointName,SettlementPointType,SettlementPointPrice"
    rows = ["03/02/2026,7,2,LZ_WEST,LZ,30", "03/02/2026,7,2,LZ_WEST,LZEW,31"]
    service.answer = ercot_answers("2026-03-02T06:32:00-06:00", header, rows)
    assert fetch("ercot", "LZ_WEST", more='market.kind = "real-time"') == [(0.25, 0.25, 30)]


def test_caiso_takes_the_whole_price_and_names_an_error(service, fetch):
    span = "2026-03-02T12:00:00-00:00,2026-03-02T13:00:00-00:00,N"
    text = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,NODE,LMP_TYPE,MW\n"
    text += f"{span},LMP,41.5\n{span},MCC,2\n"
    service.answer = lambda *_: zipped("a.csv", text)
    assert fetch("caiso", "N") == [(0, 1, 41.5)]
    assert service.requests[0][1]["startdatetime"] == "20260302T12:00-0000"
    service.answer = lambda *_: zipped(
        "a.xml", "<m:ERR_CODE>1001</m:ERR_CODE><m:ERR_DESC>Invalid</m:ERR_DESC>"
    )
    with pytest.raises(FeedError, match="says: Invalid"):
        fetch("caiso", "N")


@pytest.mark.parametrize(
    "path",
    [
        "/public/csv/damlbmp/20251102damlbmp_zone.csv",
        "/DAM_LBMP_ZONE/CSV/2025/11/02/damlbmp_zone-20251102.csv",
        "/public/csv/damlbmp/20251101damlbmp_zone_csv.zip",
    ],
)
def test_nyiso_wherever_it_keeps_the_day(service, fetch, path):
    rows = [
        f"11/02/2025 0{hour}:00,{name},{n}"
        for n, hour in enumerate((0, 1, 1, 2))
        for name in ("WEST", "N.Y.C.")
    ]
    text = "\n".join(["Time Stamp,Name,LBMP ($/MWHr)", *rows])
    body = zipped("20251102damlbmp_zone.csv", text) if path.endswith("zip") else text
    service.answer = lambda asked, _: body if asked == path else (404, "")
    assert fetch("nyiso", "N.Y.C.", at("2025-11-02T04:00Z"), 48) == [(n, 1, n) for n in range(4)]


def test_pjm_pages_and_sends_its_key_in_a_header(service, fetch):
    items = [
        {"datetime_beginning_utc": f"2026-03-02T{12 + n}:00:00", "total_lmp_da": n}
        for n in range(3)
    ]
    service.answer = lambda _, q: json.dumps(
        {"totalRows": 3, "items": items[int(q["startRow"]) - 1 :][:2]}
    )
    assert fetch("pjm", "51288") == [(n, 1, n) for n in range(3)]
    _, query, headers = service.requests[1]
    assert (query["datetime_beginning_ept"], headers["Ocp-Apim-Subscription-Key"]) == (
        "03/02/2026 07:00to03/03/2026 07:00",
        TOKEN,
    )


@pytest.mark.parametrize(
    ("provider", "answer"),
    [
        ("entsoe", (400, acknowledgement("No matching data found for Data item"))),
        ("energy-charts", (404, "no content available")),
        ("ercot", '{"ListDocsByRptTypeRes": {"DocumentList": []}}'),
        ("caiso", zipped("a.xml", "<m:ERR_CODE>1000</m:ERR_CODE>")),
        ("nyiso", (404, "")),
        ("pjm", '{"items": [], "totalRows": 0}'),
    ],
    ids=lambda each: each if isinstance(each, str) and each.isalpha() else "",
)
def test_nothing_yet_is_no_error_and_rubbish_is_one(service, fetch, provider, answer):
    area = "1" if provider == "pjm" else "FR"
    service.answer = lambda *_: answer
    assert fetch(provider, area) == []
    for rubbish in (
        "<html>\nmaintenance</html>",
        '{"a":\n1}',
        (500, ""),
        (400, acknowledgement(f"bad {TOKEN}")),
    ):
        service.answer = lambda *_, rubbish=rubbish: rubbish
        with pytest.raises(FeedError) as caught:
            fetch(provider, area)
        assert TOKEN not in str(caught.value)


def test_the_bridge_backs_off_awaits_tomorrow_and_keeps_its_last_answer(field, service, listen):
    hour, topic = time.time() // HOUR * HOUR, f"{PREFIX}telemetry/price"
    field.configure(service.table(field.folder) + "poll_seconds = 0.2")
    service.answer = lambda *_: (429, f"slow down, {TOKEN}")
    bridge = field.start("prices")
    field.problem("HTTP 429")
    assert len(service.requests) == 1
    for count in (3, 30):
        service.answer = lambda *_, count=count: market_document(time_series(hour, range(count)))
        field.wire.wait_for(topic, lambda message, count=count: len(message["prices"]) == count)
    assert bridge.stop() == 0
    assert TOKEN not in bridge.output

    service.answer = lambda *_: (503, "")
    field.broker.restart()
    wait_until(field.wire.subscribed.is_set)
    field.start("prices")
    assert len(listen(field.broker.port).wait_for(topic)["prices"]) == 30


def test_a_past_range_is_saved_as_a_backtest_reads_it(field, service):
    field.configure(service.table(field.folder))
    service.answer = lambda *_: market_document(time_series(NOON - DAY, [10, 30] * 48))
    out, days = field.folder / "prices.csv", ("--start", "2026-03-02", "--end", "2026-03-03")
    assert run_edgectl("prices", "--config", field.config, *days, "--out", out).returncode == 0
    found = json.loads(run_edgectl("inspect", out, "--json").stdout)
    assert (found["start"], found["end"], found["mean"], found["currency"]) == (
        "2026-03-02T00:00:00Z",
        "2026-03-04T00:00:00Z",
        20,
        "EUR",
    )
    assert "new file" in run_edgectl("prices", "--config", field.config, *days, "--out", out).stderr
