from dataclasses import replace

import numpy as np
import pytest

from edgectl.backtest.optimum import run_optimum
from edgectl.backtest.run import run_policy, watched
from edgectl.control.estimation.history import MOST_STEPS, edges_from
from edgectl.control.policies.lookahead.bursts import risk_of
from edgectl.control.policies.lookahead.forecast import forecast
from edgectl.control.policies.peaks import Standing
from edgectl.control.safety.fleet import fleet_for_decision
from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.model.prices import PriceCurve
from edgectl.model.trace import JobList
from tests.support.cases import (
    BATTERY,
    HOUR,
    MONDAY,
    generated,
    jobs_of,
    site_of,
    snapshot_of,
    trace_of,
)

LOOKAHEAD = {"policy": "lookahead"}


def hourly(prices):
    starts = MONDAY + HOUR * np.arange(len(prices))
    return PriceCurve(starts, starts + HOUR, np.array(prices, float))


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
@pytest.mark.parametrize(
    ("kind", "known_from"), [("day-ahead", 2 * 24 + 13), ("real-time", 3 * 24)]
)
def test_prices_not_yet_published_change_no_earlier_decision(policy, kind, known_from):
    site = site_of(market={"kind": kind}, battery=[BATTERY])
    trace, jobs = generated(site, 4)
    changed = trace.price_per_mwh.copy()
    changed[3 * 24 :] = 900 - 10 * changed[3 * 24 :]
    first, second = (
        run_policy(site, replace(trace, price_per_mwh=prices), jobs, policy).grid_kw
        for prices in (trace.price_per_mwh, changed)
    )
    assert np.array_equal(first[:known_from], second[:known_from])
    assert not np.allclose(first, second)
    if (policy, kind) == ("lookahead", "day-ahead"):
        assert not np.allclose(first[: 3 * 24], second[: 3 * 24])


@pytest.mark.parametrize("slot", [2, 7, 60, 300, 900, 1800, 3600, 7200, 86400])
def test_the_horizon_is_bounded_whatever_the_slot(slot):
    start = MONDAY // slot * slot + 3 * slot
    edges = edges_from(start + slot / 2, start, slot, 36)
    assert len(edges) - 1 <= MOST_STEPS
    assert edges[1] == start + slot
    assert (np.diff(edges) > 0).all()
    assert edges[-1] - start >= 35 * HOUR


def test_when_time_runs_out_the_lyapunov_step_decides_and_says_so():
    site = site_of(control=LOOKAHEAD | {"solve_seconds": 1e-9})
    snapshot = snapshot_of(site, jobs=jobs_of(("a", 9, 100, 300)))
    decision, _ = decide(snapshot, State(), site)
    assert (decision.policy, decision.plan) == ("lyapunov", None)
    assert "time limit" in decision.reasons[0]
    assert decision.zones == decide(snapshot, State(), site_of())[0].zones


def test_the_plan_shows_tomorrows_purchase_and_where_the_forecast_begins():
    site = site_of(control=LOOKAHEAD, zone=[])
    prices = hourly([50] * 5 + [10] + [50] * 18)
    decision, state = decide(
        snapshot_of(site, jobs=jobs_of(("a", 9, 100, 100)), prices=prices), State(), site
    )
    assert decision.plan.published_until == MONDAY + 24 * HOUR
    assert decision.plan.purchase_kw[:9] == pytest.approx([1000] * 5 + [1100] + [1000] * 3)
    assert state.queue_kwh == decision.queue.queue_kwh


def test_a_whole_job_is_given_the_cheapest_stretch_and_not_the_cheapest_hours():
    site = site_of(control=LOOKAHEAD, zone=[])
    prices = hourly([50, 1, 90, 2, 90, 20, 20, 90, 90, 90] + [50] * 30)
    jobs = jobs_of(("a", 9, 100, 200), whole="a")
    decision, _ = decide(snapshot_of(site, jobs=jobs, prices=prices), State(), site)
    assert (decision.jobs.power_kw[0], decision.jobs.start_at[0]) == (0, MONDAY + 5 * HOUR)


@pytest.mark.parametrize("slot", [900, 3600])
def test_with_published_prices_it_comes_close_to_the_optimum(slot):
    site = site_of(control={"slot_seconds": slot}, battery=[BATTERY])
    trace, jobs = generated(site, 5)
    idle, planned = (run_policy(site, trace, jobs, name).cost for name in ("none", "lookahead"))
    assert 0.93 < (idle - planned) / (idle - run_optimum(site, trace, jobs).cost) <= 1


def watched_load(load_kw):
    site = site_of(zone=[], solar=None, jobs=None)
    return watched(site, trace_of([50] * len(load_kw), load=load_kw), JobList()).history


@pytest.mark.parametrize(("jump_kw", "least_kw", "most_kw"), [(100, -50, 50), (600, 200, 600)])
def test_a_blip_of_a_noisy_load_is_not_carried_on_but_a_leap_is(jump_kw, least_kw, most_kw):
    load_kw = np.append(
        1000 + 50 * (-1.0) ** (np.arange(120) + np.arange(120) // 24), 1000 + jump_kw
    )
    edges = edges_from(MONDAY + 120 * HOUR, MONDAY + 120 * HOUR, 3600, 36)
    now = np.array([50, load_kw[-1], 0, 0])
    expected = forecast(watched_load(load_kw), edges, PriceCurve(), now)
    assert least_kw < expected.load_kw[1] - 1000 < most_kw


def test_owing_work_costs_only_while_a_burst_would_not_fit_under_the_paid_peak():
    site = site_of(zone=[], solar=None, battery=[BATTERY])
    snapshot = snapshot_of(site, jobs=jobs_of(("a", 10, 500, 3000)))
    fleet = fleet_for_decision(snapshot, site, State(), 1.0)
    edges, always = MONDAY + HOUR * np.arange(49), np.ones(48, bool)
    tight, near, ample = (
        risk_of(
            fleet, [Standing(None, always, 10, paid_kw, 1e6, paid_kw)], edges, np.full(48, 1000.0)
        )
        for paid_kw in (1000, 1300, 1500)
    )
    assert tight.waiting_cost > near.waiting_cost > 0 < near.holding_worth
    assert ample == (0, 0)
