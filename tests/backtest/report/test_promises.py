"""What the headline leaves out: a guess, and a peak that nobody has allowed."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from edgectl.backtest.report.compare import _cost_of_expiry, compare
from edgectl.backtest.report.own_peak import under_own_peak
from edgectl.backtest.report.results import write_results
from edgectl.backtest.report.savings import by_asset
from edgectl.backtest.report.terms import BacktestTerms
from edgectl.backtest.run import run_policy
from edgectl.importers.traces import Recording
from edgectl.model.trace import JobList, Trace
from tests.support.backtests import bare_site
from tests.support.sites import MONDAY

HOURS = np.arange(72.0)
PRICES = np.where((HOURS % 24 >= 8) & (HOURS % 24 < 20), 200.0, 40.0)
BATTERY = {"name": "b", "capacity_kwh": 400, "max_power_kw": 200}
ROOM = {"name": "a", "setpoint_c": 22, "tolerance_c": 2, "max_power_kw": 400, "it_share": 0.5}
ROOM |= {"time_constant_hours": 5, "heat_gain_c_per_kw": 0.07, "cooling_gain_c_per_kw": 0.25}
KEEP = {"backtest_keeps_peak": True}


def trace_of(load_kw=500.0, prices=PRICES):
    flat = np.ones(len(HOURS))
    return Trace(MONDAY + 3600 * HOURS, prices, load_kw * flat, 0 * flat, 20 * flat)


def compared(site, trace=None, jobs=None, policy=None):
    recording = Recording(trace or trace_of(), ())
    return compare(site, recording, jobs or JobList(), [], policy, optimum=False)


def one_job(arrival, deadline, kw, kwh):
    times = (np.array([MONDAY + 3600.0 * hour]) for hour in (arrival, deadline))
    return JobList(("j",), *times, np.array([kw]), np.array([kwh]), np.array([True]))


def test_the_headline_is_the_same_whatever_is_guessed_of_a_room(tmp_path):
    alone = compared(bare_site(battery=[BATTERY]), policy="lookahead")
    saving = alone.saving(alone.chosen)
    for kw_per_c in (-4, -40):
        site = bare_site(battery=[BATTERY], zone=[ROOM | {"site_kw_per_c": kw_per_c}])
        found = compared(site, policy="lookahead")
        write_results(tmp_path, found)
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert summary["saving"] == pytest.approx(saving)
        assert summary["guessed_saving"] > -10 * kw_per_c
        assert list(by_asset(found)) == ["Battery b"]
        assert f"saves {saving:.2f} USD" in found.advice()
        page = (tmp_path / "report.html").read_text("utf-8")
        assert f"would have saved <em>{saving:.2f}" in page
        assert f"might add {summary['guessed_saving']:.2f} USD" in page
        whole = summary["uncontrolled_cost"] - summary["cost"]
        assert whole == pytest.approx(saving + summary["guessed_saving"])
        with (tmp_path / "slots.csv").open() as file:
            grid_kw = np.array([row["grid_kw"] for row in csv.DictReader(file)], float)
        assert grid_kw @ PRICES / 1000 == pytest.approx(summary["cost"])


def test_a_fitted_room_counts_beside_a_guessed_one():
    found = compared(bare_site(zone=[ROOM, ROOM | {"name": "b", "fitted": True}]))
    assert list(by_asset(found)) == ["Room b, level", "Room b, timing"]
    assert found.guessed_saving(found.chosen) == pytest.approx(found.saving(found.chosen), rel=0.05)
    assert found.chosen.temperature_c[:, 0] == pytest.approx(22)


def test_a_guess_alone_promises_nothing():
    found = compared(bare_site(zone=[ROOM]))
    assert found.saving(found.chosen) == pytest.approx(0, abs=0.005)
    assert found.advice().startswith("Nothing but a guess saves here")
    assert found.guessed_saving(found.chosen) > 50


def test_a_guessed_room_that_runs_warm_within_its_band_breaks_no_limit():
    load_kw = np.where(HOURS % 24 == 12, 700.0, 500.0)
    found = compared(bare_site(zone=[ROOM | {"max_power_kw": 70}]), trace_of(load_kw))
    assert found.uncontrolled.temperature_c.max() > 22.5
    assert [outcome.slots_out_of_band for outcome in found.outcomes.values()] == [0, 0, 0]
    assert sum(by_asset(found).values()) == pytest.approx(found.saving(found.chosen), abs=0.02)


def test_a_raised_peak_is_said_and_is_what_a_kept_peak_forgoes():
    trace = trace_of(np.where(PRICES > 100, 500.0, 480.0))
    free = compared(bare_site(battery=[BATTERY]), trace, policy="lookahead")
    assert f"raises the peak from 500 to {free.chosen.peak_kw:.0f} kW" in free.advice()
    assert "breaks no limit" not in free.advice()
    assert free.not_counted() == []
    kept = compared(bare_site(place=KEEP, battery=[BATTERY]), trace, policy="lookahead")
    assert kept.chosen.peak_kw == pytest.approx(500)
    assert kept.saving(kept.chosen) > 0
    assert kept.higher_peak_saving() == pytest.approx(kept.chosen.cost - free.chosen.cost)


def test_a_known_limit_takes_the_place_of_the_own_peak():
    found = compared(bare_site(place=KEEP | {"import_limit_kw": 600}, battery=[BATTERY]))
    assert 500 < found.chosen.peak_kw <= 600.001
    assert found.advice().endswith("within the import limit.")


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
@pytest.mark.parametrize("busy_from", [9, 3])
def test_the_own_peak_makes_no_job_late(policy, busy_from):
    """The job waits for cheap hours, and then a load that nobody foresaw fills the peak."""
    load_kw = np.where(np.arange(len(HOURS)) >= 48 + busy_from, 1000.0, 500.0)
    trace = trace_of(load_kw, np.where(np.arange(len(HOURS)) < 48 + busy_from, 200.0, 20.0))
    trace = replace(trace, price_per_mwh=trace.price_per_mwh - HOURS)
    jobs = one_job(48, 66, 400.0, 800.0)
    site = bare_site(place=KEEP, jobs={"max_power_kw": 400})
    found = compared(site, trace, jobs, policy)
    limited = under_own_peak(site, found.uncontrolled)
    assert run_policy(limited, trace, jobs, policy).late_jobs == 1
    assert (found.chosen.late_jobs, found.chosen.peak_kw) == (0, pytest.approx(1000))
    assert found.chosen.jobs_kw.sum() == pytest.approx(800)
    assert any(note.startswith("To keep every deadline") for note in found.notes)


def test_the_cost_of_the_expiry_rule_names_the_demand_charge():
    site = bare_site(jobs={"max_power_kw": 400}, market={"demand_charge_per_kw_month": 15})
    terms = BacktestTerms.of(site, trace_of(), one_job(8, 30, 400.0, 800.0))
    words = _cost_of_expiry(terms, terms.run("lyapunov")[0])
    assert "at once without raising the demand charge" in words
    assert '"capped" or "timed"' in words
