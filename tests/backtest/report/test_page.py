import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.backtest.report.charts import round_ticks
from edgectl.backtest.report.compare import compare
from edgectl.backtest.report.results import render_page
from edgectl.backtest.report.savings import adding_up, by_asset, by_month
from edgectl.backtest.report.weeks import weeks_of
from edgectl.config.loader import load_config
from edgectl.importers.jobs import read_jobs
from edgectl.importers.traces import read_trace
from edgectl.model.trace import JobList
from tests.support.backtests import EXAMPLE, SAMPLE, bare_site, saved

MARKUP = "<img src=x onerror=alert(1)>&amp;"


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    text = EXAMPLE.read_text("utf-8").replace("# demand_charge_per_kw_month = 0", "")
    text = text.replace("# adder_per_mwh = 0", "adder_per_mwh = 3\ndemand_charge_per_kw_month = 2")
    for name in ("example", "hall-a", "ups"):
        text = text.replace(f'"{name}"', f'"{MARKUP}"')
    text = text.replace("[[zone]]\n", "[[zone]]\nfitted = true\n")
    folder = tmp_path_factory.mktemp("site")
    site = load_config(saved(folder, text.replace('"EUR"', '"<img src=y>"'), "site.toml"))
    jobs, _ = read_jobs(SAMPLE / "jobs.csv", site.timezone)
    recording = read_trace(site, SAMPLE / "trace.csv")
    return compare(site, recording, jobs, [MARKUP], "lyapunov", optimum=True)


def test_each_split_adds_up_to_the_saving(comparison):
    saving = comparison.saving(comparison.chosen)
    parts, months = by_asset(comparison), by_month(comparison)
    assert len(parts) == 8
    assert sum(parts.values()) == pytest.approx(saving, abs=0.01)
    assert [month.name for month in months] == ["2025-05", "2025-06"]
    shown = sum(month.uncontrolled_cost - month.cost for month in months)
    assert shown == pytest.approx(comparison.shown_saving(comparison.chosen))


def test_rooms_that_cannot_move_get_no_credit_for_the_jobs_heat(comparison):
    zones = tuple(zone.model_copy(update={"tolerance_c": 0.0}) for zone in comparison.site.zones)
    jobs = comparison.site.jobs.model_copy(update={"on_expiry": "capped"})
    site = comparison.site.model_copy(update={"zones": zones, "jobs": jobs})
    recording = read_trace(site, SAMPLE / "trace.csv")
    parts = by_asset(compare(site, recording, comparison.jobs, [], "lyapunov", optimum=False))
    for cause in ("level", "timing"):
        assert parts[f"Room hall-b, {cause}"] == pytest.approx(0, abs=0.01)
    assert parts["Jobs, with their cooling"] > 100


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=12), st.sampled_from([0, 2]))
def test_rounded_parts_add_up(parts, decimals):
    rounded = adding_up(parts, sum(parts), decimals)
    assert sum(rounded) == pytest.approx(round(sum(parts), decimals), abs=1e-6)
    assert np.abs(np.subtract(rounded, parts)).max() <= 10**-decimals + 1e-6


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=3))
def test_ticks_are_few_and_enclose_the_values(values):
    ticks = [value for value, _ in round_ticks(np.array(values))]
    slack = (ticks[1] - ticks[0]) / 100
    assert len(ticks) <= 7
    assert ticks[0] - slack <= min(values) <= max(values) <= ticks[-1] + slack


@pytest.mark.parametrize("dear_week", [0, 1])
def test_the_dearest_week_is_found(comparison, dear_week):
    cost = comparison.uncontrolled.energy_cost.copy()
    cost[dear_week * 168] += 1e6
    outcomes = comparison.outcomes | {"none": replace(comparison.uncontrolled, energy_cost=cost)}
    typical, dearest = weeks_of(replace(comparison, outcomes=outcomes))
    mondays = ["26 May", "2 June"]
    assert mondays[dear_week] in dearest.summary
    assert mondays[1 - dear_week] in typical.summary


def test_safety_comes_before_the_bill(comparison):
    everyone = replace(comparison, asked=None)
    assert everyone.chosen.policy == "lyapunov"
    cheap = replace(comparison.optimum, policy="lookahead", late_jobs=2)
    advice = replace(everyone, outcomes=comparison.outcomes | {"lookahead": cheap}).advice()
    assert advice.startswith('Configure policy = "lyapunov"')
    assert advice.endswith("lookahead is cheaper, but it leaves 2 jobs late.")


@pytest.mark.parametrize(("price", "slot_seconds"), [(0, 3600), (-20, 7200), (50, 2)])
def test_a_site_with_nothing_to_move_still_gets_a_page(tmp_path, price, slot_seconds):
    minutes = ("00:00", "01:00") if slot_seconds > 2 else ("00:00", "00:01")
    lines = ["time,price_per_mwh", *(f"2024-01-01T{time}Z,{price}" for time in minutes)]
    site = bare_site(slot_seconds=slot_seconds)
    recording = read_trace(site, saved(tmp_path, lines))
    page = render_page(compare(site, recording, JobList(), [], "lyapunov", optimum=True))
    assert "would have saved nothing" in page
    assert "Nothing to move" in page
    assert not re.search(r"\b(nan|inf)\b", page)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_a_browser_names_stay_text_and_nothing_is_fetched(comparison, tmp_path):
    from playwright.sync_api import sync_playwright

    path = saved(tmp_path, render_page(comparison), "report.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri(), timeout=120_000)
        assert requests == [path.as_uri()]
        assert page.locator("img, script").count() == 0
        assert page.locator("h1").inner_text().startswith(MARKUP)
        assert MARKUP in page.locator("svg text").all_text_contents()
        assert page.locator("svg").count() == 12
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        column = page.locator("#months td:last-child").all_inner_texts()
    *months, total = (float(cell.replace(",", "")) for cell in column)
    assert sum(months) == pytest.approx(total)
