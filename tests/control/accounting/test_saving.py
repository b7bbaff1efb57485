"""The saving that is shown, against bills that are known on paper."""

from dataclasses import replace

import numpy as np
import pytest

from edgectl.control.accounting.meter_response import gain_and_error, with_sample
from edgectl.control.accounting.saving import balance_cost
from edgectl.control.shadow import without_twin
from edgectl.model.baseline import MeterResponse
from edgectl.model.saving import Cause, Saving
from edgectl.model.snapshot import Event
from tests.support.bench_site import CHEAP, DEAR, Bench, battery_site, site
from tests.support.cases import HOUR, MONDAY, jobs_of
from tests.support.saving_campaign import IN_RANGE, TOO_HIGH, TOO_LOW, claim, shares

QUARTERS = {"demand_charge_per_kw_month": 15, "demand_interval_minutes": 15}


def cluster(kw=400, **control):
    return site(jobs={"max_power_kw": kw, "on_expiry": "capped"}, control=control)


def declaring(more_kwh):
    """Each job is listed with this much more work than it has."""

    def sensors(snapshot):
        jobs = replace(snapshot.jobs, remaining_kwh=snapshot.jobs.remaining_kwh + more_kwh)
        return replace(snapshot, jobs=jobs)

    return sensors


def through_the_prices(bench, prices):
    for bench.price in prices:
        bench.run(60)
    return bench


def test_a_job_that_ends_early_saves_only_on_the_work_that_ran():
    bench = Bench(cluster(), jobs=jobs_of(("a", 40, 200, 200)))
    bench.sensors = declaring(800)
    through_the_prices(bench, [DEAR] * 4)
    assert (bench.claimed, bench.rows[-1].jobs) == (0, 0)
    assert balance_cost(bench.cycle.feedback) > 50
    saving = through_the_prices(bench, [CHEAP] * 2).totals.saving
    true = 200 * (DEAR - CHEAP) / 1000
    assert saving.low < true < saving.high
    assert saving.amount == pytest.approx(true, rel=0.05)
    assert balance_cost(bench.cycle.feedback) == 0


def test_work_is_moved_back_only_as_far_as_the_cluster_had_room():
    """With no control the second job would have waited, until an hour that is not as dear."""
    jobs = jobs_of(("a", 7, 200, 200), ("b", 7, 200, 200))
    bench = through_the_prices(Bench(cluster(200), jobs=jobs), [400, 200, *[CHEAP] * 5])
    true = 200 * (400 + 200 - 2 * CHEAP) / 1000
    assert bench.totals.saving.low < true < bench.totals.saving.high


def test_jobs_that_draw_half_of_what_is_listed_save_half():
    bench = Bench(cluster(), jobs=jobs_of(("a", 60, 200, 1200)))
    bench.sensors = lambda seen: replace(seen, grid_kw=seen.grid_kw - seen.jobs.power_kw.sum() / 2)
    through_the_prices(bench, [CHEAP, DEAR, DEAR, DEAR, *[CHEAP] * 6])
    assert bench.claimed == pytest.approx(100 * 3 * (DEAR - CHEAP) / 1000, rel=0.1)


def test_moments_that_the_list_misses_do_not_lower_the_jobs_power():
    response, random = MeterResponse(), np.random.default_rng(0)
    for tick in range(6000):
        true_kw = 100 + 50 * (tick // 100 % 2)
        listed_kw = true_kw * (random.random() > 0.02)
        response = with_sample(response, listed_kw, 500 + true_kw, 180.0 * tick)
    gain, error = gain_and_error(response)
    assert gain == pytest.approx(1, abs=2 * error)
    assert error < 0.2


def test_a_battery_is_booked_by_the_charge_that_arrived():
    bench = Bench(battery_site(), stored=200)
    stored = bench.stored

    def lossy(orders):
        bench.stored -= 0.1 * abs(orders.get("battery", 0)) * 30 / HOUR
        return orders

    bench.devices = lossy
    prices = [20] * 4 + [200] * 4
    through_the_prices(bench, prices)
    assert bench.stored == pytest.approx(stored, abs=10)
    wear = bench.site.batteries[0].wear_cost_per_mwh * 30 / HOUR / 1000
    true = 500 * sum(prices) / 1000 - bench.cost + wear * sum(min(r.battery, 0) for r in bench.rows)
    assert 0.93 * true < bench.claimed < 1.01 * true
    assert bench.totals.savings.keys() == {Cause.BATTERIES}


def test_with_no_control_nothing_is_saved_on_a_demand_charge_or_anything_else():
    tables = {"market": QUARTERS, "control": {"policy": "none"}, "jobs": {"max_power_kw": 300}}
    bench = Bench(site(**tables), jobs=jobs_of(("a", 9, 200, 150), ("b", 9, 200, 300)))
    for bench.load in (500, 900, 400, 700):
        bench.run(40)
    feedback = bench.cycle.feedback
    assert bench.claimed == pytest.approx(0, abs=1e-6)
    peaks_kw = feedback.baseline_demand.peaks_kw["all hours"]
    assert peaks_kw == pytest.approx(feedback.demand.peaks_kw["all hours"])
    assert feedback.demand.cost > 0


def test_the_peak_with_no_control_is_that_of_the_work_that_ran():
    market = QUARTERS | {"past_peak": [{"period": "2026-06", "kw": 700}]}
    jobs = jobs_of(*[(name, 30, 200, 100) for name in "abc"])
    bench = Bench(site(market=market, jobs={"max_power_kw": 600, "on_expiry": "capped"}), jobs=jobs)
    bench.sensors = declaring(300)
    through_the_prices(bench, [DEAR, CHEAP, CHEAP, CHEAP])
    [peaks_kw] = bench.cycle.feedback.baseline_demand.peaks_kw.values()
    assert peaks_kw["2026-06"] == pytest.approx(1100, rel=0.02)
    assert bench.totals.savings[Cause.DEMAND_CHARGE].amount > 0


@pytest.mark.parametrize("lost", ["gateway", "list"])
def test_held_work_that_runs_unseen_into_dearer_hours_is_a_loss(lost):
    bench = through_the_prices(Bench(cluster(), jobs=jobs_of(("a", 40, 200, 200))), [DEAR] * 2)
    bench.price, bench.sensors = 2 * DEAR, lambda seen: replace(seen, jobs=None)
    bench.run(90, alive=lost != "gateway")
    bench.sensors = lambda seen: seen
    bench.run(5)
    true = 200 * (DEAR - 2 * DEAR) / 1000
    assert bench.totals.saving.low < true < bench.totals.saving.high < 0
    assert balance_cost(bench.cycle.feedback) == 0


@pytest.mark.parametrize(
    ("gap_minutes", "load", "kept"), [(90, 500, 0), (20, 800, 0), (20, 500, 1)]
)
def test_a_peak_that_a_gap_may_hide_is_not_claimed_as_shaved(gap_minutes, load, kept):
    market = QUARTERS | {"past_peak": [{"period": "2026-06", "kw": 600}]}
    bench = Bench(battery_site(market=market), stored=1000)
    for bench.load in (500, 800, load):
        bench.run(15)
    bench.run(gap_minutes, alive=False)
    bench.load = 500
    charge = through_the_prices(bench, [60.0]).totals.savings[Cause.DEMAND_CHARGE]
    assert charge.high > 5
    assert charge.amount > charge.high / 2 if kept else charge.amount == pytest.approx(0, abs=0.1)


def in_shadow():
    bench = Bench(cluster(shadow=True), jobs=jobs_of(("a", 40, 200, 200)))
    bench.sensors, bench.devices = declaring(800), lambda orders: {}
    return bench


def test_shadow_mode_shows_the_meters_bill_and_what_control_would_have_saved():
    bench = through_the_prices(in_shadow(), [DEAR] * 4)
    assert bench.claimed == pytest.approx(0, abs=1e-9)
    assert balance_cost(bench.cycle.feedback) > 50
    through_the_prices(bench, [CHEAP] * 2)
    assert bench.totals.baseline_cost == pytest.approx(bench.cost, rel=0.005)
    assert bench.claimed == pytest.approx(200 * (DEAR - CHEAP) / 1000, rel=0.1)


def test_shadow_mode_spends_a_battery_only_once():
    bench = Bench(battery_site(control={"shadow": True}), DEAR)
    bench.devices = lambda orders: {}
    given_kwh = 0.0
    for _ in range(6 * 120):
        bench.run(0.5)
        given_kwh -= bench.setpoints.batteries[0].power_kw / 120
    assert (bench.stored, given_kwh) == pytest.approx((600, (600 - 200) * 0.95), rel=0.01)


def test_control_inherits_no_balance_from_shadow_mode():
    feedback = through_the_prices(in_shadow(), [DEAR] * 2).cycle.feedback
    assert balance_cost(feedback) > 0 == balance_cost(without_twin(feedback))


def test_in_an_event_the_site_with_no_control_follows_the_load():
    bench = Bench(battery_site(), stored=1000)
    bench.events = (Event("dr", MONDAY, MONDAY + HOUR, 450),)
    for bench.load in (500, 650):
        bench.run(10)
        baseline = bench.cycle.feedback.baseline
        assert baseline.import_kw == pytest.approx(bench.load)
        assert baseline.shed_kw["battery/bess"] == pytest.approx(bench.load - bench.rows[-1].grid)


def test_the_less_sure_a_saving_is_the_less_is_shown():
    sure, unsure, guess = (Saving.of(100, error) for error in (0.0, 0.3, 2.0))
    assert (sure, guess.amount) == (Saving(100, 100, 100), 0)
    assert unsure.low < unsure.amount < 100 < unsure.high


@pytest.mark.soak
def test_on_misdeclared_sites_the_saving_shown_is_the_true_one():
    claims = [claim(seed) for seed in range(100)]
    in_range, too_high, too_low = shares(claims)
    assert (in_range >= IN_RANGE, too_high <= TOO_HIGH, too_low <= TOO_LOW) == (True, True, True)
