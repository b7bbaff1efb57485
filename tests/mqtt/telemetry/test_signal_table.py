"""The grid's presence, a battery's live limits, and each device's age."""

import pytest

from tests.support.telemetry import WHOLE_SITE, Bench


def test_the_grid_is_unknown_until_it_is_reported_and_again_once_stale():
    bench = Bench()
    bench.send("meter", grid_kw=420)
    assert bench.snapshot.grid_present is None
    bench.send("meter", grid_kw=0, grid_present=False)
    assert (bench.snapshot.grid_present, bench.refusals) == (False, {})
    bench.wait(301)
    assert bench.snapshot.grid_present is None


@pytest.mark.parametrize(
    ("payload", "invert", "present"),
    [
        ("ON", False, True),
        ("false", False, False),
        ("1", True, False),
        ("0", True, True),
        ("2", False, None),
        ("maybe", False, None),
    ],
)
def test_a_transfer_switch_is_mapped(payload, invert, present):
    bench = Bench(source=[{"topic": "ats", "signal": "meter.grid_present", "invert": invert}])
    bench.publish("ats", payload)
    assert bench.snapshot.grid_present is present
    assert bool(bench.refusals) == (present is None)


def test_the_grid_is_present_only_if_every_source_says_so():
    bench = Bench(source=[{"topic": topic, "signal": "meter.grid_present"} for topic in "ab"])
    for first, present in (("1", True), ("0", False)):
        bench.publish("a", first)
        bench.publish("b", "1")
        assert bench.snapshot.grid_present is present


def test_a_battery_reports_its_limits_and_is_as_old_as_its_oldest_needed_signal():
    bench = Bench(**WHOLE_SITE)
    bench.send("battery/ups", stored_kwh=120, time=bench.time(-40))
    bench.send("battery/ups", charge_limit_kw=0, discharge_limit_kw=35, time=bench.time(-90))
    bench.send("battery/ups", power_kw=-20)
    bench.wait(5)
    reading = bench.snapshot.batteries["ups"]
    assert (reading.charge_limit_kw, reading.discharge_limit_kw) == (0, 35)
    assert bench.snapshot.ages["battery/ups"] == 45
