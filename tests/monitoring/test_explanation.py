import json
from dataclasses import replace

import pytest

from edgectl.config.loader import load_config
from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.model.decision import Limit
from edgectl.model.health import SlotRecord
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import HOUR
from edgectl.monitoring.explanation import explain, explanation_payload, find_decision
from edgectl.store.archive import Archive
from edgectl.system.errors import InputError
from tests.support.bench_site import Bench
from tests.support.cases import BATTERY, MONDAY, site_of
from tests.support.histories import START, simulate, store, write_config
from tests.support.processes import run_edgectl


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path)


def words(decision, config, metered_kw=None):
    return "\n".join(explain(SlotRecord(1, decision, metered_kw), load_config(config)))


def test_every_decision_names_its_price_thresholds_and_limits(decisions, config):
    for decision in decisions:
        text = words(decision, config, metered_kw=1234.5)
        side = "below" if decision.price_per_mwh < decision.queue.threshold_per_mwh else "not below"
        assert f"The price was {decision.price_per_mwh:,.2f} USD per MWh" in text
        assert f"That is {side} the site's threshold" in text
        assert "The meter averaged 1,234.5 kW" in text
        for zone in decision.zones:
            action, why = text.partition(f"Room {zone.name}: ")[2].splitlines()[:2]
            assert f"{zone.power_kw:,.1f} kW" in action
            assert f"{zone.threshold_per_mwh:,.2f}" in why
            assert ("No limit" if zone.limit is Limit.NONE else f"Bound by {zone.limit}") in why


@pytest.mark.parametrize(
    ("control", "said"),
    [
        ('policy = "lookahead"', "The plan, not that threshold, decided"),
        ('policy = "none"', "Left at its baseline"),
        ("v = 300", "below the site's threshold of"),
        ("shadow = true", "Shadow mode: nothing was sent"),
    ],
)
def test_each_way_of_deciding_is_explained(tmp_path, control, said):
    config = write_config(tmp_path, control=control)
    decision = simulate(config, days=0.1)[0][-1]
    assert said in words(decision, config)
    payload = explanation_payload(SlotRecord(1, decision, None), load_config(config))
    assert len(json.loads(json.dumps(payload, allow_nan=False))["zones"]) == 3


def test_the_queues_theory_is_in_the_detail_and_not_in_the_reasons(config):
    decision = simulate(config, days=0.1)[0][-1]
    assert not any("Theorem" in reason or "queue" in reason for reason in decision.reasons)
    text = words(replace(decision, queue=replace(decision.queue, correction_kwh=-12.0)), config)
    assert "The projection, not Theorem 1, keeps" in text
    assert "held -12.0 kWh against the last decision's expectation" in text


def test_a_fallback_gives_its_cause(config):
    decision, _ = decide(Snapshot(START + 1800, START), State(), load_config(config))
    text = words(decision, config)
    assert "no fresh meter reading or price" in text
    assert "mid-slot, at 2026-03-28 01:30 CET" in text


def test_the_adder_is_part_of_the_price(decisions, config):
    text = words(replace(decisions[0], price_per_mwh=-10.0, adder_per_mwh=35.0), config)
    assert "25.00 USD per MWh (-10.00 on the market and an adder of 35.00)" in text


def test_a_jobs_name_stays_text(decisions, config):
    decision = decisions[-1]
    jobs = replace(decision.jobs.jobs, ids=("[/b]\x1b[2J\n",) * len(decision.jobs.jobs))
    text = words(replace(decision, jobs=replace(decision.jobs, jobs=jobs)), config)
    assert r"Job [/b]\x1b[2J\n (" in text


def test_the_command_takes_a_local_time_across_a_clock_change(decisions, config):
    store(config, decisions)
    done = run_edgectl("explain", "29.03.2026", "03:20", "--config", config, "--json")
    payload = json.loads(done.stdout)
    assert (payload["slot_start"], payload["sequence"]) == ("2026-03-29T01:00:00Z", 26)
    assert [job["id"] for job in payload["jobs"]["jobs"]] == list(decisions[25].jobs.jobs.ids)


@pytest.mark.parametrize(
    ("hours", "cause"),
    [
        (-1, "runs from 2026-03-28 01:00 CET to 2026-03-28 07:00 CET"),
        (3, "not running.*The next is for 2026-03-28 06:00 CET"),
    ],
)
def test_a_time_with_no_decision_says_where_there_are_some(decisions, config, hours, cause):
    store(config, [*decisions[:2], decisions[5]])
    site = load_config(config)
    with Archive(site.state.directory) as archive, pytest.raises(InputError, match=cause):
        find_decision(archive, START + hours * HOUR, site)


def test_what_was_really_done_stands_beside_the_decision():
    site = site_of(zone=[], jobs=None, solar=None, battery=[BATTERY])
    bench = Bench(site, 300.0, stored=1000)
    bench.devices = lambda orders: {"battery": orders["battery"] / 2}
    bench.run(61)
    record = SlotRecord(1, bench.decisions[0], 300.0, bench.outcomes[MONDAY])
    text = "\n".join(explain(record, site))
    assert "discharging at 400.0 kW" in text
    assert " kW on average, where its setpoints asked for -400.0 kW" in text
    [asset] = explanation_payload(record, site)["outcome"]["assets"]
    assert (asset["power_kw"], asset["setpoint_kw"]) == pytest.approx((-200, -400), abs=2)
