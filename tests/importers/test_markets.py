from datetime import UTC

import pytest

from edgectl.importers.spelling import Spelling
from edgectl.importers.traces import read_trace
from edgectl.model.times import rfc3339
from edgectl.system.errors import InputError
from tests.support.backtests import SHARED, bare_site, saved

SMARD = """\ufeffDatum von;Datum bis;Belgien [€/MWh];Österreich [€/MWh] Originalauflösungen
29.10.2023 01:00;29.10.2023 02:00;-;1,5
29.10.2023 02:00;29.10.2023 03:00;-;-2,5
29.10.2023 02:00;29.10.2023 03:00;-;1.003,25
29.10.2023 03:00;29.10.2023 04:00;-;0
29.10.2023 04:00;29.10.2023 05:00;-;-
"""
SMARD_IN_ENGLISH = """Start date;End date;Belgium [€/MWh] Original resolutions
Jan 2, 2024 11:00 PM;Jan 3, 2024 12:00 AM;1.5
Jan 3, 2024 12:00 AM;Jan 3, 2024 1:00 AM;2.5
"""
ENTSOE = """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"
"26.03.2023 01:00 - 26.03.2023 02:00","1.5","EUR"
"26.03.2023 02:00 - 26.03.2023 03:00","",""
"26.03.2023 03:00 - 26.03.2023 04:00","2.5","EUR"
"""
ENTSOE_BY_ROW = """MTU (UTC),Area,Day-ahead Price (EUR/MWh)
01/02/2025 00:00:00 - 01/02/2025 01:00:00,BZN|FR,1.5
01/02/2025 01:00:00 - 01/02/2025 02:00:00,BZN|FR,2.5
"""
NYISO = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)\n" + "".join(
    f"11/06/2022 0{hour}:00,{name},1,{price},9\n"
    for n, hour in enumerate((0, 1, 1, 2))
    for name, price in (("N.Y.C.", n), ("WEST", 50))
)
ERCOT = "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price\n"
ERCOT_AUTUMN = ERCOT + "".join(
    f"11/0{day}/2022,{ending}:00,{flag},HB_NORTH,{price}\n"
    for day, ending, flag, price in (
        (5, "24", "N", 1),
        (6, "01", "N", 2),
        (6, "02", "Y", 4),
        (6, "02", "N", 3),
        (6, "03", "N", 5),
    )
)
ERCOT_SPRING = ERCOT + "03/13/2022,02:00,N,HB_NORTH,1\n03/13/2022,04:00,N,HB_NORTH,2\n"
ERCOT_QUARTERS = (
    "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag\n"
    + "".join(f"01/02/2024,1,{n},HB_WEST,{n},N\n" for n in (1, 2, 3, 4))
)
AEMO = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n" + "".join(
    f"SA1,2024/01/01 {n // 12:02}:{n % 12 * 5:02}:00,900,{n},TRADE\n" for n in range(1, 25)
)


def read(path, area=None):
    return read_trace(bare_site("Asia/Tokyo"), None, path, area).trace


@pytest.mark.parametrize(
    ("text", "area", "first", "prices"),
    [
        pytest.param(SMARD, "osterreich", "2023-10-28T23", [1.5, -2.5, 1003.25, 0], id="smard"),
        pytest.param(SMARD_IN_ENGLISH, None, "2024-01-02T22", [1.5, 2.5], id="smard-english"),
        pytest.param(ENTSOE, "FR", "2023-03-26T00", [1.5, 2.5], id="entsoe"),
        pytest.param(ENTSOE_BY_ROW, None, "2025-02-01T00", [1.5, 2.5], id="entsoe-rows"),
        pytest.param(NYISO, "nyc", "2022-11-06T04", [0, 1, 2, 3], id="nyiso"),
        pytest.param(ERCOT_AUTUMN, None, "2022-11-06T04", [1, 2, 3, 4, 5], id="ercot-autumn"),
        pytest.param(ERCOT_SPRING, "north", "2022-03-13T07", [1, 2], id="ercot-spring"),
        pytest.param(ERCOT_QUARTERS, None, "2024-01-02T06", [2.5], id="ercot-quarters"),
        pytest.param(AEMO, None, "2023-12-31T14", [6.5, 18.5], id="aemo"),
    ],
)
def test_each_layout(tmp_path, text, area, first, prices):
    trace = read(saved(tmp_path, text), area)
    assert rfc3339(trace.starts[0]) == f"{first}:00:00Z"
    assert trace.price_per_mwh.tolist() == prices


@pytest.mark.parametrize(
    ("text", "area", "message"),
    [
        pytest.param(NYISO, None, "2 areas. Choose one with --area: N.Y.C., WEST", id="unchosen"),
        pytest.param(ENTSOE, "DE", 'no area "DE". Choose one with --area: FR', id="absent"),
        pytest.param(SMARD, "Belgien", "has no values", id="empty"),
        pytest.param(SMARD.replace("-2,5", "-"), "reich", "row 3: .* --fill-gaps 1", id="gap"),
        pytest.param(ERCOT_SPRING.replace("04:00", "25:00"), None, "row 3: Hour", id="hour"),
    ],
)
def test_what_stops_an_export(tmp_path, text, area, message):
    with pytest.raises(InputError, match=message):
        read(saved(tmp_path, text), area)


def test_a_zone_given_for_other_files_does_not_move_an_export(tmp_path):
    trace = read_trace(bare_site(), None, saved(tmp_path, AEMO), None, Spelling(UTC)).trace
    assert rfc3339(trace.starts[0]) == "2023-12-31T14:00:00Z"


def test_another_currency_is_pointed_out(tmp_path):
    notes = read(saved(tmp_path, AEMO)).notes
    assert any("in AUD, but site.currency is USD" in note for note in notes)


@pytest.mark.skipif(not (SHARED / "exports").is_dir(), reason="needs the markets' own exports")
@pytest.mark.parametrize(
    ("market", "area", "first", "hours"),
    [
        ("smard", "Deutschland", "2024-10-20T22", 337),
        ("entsoe", None, "2024-03-27T23", 167),
        ("nyiso", "CAPITL", "2017-11-05T04", 25),
        ("ercot", "HB_NORTH", "2014-11-01T05", 97),
        ("aemo", None, "2024-04-03T14", 144),
    ],
)
def test_whole_exports(market, area, first, hours):
    trace = read(next((SHARED / "exports").glob(f"{market}*.csv")), area)
    assert (rfc3339(trace.starts[0]), len(trace.starts)) == (f"{first}:00:00Z", hours)
