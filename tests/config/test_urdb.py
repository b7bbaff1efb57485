"""URDB records, billed against NREL's PySAM."""

import json

import numpy as np
import pytest

from edgectl.backtest.run import run_uncontrolled
from edgectl.config.loader import load_config
from edgectl.importers.traces import read_trace
from edgectl.model.times import rfc3339
from edgectl.model.trace import JobList
from edgectl.system.errors import InputError
from tests.support.backtests import SHARED, at, saved
from tests.support.processes import run_edgectl

WINTER, SUMMER = [0] * 7 + [1] * 4 + [0] * 13, [0] * 13 + [2] * 6 + [1] * 2 + [0] * 3
MADE_UP = {
    "name": "Made up",
    "energyratestructure": [[{"rate": r, "adj": 0.011, "unit": "kWh"}] for r in (0.06, 0.09, 0.2)],
    "energyweekdayschedule": [WINTER] * 5 + [SUMMER] * 4 + [WINTER] * 3,
    "energyweekendschedule": [[0] * 24] * 12,
    "demandratestructure": [[{"rate": 0}], [{"rate": 4.5}], [{"rate": 15, "adj": 2}]],
    "demandweekdayschedule": [WINTER] * 5 + [SUMMER] * 4 + [WINTER] * 3,
    "demandweekendschedule": [[0] * 24] * 12,
    "flatdemandstructure": [[{"rate": 6}], [{"rate": 9}]],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
    "fixedchargefirstmeter": 500,
    "fixedchargeunits": "$/month",
}
QUARTERS = np.arange(365 * 96)
LOAD_KW = (
    1400
    + 250 * np.sin(QUARTERS / 96 * 2 * np.pi)
    + np.random.default_rng(3).normal(0, 60, len(QUARTERS))
)


def site_with(folder, record, more=""):
    saved(folder, json.dumps({"items": [record]}), "tariff.json")
    market = 'kind = "tariff"\nurdb_file = "tariff.json"\ndemand_interval_minutes = 15'
    return saved(folder, f'[site]\nname = "s"\n[market]\n{market}\n{more}', "site.toml")


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """2018, which like PySAM's year begins on a Monday."""
    start = at("2018-01-01T00:00Z")
    rows = (f"{rfc3339(start + 900 * n)},{kw}" for n, kw in enumerate(LOAD_KW.tolist()))
    return saved(tmp_path_factory.mktemp("year"), ["time,load_kw", *rows])


def our_bill(path, year):
    site = load_config(path)
    return run_uncontrolled(site, read_trace(site, year).trace, JobList())


def pysams_bill(record):
    rates, tools = (
        pytest.importorskip(f"PySAM.{name}") for name in ("Utilityrate5", "UtilityRateTools")
    )
    model = rates.new()
    model.ElectricityRates.assign(tools.URDBv8_to_ElectricityRates(json.loads(json.dumps(record))))
    model.ElectricityRates.rate_escalation = [0]
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": [0] * len(LOAD_KW), "degradation": [0]})
    model.Load.load = LOAD_KW.tolist()
    model.execute(0)
    return model.Outputs.utility_bill_w_sys_year1


@pytest.mark.parametrize(
    "path", [None, *sorted(SHARED.glob("tariffs/*.json"))], ids=lambda p: p and p.stem
)
def test_a_years_bill_is_pysams(path, year, tmp_path):
    record = json.loads(path.read_text())["items"][0] if path else MADE_UP
    assert our_bill(site_with(tmp_path, record), year).cost == pytest.approx(
        pysams_bill(record), 1e-6
    )


def test_a_ratchet_looks_back_to_measured_and_to_given_peaks(year, tmp_path):
    record = {key: value for key, value in MADE_UP.items() if not key.startswith("demand")}
    past = '[[market.past_peak]]\nperiod = "2017-12"\nkw = 5000'
    costs = our_bill(
        site_with(tmp_path, record | {"lookbackpercent": 0.8, "lookbackrange": 2}, past), year
    )
    march_kw = LOAD_KW[59 * 96 : 90 * 96].max()
    assert list(costs.demand_cost.values())[:3] == pytest.approx([6 * 4000, 6 * 4000, 6 * march_kw])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"coincidentratestructure": [[{"rate": 3}]]}, '"coincidentratestructure" is a charge'),
        ({"someNewCharge": 4}, '"someNewCharge"'),
        ({"flatDemandUnits": "kVA"}, '"flatDemandUnits" is "kVA"'),
        ({"flatdemandstructure": [[{"rate": 6, "max": 100}, {"rate": 5}]] * 2}, "has tiers"),
        ({"energyratestructure": [[{"rate": 1, "unit": "kWh/kW"}]] * 3}, '"kWh/kW"'),
        ({"energyratestructure": [[{"rate": "1"}]] * 3}, "should hold numbers"),
        ({"energyweekendschedule": [[3] * 24] * 12}, "from 0 to 2"),
        ({"demandweekendschedule": None}, "is missing"),
        ({"fixedchargeunits": "$/fortnight"}, "fortnight"),
        ({"demandratchetpercentage": [0.5] * 6 + [0.8] * 6}, "differs by month"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(change, words, tmp_path):
    with pytest.raises(InputError, match=words):
        load_config(site_with(tmp_path, MADE_UP | change))


def test_check_prints_the_tariff_and_what_it_leaves_out(tmp_path):
    path = site_with(tmp_path, MADE_UP | {"demandReactPwrCharge": 0.25, "annualmincharge": 0})
    said = run_edgectl("check", "--config", path).stdout
    assert "Energy: 211 USD per MWh, 13:00 to 19:00 on weekdays in Jun–Sep." in said
    assert "period 2: 17 USD per kW of each period's highest mean over 15 min, 13:00 to" in said
    assert "Fixed: 500 USD a month." in said
    assert "Not counted: a charge on reactive power" in said
