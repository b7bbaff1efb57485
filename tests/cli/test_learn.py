"""A site's past teaches the daemon, and a backtest, the usual day."""

import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from edgectl.backtest.run import run_policy, watched
from edgectl.backtest.teaching import scored_since
from edgectl.cli import application
from edgectl.config.loader import load_config
from edgectl.control.estimation.history import Series, by_day
from edgectl.control.state import State
from edgectl.importers.traces import Recording
from edgectl.importers.workloads import SubmittedJobs
from edgectl.model.times import DAY, rfc3339
from edgectl.model.trace import JobList
from edgectl.store.archive import Archive
from edgectl.store.store import locked, open_store
from edgectl.system.errors import InputError
from tests.support.backtests import saved
from tests.support.cases import HOUR, MONDAY, trace_of

SITE = """
[site]
name = "taught"
[state]
directory = "{}"
[market]
demand_charge_per_kw_month = 20
[[battery]]
name = "bess"
capacity_kwh = 1000
initial_kwh = 0
max_power_kw = 400
"""
NO_JOBS = SubmittedJobs(JobList(), np.zeros(0, bool), [])


def load_kw(starts):
    return 1000.0 + 300 * np.isin(starts // HOUR % 24, (14, 15, 16))


def edgectl(*words):
    result = CliRunner().invoke(application(), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture
def config(tmp_path):
    return saved(tmp_path, SITE.format(tmp_path / "state"), "site.toml")


def learn(config, ended_days_ago=0, days=5, times=1.0):
    end = time.time() // HOUR * HOUR - ended_days_ago * DAY
    starts = np.arange(end - days * DAY, end, HOUR)
    rows = [f"{rfc3339(at)},{times * load_kw(at)}" for at in starts.tolist()]
    meter = saved(config.parent, ["time,import_kw", *rows], "meter.csv")
    return edgectl("learn", "--config", config, "--meter", meter)


def state_of(config):
    with Archive(load_config(config).state.directory) as archive:
        return archive.recall(State)


@pytest.mark.parametrize("ended_days_ago", [0, 20])
def test_a_meter_file_alone_teaches_each_hour_and_no_price_or_paid_peak(config, ended_days_ago):
    assert "1,300 kW at most" in learn(config, ended_days_ago)
    state = state_of(config)
    history = state.history
    assert 0 <= time.time() - history.end < DAY
    starts = history.end + HOUR * np.arange(-24, 0)
    assert by_day(history)[Series.LOAD, -1] == pytest.approx(load_kw(starts))
    assert np.isnan(history.values[[Series.PRICE, Series.AMBIENT]]).all()
    assert 1030 < state.daily_caps_kw["all hours"][-1] < 1060
    assert not state.demand.peaks_kw


def test_before_the_first_decision_a_lesson_replaces_a_wrong_one(config):
    learn(config, times=4.0)
    learn(config, days=2)
    assert np.nanmax(state_of(config).history.values[Series.LOAD]) == 1300


def test_all_that_the_daemon_has_seen_stays_and_a_second_lesson_adds_nothing(config):
    site, trace = load_config(config), trace_of([50] * 50, load=700.0)
    starts = time.time() // HOUR * HOUR + HOUR * np.arange(-50.0, 0)
    own = watched(site, replace(trace, starts=starts), JobList())
    with open_store(site.state) as store:
        store.remember(own)
    for _ in range(2):
        learn(config)
        state = state_of(config)
        values = state.history.values
        assert np.array_equal(values[:, -50:], own.history.values[:, -50:], equal_nan=True)
        assert (values[Series.LOAD] >= 1000).sum() == 70
        caps_kw, own_kw = state.daily_caps_kw["all hours"], own.daily_caps_kw["all hours"]
        assert caps_kw[-len(own_kw) :] == own_kw
        assert len(own_kw) < len(caps_kw) <= 5
        assert (state.demand, state.extremes) == (own.demand, own.extremes)


@pytest.mark.parametrize(
    ("table", "file", "said"),
    [
        ("", {"ended_days_ago": 60}, "end 60 days ago"),
        ("", {"ended_days_ago": -30}, "less than a day"),
        ("", {"days": 0.5}, "less than a day"),
        ("[jobs]\nmax_power_kw = 100", {}, "add --jobs"),
        ("[solar]\ncapacity_kw = 100", {}, "add --solar"),
    ],
)
def test_what_would_teach_a_wrong_day_is_refused(config, table, file, said):
    config.write_text(config.read_text() + table)
    with pytest.raises(InputError, match=said):
        learn(config, **file)
    assert not (config.parent / "state").exists()


def test_it_is_refused_beside_a_running_daemon(config):
    learn(config)
    with locked(config.parent / "state"), pytest.raises(InputError, match="stop it first"):
        learn(config)


def test_the_daemon_loads_no_reader_of_files():
    code = (
        "import sys, edgectl.cli, edgectl.daemon.service;"
        "assert not {'edgectl.importers.traces', 'edgectl.backtest.run'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
def test_a_taught_backtest_shaves_its_first_day_and_knows_nothing_of_it(config, policy):
    site, trace = load_config(config), trace_of([50] * 96)
    trace = replace(trace, load_kw=load_kw(trace.starts))
    other = replace(trace, load_kw=trace.load_kw + 500 * (trace.starts >= MONDAY + 3 * DAY))
    scored, changed = (
        scored_since(site, Recording(each, ()), NO_JOBS, MONDAY + 3 * DAY).trace
        for each in (trace, other)
    )
    values = scored.lesson.history.values
    assert np.array_equal(values, changed.lesson.history.values, equal_nan=True)
    assert scored.lesson.daily_caps_kw == changed.lesson.daily_caps_kw
    assert run_policy(site, scored, JobList(), policy).peak_kw < 1100


def test_since_bills_only_the_rest_of_the_files(config, tmp_path):
    rows = [f"{rfc3339(MONDAY + HOUR * n)},50,{2000 if n < 48 else 1000}" for n in range(72)]
    trace = saved(tmp_path, ["time,price_per_mwh,load_kw", *rows])
    words = "backtest", "--config", config, "--trace", trace, "--policy", "none"
    assert "not scored" in edgectl(*words, "--since", "2026-06-03", "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["uncontrolled_cost"] == pytest.approx(24 * 50 + 1000 * 20)
    for since, said in (("2026-05-01", "less than a day"), ("2026-06-04", "nothing to score")):
        with pytest.raises(InputError, match=said):
            edgectl(*words, "--since", since)
