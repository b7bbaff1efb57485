"""Power caps in a backtest, on cases that can be worked out on paper."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edgectl.backtest.optimum import run_optimum
from edgectl.backtest.run import run_policy, run_uncontrolled
from edgectl.model.snapshot import Event
from edgectl.model.times import rfc3339
from edgectl.model.trace import JobList
from tests.support.backtests import saved
from tests.support.cases import HOUR, MONDAY, site_of, trace_of, with_events
from tests.support.processes import run_edgectl

# Of 400 kW, the first 100 cost 300 per MWh in lost work, and the next 100 cost 900.
GROUP = {
    "name": "gpus",
    "max_power_kw": 600,
    "work_value_per_hour": 300,
    "min_speed": 0.6,
    "curve": [[0.5, 0.6], [0.75, 0.9], [1, 1]],
}
EVERY_WAY = pytest.mark.parametrize("policy", ["lyapunov", "lookahead", "optimum"])


def outcomes(policy, prices, load=1000.0, events=(), group=GROUP, **tables):
    site = site_of(**{"zone": None, "jobs": None, "solar": None, "power_cap": [group]} | tables)
    trace = replace(trace_of(prices, load=load), groups_kw=np.full((len(prices), 1), 400.0))
    if policy == "optimum":
        return run_uncontrolled(site, trace, JobList()), run_optimum(site, trace, JobList())
    run = run_policy(site, with_events(trace, *events), JobList(), policy)
    return run_uncontrolled(site, trace, JobList()), run


@EVERY_WAY
def test_work_is_slowed_only_as_far_as_the_price_pays_for_it(policy):
    idle, run = outcomes(policy, [50, 250, 500, 2000, 50])
    assert run.shed_kw[:, 0] == pytest.approx([0, 0, 100, 200, 0])
    assert run.lost_work_cost.sum() == pytest.approx(30 + 120)
    assert idle.cost - run.cost == pytest.approx(50 + 400 - 150)


@EVERY_WAY
def test_the_heat_that_is_spared_needs_no_cooling(policy):
    zone = site_of().zones[0].model_dump() | {"tolerance_c": 0.0}
    idle, run = outcomes(policy, [50, 2000, 50], zone=[zone])
    assert idle.grid_kw[1] - run.grid_kw[1] == pytest.approx(200 * (1 + 0.5 * 0.2 / 0.8))
    assert run.slots_out_of_band == 0


@EVERY_WAY
@pytest.mark.parametrize(("every_hours", "long_hours", "pays"), [(240, 1, True), (24, 8, False)])
def test_a_rare_peak_is_shaved_and_a_daily_one_is_not(policy, every_hours, long_hours, pays):
    hour = np.arange(28 * 24)
    load = 1000 + 100.0 * ((hour - 12) % every_hours < long_hours)
    market = {"demand_charge_per_kw_month": 15, "demand_interval_minutes": 60}
    idle, run = outcomes(policy, [50] * len(hour), load, market=market)
    assert run.peak_kw == pytest.approx(1000 if pays else 1100, abs=10)
    assert idle.cost - run.cost > (1000 if pays else -0.01 * idle.cost)


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
def test_a_slow_group_begins_early_and_is_down_in_time(policy):
    events = (Event("e", MONDAY + 8 * HOUR, MONDAY + 10 * HOUR, 800),)
    run = outcomes(policy, [50] * 12, events=events, group=GROUP | {"lead_minutes": 150})[1]
    assert run.grid_kw[8:10] == pytest.approx([800, 800])
    assert run.shed_kw[:4].sum() == run.shed_kw[10:].sum() == 0


def test_a_meter_has_the_group_in_it_and_a_trace_does_not(tmp_path):
    def series(name, column, values):
        rows = (f"{rfc3339(MONDAY + n * HOUR)},{value}" for n, value in enumerate(values))
        return saved(tmp_path, [f"time,{column}", *rows], name)

    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in GROUP.items())
    site = saved(tmp_path, f'[site]\nname = "t"\n[[power_cap]]\n{keys}', "site.toml")
    prices = [50, 50, 2000, 50]

    def backtest(*files):
        done = run_edgectl("backtest", "--config", site, *files, "--out", tmp_path / "out")
        assert done.returncode == 0, done.stderr
        summary = json.loads((tmp_path / "out" / "summary.json").read_text())
        return summary["uncontrolled_cost"], summary["saving"], summary["lost_work_cost"]

    metered = (
        "--meter",
        series("m.csv", "kW", [1000] * 4),
        "--prices",
        series("p.csv", "price_per_mwh", prices),
    )
    trace = series(
        "t.csv", "price_per_mwh,load_kw,Power Cap kW:GPUs", [f"{p},600,400" for p in prices]
    )
    expected = pytest.approx((2150, 280, 120))
    assert backtest("--trace", trace) == expected
    assert backtest(*metered, "--power-cap", series("g.csv", "Power (W)", [4e5] * 4)) == expected
    assert "Power caps, less lost work" in (tmp_path / "out" / "report.html").read_text()
    assert backtest(*metered) == pytest.approx((2150, 0, 0))
    refused = run_edgectl("backtest", "--config", site, *metered, "--power-cap", "cpus=g.csv")
    assert (refused.returncode, 'one of "gpus"' in refused.stderr) == (2, True)
