"""The daemon as a process, when all goes well, and when it is stopped."""

import json
import time
from itertools import pairwise

import pytest

from tests.support.brokers import wait_until
from tests.support.gateways import PREFIX, SHED, moment
from tests.support.processes import run_edgectl

DAY = 86400
OUTPUT = """
[[output]]
topic = "bms/hall-a/setpoint"
setpoint = "crac.hall-a.temperature_c"
"""


def test_it_decides_each_slot_publishes_each_tick_and_hands_back_on_sigterm(gateway_on, broker):
    gateway = gateway_on(broker)
    process = gateway.start()
    first = gateway.wait_for("decision", mode="optimising")
    later = gateway.wait_for("decision", where=lambda d: d["sequence"] >= first["sequence"] + 2)
    gateway.wait_for("setpoint/grid", sequence=later["sequence"], mode="optimising")
    assert process.stop() == 0
    gateway.wait_for("status", state="offline")

    assert [status["state"] for status in gateway.heard("status")] == ["online", "offline"]
    decisions = gateway.heard("decision")
    assert all(a["sequence"] < b["sequence"] for a, b in pairwise(decisions))
    assert first["price_per_mwh"] == 80
    assert moment(first["slot_start"]) % 2 == 0
    stored = {record.sequence: record for record in gateway.records()}
    assert stored[first["sequence"]].decision.queue.queue_kwh == pytest.approx(first["queue_kwh"])
    assert stored[first["sequence"] + 1].metered_kw == pytest.approx(650)

    slots = {record.sequence: record.decision.slot_start for record in stored.values()}
    for asset in ("grid", "crac/hall-a", "jobs", "solar", "battery/ups"):
        heard = gateway.listener.heard(f"{PREFIX}setpoint/{asset}")
        assert all(message.qos == 1 and not message.retained for message in heard)
        assert all(moment(m.json["valid_until"]) <= m.time + 0.601 for m in heard)
        sent = [message.json for message in heard]
        assert all(a["sequence"] <= b["sequence"] for a, b in pairwise(sent))
        assert all(slots[s["sequence"]] == moment(s["slot_start"]) for s in sent if s["controlled"])
        assert (sent[-1]["mode"], sent[-1]["controlled"]) == ("fallback", False)
    assert gateway.heard("setpoint/crac/hall-a")[-1]["temperature_c"] == 22
    assert gateway.heard("setpoint/jobs")[-1]["jobs"] == [{"id": "a", "power_kw": 100}]
    assert gateway.heard("health")[-1]["ticking"] is False

    assert {"READY=1", "WATCHDOG=1"} <= set(gateway.supervisor.states)
    events = [json.loads(line)["event"] for line in process.output.splitlines()]
    assert (events[0], events[-1]) == ("started", "stopped")


def test_killed_while_jobs_are_held(gateway):
    """The will appears, `fallback` hands the devices back, and the slot keeps its decision."""
    process = gateway.start_at_noon(site=SHED, more=OUTPUT)
    held = gateway.wait_for("setpoint/jobs", mode="optimising")
    assert held["jobs"] == [{"id": "a", "power_kw": 0}]
    decision = gateway.wait_for("decision")
    gateway.listener.wait_for("bms/hall-a/setpoint", lambda value: value > 22)

    for command in ("run", "fallback"):
        second = run_edgectl(command, "--config", gateway.config)
        assert (second.returncode, "running" in second.stderr) == (2, True)

    process.kill()
    gateway.wait_for("status", state="offline")
    mark = gateway.mark()
    assert run_edgectl("fallback", "--config", gateway.config).returncode == 0
    released = gateway.wait_for("setpoint/jobs", mark)
    assert released["jobs"] == [{"id": "a", "power_kw": 100}]
    assert (released["mode"], released["sequence"]) == ("fallback", decision["sequence"])
    assert gateway.listener.wait_for("bms/hall-a/setpoint", since=mark) == 22

    gateway.devices["price"] = {"price_per_mwh": -50}
    mark = gateway.mark()
    gateway.start(faulty=True)
    assert gateway.in_control(mark)["sequence"] == decision["sequence"]
    assert gateway.heard("decision", mark) == [decision]
    assert len(gateway.records()) == 1


def test_shadow_mode_sends_no_setpoint_by_any_route(gateway):
    gateway.configure(control="shadow = true", more=OUTPUT)
    process = gateway.start()
    assert gateway.wait_for("decision", mode="optimising")["shadow"] is True
    gateway.wait_for("health", where=lambda health: health["overall"]["baseline_cost"] > 0)
    assert process.stop() == 0
    assert run_edgectl("fallback", "--config", gateway.config).returncode == 0
    gateway.listener.publish("end", "1")
    gateway.listener.wait_for("end")
    assert not gateway.heard("setpoint/#")
    assert not gateway.listener.heard("bms/#")


def test_it_takes_control_in_mid_slot_without_waiting_for_a_tick(gateway):
    gateway.configure(slot=DAY, tick=3600)
    gateway.set_clock("2026-05-04T12:00:00Z")
    meter = gateway.devices.pop("meter")
    gateway.start(faulty=True, WATCHDOG_USEC="90000000")
    gateway.wait_for("setpoint/grid", mode="fallback")
    assert f"WATCHDOG_USEC={3 * 3600 * 10**6}" in gateway.supervisor.states
    gateway.devices["meter"] = meter
    assert gateway.in_control()["sequence"] == 1


def test_a_site_with_only_a_name_runs_in_fast_time(gateway):
    gateway.config.write_text(
        f'[site]\nname = "my-site"\n[mqtt]\nhost = "127.0.0.1"\nport = {gateway.broker.port}\n'
        f'[state]\ndirectory = "{gateway.state}"\n[control]\nstale_after_seconds = 36000\n'
    )
    process = gateway.start("--speed", 7200, "--origin", time.time())
    wait_until(lambda: len([d for d in gateway.heard("decision") if d["purchase_kw"] == 650]) > 2)
    assert process.stop() == 0
    records = gateway.records()
    assert [record.sequence for record in records] == list(range(1, len(records) + 1))
    assert len({record.decision.slot_start for record in records}) == len(records)


def test_the_plan_is_published(gateway):
    gateway.start_at_noon(control='policy = "lookahead"')
    decision = gateway.wait_for("decision", policy="lookahead")
    steps = gateway.wait_for("plan", sequence=decision["sequence"])["steps"]
    assert moment(steps[-1]["end"]) - moment(steps[0]["start"]) >= 12 * 3600
    assert all(a["end"] == b["start"] for a, b in pairwise(steps))
    assert steps[-1]["price_is_forecast"]
