"""Each shape, through its example: a first hour at 40, 60, 80 and 100, then one at -20."""

from datetime import datetime, timedelta, timezone

import pytest

from tests.support.telemetry import TEN, Bench, example

QUARTERS = [(TEN + 900 * i, price) for i, price in enumerate([40, 60, 80, 100, -20, -20, -20, -20])]


def local(moment, hours=2):
    return datetime.fromtimestamp(moment, timezone(timedelta(hours=hours))).isoformat()


def spans(factor, key="value"):
    return [{"start": local(t), "end": local(t + 900), key: p * factor} for t, p in QUARTERS]


def nordpool(unit, factor, cents=False):
    raw = spans(factor)
    head = {"unit": unit, "price_in_cents": cents, "today": [9.9], "tomorrow_valid": False}
    return head | {"raw_today": raw[:4], "raw_tomorrow": raw[4:]}


def tibber(homes=None):
    entries = [{"startsAt": local(t), "total": p / 1000, "energy": 0.001} for t, p in QUARTERS]
    home = {"currentSubscription": {"priceInfo": {"today": entries, "tomorrow": []}}}
    return {"data": {"viewer": {"homes": [home] * homes} if homes else {"home": home}}}


def awattar():
    entries = [
        {"start_timestamp": t * 1000, "end_timestamp": (t + 900) * 1000, "marketprice": p}
        for t, p in QUARTERS
    ]
    return {"object": "list", "data": entries}


def energi(time="TimeUTC", price="DayAheadPrice"):
    records = [
        {time: local(t, 0)[:19], "PriceArea": area, f"{price}DKK": p + more, f"{price}EUR": 1.0}
        for t, p in reversed(QUARTERS)
        for area, more in (("DK1", 0), ("DK2", 500))
    ]
    return {"total": len(records), "records": records}


def fed(shape, message, **changes):
    tables = example(f"prices-{shape}")
    source = {k: v for k, v in (tables["source"][0] | changes).items() if v is not None}
    bench = Bench(**tables | {"source": [source]})
    bench.publish(source["topic"], message, retained=True)
    return bench


@pytest.mark.parametrize(
    ("shape", "message", "changes"),
    [
        ("nordpool", nordpool("kWh", 0.001), {}),
        ("nordpool", nordpool("kWh", 0.1, cents=True), {}),
        ("nordpool", nordpool("MWh", 1), {}),
        ("nordpool", {"FI": spans(1, "price")}, {"format": None, "path": "FI", "unit": "EUR/MWh"}),
        ("tibber", tibber(), {}),
        ("tibber", tibber(homes=1), {}),
        ("tibber", tibber(homes=2), {"path": "data.viewer.homes[0]"}),
        ("awattar", awattar(), {}),
        ("energi-data-service", energi(), {}),
        ("energi-data-service", energi("HourUTC", "SpotPrice"), {}),
        ("evcc", spans(0.001), {}),
        ("evcc", spans(0.001, "price"), {}),
        ("evcc", [[t, t + 900, p / 1000] for t, p in QUARTERS], {}),
    ],
)
def test_a_shape_gives_each_slot_its_price(shape, message, changes):
    bench, prices = fed(shape, message, **changes), []
    for _ in range(3):
        prices.append(bench.snapshot.price_per_mwh)
        bench.wait(3600)
    assert (prices, bench.refusals) == ([70, -20, None], {})


def test_field_picks_another_of_the_prices():
    assert fed("tibber", tibber(), field="energy").snapshot.price_per_mwh == 1


def test_evccs_price_for_now_stands_in_for_its_forecast():
    bench = Bench(**example("prices-evcc"))
    bench.publish("evcc/site/tariffGrid", "0.25")
    assert bench.snapshot.price_per_mwh == 250


def test_a_null_price_is_a_hole():
    message = nordpool("MWh", 1)
    message["raw_today"][1]["value"] = None
    bench = fed("nordpool", message)
    assert bench.snapshot.price_per_mwh is None
    assert bench.snapshot.prices.mean(TEN + 1800, TEN + 3600) == 90


@pytest.mark.parametrize(
    ("shape", "message", "changes", "cause"),
    [
        ("energi-data-service", energi(), {"area": None}, "area to 'DK1' or 'DK2'"),
        ("energi-data-service", energi(), {"area": "SE3"}, "area to 'DK1' or 'DK2'"),
        ("tibber", tibber(homes=2), {}, "pick one home"),
        ("tibber", {"errors": ["no token"]}, {}, "no list today in an object with 'errors'"),
        ("nordpool", nordpool(None, 1), {}, "names no unit"),
        ("evcc", "96", {}, "should be a list"),
        ("evcc", [{"start": "2026-10-25T02:00:00", "value": 0.1}], {}, "change of the clocks"),
    ],
)
def test_what_is_unclear_is_refused_and_never_guessed(shape, message, changes, cause):
    bench = fed(shape, message, **changes)
    assert not len(bench.snapshot.prices.starts)
    assert cause in bench.signal("price.price_per_mwh").problem


@pytest.mark.parametrize(
    ("currency", "keys", "price"),
    [("SEK", {}, 1100), ("EUR", {}, None), ("EUR", {"scale": 0.1}, 110)],
)
def test_prices_in_another_currency_are_refused_unless_a_rate_is_given(currency, keys, price):
    source = {"signal": "price.prices", "topic": "p", "format": "nordpool"} | keys
    bench = Bench(site={"currency": currency}, source=[source])
    hour = {"start": bench.time(), "end": bench.time(3600), "value": 1.1}
    bench.publish("p", {"unit": "kWh", "currency": "SEK", "raw_today": [hour]})
    assert bench.snapshot.price_per_mwh == pytest.approx(price)
    assert price or "SEK" in bench.signal("price.price_per_mwh").problem
