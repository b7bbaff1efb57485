"""No fault sets a billed peak that the site would have avoided with no control."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.bench_site import CHEAP, DEAR, Bench, meter, site
from tests.support.cases import BATTERY, ZONE, jobs_of

POLICIES = ["lyapunov", "lookahead"]


def charged(paid_kw, policy="lyapunov", **tables):
    market = {
        "demand_charge_per_kw_month": 15,
        "demand_interval_minutes": 15,
        "past_peak": [{"period": "2026-06", "kw": paid_kw}],
    }
    return site(market=market, control={"policy": policy}, **tables)


def peak_kw(bench):
    grid_kw = np.array([row.grid for row in bench.rows[1:]])
    return grid_kw[: len(grid_kw) // 30 * 30].reshape(-1, 30).mean(axis=1).max()


def with_a_backlog(on_expiry):
    """With no control, one job of 200 kW runs at a time."""
    tables = {"jobs": {"max_power_kw": 1400, "on_expiry": on_expiry}}
    bench = Bench(charged(1100, **tables), DEAR, watched_hours=300)
    for number in range(6):
        bench.jobs = bench.jobs.extend(jobs_of((f"j{number}", 30, 200, 100)))
        bench.run(30)
    return bench


@pytest.mark.parametrize("lost", ["price", "meter"])
def test_held_jobs_stay_under_the_cap_with_no_decision(lost):
    bench = with_a_backlog("capped")
    assert len(bench.jobs) == 6
    if lost == "price":
        bench.price = None
    else:
        bench.sensors = meter(lambda kw: None)
    bench.run(120)
    assert len(bench.jobs) == 0
    assert peak_kw(bench) < 1110


def test_no_more_is_held_than_can_be_let_go_under_the_paid_peak():
    bench = with_a_backlog("run-all")
    assert len(bench.jobs) > 0
    bench.run(60, alive=False)
    assert peak_kw(bench) < 1110


def test_a_battery_goes_on_shaving_with_no_price():
    bench = Bench(charged(600, battery=[BATTERY]), CHEAP, stored=1000)
    bench.run(30)
    bench.price, bench.load = None, 750
    bench.run(90)
    assert peak_kw(bench) < 606


def test_with_no_price_a_cap_that_cannot_be_kept_piles_no_work_up():
    bench = Bench(charged(510, jobs={"max_power_kw": 900, "on_expiry": "capped"}))
    bench.run(30)
    bench.price, bench.jobs = None, jobs_of(*[(name, 5, 300, 300) for name in "abc"])
    bench.run(270)
    assert len(bench.jobs) == 0
    assert peak_kw(bench) < 500 + 900 / 4.5 * 1.2


@pytest.mark.parametrize(("paid_kw", "warms"), [(1270, False), (1700, True)])
def test_a_room_is_no_warmer_than_its_unit_can_take_back_under_the_paid_peak(paid_kw, warms):
    bench = Bench(charged(paid_kw, zone=[ZONE | {"it_share": 1.0}]), DEAR, load=1000)
    assert (bench.run(120).room.max() > 23) == warms
    bench.run(60, alive=False)
    assert peak_kw(bench) < paid_kw * 1.005


@pytest.mark.parametrize("policy", POLICIES)
def test_a_reserve_is_refilled_within_the_headroom(policy):
    bench = Bench(charged(560, policy, battery=[BATTERY]), DEAR, stored=50)
    bench.run(240)
    assert bench.stored > BATTERY["reserve_kwh"] - 10
    assert peak_kw(bench) < 566


@pytest.mark.parametrize(("refill_hours", "minutes"), [(4, 240), (0, 120)])
def test_an_urgent_refill_does_not_wait_for_headroom(refill_hours, minutes):
    battery = BATTERY | {"refill_hours": refill_hours}
    bench = Bench(charged(500, battery=[battery]), DEAR, stored=50)
    bench.run(minutes)
    assert bench.stored > BATTERY["reserve_kwh"] - 10


def test_before_any_cap_a_missing_price_leaves_all_at_its_baseline():
    bench = Bench(charged(100, battery=[BATTERY], jobs={"max_power_kw": 400}), None)
    bench.jobs = replace(jobs_of(("a", 30, 200, 800)), power_kw=np.array([200.0]))
    run = bench.run(60)
    assert (run.battery.min(), run.jobs.min()) == (0, 200)
