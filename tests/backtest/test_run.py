import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.backtest.backlog import align_jobs
from edgectl.backtest.optimum import run_optimum
from edgectl.backtest.report.compare import compare
from edgectl.backtest.run import run_policy, run_uncontrolled
from edgectl.importers.traces import Recording
from edgectl.model.snapshot import Event
from edgectl.model.trace import JobList
from tests.support.cases import (
    BATTERY,
    HOUR,
    MONDAY,
    ZONE,
    generated,
    site_of,
    submitted,
    trace_of,
    with_events,
)

POLICIES = ["lyapunov", "lookahead"]


def broken(outcome):
    return outcome.late_jobs, outcome.slots_out_of_band, outcome.slots_over_import_limit


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    rows=st.lists(
        st.tuples(st.integers(1, 8), st.integers(10, 200), st.floats(0.05, 1)),
        min_size=1,
        max_size=8,
    ),
    prices=st.lists(st.integers(-100, 500), min_size=8, max_size=8),
    cluster=st.integers(50, 500),
    how=st.sampled_from([("lyapunov", "auto"), ("lyapunov", 2000), ("lookahead", "auto")]),
)
def test_no_job_is_late_when_any_schedule_could_avoid_it(rows, prices, cluster, how):
    site = site_of(jobs={"max_power_kw": cluster}, control={"v": how[1]})
    trace = trace_of(prices)
    jobs = submitted(*((f"j{n}", 0, d, kw, d * kw * part) for n, (d, kw, part) in enumerate(rows)))
    outcome = run_policy(site, trace, jobs, how[0])
    assert outcome.slots_out_of_band == 0
    assert outcome.jobs_kw.max() <= cluster + 1e-6
    assert outcome.late_jobs == 0 or run_optimum(site, trace, jobs).late_jobs > 0


@pytest.mark.parametrize("policy", POLICIES)
def test_zero_is_a_price_and_the_work_runs_below_it(policy):
    outcome = run_policy(
        site_of(), trace_of([0, -400, 20]), submitted(("a", 0, 3, 100, 100)), policy
    )
    assert outcome.jobs_kw == pytest.approx([0, 100, 0])
    assert broken(outcome) == (0, 0, 0)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"zone": [], "solar": None},
        {"jobs": None, "battery": [BATTERY]},
        {"control": {"slot_seconds": 900}, "market": {"kind": "real-time"}},
        {"market": {"demand_charge_per_kw_month": 15}},
        {"market": {"demand_charge_per_kw_month": 15}, "battery": [BATTERY]},
        {"market": {"adder": [{"start": "08:00", "end": "17:00", "per_mwh": 120}]}},
        {"site": {"import_limit_kw": 1450}, "battery": [BATTERY]},
        {"jobs": {"max_power_kw": 300}},
        {"zone": [ZONE | {"max_power_kw": 185, "time_constant_hours": 2}]},
    ],
)
def test_each_kind_of_site_saves_and_breaks_no_limit(policy, tables):
    site = site_of(**tables)
    trace, jobs = generated(site, 6, seed=1)
    outcome, best = run_policy(site, trace, jobs, policy), run_optimum(site, trace, jobs)
    assert broken(outcome) == broken(best) == (0, 0, 0)
    assert outcome.operation.solver_fallbacks == 0
    assert best.cost <= outcome.cost < run_policy(site, trace, jobs, "none").cost


def test_the_reference_bill_is_that_of_the_policy_none():
    site = site_of(jobs={"max_power_kw": 150}, zone=[ZONE | {"max_power_kw": 140}])
    trace, jobs = generated(site, 4, whole_share=0.3)
    direct, decided = run_uncontrolled(site, trace, jobs), run_policy(site, trace, jobs, "none")
    assert direct.grid_kw == pytest.approx(decided.grid_kw)
    assert broken(direct) == broken(decided)


def test_a_site_with_nothing_flexible_costs_what_it_costs():
    site = site_of(zone=[], jobs=None, solar=None)
    for policy in ("none", *POLICIES):
        assert run_policy(site, trace_of([10, 30]), JobList(), policy).cost == pytest.approx(40)


@pytest.mark.parametrize("policy", ["none", *POLICIES])
def test_a_job_that_cannot_be_interrupted_runs_whole(policy):
    site = site_of()
    trace, jobs = generated(site, 5, whole_share=0.6)
    outcome = run_policy(site, trace, jobs, policy)
    runs = outcome.operation
    assert broken(outcome) == (0, 0, 0)
    assert outcome.jobs_kw.max() <= 600 + 1e-6
    for job in np.flatnonzero(~jobs.interruptible):
        assert (np.diff(runs.run_slot[runs.run_job == job]) == 1).all()
        assert (runs.run_kw[runs.run_job == job][:-1] == jobs.max_power_kw[job]).all()


@pytest.mark.parametrize("policy", POLICIES)
def test_an_event_is_prepared_for(policy):
    """Unprepared, the battery would be empty and the job would fall due in the event."""
    site = site_of(battery=[BATTERY])
    trace, jobs = trace_of(np.linspace(100, 200, 14)), submitted(("a", 0, 12, 200, 600))
    events = (Event("e", MONDAY + 10 * HOUR, MONDAY + 12 * HOUR, 800),)
    outcome = run_policy(site, with_events(trace, *events), jobs, policy)
    assert outcome.grid_kw[10:12].max() <= 800.001
    assert broken(outcome) == (0, 0, 0)
    assert outcome.stored_kwh.min() >= 200 - 1e-6


def test_the_optimum_of_an_impossible_case_says_what_breaks():
    site = site_of(zone=[ZONE | {"max_power_kw": 50}])
    best = run_optimum(site, trace_of([10] * 6), submitted(("a", 0, 1, 100, 300)))
    assert best.late_jobs == 1
    assert best.slots_out_of_band > 0


def test_jobs_are_fitted_to_whole_slots_without_being_made_late():
    jobs = submitted(("tight", 0.5, 1.6, 10, 10), ("over", 2, 6, 10, 20), ("out", 9, 12, 10, 10))
    aligned, notes = align_jobs(site_of(), trace_of([1] * 4), jobs)
    assert aligned.ids == ("tight", "over")
    assert ((aligned.arrival - MONDAY) / HOUR).tolist() == [1, 2]
    assert ((aligned.deadline - MONDAY) / HOUR).tolist() == [2, 4]
    assert aligned.energy_kwh.tolist() == [10, 10]
    assert len(notes) == 3


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
def test_the_cost_of_holding_only_what_can_be_let_go_is_reported(policy):
    site = site_of(site={"import_limit_kw": 1600}, zone=[], solar=None, jobs={"max_power_kw": 1500})
    trace = trace_of([300] * 6 + [5] * 6 + [60] * 12)
    jobs = submitted(*((f"j{n}", n, n + 12, 250, 240) for n in range(6)))
    result = compare(site, Recording(trace, ()), jobs, [], policy, optimum=False)
    [note] = result.notes
    assert float(re.search(r"That cost ([\d.]+) USD", note)[1]) > 100
    assert result.chosen.jobs_kw[:6].sum() >= 4 * 240


def test_a_battery_keeps_to_each_of_its_ratings():
    site = site_of(battery=[BATTERY | {"max_charge_kw": 100, "max_discharge_kw": 300}])
    trace, jobs = generated(site, 3)
    for outcome in (run_policy(site, trace, jobs, "lookahead"), run_optimum(site, trace, jobs)):
        power_kw = outcome.operation.battery_kw
        assert (power_kw.min(), power_kw.max()) == pytest.approx((-300, 100))
