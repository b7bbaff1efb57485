"""`lyapunov` in a real-time market, where only the past says which hours are dear."""

import numpy as np
import pytest

from edgectl.backtest.optimum import run_optimum
from edgectl.backtest.run import run_policy, run_uncontrolled, watched
from edgectl.control.policies.expected_prices import has_daily_shape
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.trace import JobList
from tests.support.cases import BATTERY, ZONE, site_of, submitted, trace_of

DAY = [40] * 6 + [80] * 10 + [200] * 4 + [80] * 4
BARE = {"zone": [], "solar": None, "jobs": None, "market": {"kind": "real-time"}}


@pytest.mark.parametrize("whole", [False, True])
def test_a_morning_job_is_not_held_into_the_evenings_peak(whole):
    site = site_of(**BARE | {"jobs": {"max_power_kw": 1000}})
    rows = [(f"j{day}", 24 * day + 7, 24 * day + 20, 500, 1000) for day in range(2, 6)]
    jobs = submitted(*rows, whole=[row[0] for row in rows] * whole)
    run = run_policy(site, trace_of(DAY * 6), jobs, "lyapunov")
    assert run.jobs_kw[run.price_per_mwh == 80].sum() == pytest.approx(4000)


@pytest.mark.parametrize("asset", [{"battery": [BATTERY]}, {"zone": [ZONE]}], ids=str)
def test_what_is_stored_at_night_is_kept_for_the_evening(asset):
    site, trace = site_of(**BARE | asset), trace_of(DAY * 6)
    runs = (
        run_uncontrolled(site, trace, JobList()),
        run_policy(site, trace, JobList(), "lyapunov"),
        run_optimum(site, trace, JobList()),
    )
    idle, cost, best = (run.energy_cost[48:120].sum() for run in runs)
    assert (idle - cost) / (idle - best) > 0.85


@pytest.mark.parametrize(
    ("usual", "adder", "shaped"),
    [
        (DAY, [], True),
        ([80] * 24, [], False),
        ([80] * 24, [{"start": "16:00", "end": "20:00", "per_mwh": 150}], True),
    ],
)
def test_a_shape_is_believed_only_if_it_repeats(usual, adder, shaped):
    site = site_of(**BARE | {"market": {"kind": "real-time", "adder": adder}})
    prices = np.tile(usual, 5) * np.random.default_rng(0).lognormal(0, 0.2, 120)
    history = watched(site, trace_of(prices), JobList()).history
    assert has_daily_shape(history, tariff_of(site)) is shaped
