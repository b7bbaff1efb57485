"""Groups of running work in `explain` and `export`."""

import csv

import pytest

from edgectl.model.decision import Decision, Mode
from edgectl.model.health import SlotRecord
from edgectl.monitoring.explanation import explain, explanation_payload
from edgectl.monitoring.export import HistoryExport
from edgectl.mqtt.outputs.models import DecisionPayload
from tests.support.groups import GROUP, group_decision
from tests.support.telemetry import TEN, config_of

SITE = config_of(power_cap=[GROUP])


def explained(site=SITE, **situation):
    return " ".join(explain(SlotRecord(1, group_decision(site, **situation), None), site))


@pytest.mark.parametrize(
    ("situation", "said", "unsaid"),
    [
        ({}, ["100.0 kW, at full speed", "above 500.00 per MWh", "was not above"], "is worth"),
        ({"price_per_mwh": 600}, ["80.0 of 100.0 kW, at 90%", "10.00 USD an hour"], "floor"),
        ({"price_per_mwh": 2000}, ["at 70%", "was above that", "at its floor"], "hold a limit"),
        ({"limit_kw": 290}, ["90.0 of 100.0 kW", "to hold a limit on import"], "floor"),
        ({"limit_kw": 100}, ["to hold a limit on import", "at its floor"], "was above that"),
    ],
)
def test_it_says_why_a_group_is_or_is_not_slowed(situation, said, unsaid):
    text = explained(**situation)
    assert [words for words in said if words not in text] == [], text
    assert unsaid not in text


def test_it_gives_the_import_above_which_work_is_slowed():
    site = config_of(power_cap=[GROUP], market={"demand_charge_per_kw_month": 15})
    record = SlotRecord(1, group_decision(site), None)
    payload = explanation_payload(record, site)
    (cap_kw,) = payload["work_caps_kw"].values()
    assert f"paid only above an import of {cap_kw:,.1f} kW" in explained(site)
    assert DecisionPayload(**payload).power_caps[0].threshold_per_mwh == 500


def test_the_trace_has_the_uncapped_power_apart_from_the_load(tmp_path):
    site = config_of(power_cap=[GROUP | {"name": '=a,"b"'}])
    decisions = [
        group_decision(site, price_per_mwh=600),
        Decision(TEN + 3600, TEN + 3600, TEN + 7200, Mode.FALLBACK, "none", False, ()),
        group_decision(site, start=TEN + 7200, paused=frozenset(site.assets)),
    ]
    records = [SlotRecord(n, decision, None) for n, decision in enumerate(decisions, 1)]
    HistoryExport(lambda: records, site).write(tmp_path, overwrite=False)
    trace, assets = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("trace.csv", "assets.csv")
    )
    powers = [(row["load_kw"], row['power_cap_kw:=a,"b"']) for row in trace]
    assert powers == [("200", "100"), ("", ""), ("300", "0")]
    listed = [(row["asset"], row["power_kw"], row["baseline_kw"]) for row in assets]
    assert listed == [('power_cap/=a,"b"', "80", "100")]
