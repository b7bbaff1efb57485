"""Sensors that lie and devices that disobey, judged by the plant's true state."""

from dataclasses import replace

import numpy as np
import pytest

from edgectl.control.accounting.saving import balance_cost
from edgectl.control.tariff.demand import paid_peaks_kw
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.decision import Mode
from edgectl.model.snapshot import Event
from tests.support.bench_site import CHEAP, DEAR, Bench, battery_site, meter, reading, site
from tests.support.cases import BATTERY, MONDAY, ZONE, jobs_of

BESS = "battery/bess"


def flickering(value, by=0.03):
    random = np.random.default_rng(0)
    return lambda _: value + random.normal(0, by)


def sampled(seconds, kind, asset, sensors=lambda snapshot: snapshot):
    """One kind of reading is taken this seldom, and says how old it is."""
    taken = {}

    def seldom(snapshot):
        age = (snapshot.time - MONDAY) % seconds
        value = taken.setdefault(snapshot.time - age, getattr(sensors(snapshot), kind))
        return replace(snapshot, **{kind: value}, ages={asset: age})

    return seldom


@pytest.mark.parametrize("price", [DEAR, CHEAP])
@pytest.mark.parametrize("after_minutes", [0, 50])
@pytest.mark.parametrize("lie", ["frozen", "flickering", "zero", "low", "high"])
def test_a_room_whose_sensor_lies_stays_in_its_band_and_is_alarmed(lie, after_minutes, price):
    bench = Bench(site(zone=[ZONE]), price, load=1000)
    bench.run(after_minutes)
    told = {
        "frozen": bench.room,
        "flickering": flickering(bench.room),
        "zero": 0.0,
        "low": lambda c: c - 3,
        "high": lambda c: c + 3,
    }
    bench.sensors = reading("zones", temperature_c=told[lie])
    room = bench.run(360).room
    assert 19.7 < room.min() <= room.max() < 24.3
    assert ("sensor_suspect", "crac/hall") in bench.alarms


@pytest.mark.parametrize("lie", [22.0, lambda c: c - 3])
def test_a_sensor_that_is_read_far_less_often_than_the_tick_is_found_out_too(lie):
    bench = Bench(site(zone=[ZONE], control={"tick_seconds": 10}), DEAR, load=1000)
    bench.run(4)
    bench.sensors = sampled(120, "zones", "crac/hall", reading("zones", temperature_c=lie))
    assert bench.run(180).room.max() < 24.3
    assert ("sensor_suspect", "crac/hall") in bench.alarms


@pytest.mark.parametrize("step", [0.1, 0.5, 5 / 9])
def test_a_coarse_sensor_is_no_fault(step):
    bench = Bench(site(zone=[ZONE]), DEAR, load=1000)
    bench.sensors = reading("zones", temperature_c=lambda c: 22 + round((c - 22) / step) * step)
    assert 22.3 < bench.run(240).room.max() < 24
    bench.price = CHEAP
    assert 20 < bench.run(240).room.min() < 21.7
    assert not bench.alarms


@pytest.mark.parametrize(
    "lie", [{"stored_kwh": 260.0}, {"power_kw": 0.0}, {"stored_kwh": lambda kwh: kwh + 200}]
)
def test_a_battery_whose_sensor_lies_keeps_its_reserve_through_every_retry(lie):
    bench = Bench(battery_site(), DEAR, stored=260)
    bench.run(1)
    bench.sensors = reading("batteries", **lie)
    for bench.price in range(300, 308):
        assert bench.run(60).stored.min() > 199.9
    assert BESS in {subject for _, subject in bench.alarms}


def test_a_battery_whose_readings_both_freeze_keeps_its_reserve():
    bench = Bench(battery_site(), DEAR, stored=225)
    bench.sensors = reading("batteries", stored_kwh=225.0, power_kw=0.0)
    assert bench.run(600).stored.min() > 199.9
    assert ("unit_unresponsive", BESS) in bench.alarms


def test_a_charge_that_goes_wrong_over_some_minutes_is_not_spent():
    bench = Bench(battery_site(), DEAR, stored=400)
    bench.run(60)
    for tick in range(12):
        bench.sensors = reading("batteries", stored_kwh=lambda kwh, more=15 * tick: kwh + more)
        bench.run(0.5)
    assert bench.run(240).stored.min() > 195
    assert ("sensor_suspect", BESS) in bench.alarms


def test_a_battery_that_takes_less_as_it_fills_is_no_fault():
    bench = Bench(battery_site(), CHEAP, stored=600)
    bench.devices = lambda orders: {
        "battery": min(orders.get("battery", 0.0), 2 * (1000 - bench.stored))
    }
    assert bench.run(180).stored[-1] > 980
    assert not bench.alarms


def test_a_battery_that_takes_the_sign_the_wrong_way_barely_touches_its_reserve():
    bench = Bench(battery_site(), CHEAP, stored=200)
    bench.devices = lambda orders: {name: -kw for name, kw in orders.items()}
    assert bench.run(240).stored.min() > 199
    assert ("unit_unresponsive", BESS) in bench.alarms


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("ticks", [1, 3, 8])
def test_a_late_meter_makes_control_gentle_and_not_unstable(ticks, stamped):
    bench, past = Bench(battery_site(600), CHEAP, load=400, stored=700), {}

    def late(snapshot):
        past[snapshot.time] = snapshot.grid_kw
        then = max(snapshot.time - 30 * ticks, MONDAY)
        return replace(
            snapshot, grid_kw=past[then], ages={"meter": (snapshot.time - then) * stamped}
        )

    bench.sensors = late
    bench.run(10)
    bench.load = 650
    bench.run(ticks / 2 + 2)
    grid = bench.run(40).grid
    assert grid.max() < 601
    assert grid[-20:] == pytest.approx(600, abs=10)


@pytest.mark.parametrize("share", [0.0, 0.5])
def test_what_a_battery_fails_to_give_is_taken_from_the_jobs(share):
    jobs = jobs_of(("a", 2.1, 400, 800))
    bench = Bench(battery_site(600, jobs={"max_power_kw": 400}), DEAR, stored=1000, jobs=jobs)
    bench.devices = lambda orders: orders | {"battery": share * orders.get("battery", 0.0)}
    bench.run(6)
    rest = bench.run(20)
    assert rest.grid.max() < 606
    assert rest.battery == pytest.approx(-400 * share, abs=5)
    assert ("unit_unresponsive", BESS) in bench.alarms


def test_a_battery_that_gives_nothing_is_not_asked_for_more_while_a_job_could_yield():
    jobs = jobs_of(("a", 2.1, 200, 400))
    bench = Bench(battery_site(600, jobs={"max_power_kw": 200}), stored=1000, jobs=jobs)
    bench.devices = lambda orders: orders | {"battery": 0.0}
    over = bench.run(60).grid > 606  # with one retry
    assert 0 < over.sum() * bench.site.control.tick_seconds <= 150


def test_a_battery_that_is_mended_is_used_again_and_its_alarm_clears():
    bench = Bench(battery_site(), DEAR, stored=1000)
    bench.devices = lambda _: {}
    bench.run(25)
    assert bench.setpoints.mode is Mode.DEGRADED
    bench.devices = lambda orders: orders
    assert bench.run(60).battery[-1] == -400
    assert (bench.setpoints.mode, bench.setpoints.alarms) == (Mode.OPTIMISING, ())


def test_a_dead_unit_is_not_tried_again_while_its_room_is_hot_even_with_no_meter():
    bench = Bench(site(zone=[ZONE]), load=400)
    bench.run(5)
    bench.devices = lambda _: {"cooling": 0.0}
    bench.run(60)
    bench.sensors = meter(lambda _: None)
    bench.run(360)
    assert {alarm.kind for alarm in bench.setpoints.alarms} == {
        "room_out_of_band",
        "unit_unresponsive",
    }


def test_a_weak_scheduler_is_handed_back_in_time():
    bench = Bench(site(jobs={"max_power_kw": 400}), DEAR, jobs=jobs_of(("a", 3, 200, 200)))
    bench.devices = lambda orders: {
        "jobs": {job: kw / 2 for job, kw in orders.get("jobs", {}).items()}
    }
    bench.run(180)
    assert not len(bench.jobs)
    assert bench.alarms == {("unit_unresponsive", "jobs")}


def test_work_that_vanishes_from_the_list_makes_no_job_late():
    jobs = jobs_of(*((f"j{n}", 6, 100, 200) for n in range(4)))
    bench = Bench(site(jobs={"max_power_kw": 400}), DEAR, jobs=jobs)
    bench.run(30)
    bench.sensors = lambda s: replace(
        s, jobs=replace(s.jobs, remaining_kwh=s.jobs.remaining_kwh / 2)
    )
    bench.run(1)
    assert not bench.setpoints.jobs.controlled
    bench.run(329)
    assert not len(bench.jobs)


def test_an_inverter_that_ignores_its_limit_is_alarmed():
    bench = Bench(site(solar={"capacity_kw": 900}), -20.0, sun=300)
    bench.devices = lambda _: {}
    bench.run(25)
    assert bench.alarms == {("unit_unresponsive", "solar")}


@pytest.mark.parametrize("wild_kw", [65535.0, 900.0, 0.0])
def test_one_wild_sample_of_the_meter_frees_no_headroom_and_is_no_paid_peak(wild_kw):
    bench = Bench(battery_site(700, market={"demand_charge_per_kw_month": 15}), stored=1000)
    calm = bench.run(20).battery[-1]
    bench.sensors = meter(lambda _: wild_kw)
    assert bench.run(0.5).battery[0] <= calm + 1e-6
    bench.sensors = meter(lambda kw: kw)
    assert bench.run(10).battery == pytest.approx(calm)
    bench.run(31)
    tariff, true_kw = tariff_of(bench.site), np.mean([row.grid for row in bench.rows[1:121]])
    [paid_kw] = paid_peaks_kw(tariff.charges[0], tariff, bench.cycle.feedback.demand).values()
    assert true_kw - 15 < paid_kw < true_kw + 0.5
    assert not bench.alarms


def test_a_meter_that_steps_down_alone_frees_no_headroom_for_charging():
    bench = Bench(battery_site(600), CHEAP, stored=300)
    bench.run(10)
    bench.sensors = meter(lambda kw: kw - 200)
    assert bench.run(120).grid.max() < 601


@pytest.mark.parametrize("clips_kw", [500, 540])
def test_a_meter_that_flickers_and_goes_no_higher_frees_no_headroom(clips_kw):
    bench, noise = Bench(battery_site(600), CHEAP, stored=200), flickering(0.0, 0.5)
    bench.sensors = meter(lambda kw: min(kw, clips_kw) + noise(kw))
    assert bench.run(420).grid.max() < 605


def test_a_load_that_swings_leaves_the_battery_the_headroom_of_its_peaks():
    bench, over = Bench(battery_site(700), CHEAP, stored=200), 0
    for bench.load in [650, 500, 500] * 20:
        over += (bench.run(2).grid > 714).sum()
    assert over <= 2
    assert bench.stored > 280


def test_a_frozen_meter_is_found_out():
    bench = Bench(battery_site(), CHEAP, stored=300)
    bench.sensors = meter(lambda _: 500.0)
    bench.run(10)
    assert bench.alarms == {("sensor_suspect", "meter")}
    assert bench.setpoints.mode is Mode.FALLBACK


@pytest.mark.parametrize(
    ("sensors", "alarm"),
    [
        (meter(lambda _: 0.0), ("sensor_suspect", "meter")),
        (lambda snapshot: replace(snapshot, grid_present=False), ("grid_absent", "site")),
    ],
)
def test_on_the_generator_nothing_is_charged_and_no_work_is_caught_up(sensors, alarm):
    jobs = jobs_of(("a", 30, 100, 50))
    bench = Bench(battery_site(jobs={"max_power_kw": 400}), DEAR, stored=200, jobs=jobs)
    bench.run(59)
    bench.sensors, bench.price = sensors, CHEAP
    bench.run(2)
    lost = bench.run(60)
    assert (lost.battery.max(), lost.jobs.max(), bench.alarms) == (0, 0, {alarm})
    bench.sensors = lambda snapshot: snapshot
    assert bench.run(10).battery[-1] > 100


def test_the_alarm_on_import_goes_by_the_meter():
    bench = Bench(site(600, jobs={"max_power_kw": 400}), jobs=jobs_of(("a", 30, 400, 4000)))
    bench.devices = lambda _: {}
    bench.run(5)
    assert ("import_over_limit", "site") in bench.alarms


def backlog(due=30):
    return jobs_of(*((f"j{n}", due, 250, 240) for n in range(6)))


@pytest.mark.parametrize("lost", [{"price_per_mwh": None}, {"grid_kw": None}])
def test_the_import_limit_is_kept_without_a_price_or_a_meter(lost):
    cluster = {"max_power_kw": 1500, "on_expiry": "capped"}
    bench = Bench(site(1600, jobs=cluster), DEAR, load=1000, jobs=backlog())
    bench.run(30)
    bench.sensors = lambda snapshot: replace(snapshot, **lost)
    assert 1400 < bench.run(60).grid.max() <= 1600.01
    assert bench.setpoints.mode is Mode.DEGRADED
    bench.run(180)
    assert (len(bench.jobs), bench.setpoints.mode) == (0, Mode.FALLBACK)


def test_a_room_that_goes_unseen_keeps_its_limit_on_the_jobs():
    room = ZONE | {"it_share": 1.0, "max_power_kw": 390}
    bench = Bench(
        site(zone=[room], jobs={"max_power_kw": 1500, "on_expiry": "capped"}),
        DEAR,
        load=1000,
        jobs=backlog(8),
    )
    bench.run(50)
    bench.sensors, bench.price = lambda snapshot: replace(snapshot, zones={}), CHEAP
    assert bench.run(430).room.max() < 24
    assert (len(bench.jobs), bench.decisions[-1].zones) == (0, ())


def test_a_room_is_kept_no_warmer_than_can_be_let_go_under_the_import_limit():
    room = ZONE | {"max_power_kw": 170}
    free, limited = (Bench(site(kw, zone=[room]), DEAR, load=1000) for kw in (None, 1130))
    assert 22.2 < limited.run(180).room.max() < 22.5 < free.run(180).room.max()
    assert limited.run(60, alive=False).grid.max() < 1150 < free.run(60, alive=False).grid.max()


@pytest.mark.parametrize(
    ("on_expiry", "watched_hours", "held"), [("run-all", 99, 1), ("run-all", 0, 0), ("timed", 0, 4)]
)
def test_no_more_is_held_than_can_be_let_go(on_expiry, watched_hours, held):
    cluster = {"max_power_kw": 1500, "on_expiry": on_expiry}
    bench = Bench(site(1600, jobs=cluster), load=1000, watched_hours=watched_hours)
    for hour in range(4):
        bench.price, bench.jobs = (
            DEAR + hour,
            bench.jobs.extend(jobs_of((f"j{hour}", 30, 250, 200))),
        )
        bench.run(60)
    assert len(bench.jobs) == held


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
@pytest.mark.parametrize(("start", "end"), [(60, 90), (77, 103), (110, 135)])
def test_a_battery_is_spent_where_the_event_is(start, end, policy):
    big = BATTERY | {"max_power_kw": 1000}
    bench = Bench(site(battery=[big], control={"policy": policy}), DEAR, load=1500, stored=1000)
    bench.events = (Event("e", MONDAY + 60 * start, MONDAY + 60 * end, 700),)
    bench.run(start)
    assert bench.run(end - start).grid.max() < 701
    assert bench.run(30).stored.min() >= 200


def test_a_battery_meets_a_spike_of_ten_minutes_that_it_could_not_carry_for_the_slot():
    bench = Bench(battery_site(600), 55.0, stored=300)
    bench.run(5)
    bench.load = 900
    bench.run(1)
    assert bench.run(9).grid.max() < 601


def test_curtailed_solar_is_let_up_for_a_limit():
    bench = Bench(site(600, solar={"capacity_kw": 900}), -20.0, sun=0)
    bench.run(5)
    bench.sun = 300
    assert bench.run(5).solar.max() == 0
    bench.load = 850
    bench.run(3)
    assert bench.run(30).grid == pytest.approx(600, abs=1)


def test_curtailed_solar_is_let_up_for_a_battery():
    bench = Bench(battery_site(solar={"capacity_kw": 900}), DEAR, load=300, stored=200, sun=300)
    bench.run(15)
    bench.sun = 600
    bench.run(15)
    later = bench.run(25)
    assert later.battery.mean() == pytest.approx(300, rel=0.05)
    assert later.grid.mean() < 10


@pytest.mark.parametrize(("first", "then"), [(CHEAP, 15000.0), (DEAR, -50.0)])
def test_a_corrected_price_stops_what_no_longer_pays_and_the_slot_keeps_its_decision(first, then):
    bench = Bench(battery_site(jobs={"max_power_kw": 400}), first, jobs=jobs_of(("a", 9, 100, 300)))
    before = bench.run(10)
    bench.price = then
    after = bench.run(10)
    assert abs(before.battery[-1]) > 300
    assert (after.battery == 0).all()
    assert (after.jobs == 100 - before.jobs[-1]).all()
    assert len(bench.decisions) == 1
    assert "price was corrected" in bench.cycle.feedback.tally.corrections[0]


@pytest.mark.parametrize(
    ("price", "rated_kw", "reported_kw"), [(CHEAP, 100, 60), (DEAR, -300, -80)]
)
def test_each_direction_has_its_rating_and_its_live_limit(price, rated_kw, reported_kw):
    rated = BATTERY | {"max_charge_kw": 100, "max_discharge_kw": 300}
    bench = Bench(site(battery=[rated]), stored=700)
    bench.run(60)
    bench.price = price
    assert bench.run(5).battery[-1] == pytest.approx(rated_kw)
    bench.sensors = reading("batteries", charge_limit_kw=60.0, discharge_limit_kw=80.0)
    assert bench.run(20).battery == pytest.approx(reported_kw)
    assert not bench.alarms


def test_the_guard_runs_no_job_that_a_sound_decision_held():
    jobs = jobs_of(*((f"j{n}", 9, 100, 150) for n in range(12)))
    bench = Bench(site(jobs={"max_power_kw": 800}), jobs=jobs)
    for hour in range(6):
        bench.price = DEAR + hour
        ran_kw = bench.run(60).jobs.mean()
        assert ran_kw == pytest.approx(bench.decisions[-1].jobs.total_kw, abs=15)
    assert bench.decisions[0].jobs.total_kw == 0


def test_work_put_off_is_a_balance_until_it_has_run_even_in_a_pause():
    bench = Bench(site(jobs={"max_power_kw": 400}), DEAR, jobs=jobs_of(("a", 9, 200, 150)))
    bench.run(60)
    assert bench.claimed == pytest.approx(0, abs=0.01)
    assert balance_cost(bench.cycle.feedback) == pytest.approx(45)
    bench.price, bench.sensors = 100.0, lambda s: replace(s, paused=frozenset(["site"]))
    bench.run(60)
    assert bench.totals.saving.low < 30 < bench.totals.saving.high
    assert 24 < bench.claimed <= 30


def test_a_batterys_saving_is_booked_when_it_is_back_where_it_was():
    bench = Bench(battery_site(), CHEAP, stored=200)
    bench.run(180)
    assert (bench.stored, bench.claimed) == pytest.approx((1000, 0), abs=3)
    bench.price = DEAR
    bench.run(180)
    assert bench.claimed == pytest.approx(0.5 * 3 * (CHEAP + DEAR) - bench.cost, rel=0.02)


def test_a_job_list_that_comes_seldom_claims_no_saving_at_a_flat_price():
    jobs = jobs_of(*((f"j{n}", 3 + n, 100, 150) for n in range(4)))
    bench = Bench(site(jobs={"max_power_kw": 400}), DEAR, jobs=jobs)
    bench.sensors = sampled(180, "jobs", "jobs")
    assert bench.run(60).jobs.mean() < 100
    bench.run(360)
    assert (len(bench.jobs), bench.alarms) == (0, set())
    assert bench.claimed == pytest.approx(0, abs=0.2)


def test_where_nothing_obeys_nothing_is_claimed():
    jobs = jobs_of(("a", 9, 200, 600))
    bench = Bench(
        battery_site(zone=[ZONE], jobs={"max_power_kw": 400}), DEAR, stored=1000, jobs=jobs
    )
    bench.devices = lambda _: {}
    bench.run(180)
    bench.price = CHEAP
    bench.run(180)
    assert bench.claimed == pytest.approx(0, abs=0.1)
    assert {subject for _, subject in bench.alarms} == {BESS, "jobs", "crac/hall"}


def test_a_wrong_first_charge_is_settled_by_the_next_full_one():
    bench = Bench(battery_site(), CHEAP)
    bench.sensors = reading("batteries", stored_kwh=0.0)
    bench.run(1)
    bench.sensors = lambda snapshot: snapshot
    bench.devices = lambda orders: {
        kind: min(kw, 0) if bench.stored >= 1000 else kw for kind, kw in orders.items()
    }
    bench.run(180)
    assert not bench.setpoints.alarms
    bench.price = DEAR
    assert bench.run(240).stored.min() == pytest.approx(200, abs=10)


def test_a_battery_whose_sign_is_reversed_both_ways_keeps_its_reserve():
    bench = Bench(battery_site(), CHEAP, stored=220)
    bench.devices = lambda orders: {kind: -kw for kind, kw in orders.items()}
    bench.sensors = reading("batteries", power_kw=lambda kw: -kw)
    assert bench.run(600).stored.min() > 195
    assert ("sensor_suspect", BESS) in bench.alarms


def test_a_charge_that_comes_back_higher_from_a_silence_costs_no_reserve():
    bench = Bench(battery_site(), DEAR)
    bench.run(10)
    bench.sensors = lambda snapshot: replace(snapshot, batteries={})
    bench.run(15)
    bench.sensors = reading("batteries", stored_kwh=lambda kwh: kwh + 150)
    assert bench.run(240).stored.min() > 195


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_a_meter_that_starts_to_read_a_share_too_low_frees_no_headroom(share):
    bench = Bench(battery_site(650), 60.0, stored=200)
    bench.run(50)
    bench.sensors, bench.price = meter(lambda kw: kw * share), CHEAP
    assert bench.run(180).grid.max() < 663


@pytest.mark.parametrize("step_kwh", [10, 50])
def test_a_charge_in_coarse_steps_is_no_fault(step_kwh):
    bench = Bench(battery_site(), CHEAP, stored=210)
    bench.sensors = reading("batteries", stored_kwh=lambda kwh: round(kwh / step_kwh) * step_kwh)
    for bench.price in (CHEAP, DEAR):
        bench.run(240)
    assert not bench.alarms
    assert min(row.stored for row in bench.rows) > 195
