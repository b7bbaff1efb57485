import json

import pytest
from structlog.testing import capture_logs

from edgectl.model.snapshot import BatteryReading, SolarReading, ZoneReading
from tests.support.telemetry import WHOLE_SITE, Bench


@pytest.fixture
def bench():
    return Bench(**WHOLE_SITE)


def test_every_topic_reaches_the_snapshot(bench):
    bench.send("meter", grid_kw=420, firmware={"unknown": ["fields"]})
    bench.send("price", price_per_mwh=55.5)
    bench.send("solar", power_kw=80, available_kw=95)
    bench.send("crac/a", temperature_c=23.5, power_kw=40, ambient_c=12, it_power_kw=150)
    bench.send("battery/ups", stored_kwh=120, power_kw=-20)
    bench.send("jobs", jobs=[])
    snapshot = bench.snapshot
    assert (snapshot.grid_kw, snapshot.price_per_mwh, len(snapshot.jobs)) == (420, 55.5, 0)
    assert snapshot.solar == SolarReading(80, 95)
    assert snapshot.zones == {"a": ZoneReading(23.5, 40, 12, 150)}
    assert snapshot.batteries == {"ups": BatteryReading(120, -20)}
    assert bench.readings.counts()["accepted"] == 6
    assert not bench.refusals


def test_a_start_with_nothing_names_what_is_missing_and_counts_nothing_as_zero(bench):
    snapshot = bench.snapshot
    assert snapshot.grid_kw is snapshot.price_per_mwh is snapshot.solar is snapshot.jobs is None
    assert not snapshot.zones and not snapshot.batteries
    solar = bench.signal("solar.power_kw")
    assert (solar.value, solar.fresh, solar.required) == (None, False, True)
    assert "nothing has arrived on edgectl/hall1/telemetry/solar" in solar.problem


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ("unavailable", "no_value"),
        ("null", "no_value"),
        ("", "no_value"),
        ('{"grid_kw": null}', "no_value"),
        ("NaN", "mistyped"),
        ("1e999", "mistyped"),
        ("420", "mistyped"),
        ("[420]", "mistyped"),
        ('{"grid_kw": NaN}', "not_finite"),
        ('{"grid_kw": -Infinity}', "not_finite"),
        ('{"grid_kw": 1e999}', "not_finite"),
        ('{"grid_kw": "420"}', "mistyped"),
        ('{"grid_kw": "unavailable"}', "mistyped"),
        ('{"grid_kw": true}', "mistyped"),
        ('{"grid_kw": 420000}', "implausible"),
        ('{"grid_kw": 1, "time": "yesterday"}', "mistyped"),
        ('{"grid_kw": 1, "time": "2026-06-15T10:00:00"}', "mistyped"),
        ('{"grid_kw": 1, "time": "2026-06-15T11:00:00Z"}', "future"),
        ('{"power_kw": 420}', "malformed"),
        ('{"grid_kw": 42', "malformed"),
        (b"\xff\xfe\x00", "malformed"),
        ('{"grid_kw": 1, "x": ' + '{"x":' * 40 + "1" + "}" * 41, "too_deep"),
        pytest.param("[" * 100_000, "too_deep", id="brackets"),
        pytest.param('{"grid_kw": 1, "x": "' + "x" * 2**20 + '"}', "too_large", id="bytes"),
        pytest.param('{"grid_kw": 1, "x": [' + "0," * 200_000 + "0]}", "too_large", id="values"),
    ],
)
def test_a_bad_reading_is_counted_and_is_neither_zero_nor_fresh(bench, payload, reason):
    bench.send("meter", grid_kw=400)
    bench.wait(299)
    bench.send("meter", payload)
    assert bench.refusals == {reason: 1}
    assert bench.snapshot.grid_kw == 400
    bench.wait(2)
    assert bench.snapshot.grid_kw is None
    assert bench.signal("meter.grid_kw").problem.startswith("refused")
    bench.send("meter", grid_kw=410)
    assert bench.snapshot.grid_kw == 410
    assert bench.signal("meter.grid_kw").problem is None


def test_brackets_in_text_and_a_byte_order_mark_do_no_harm(bench):
    document = {"note": '\\"' + "[{" * 100 + "\\", "grid_kw": 7}
    bench.send("meter", json.dumps(document).encode("utf-8-sig"))
    assert bench.snapshot.grid_kw == 7


def test_refusals_are_all_counted_but_seldom_logged(bench):
    with capture_logs() as lines:
        for number in range(2000):
            bench.send("meter", "rubbish")
            bench.send(f"crac/{number}", temperature_c=20)
            bench.wait(0.1)
        assert bench.refusals == {"malformed": 2000, "unknown_topic": 2000}
    assert 2 <= len(lines) <= 40


def test_a_bad_field_does_not_discard_a_hot_room(bench):
    bench.send("crac/a", temperature_c=24, power_kw=40, ambient_c=12)
    bench.send("crac/a", temperature_c=75, power_kw="fault", ambient_c=9999)
    assert bench.snapshot.zones["a"] == ZoneReading(75, 40, 12)


def test_fields_may_come_apart_and_an_incomplete_asset_is_absent(bench):
    bench.send("crac/a", temperature_c=24, ambient_c=12)
    bench.send("battery/ups", stored_kwh=10)
    assert not bench.snapshot.zones and not bench.snapshot.batteries
    bench.send("crac/a", power_kw=40)
    assert bench.snapshot.zones["a"] == ZoneReading(24, 40, 12)


def test_ambient_comes_from_the_zone_then_another_zone_then_the_site():
    bench = Bench(**WHOLE_SITE, site={"ambient_c": 15.0})
    bench.send("crac/a", temperature_c=24, power_kw=40)
    assert bench.snapshot.zones["a"].ambient_c == 15
    bench.send("crac/b", temperature_c=24, power_kw=10, ambient_c=0)
    assert bench.snapshot.zones["a"].ambient_c == 0
    bench.send("crac/a", ambient_c=3)
    assert [room.ambient_c for room in bench.snapshot.zones.values()] == [3, 0]


def test_with_no_ambient_at_all_the_cure_is_named(bench):
    bench.send("crac/a", temperature_c=24, power_kw=40)
    status = bench.signal("crac.a.ambient_c")
    assert not bench.snapshot.zones
    assert status.required and "[site] ambient_c" in status.problem


@pytest.mark.parametrize(
    ("subject", "fields"),
    [
        ("crac/a", {"power_kw": 40_000}),
        ("crac/a", {"power_kw": -40}),
        ("crac/a", {"temperature_c": -127}),
        ("crac/a", {"temperature_c": 3276.7}),
        ("solar", {"power_kw": 18_250}),
        ("solar", {"power_kw": -300}),
        ("battery/ups", {"stored_kwh": 120_000}),
        ("battery/ups", {"power_kw": -20_000}),
        ("price", {"price_per_mwh": 1e9}),
    ],
)
def test_an_assets_size_bounds_its_readings(bench, subject, fields):
    bench.send(subject, **fields)
    assert bench.refusals == {"implausible": 1}


def test_a_little_noise_past_a_limit_is_trimmed_and_not_refused(bench):
    bench.send("solar", power_kw=-0.02, available_kw=-0.5)
    bench.send("battery/ups", stored_kwh=201, power_kw=51)
    assert bench.snapshot.solar == SolarReading(0, 0)
    assert bench.snapshot.batteries["ups"] == BatteryReading(200, 51)


def test_export_from_a_site_that_makes_nothing_hints_at_the_sign():
    bench = Bench()
    bench.send("meter", grid_kw=-420)
    assert bench.snapshot.grid_kw is None
    assert "impossible" in (problem := bench.signal("meter.grid_kw").problem)
    assert "invert = true" in problem


def test_export_is_believed_only_while_the_sun_could_explain_it(bench):
    bench.send("meter", grid_kw=-420)
    bench.send("solar", power_kw=480)
    assert bench.snapshot.grid_kw == -420
    bench.send("solar", power_kw=0)
    assert bench.snapshot.grid_kw is None
    assert "invert = true" in bench.signal("meter.grid_kw").problem
