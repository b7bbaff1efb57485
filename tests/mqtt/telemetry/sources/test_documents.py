from datetime import datetime

import pytest

from tests.support.telemetry import TEN, WHOLE_SITE, Bench, job

METER = "meter.grid_kw"


def mapped(signal=METER, start=TEN, **keys):
    site = {"timezone": "Europe/Berlin"}
    return Bench(start, **WHOLE_SITE, site=site, source=[{"topic": "t", "signal": signal} | keys])


@pytest.mark.parametrize(
    ("signal", "keys", "payload", "value"),
    [
        (METER, {"unit": "kW"}, "420", 420),
        (METER, {"unit": "W"}, "420000", 420),
        (METER, {"unit": "MW"}, "0.42", 420),
        (METER, {}, " +420.0\r\n", 420),
        (METER, {}, "0420", 420),
        (METER, {}, '"420"', 420),
        (METER, {"path": "a[1].b"}, {"a": [0, {"b": "4.2e2"}]}, 420),
        (METER, {"invert": True, "unit": "W"}, "-420000", 420),
        ("crac.a.temperature_c", {"unit": "°F"}, "77", 25),
        ("crac.a.temperature_c", {"unit": "F", "scale": 0.1}, "770", 25),
        ("crac.a.temperature_c", {"unit": "K"}, "298.15", 25),
        ("battery.ups.stored_kwh", {"unit": "Wh"}, "120000", 120),
        ("battery.ups.stored_kwh", {"unit": "%"}, "60", 120),
        ("price.price_per_mwh", {"unit": "per kWh"}, "0.214", 214),
        ("price.price_per_mwh", {"unit": "EUR/kWh"}, "-0.012", -12),
        ("price.price_per_mwh", {"unit": "cents per kWh"}, "21.4", 214),
        ("price.price_per_mwh", {"unit": "øre/kWh"}, "21.4", 214),
        ("price.price_per_mwh", {"unit": "$/MWh"}, "214", 214),
    ],
)
def test_unit_sign_and_spelling_are_converted_on_the_way_in(signal, keys, payload, value):
    bench = mapped(signal, **keys)
    bench.publish("t", payload)
    assert bench.signal(signal).fresh
    assert bench.signal(signal).value == pytest.approx(value)


@pytest.mark.parametrize(("payload", "hint"), [("420000", "check its unit"), ("-4200", "invert")])
def test_a_wrong_unit_or_sign_is_refused_with_its_cure(payload, hint):
    bench = mapped(unit="kW")
    bench.publish("t", payload)
    assert (bench.snapshot.grid_kw, bench.refusals) == (None, {"implausible": 1})
    assert hint in bench.signal(METER).problem


@pytest.mark.parametrize("path", [None, "value"])
@pytest.mark.parametrize(
    "word",
    ["unavailable", "unknown", "null", "", "NaN", "nan", "1e999", "true", "4,2", "1_0", "[]"],
)
def test_no_word_for_nothing_counts_as_zero_or_as_fresh(word, path):
    bench = mapped(**({"path": path} if path else {}))
    for payload in (word, f'{{"value": {word}}}', f'{{"value": "{word}"}}'):
        bench.publish("t", payload)
    assert bench.snapshot.grid_kw is None
    assert sum(bench.refusals.values()) == 3
    bench.publish("t", {"value": 5} if path else "5")
    assert bench.snapshot.grid_kw == 5


def test_a_message_about_something_else_is_no_fault_but_explains_an_absence():
    bench = mapped(path="ENERGY.power")
    bench.publish("t", {"Time": "", "ENERGY": {"Power": 5}})
    assert not bench.refusals
    assert "path ENERGY.power is not in an object with 'Time'" in bench.signal(METER).problem


def test_the_sum_of_no_values_is_not_zero():
    bench = mapped(path="sum(phases[].power)")
    bench.publish("t", {"phases": [{"power": None}]})
    assert bench.snapshot.grid_kw is None


@pytest.mark.parametrize(
    "stamp",
    [
        TEN - 40,
        (TEN - 40) * 1e3,
        int(TEN - 40) * 10**9,
        str(int(TEN - 40)),
        "2026-06-15T09:59:20Z",
        "2026-06-15T11:59:20",
        "2026-06-15 05:59:20.000-04:00",
    ],
)
def test_a_devices_own_time_dates_its_reading(stamp):
    bench = mapped(path="p", time_path="at")
    bench.publish("t", {"p": 5, "at": stamp}, retained=True)
    assert bench.signal(METER).age_seconds == pytest.approx(40)


@pytest.mark.parametrize("offset", ["+02:00", "+01:00"])
def test_a_local_time_in_the_repeated_hour_is_the_one_closer_to_now(offset):
    start = datetime.fromisoformat(f"2026-10-25T02:30:05{offset}").timestamp()
    bench = mapped(start=start, path="p", time_path="at")
    bench.publish("t", {"p": 5, "at": "2026-10-25T02:30:00"})
    assert bench.signal(METER).age_seconds == 5


def test_a_sum_needs_every_part_each_by_its_own_freshness():
    feeder = {"signal": METER, "topic": "a"}
    slow = feeder | {"topic": "b", "invert": True, "stale_after_seconds": 900}
    bench = Bench(source=[feeder, slow])
    bench.publish("b", "100")
    assert bench.snapshot.grid_kw is None
    bench.wait(800)
    bench.publish("a", "500")
    assert bench.snapshot.grid_kw == 400
    bench.publish("a", "50")
    assert "impossible" in bench.signal(METER).problem
    bench.wait(200)
    bench.publish("a", "500")
    assert bench.snapshot.grid_kw is None


def test_of_several_sensors_in_a_room_the_warmest_counts():
    sensors = [{"signal": "crac.a.temperature_c", "topic": topic} for topic in "xy"]
    bench = Bench(**WHOLE_SITE, source=sensors)
    bench.publish("x", "22")
    bench.publish("y", "27")
    assert bench.signal("crac.a.temperature_c").value == 27


@pytest.mark.parametrize(
    ("field", "values"),
    [("ambient_c", [40, 40]), ("it_power_kw", [30, 10]), ("power_kw", [30, 10])],
)
def test_one_reading_serves_several_zones_and_no_power_counts_twice(field, values):
    bench = mapped(f"crac.*.{field}")
    bench.publish("t", "40")
    assert [bench.signal(f"crac.{zone}.{field}").value for zone in "ab"] == pytest.approx(values)


def test_a_source_replaces_only_its_own_native_field():
    bench = mapped("crac.a.temperature_c")
    bench.publish("t", "26")
    bench.send("crac/a", temperature_c=20, power_kw=40, ambient_c=10)
    room = bench.snapshot.zones["a"]
    assert (room.temperature_c, room.power_kw) == (26, 40)


def test_a_reversed_meter_on_the_native_topic_is_right_once_marked_inverted():
    bench = mapped(topic="edgectl/hall1/telemetry/meter", path="grid_kw", invert=True)
    bench.send("meter", grid_kw=-4200)
    assert (bench.snapshot.grid_kw, bench.refusals) == (4200, {})
    assert bench.readings.subscriptions == ["edgectl/hall1/telemetry/#"]


def test_jobs_are_reshaped_by_the_path():
    fields = "deadline: deadline, max_power_kw: max_power_kw, power_kw: power_kw"
    bench = mapped("jobs.jobs", path=f"queue[].{{id: name, remaining_kwh: left, {fields}}}")
    bench.publish("t", {"queue": [job(None, name="render", left=9)]})
    assert (bench.snapshot.jobs.ids, bench.snapshot.jobs.remaining_kwh[0]) == (("render",), 9)


def test_a_wildcard_that_matches_two_devices_is_refused():
    bench = mapped(topic="meters/+/power")
    for device in "aba":
        bench.publish(f"meters/{device}/power", "5")
    assert (bench.snapshot.grid_kw, bench.refusals) == (None, {"ambiguous": 1})
