"""Nothing is broken here. Each case is judged by the plant's true state."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from edgectl.control.assets.jobs.memory import unwatched_jobs
from edgectl.model.decision import Mode
from edgectl.model.prices import PriceCurve
from tests.support.bench_site import CHEAP, DEAR, Bench, battery_site, meter, reading, site
from tests.support.cases import BATTERY, HOUR, MONDAY, ZONE, jobs_of

POLICIES = ["lyapunov", "lookahead"]
QUARTERS = {"demand_charge_per_kw_month": 15, "demand_interval_minutes": 15}


def noisy(kw, seed=0):
    random = np.random.default_rng(seed)
    return meter(lambda true_kw: true_kw + random.normal(0, kw))


def test_a_battery_does_not_charge_into_bursts_of_one_sample():
    bench, over = Bench(battery_site(1000), CHEAP, stored=200), 0
    for bench.load in [500, 500, 500, 900] * 40:
        over += (bench.run(0.5).grid > 1001).sum()
    assert over <= 1
    assert bench.stored > 300
    assert not bench.alarms


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", range(3))
def test_samples_of_a_swinging_load_are_no_peak_to_charge_up_to(policy, seed):
    """The load swings within seconds, so its mean is billed and its extremes are read."""
    control = {"policy": policy, "slot_seconds": 900}
    bench = Bench(battery_site(market=QUARTERS, control=control), CHEAP, load=1000, stored=200)
    random = np.random.default_rng(seed)
    bench.sensors = meter(lambda kw: kw + random.choice([150, 150, -300]))
    swinging_kw = bench.run(60).grid
    bench.sensors = noisy(2)
    quarters_kw = np.concatenate((swinging_kw, bench.run(60).grid)).reshape(-1, 30).mean(axis=1)
    assert quarters_kw.max() < 1020


def test_offices_that_no_it_sensor_sees_are_load_and_no_fault():
    jobs = jobs_of(("a", 30, 200, 1000))
    tables = {"zone": [ZONE | {"it_share": 1.0}], "jobs": {"max_power_kw": 200}}
    bench, offices_kw = Bench(site(1000, **tables), CHEAP, jobs=jobs), 0

    def sensors(snapshot):
        it_kw = 500 + snapshot.jobs.power_kw.sum()
        return meter(lambda kw: kw + offices_kw)(reading("zones", it_power_kw=it_kw)(snapshot))

    bench.sensors = sensors
    bench.run(30)
    offices_kw = 250
    bench.run(1)
    assert bench.run(60).grid.max() + offices_kw < 1005
    assert not bench.alarms


@pytest.mark.parametrize("duty", [[0.7], [1] * 8 + [0.55] * 6, [1] * 40 + [0.05] * 6])
def test_jobs_that_draw_less_than_they_are_given_are_learned_and_stay_held(duty):
    jobs = jobs_of(("urgent", 6, 200, 800), ("easy", 30, 200, 200))
    bench = Bench(site(jobs={"max_power_kw": 400}), DEAR, jobs=jobs)
    bench.cycle.feedback = replace(bench.cycle.feedback, jobs=unwatched_jobs(bench.site))
    shares = cycle(duty)

    def devices(orders):
        share, given = next(shares), orders.get("jobs", {})
        return {"jobs": {job: share * given.get(job, 200) for job in bench.jobs.ids}}

    bench.devices = devices
    for bench.price in range(300, 306):
        bench.run(60)
    assert bench.jobs.ids == ("easy",)
    assert bench.jobs.remaining_kwh[0] == pytest.approx(200)
    assert bench.cycle.feedback.jobs.shares.mean == pytest.approx(np.mean(duty), abs=0.05)
    assert not bench.alarms


@pytest.mark.parametrize("price", [DEAR, CHEAP])
def test_a_humidifier_does_not_move_its_room(price):
    plain, humid = (Bench(site(zone=[ZONE]), price, load=1000) for _ in range(2))

    def sensors(snapshot):
        more_kw = 60 * ((snapshot.time - MONDAY) % 5400 > 3600)
        drawing = reading("zones", power_kw=lambda kw: kw + more_kw)
        return meter(lambda kw: kw + more_kw)(drawing(snapshot))

    humid.sensors = sensors
    assert humid.run(270).room == pytest.approx(plain.run(270).room, abs=0.35)
    assert not humid.alarms


@pytest.mark.parametrize("minutes", [1, 3, 10])
def test_a_battery_that_has_tested_itself_serves_the_next_dear_hour(minutes):
    bench = Bench(battery_site(), CHEAP, stored=1000)
    bench.run(59 - minutes)
    bench.devices = lambda _: {"battery": -400.0}
    bench.run(minutes)
    bench.devices = lambda orders: orders
    bench.run(1)
    bench.price = DEAR
    assert bench.run(60).battery.mean() < -390
    assert not bench.alarms


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("absence", [{"batteries": {}}, {"paused": frozenset(["battery/bess"])}])
def test_an_asset_that_comes_back_in_mid_slot_is_used_at_once(policy, absence):
    bench = Bench(battery_site(control={"policy": policy}), DEAR, stored=1000)
    starts = MONDAY + HOUR * np.arange(24)
    prices = PriceCurve(starts, starts + HOUR, np.where(starts == MONDAY, DEAR, 60.0))
    bench.sensors = lambda snapshot: replace(snapshot, prices=prices, **absence)
    assert not bench.run(10).battery.any()
    bench.sensors = lambda snapshot: replace(snapshot, prices=prices)
    assert bench.run(1).battery[-1] < -300
    assert (len(bench.decisions), bench.setpoints.mode) == (1, Mode.OPTIMISING)
    assert "planned again" in bench.cycle.feedback.tally.corrections[-1]


@pytest.mark.parametrize("leap_kwh", [-60, 60])
def test_a_recalibrated_charge_is_no_fault(leap_kwh):
    bench = Bench(battery_site(), DEAR, stored=800)
    bench.sensors = reading("batteries", stored_kwh=lambda kwh: kwh - max(leap_kwh, 0))
    bench.run(20)
    bench.sensors = reading("batteries", stored_kwh=lambda kwh: kwh + min(leap_kwh, 0))
    assert 200 < bench.run(160).stored.min() < 280
    assert not bench.alarms


def test_a_batterys_losses_are_learned():
    stated = BATTERY | {"charge_efficiency": 1.0, "discharge_efficiency": 1.0}
    bench = Bench(site(battery=[stated], control={"tick_seconds": 120}), stored=200)
    for bench.price in [CHEAP, DEAR] * 4:
        bench.run(180)
    charge = bench.cycle.feedback.batteries["bess"].charge
    assert charge.extra_loss(bench.site.batteries[0]) == pytest.approx(0.05, abs=0.01)
    assert not bench.alarms


def test_a_slow_batterys_gain_and_delay_are_learned():
    bench, orders_kw = Bench(battery_site(), DEAR, stored=1000), [0.0] * 4

    def devices(orders):
        orders_kw.append(orders.get("battery", 0.0))
        return {"battery": 0.85 * orders_kw.pop(0)}

    bench.devices = devices
    bench.run(40)
    response = bench.cycle.feedback.batteries["bess"].response
    assert (response.gain, response.delay_seconds) == pytest.approx((0.85, 120), rel=0.1)
    assert not bench.alarms


def test_readings_that_all_stand_still_are_noticed_in_shadow_mode_and_cleared_when_they_move():
    bench = Bench(battery_site(control={"shadow": True, "tick_seconds": 120}), stored=600)
    bench.devices, bench.sensors = lambda _: {}, noisy(2)
    bench.run(120)
    bench.sensors = lambda snapshot: snapshot
    bench.run(110)
    assert not bench.alarms
    bench.run(40)
    assert bench.alarms == {("sensor_suspect", "meter")}
    bench.sensors = noisy(2)
    bench.run(2)
    assert not bench.setpoints.alarms


def test_a_decision_keeps_each_readings_expected_range():
    bench = Bench(battery_site(), DEAR, stored=1000)
    bench.run(61)
    checks = {(check.subject, check.quantity): check for check in bench.decisions[-1].checks}
    power = checks["battery/bess", "power"]
    assert power.expected_low < power.measured == -400 < power.expected_high < 0
    assert [check for check in checks.values() if check.doubt] == []


def test_a_charge_that_is_corrected_down_once_while_it_is_charged_is_no_fault():
    bench = Bench(battery_site(), CHEAP, stored=200)
    bench.run(3)
    bench.sensors = reading("batteries", stored_kwh=lambda kwh: kwh - 12)
    bench.run(90)
    assert (bench.stored > 400, bench.alarms) == (True, set())
