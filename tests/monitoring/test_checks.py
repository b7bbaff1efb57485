"""What `explain` says of the checks."""

import json
from dataclasses import replace
from math import inf, nan

import pytest

from edgectl.model.checks import Check
from edgectl.model.health import SlotRecord
from edgectl.monitoring.checks import evidence_words, expected_words
from edgectl.monitoring.explanation import explain, explanation_payload, find_decision
from edgectl.store.archive import Archive, Slot
from edgectl.store.store import open_store
from tests.support.checks import CHECKS, many_checks
from tests.support.decisions import decided, small_site


def explained(checks):
    record = SlotRecord(1, replace(decided()[0], checks=checks), None)
    payload = json.dumps(explanation_payload(record, small_site()), allow_nan=False)
    return "\n".join(explain(record, small_site())), json.loads(payload)


def test_the_doubted_come_first_with_their_reason_and_evidence():
    text, payload = explained(CHECKS)
    assert text.partition("(2 of 5 doubted):\n")[2].splitlines()[:5] == [
        "  crac/hall-b, temperature: 21.00 °C; expected 23.20 to 24.40 °C. Doubted: crac/hall-b "
        "has a sensor that is stuck. The evidence is enough for an alarm.",
        "  battery/ups, power: 0.0 kW; expected -210.0 to -190.0 kW. Doubted: battery/ups does "
        "not follow its setpoint. The evidence is 60% of the way to an alarm.",
        "  crac/hall-a, temperature: 23.41 °C; expected 23.10 to 23.38 °C. The evidence is 15% "
        "of the way to an alarm.",
        "  meter, import: 912.4 kW; expected at least 640.0 kW.",
        "  battery/ups, charge: 400.0 kWh; expected at most 410.0 kWh.",
    ]
    assert payload["checks"][3] == {
        "subject": "meter",
        "quantity": "import",
        "unit": "kW",
        "measured": 912.4,
        "expected_low": 640.0,
        "expected_high": None,
        "evidence": 0.0,
        "doubt": None,
    }


def test_a_decision_without_checks_says_nothing_of_them():
    text, payload = explained(())
    assert "sound equipment" not in text and payload["checks"] == []


def test_a_huge_site_is_cut_short_in_words_and_whole_in_json():
    text, payload = explained(many_checks(3000))
    assert text.count("; expected") == 20 and "does not follow" in text
    assert "--json lists 2,985 more checks" in text and len(payload["checks"]) == 3005


def test_odd_names_and_numbers_are_shown_safely():
    text, payload = explained((Check("crac/\x1b[2J", "power", "kW", nan, -inf, inf, nan, "is"),))
    assert "crac/\\x1b[2J, power: no reading; expected any value." in text
    assert payload["checks"][0]["measured"] is None


@pytest.mark.parametrize(("evidence", "start"), [(0, "none"), (0.001, "1%"), (0.999, "99%")])
def test_rounding_neither_hides_evidence_nor_makes_an_alarm(evidence, start):
    assert evidence_words(replace(CHECKS[0], evidence=evidence)).startswith(start)


def test_bounds_that_look_alike_are_one_value():
    assert expected_words(replace(CHECKS[0], expected_high=640.01)) == "640.0 kW"


def test_checks_are_explained_from_the_history(tmp_path):
    site, decision = small_site(tmp_path), replace(decided()[0], checks=CHECKS)
    with open_store(site.state) as store:
        store.save(Slot(1, decision.slot_start, decision.slot_end, decision))
    with Archive(tmp_path) as archive:
        lines = explain(find_decision(archive, None, site), site)
    assert any("does not follow its setpoint" in line for line in lines)
