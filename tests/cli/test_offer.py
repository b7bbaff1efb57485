"""`edgectl offer` and `backtest --events`, on cases that can be worked out on paper."""

import json
import tomllib

import pytest

from edgectl.config.root import Config
from edgectl.model.times import HOUR, rfc3339
from tests.support.backtests import saved
from tests.support.processes import run_edgectl
from tests.support.sites import MONDAY

# 500 kWh can be delivered, and each day's prices would spend them.
SITE = """
[site]
name = "<b>hall"
[[battery]]
name = "b"
capacity_kwh = 700
reserve_kwh = 200
max_power_kw = 400
charge_efficiency = 1
discharge_efficiency = 1
"""


def at(hours):
    return rfc3339(MONDAY + hours * HOUR)


@pytest.fixture
def files(tmp_path):
    rows = (
        f"{at(n)},{150 if 17 <= n % 24 < 19 else 50},{100 if n % 24 == 3 else 1000}"
        for n in range(96)
    )
    trace = saved(tmp_path, ["time,price_per_mwh,load_kw", *rows], "trace.csv")
    return "--config", saved(tmp_path, SITE, "site.toml"), "--trace", trace


def offer(*options):
    done = run_edgectl("offer", *options, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_an_offer_is_what_the_weakest_events_deliver(files):
    always = offer(*files, "--hours", 2)
    assert always["firm_kw"] == pytest.approx(95, abs=0.2)
    assert always["weakest"][0]["why"] == "The site imported no more than that."
    assert offer(*files, "--hours", 2, "--share", 90)["firm_kw"] == pytest.approx(237, abs=5)


def test_holding_an_offer_ready_has_a_cost_that_the_payment_must_cover(files, tmp_path):
    evening = *files, "--between", "16:00-22:00", "--hours", 2
    found = offer(*evening, "--payment", 50, "--out", tmp_path / "out")
    assert found["firm_kw"] == found["by_asset_kw"]["batteries"] == pytest.approx(237, abs=5)
    assert (found["unprepared_kw"], found["holding_cost_a_day"]) == pytest.approx((0, 50), abs=1)
    assert found["pays"] is False
    by_hours = {each["hours"]: each["firm_kw"] for each in found["alternatives"]}
    assert by_hours == pytest.approx({1: 380, 2: 237, 4: 118}, rel=0.025)
    page = (tmp_path / "out" / "offer.html").read_text()
    assert ("&lt;b&gt;hall" in page, "<b>hall" in page) == (True, False)

    said = run_edgectl("offer", *evening).stdout
    table = said[said.index("[[demand_response") : said.index("Add --out")]
    [signed] = Config.model_validate(tomllib.loads(SITE + table)).demand_response.commitment
    assert (signed.kw, signed.hours, signed.start.hour) == (found["firm_kw"], 2, 16)


def test_what_jobs_give_counts_for_half(files, tmp_path):
    site = saved(tmp_path, '[site]\nname = "s"\n[jobs]\nmax_power_kw = 1000', "jobs.toml")
    rows = (f"j{n},{at(n)},{at(n + 12)},200,200" for n in range(96))
    jobs = saved(tmp_path, ["job_id,arrival,deadline,energy_kwh,max_power_kw", *rows], "jobs.csv")
    found = offer("--config", site, *files[2:], "--jobs", jobs, "--hours", 1, "--share", 50)
    assert found["firm_kw"] == pytest.approx(0.95 * 200 / 2, abs=3)


def test_a_short_event_is_offered_no_less_than_a_long_one(files):
    found = offer(*files, "--between", "16:00-22:00", "--hours", 0.25)
    by_hours = {each["hours"]: each["firm_kw"] for each in found["alternatives"]}
    assert by_hours == pytest.approx({0.25: 380, 1: 380, 2: 237, 4: 118}, rel=0.025)


def test_check_names_a_commitment_that_the_batteries_cannot_cover(tmp_path):
    site = saved(
        tmp_path, SITE + "[[demand_response.commitment]]\nkw = 900\nhours = 2", "site.toml"
    )
    assert "at most 250 kW" in " ".join(run_edgectl("check", "--config", site).stdout.split())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--between", "noon"), "--between"),
        (("--months", "6,x"), "--months"),
        (("--months", "1"), "no 2 hours"),
    ],
)
def test_times_that_cannot_be_used_are_named(files, options, words):
    done = run_edgectl("offer", *files, *options)
    assert (done.returncode, words in done.stderr) == (2, True)


def test_a_backtest_reports_each_event(files, tmp_path):
    lines = [
        "id,start,end,reduce_kw,limit_kw,notice_minutes",
        f"told,{at(44)},{at(46)},200,,360",
        f"sudden,{at(67)},{at(68)},,900,0",
        f"outside,{at(500)},{at(501)},1,,",
    ]
    options = *files, "--policy", "lookahead", "--out", tmp_path / "out"
    done = run_edgectl("backtest", *options, "--events", saved(tmp_path, lines, "events.csv"))
    assert "met 1 of 2 events" in done.stdout
    events = json.loads((tmp_path / "out" / "summary.json").read_text())["events"]
    figures = [(each["id"], each["asked_kwh"], round(each["not_shed_kwh"])) for each in events]
    assert figures == [("told", 400, 0), ("sudden", 100, 100)]
    assert 'id="events"' in (tmp_path / "out" / "report.html").read_text()

    lines[2] = f"both,{at(67)},{at(68)},5,900,0"
    done = run_edgectl("backtest", *options, "--events", saved(tmp_path, lines, "events.csv"))
    assert "row 3: should have either limit_kw or reduce_kw" in done.stderr
