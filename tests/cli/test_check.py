import math

import pytest

from edgectl.commissioning.flexibility import config_warnings, on_expiry, safety
from edgectl.config.loader import load_config
from tests.support.backtests import EXAMPLE, bare_site, saved
from tests.support.cases import ZONE
from tests.support.processes import run_edgectl

TEXT = EXAMPLE.read_text("utf-8")


def test_it_says_what_each_zone_stores(tmp_path):
    path = saved(tmp_path, TEXT.replace("hall-a", "[red]a:smile:"), "site.toml")
    result = run_edgectl("check", "--config", path)
    stored_kwh = 4 / ((1 - math.exp(-1 / 3)) * 0.25)
    assert result.returncode == 0
    assert f"zone [red]a:smile: {stored_kwh:.1f}" in " ".join(result.stdout.split())
    assert "The projection carries safety" in result.stdout


def test_a_fault_exits_with_2_and_names_the_key(tmp_path):
    path = saved(tmp_path, TEXT.replace("tolerance_c = 2 ", "tolerance_c = -1 "), "site.toml")
    result = run_edgectl("check", "--config", path)
    assert result.returncode == 2
    assert "zone[hall-a].tolerance_c should be at least 0" in result.stderr


@pytest.mark.parametrize(
    ("v", "prices", "verdict"),
    [
        (400, (500, 1500), "Theorem 1 carries safety"),
        (401, (500, 1500), "too large for Theorem 1. V_max is about 400."),
        (400, (-500, 1500), "too large for Theorem 1. V_max is about 300."),
        (400, (None, None), "span at most 1,500 per MWh"),
        ("auto", (500, 1500), "The projection carries safety"),
    ],
)
def test_the_papers_battery_has_the_papers_limit(v, prices, verdict):
    battery = {"name": "b", "capacity_kwh": 3000, "reserve_kwh": 2000, "max_power_kw": 200}
    market = dict(zip(("min_price_per_mwh", "max_price_per_mwh"), prices, strict=True))
    assert verdict in safety(bare_site(battery=[battery], market=market, control={"v": v}))


def test_cooling_that_is_too_small_is_pointed_out(tmp_path):
    assert config_warnings(load_config(EXAMPLE)) == []
    path = saved(tmp_path, TEXT.replace("max_power_kw = 320", "max_power_kw = 32"), "site.toml")
    assert [doubt[:25] for doubt in config_warnings(load_config(path))] == [
        "zone[hall-a] needs 123 kW"
    ]


@pytest.mark.parametrize(
    ("limit_kw", "scheduler", "said"),
    [
        (400, "run-all", "that is 300 of the cluster's 600 kW"),
        (900, "run-all", "costs nothing"),
        (400, "timed", "any amount"),
    ],
)
def test_it_says_how_much_work_may_be_held(limit_kw, scheduler, said):
    jobs = {"max_power_kw": 600, "on_expiry": scheduler}
    assert said in on_expiry(bare_site(place={"import_limit_kw": limit_kw}, jobs=jobs))


def test_a_tick_too_long_for_a_room_is_noted():
    def notes(hours):
        zones = [ZONE | {"time_constant_hours": hours}]
        return config_warnings(bare_site(place={"load_kw": 1000}, zone=zones))

    assert (notes(10), "Shorten control.tick_seconds" in notes(0.5)[0]) == ([], True)


@pytest.mark.parametrize("place", [{}, {"load_kw": None}, {"import_limit_kw": 400}])
def test_it_says_that_a_demand_charge_limits_what_is_held_and_names_the_remedy(place):
    def said(charge, scheduler="run-all"):
        jobs = {"max_power_kw": 600, "on_expiry": scheduler}
        market = {"demand_charge_per_kw_month": charge}
        return on_expiry(bare_site(place=place, jobs=jobs, market=market)) or ""

    assert "The demand charge limits what is held" in said(15)
    assert '"capped" or "timed"' in said(15)
    assert "demand charge" not in said(0) + said(15, "capped")
