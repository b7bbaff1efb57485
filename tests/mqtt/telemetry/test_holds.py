"""Silence that means "unchanged", and silence that does not."""

import pytest

from tests.support.telemetry import WHOLE_SITE, Bench

UPS = "battery/ups"
DAY = 86400


@pytest.fixture
def bench():
    return Bench(**WHOLE_SITE, site={"ambient_c": 10})


def keep_sending(bench, subject, field, seconds):
    for step in range(seconds // 30):
        bench.wait(30)
        bench.send(subject, {field: 20 + step % 7})


@pytest.mark.parametrize("retained", [False, True])
def test_an_idle_battery_is_valid_from_its_first_message(bench, retained):
    bench.send(UPS, stored_kwh=120, power_kw=0.3, discharge_limit_kw=35, retained=retained)
    bench.wait(DAY)
    assert bench.snapshot.batteries["ups"].discharge_limit_kw == 35
    assert bench.snapshot.ages[UPS] == 0
    status = bench.signal("battery.ups.stored_kwh")
    assert (status.fresh, status.problem, status.rhythm) == (True, None, "seems_on_change")


@pytest.mark.parametrize("whole_messages", [False, True])
@pytest.mark.parametrize("step_kwh", [0.01, 2])
def test_a_battery_on_change_is_valid_through_days_of_work_and_rest(
    bench, whole_messages, step_kwh
):
    last, stored_kwh = {}, 100.0
    day = [0] * 400 + [-50] * 100 + [0] * 30 + [25] * 200
    for tick, power_kw in enumerate(day * 3):
        state = {"stored_kwh": round(stored_kwh / step_kwh) * step_kwh, "power_kw": power_kw}
        if changes := dict(state.items() - last.items()):
            bench.send(UPS, state if whole_messages else changes)
        last = state
        assert bench.snapshot.batteries["ups"].power_kw == power_kw, tick
        stored_kwh += power_kw / 120
        bench.wait(30)


def test_a_battery_on_bare_topics_is_one_device():
    sources = [{"topic": f, "signal": f"battery.ups.{f}"} for f in ("stored_kwh", "power_kw")]
    bench = Bench(**WHOLE_SITE, source=sources)
    bench.publish("stored_kwh", "120")
    bench.publish("power_kw", "0")
    bench.wait(DAY)
    assert "ups" in bench.snapshot.batteries


@pytest.mark.parametrize(
    "keys", [{"stale_after_seconds": 600}, {"on_change": False}, {"unit": "kWh"}]
)
def test_a_source_can_rule_the_guess_out(keys):
    source = {"topic": "power", "signal": "battery.ups.power_kw"} | keys
    bench = Bench(**WHOLE_SITE, source=[source])
    for value in ("0", "0.001"):
        bench.wait(60)
        bench.send(UPS, stored_kwh=120 + float(value))
        bench.publish("power", value)
    assert bench.snapshot.batteries
    bench.wait(601)
    assert not bench.snapshot.batteries


def test_a_periodic_battery_that_falls_silent_while_idle_is_stale(bench):
    for _ in range(2):
        bench.wait(30)
        bench.send(UPS, stored_kwh=120, power_kw=0)
    for power_kw in (-20, 0):
        bench.wait(301)
        assert not bench.snapshot.batteries
        bench.send(UPS, stored_kwh=119 + power_kw, power_kw=power_kw)
    bench.wait(301)
    assert not bench.snapshot.batteries


def test_neither_a_second_delivery_nor_a_new_limit_is_a_repeat(bench):
    for wait, limit_kw in ((0, 50), (0.5, 50), (60, 40)):
        bench.wait(wait)
        bench.send(UPS, stored_kwh=120, power_kw=0, charge_limit_kw=limit_kw)
    bench.wait(DAY)
    assert bench.snapshot.batteries


def test_a_working_battery_that_falls_silent_is_stale(bench):
    bench.send(UPS, stored_kwh=120, power_kw=0)
    bench.wait(DAY)
    bench.send(UPS, power_kw=-40)
    bench.wait(60)
    assert bench.snapshot.ages[UPS] == 60
    bench.wait(320)  # enough for 2% of its capacity
    assert not bench.snapshot.batteries


def test_an_idle_battery_stamped_yesterday_is_stale(bench):
    bench.send(UPS, stored_kwh=120, power_kw=0, time=bench.time(-DAY), retained=True)
    assert not bench.snapshot.batteries


def test_a_null_ends_the_hold(bench):
    bench.send(UPS, stored_kwh=120, power_kw=0)
    bench.wait(DAY)
    bench.send(UPS, power_kw=None)
    assert not bench.snapshot.batteries


def test_a_change_that_was_missed_is_taken_from_the_retained_message(bench):
    bench.send(UPS, stored_kwh=120, power_kw=-40)
    bench.wait(120)
    bench.readings.reconnected()
    bench.send(UPS, stored_kwh=119, power_kw=0, retained=True)
    bench.wait(DAY)
    assert bench.snapshot.batteries["ups"].stored_kwh == 119


def test_a_field_holds_for_as_long_as_its_device_sends_others(bench):
    bench.send("crac/a", temperature_c=24, power_kw=40)
    keep_sending(bench, "crac/a", "temperature_c", 7200)
    assert (bench.snapshot.zones["a"].power_kw, bench.snapshot.ages["crac/a"]) == (40, 0)
    bench.wait(301)
    assert not bench.signal("crac.a.power_kw").fresh


def test_a_temperature_is_held_on_a_guess_for_an_hour_at_most(bench):
    bench.send("crac/a", temperature_c=24, power_kw=40)
    keep_sending(bench, "crac/a", "power_kw", 3600)
    assert "a" in bench.snapshot.zones
    keep_sending(bench, "crac/a", "power_kw", 30)
    assert "a" not in bench.snapshot.zones


def test_a_meter_is_never_held_on_a_guess(bench):
    bench.send("meter", grid_kw=400)
    bench.wait(301)
    bench.send("meter", grid_present=True)
    assert bench.snapshot.grid_kw is None


@pytest.mark.parametrize("values", [[24, 24], [24.1, 24.2, 24.3, 24.4, 24.5]])
def test_a_field_that_has_repeated_or_kept_time_is_stale_when_it_stops(bench, values):
    for value in values:
        bench.wait(30)
        bench.send("crac/a", temperature_c=value, power_kw=40)
    keep_sending(bench, "crac/a", "power_kw", 330)
    assert "a" not in bench.snapshot.zones


def test_a_slow_field_beside_a_fast_one_keeps_its_true_age(bench):
    for value in (24.1, 24.2):
        bench.send("crac/a", temperature_c=value)
        keep_sending(bench, "crac/a", "power_kw", 900)
    assert bench.snapshot.ages["crac/a"] == 900


def test_another_device_in_the_room_vouches_for_nothing():
    bench = Bench(**WHOLE_SITE, source=[{"topic": "probe", "signal": "crac.a.temperature_c"}])
    bench.publish("probe", "24")
    keep_sending(bench, "crac/a", "power_kw", 330)
    assert not bench.signal("crac.a.temperature_c").fresh


def test_what_is_stated_to_come_on_change_holds_but_meter_and_room_not_for_ever():
    bench = Bench(**WHOLE_SITE, rhythm=[{"signal": "*", "on_change": True}])
    bench.send("meter", grid_kw=400)
    bench.send("crac/a", temperature_c=24, power_kw=40, ambient_c=10)
    bench.send("solar", power_kw=0, retained=True)
    bench.send("jobs", jobs=[])
    bench.send(UPS, stored_kwh=120, power_kw=-5)
    bench.wait(3600)
    snapshot = bench.snapshot
    assert snapshot.grid_kw and snapshot.zones and set(snapshot.ages.values()) == {0}
    bench.wait(DAY)
    snapshot = bench.snapshot
    assert snapshot.solar and snapshot.batteries and snapshot.jobs is not None
    assert snapshot.grid_kw is None and not snapshot.zones


def test_a_stated_heartbeat_bounds_the_hold():
    table = {"signal": "battery.*", "on_change": True, "every_seconds": 600}
    bench = Bench(**WHOLE_SITE, rhythm=[table])
    bench.send(UPS, stored_kwh=120, power_kw=0)
    bench.wait(1500)
    assert bench.snapshot.batteries and bench.snapshot.ages[UPS] == 0
    bench.wait(1)
    assert not bench.snapshot.batteries
