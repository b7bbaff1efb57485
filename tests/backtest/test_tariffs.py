"""The policies under real tariffs, against no control and against cases worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.backtest.optimum import run_optimum
from edgectl.backtest.report.compare import compare
from edgectl.backtest.report.savings import by_asset
from edgectl.backtest.run import run_policy, run_uncontrolled
from edgectl.control.tariff.rates import tariff_of
from edgectl.importers.peaks import with_peaks
from edgectl.importers.spelling import Spelling
from edgectl.importers.traces import Recording
from edgectl.model.trace import JobList
from edgectl.system.errors import InputError
from tests.support.backtests import saved
from tests.support.cases import BATTERY, HOUR, MONDAY, ZONE, site_of, submitted, trace_of

POLICIES = ["lyapunov", "lookahead"]
BARE = {"zone": [], "solar": None, "jobs": None}


def broken(outcome):
    return outcome.late_jobs, outcome.slots_out_of_band, outcome.slots_over_import_limit


@st.composite
def tariffs(draw):
    def window():
        start = draw(st.integers(0, 23))
        return {"start": f"{start}:00", "end": f"{(start + draw(st.integers(2, 9))) % 24}:00"}

    rates = [
        window() | {"per_mwh": draw(st.integers(-20, 400))} for _ in range(draw(st.integers(0, 2)))
    ]
    return {
        "kind": "tariff",
        "rate": [*rates, {"per_mwh": draw(st.integers(40, 150))}],
        "demand_charge_per_kw_month": draw(st.sampled_from([0, 0, 5, 25])),
        "demand": [window() | {"name": "on", "per_kw_month": 20}] * draw(st.integers(0, 1)),
    }


@st.composite
def cases(draw):
    """The load and the jobs keep a daily rhythm, which the first two days show."""
    tables = {
        "zone": [ZONE] * draw(st.integers(0, 1)),
        "battery": [BATTERY] * draw(st.integers(0, 1)),
    }
    site = site_of(**tables, solar=None, market=draw(tariffs()))
    hours = np.arange(5 * 24)
    busy = (hours - draw(st.integers(0, 23))) % 24 < draw(st.integers(1, 12))
    prices = tariff_of(site).own_prices(MONDAY, MONDAY + len(hours) * HOUR).per_mwh
    trace = trace_of(prices, load=800 + draw(st.sampled_from([0, 150, 500])) * busy)
    job = st.tuples(st.integers(0, 23), st.integers(1, 5), st.integers(0, 18), st.integers(50, 400))
    rows, whole = [], draw(st.booleans())
    for n, (start, run, slack, kw) in enumerate(draw(st.lists(job, max_size=4))):
        rows += [
            (f"{n}/{d}", 24 * d + start, 24 * d + start + run + slack, kw, kw * run)
            for d in (1, 2, 3)
        ]
    rows.sort(key=lambda row: row[1])
    jobs = submitted(*rows, whole={row[0] for row in rows if whole})
    if draw(st.booleans()):
        limit_kw = float(run_uncontrolled(site, trace, jobs).grid_kw.max()) + draw(
            st.integers(1, 200)
        )
        site = site.model_copy(
            update={"site": site.site.model_copy(update={"import_limit_kw": limit_kw})}
        )
    return site, trace, jobs


@settings(derandomize=True, deadline=None, max_examples=40)
@given(case=cases())
def test_no_policy_breaks_what_no_control_keeps_or_costs_noticeably_more(case):
    idle = run_uncontrolled(*case)
    for policy in POLICIES:
        outcome = run_policy(*case, policy)
        assert any(broken(idle)) or broken(outcome) == (0, 0, 0), policy
        assert any(broken(idle)) or outcome.cost <= 1.01 * idle.cost, policy


@pytest.mark.parametrize("policy", POLICIES)
def test_a_regular_daily_peak_is_shaved(policy):
    site = site_of(
        **BARE, battery=[BATTERY | {"initial_kwh": 1000}], market={"demand_charge_per_kw_month": 15}
    )
    hours = np.arange(10 * 24)
    trace = trace_of(
        [80] * len(hours), load=np.where((hours % 24 >= 14) & (hours % 24 < 16), 850, 500)
    )
    assert (
        run_policy(site, trace, JobList(), policy).peak_kw
        < 1.1 * run_optimum(site, trace, JobList()).peak_kw
    )


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("whole", [(), ("long",)])
@pytest.mark.parametrize("seed", range(3))
def test_a_job_longer_than_the_horizon_costs_no_more(policy, whole, seed):
    hours, chance = np.arange(8 * 24), np.random.default_rng(seed)
    trace = trace_of(
        50
        + 30 * np.maximum(np.sin(hours / 3.82), 0) ** 4 * chance.uniform(1, 6)
        + chance.normal(0, 3, len(hours))
    )
    site, jobs = (
        site_of(zone=[], solar=None),
        submitted(("long", 50 + 7 * seed, 170, 500, 25_000), whole=whole),
    )
    idle = run_uncontrolled(site, trace, jobs)
    assert (
        run_policy(site, trace, jobs, policy).cost - idle.cost
        < 0.02 * 25 * trace.price_per_mwh.mean()
    )


def test_the_optimum_keeps_a_whole_job_whole():
    site, trace = site_of(zone=[], solar=None), trace_of([10, 500, 20, 30], load=0)
    costs = [
        run_optimum(site, trace, submitted(("a", 0, 4, 500, 1000), whole=w)).cost
        for w in ((), ("a",))
    ]
    assert costs == pytest.approx([15, 25])


@pytest.mark.parametrize("policy", POLICIES)
def test_export_keeps_its_limit_earns_its_price_and_stops_below_zero(policy):
    market = {"adder_per_mwh": 50, "export": {"limit_kw": 150}}
    site = site_of(zone=[], jobs=None, battery=[BATTERY | {"initial_kwh": 1000}], market=market)
    trace = trace_of([40, -10, 900, 40, 40, 40], load=100, solar=np.array([400, 400, 0, 0, 0, 0]))
    found = compare(site, Recording(trace, ()), JobList(), [], policy, optimum=True)
    assert found.uncontrolled.grid_kw == pytest.approx([-150, 0, 100, 100, 100, 100])
    assert found.chosen.grid_kw[:3] == pytest.approx([-150, 0, -150])
    assert found.chosen.energy_cost[2] == pytest.approx(-135)
    assert found.optimum.cost <= found.chosen.cost + 1e-6
    assert sum(by_asset(found).values()) == pytest.approx(found.saving(found.chosen))


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("kind", ["day-ahead", "real-time"])
def test_a_likely_coincident_peak_is_met_with_a_full_battery(policy, kind, tmp_path):
    market = {"kind": kind, "coincident": {"per_kw_year": 68, "count": 4, "months": [6]}}
    site = site_of(**BARE, battery=[BATTERY], market=market)
    rows = ["start,end,chance,happened", "2026-06-01 16:00,2026-06-01 17:00,0.3,yes"]
    recording = with_peaks(
        Recording(trace_of([50] * 24), ()), saved(tmp_path, rows), site, Spelling()
    )
    found = compare(site, recording, JobList(), [], policy, optimum=False)
    assert found.chosen.grid_kw[16] == pytest.approx(600)
    assert found.saving(found.chosen) == pytest.approx(400 * 17, rel=0.01)
    with pytest.raises(InputError, match=r"row 2.*outside market\.coincident\.months"):
        with_peaks(
            recording,
            saved(tmp_path, [row.replace("-06-", "-07-") for row in rows]),
            site,
            Spelling(),
        )


def test_a_part_of_a_month_is_not_credited_its_whole_demand_saving_in_silence():
    market = {"demand_charge_per_kw_month": 15, "fixed_per_month": 300}
    site = site_of(**BARE, battery=[BATTERY | {"initial_kwh": 1000}], market=market)
    trace = trace_of([0] * 72, load=np.where(np.arange(72) == 60, 900, 500))
    found = compare(site, Recording(trace, ()), JobList(), [], "lyapunov", optimum=False)
    assert found.uncontrolled.cost == pytest.approx(900 * 15 + 30)
    assert "10% of the billing period 2026-06" in found.lacks[0]


def test_quarter_hours_are_billed_and_optimised_under_hourly_slots():
    site = site_of(
        **BARE,
        battery=[BATTERY | {"initial_kwh": 1000}],
        market={"demand_charge_per_kw_month": 1, "demand_interval_minutes": 15},
    )
    swing_kw = np.zeros((6, 4))
    swing_kw[3] = 300, -100, -100, -100
    trace = trace_of([0] * 6, load=np.where(np.arange(6) == 3, 600, 500))
    trace = replace(trace, load_swing_kw=swing_kw, solar_swing_kw=0 * swing_kw)
    assert run_uncontrolled(site, trace, JobList()).cost == pytest.approx(900)
    assert run_optimum(site, trace, JobList()).cost == pytest.approx(500)


def two_rates(start, end, **more):
    rates = [{"start": start, "end": end, "per_mwh": 200}, {"per_mwh": 80}]
    return {"kind": "tariff", "rate": rates} | more


def tariff_trace(site, days, **series):
    hours = np.arange(24 * days) % 24
    prices = tariff_of(site).own_prices(MONDAY, MONDAY + days * 86400).per_mwh
    return trace_of(prices, **{name: each(hours) for name, each in series.items()})


@pytest.mark.parametrize("policy", POLICIES)
def test_a_whole_job_does_not_start_in_the_way_of_work_that_is_due(policy):
    site, trace = site_of(zone=[], solar=None), trace_of([80] * 48)
    jobs = submitted(("a", 24, 27, 400, 400), ("w", 24, 36, 600, 1800), whole={"w"})
    assert run_policy(site, trace, jobs, policy).late_jobs == 0


@pytest.mark.parametrize("policy", POLICIES)
def test_a_whole_job_is_not_held_until_it_must_run_on_top_of_the_daily_peak(policy):
    market = two_rates("01:00", "09:00", demand_charge_per_kw_month=15)
    site = site_of(zone=[], solar=None, market=market)
    trace = tariff_trace(site, 4, load=lambda hour: 700 + 200 * (hour >= 14))
    jobs = submitted(("a", 33, 50, 300, 900), ("b", 57, 74, 300, 900), whole={"a", "b"})
    assert run_policy(site, trace, jobs, policy).peak_kw == pytest.approx(1000)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_job_stays_on_the_sun_that_the_site_usually_has_to_spare(policy):
    market = two_rates("08:00", "18:00", export={"limit_kw": 1500, "per_mwh": 10})
    site = site_of(zone=[], market=market)
    trace = tariff_trace(
        site, 4, load=lambda _: 300, solar=lambda h: 1200 * np.maximum(np.sin((h - 6) / 3.82), 0)
    )
    jobs = submitted(("a", 57, 78, 400, 1600), whole={"a"})
    assert (
        run_policy(site, trace, jobs, policy).cost <= run_uncontrolled(site, trace, jobs).cost + 1
    )


def test_a_season_that_turns_inside_a_period_is_paid_by_its_days():
    charges = [
        {"name": "winter", "months": [5], "per_kw_month": 31},
        {"name": "summer", "months": [6], "per_kw_month": 62},
    ]
    tariff = tariff_of(site_of(market={"billing_day": 15, "demand": charges}))
    assert [tariff.per_kw(each, "2026-05") for each in tariff.charges] == [17, 28]


def test_curtailed_sun_invents_no_peak_in_a_cloudy_quarter():
    market = {"demand_charge_per_kw_month": 1, "demand_interval_minutes": 15}
    site, swing_kw = site_of(zone=[], jobs=None, market=market), np.array([[150, 150, 150, -450.0]])
    trace = replace(
        trace_of([50], load=400, solar=750), load_swing_kw=0 * swing_kw, solar_swing_kw=swing_kw
    )
    assert run_uncontrolled(site, trace, JobList()).peak_kw == pytest.approx(100)
