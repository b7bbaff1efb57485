"""Demand charges in control: the utility's intervals, by the meter."""

import numpy as np
import pytest

from edgectl.control.tariff.demand import booked
from edgectl.control.tariff.rates import Tariff
from edgectl.model.feedback import Demand
from tests.support.bench_site import Bench
from tests.support.cases import BATTERY, MONDAY, site_of

QUARTERS = {"demand_charge_per_kw_month": 15, "demand_interval_minutes": 15}
PAID = {"past_peak": [{"period": "2026-06", "kw": 600}]}


def bench(policy, market):
    tables = {"zone": [], "jobs": None, "solar": None, "battery": [BATTERY]}
    site = site_of(**tables, market=market, control={"policy": policy})
    return Bench(site, 25.0, load=500, stored=1000)


def test_a_start_in_mid_interval_books_no_false_peak():
    tariff = Tariff(site_of(market=QUARTERS))
    demand = booked(Demand(), tariff, MONDAY + 840, MONDAY + 900, 1500)
    demand = booked(demand, tariff, MONDAY + 900, MONDAY + 1800, 400)
    assert demand.peaks_kw == {"all hours": {"2026-06": 400}}


def test_each_charge_has_its_own_window_and_interval():
    evening = {
        "name": "on",
        "per_kw_month": 9,
        "start": "01:00",
        "end": "02:00",
        "interval_minutes": 30,
    }
    tariff, demand = Tariff(site_of(market=QUARTERS | {"demand": [evening]})), Demand()
    for quarter, kw in enumerate([100, 900, 100, 100, 700, 300, 200, 200]):
        demand = booked(demand, tariff, MONDAY + 900 * quarter, MONDAY + 900 * (quarter + 1), kw)
    assert [peaks["2026-06"] for peaks in demand.peaks_kw.values()] == [900, 500]


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
def test_the_guard_holds_the_intervals_mean_and_lets_a_short_spike_pass(policy):
    site = bench(policy, QUARTERS | PAID)
    grid_kw = [site.run(25).grid]
    for minutes, load_kw in ((2, 800), (5, 500), (23, 900), (35, 500)):
        site.load = load_kw
        grid_kw.append(site.run(minutes).grid)
    assert np.concatenate(grid_kw).reshape(-1, 30).mean(axis=1).max() < 603
    assert grid_kw[1].min() > 750


def test_the_running_saving_has_the_demand_charge_only_for_the_time_watched():
    site = bench("lyapunov", QUARTERS | PAID)
    site.run(60)
    site.load = 900
    site.run(30)
    site.load = 500
    site.run(8.5 * 60)
    charge = site.totals.savings["demand_charge"]
    assert charge.low < 15 * 300 * 10 / 720 < charge.high
    assert charge.amount == pytest.approx(15 * 300 * 10 / 720, rel=0.15)


def played(site, steps):
    grid_kw = []
    for minutes, load_kw in steps:
        site.load = load_kw
        grid_kw.append(site.run(minutes).grid)
    return np.concatenate(grid_kw).reshape(-1, 30).mean(axis=1)


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
def test_a_discharge_for_the_cap_ends_with_the_peak(policy):
    quarters = played(bench(policy, QUARTERS | PAID), [(50, 500), (15, 950), (55, 500)])
    assert quarters.max() < 603
    assert quarters[5:].min() > 490


def test_recharging_under_a_cycling_load_sets_no_new_peak():
    assert played(bench("lyapunov", QUARTERS | PAID), [(3, 850), (3, 300)] * 60).max() < 605


def test_with_no_control_a_step_in_load_saves_and_loses_nothing():
    site = bench("none", QUARTERS)
    played(site, [(30, 500), (15, 1500), (75, 500)])
    assert site.cycle.feedback.demand.peaks_kw["all hours"]["2026-06"] == pytest.approx(1500)
    assert site.claimed == pytest.approx(0, abs=0.01)
