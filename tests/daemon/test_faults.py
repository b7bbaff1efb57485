"""The daemon as a process on Mosquitto, while its broker, clock, disk, meter or code fails."""

import resource
import signal
import sqlite3
from contextlib import closing

import pytest

from edgectl.model.times import rfc3339
from edgectl.store.recovery import GOOD_COPY
from tests.support.brokers import wait_until
from tests.support.gateways import PREFIX, SHED, moment
from tests.support.processes import run_edgectl


def test_the_broker_is_absent_then_restarted_then_frozen(gateway):
    broker, listener = gateway.broker, gateway.listener
    broker.stop()
    process = gateway.start_at_noon(mqtt="keepalive_seconds = 1")
    process.wait_for_output("broker_unreachable")
    wait_until(lambda: any(s.startswith("STATUS=fallback; no") for s in gateway.supervisor.states))
    broker.start()
    gateway.in_control()
    decision = gateway.wait_for("decision")

    broker.stop()
    wait_until(lambda: process.output.count("broker_unreachable") >= 3)
    feeds = gateway.supervisor.feeds
    wait_until(lambda: gateway.supervisor.feeds > feeds + 4)  # ticks that could not publish
    process.popen.send_signal(signal.SIGSTOP)  # so that the listener is back first
    last_sent = moment(gateway.heard("health")[-1]["time"])
    mark = gateway.mark()
    broker.start()
    assert listener.subscribed.wait(60)
    process.popen.send_signal(signal.SIGCONT)
    gateway.in_control(mark)
    assert gateway.wait_for("status", mark) == {"state": "online"}
    assert gateway.wait_for("decision", mark) == decision
    assert all(
        moment(s["valid_until"]) > last_sent + 1.2 for s in gateway.heard("setpoint/#", mark)
    )

    gateway.cleared("broker_unreachable", mark)
    raised = process.output.count("broker_unreachable")
    broker.freeze()
    wait_until(lambda: process.output.count("broker_unreachable") > raised)
    connections = process.output.count('"connected"')
    broker.thaw()
    wait_until(lambda: process.output.count('"connected"') > connections)
    gateway.in_control(gateway.mark())
    wait_until(lambda: gateway.heard("status")[-1] == {"state": "online"})


def test_a_gateway_boots_with_its_clock_behind_and_the_clock_then_steps(gateway):
    process = gateway.start_at_noon()
    saved = gateway.wait_for("decision")
    assert process.stop() == 0

    gateway.set_clock("2026-05-04T11:17:00Z")
    mark = gateway.mark()
    gateway.start(faulty=True)
    assert "2026-05-04T12:00:00Z" in gateway.alarm("clock_behind", mark)["message"]
    gateway.wait_for("health", mark, price_per_mwh=80)
    gateway.ticks(3)
    assert {setpoint["mode"] for setpoint in gateway.heard("setpoint/#", mark)} == {"fallback"}

    gateway.set_clock("2026-05-04T15:05:00Z")
    gateway.in_control(mark)
    gateway.ticks(3)
    [decision] = gateway.heard("decision", mark)
    assert (decision["slot_start"], decision["sequence"]) == ("2026-05-04T15:00:00Z", 2)
    assert [record.sequence for record in gateway.records()] == [saved["sequence"], 2]
    assert decision["cost"] <= decision["purchase_kw"] * 80 / 1000 * 55 / 60 + 1
    assert gateway.records()[0].metered_kw in (None, pytest.approx(650))

    # A step back stalls APScheduler, unless it is set going again.
    mark = gateway.set_clock("2026-05-04T13:00:00Z")
    gateway.alarm("clock_behind", mark)
    gateway.ticks(3)


def test_a_record_from_a_wrong_clock_is_rewound(gateway):
    gateway.configure(slot=3600)
    gateway.set_clock("2199-01-01T00:00:00Z")
    gateway.devices["jobs"] = {"jobs": []}
    process = gateway.start(faulty=True)
    wrong = gateway.wait_for("decision")
    assert process.stop() == 0
    assert "Forgot 1 slot " in run_edgectl("rewind", "--config", gateway.config).stdout
    mark = gateway.mark()
    gateway.start()
    assert gateway.in_control(mark)["sequence"] > wrong["sequence"]


def test_a_failed_decision_gives_the_baseline_at_once_and_is_tried_again(gateway):
    gateway.start_at_noon(site=SHED)
    gateway.wait_for("setpoint/crac/hall-a", where=lambda s: s["temperature_c"] > 22)
    gateway.inject("decide", "raise")
    mark = gateway.set_clock("2026-05-04T13:00:00Z")
    assert "injected" in gateway.alarm("decision_failed", mark)["message"]
    heard = gateway.listener.messages
    alarm_at = next(n for n, m in enumerate(heard) if b"decision_failed" in m.payload)
    room = [m.json for m in heard[:alarm_at] if m.topic == f"{PREFIX}setpoint/crac/hall-a"][-1]
    assert (room["temperature_c"], room["mode"], room["sequence"]) == (22, "fallback", 2)

    mark = gateway.inject("decide", "")
    assert gateway.in_control(mark)["sequence"] == 2
    gateway.cleared("decision_failed", mark)
    assert gateway.process.output.count("the decision failed") == 1


def test_a_hung_step_delays_no_tick_and_starves_the_watchdog(gateway):
    process = gateway.start_at_noon(control="solve_seconds = 0.1")
    gateway.in_control()
    gateway.inject("decide", "hang")
    mark = gateway.set_clock("2026-05-04T13:00:00Z")
    gateway.alarm("decision_hung", mark)
    gateway.wait_for("health", mark, ticking=False)
    feeds, mark = gateway.supervisor.feeds, gateway.mark()
    gateway.ticks(4)
    assert gateway.supervisor.feeds == feeds
    assert {setpoint["mode"] for setpoint in gateway.heard("setpoint/#", mark)} == {"fallback"}

    gateway.in_control(gateway.inject("decide", ""))
    wait_until(lambda: gateway.supervisor.feeds > feeds)

    gateway.inject("decide", "hang")
    gateway.alarm("decision_hung", gateway.set_clock("2026-05-04T14:00:00Z"))
    assert process.stop() == 0


def test_a_failed_or_hung_tick_is_not_taken_for_health(gateway):
    process = gateway.start_at_noon(site=SHED)
    gateway.in_control()
    mark = gateway.inject("guard", "raise")
    gateway.wait_for("health", mark, ticking=False, mode="fallback")
    gateway.alarm("tick_failed", mark)
    assert gateway.heard("setpoint/crac/hall-a")[-1]["temperature_c"] == 22
    feeds = gateway.supervisor.feeds
    gateway.ticks(3)
    assert gateway.supervisor.feeds == feeds

    gateway.in_control(gateway.inject("guard", ""))
    mark = gateway.inject("guard", "hang")
    assert process.stop() == 0
    gateway.wait_for("status", mark, state="offline")
    assert gateway.heard("setpoint/jobs")[-1]["mode"] == "fallback"


def test_a_silent_meter_gives_fallback_slots_and_control_resumes_unaided(gateway):
    gateway.configure(stale=1)
    gateway.start()
    gateway.in_control()
    meter, mark = gateway.devices.pop("meter"), gateway.mark()
    gateway.wait_for("alarms", mark, lambda p: any("meter" in a["subject"] for a in p["alarms"]))
    decision = gateway.wait_for("decision", mark, mode="fallback")
    assert "meter" in decision["reasons"][0]
    gateway.wait_for("setpoint/jobs", sequence=decision["sequence"], controlled=False)
    gateway.devices["meter"], mark = meter, gateway.mark()
    assert gateway.in_control(mark)["sequence"] > decision["sequence"]
    gateway.cleared("signal_missing", mark)


def test_a_start_with_the_inverter_silent_names_it_and_controls_the_rest(gateway):
    del gateway.devices["solar"]
    gateway.start_at_noon()
    assert gateway.wait_for("decision")["mode"] == "degraded"
    gateway.wait_for("setpoint/jobs", mode="degraded", controlled=True)
    gateway.wait_for("setpoint/solar", mode="degraded", controlled=False, limit_kw=300)
    gateway.wait_for(
        "alarms", where=lambda p: [a["subject"] for a in p["alarms"]] == ["solar.power_kw"]
    )


def test_a_job_that_is_mostly_done_finishes_on_time_over_a_restart(gateway):
    def report(remaining_kwh, power_kw):
        job = {"id": "a", "deadline": "2026-05-04T13:30:00Z", "max_power_kw": 100}
        work = {"remaining_kwh": remaining_kwh, "power_kw": power_kw}
        gateway.devices["jobs"] = {"jobs": [job | work]}

    report(400, 100)
    gateway.configure(slot=3600, tick=300)
    gateway.set_clock("2026-05-04T09:00:00Z")
    process = gateway.start(faulty=True)
    gateway.in_control()
    gateway.command("event", end="2026-05-05T00:00:00Z", limit_kw=100)  # a reason to hold the job
    process.kill()

    left_kwh, now, powers = 100, moment("2026-05-04T12:00:00Z"), []
    report(left_kwh, 0)
    mark = gateway.set_clock(rfc3339(now))
    gateway.start(faulty=True)
    while left_kwh > 0.001:
        setpoint = gateway.wait_for(
            "setpoint/jobs",
            mark,
            lambda s, now=now: s["controlled"] and moment(s["valid_until"]) >= now + 900,
        )
        powers.append(setpoint["jobs"][0]["power_kw"])
        left_kwh, now = left_kwh - powers[-1] / 12, now + 300
        assert now <= moment("2026-05-04T13:30:00Z"), powers
        report(max(left_kwh, 0), powers[-1])
        gateway.listener.publish(f"{PREFIX}telemetry/jobs", gateway.devices["jobs"])
        mark = gateway.set_clock(rfc3339(now))
    assert sum(powers) / 12 == pytest.approx(100, abs=9)


def test_a_disk_that_fills_does_not_end_control_and_nothing_is_lost(gateway):
    process = gateway.start_at_noon()
    gateway.in_control()
    wait_until((gateway.state / GOOD_COPY).exists)
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (0, unlimited))
    mark = gateway.set_clock("2026-05-04T13:00:00Z")
    gateway.alarm("disk_failing", mark)
    gateway.wait_for("setpoint/grid", mark, mode="optimising", sequence=2)
    assert gateway.command("pause", asset="solar")["saved"] is False

    resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    mark = gateway.set_clock("2026-05-04T14:00:00Z")
    gateway.wait_for("decision", mark, sequence=3)
    gateway.cleared("disk_failing", mark)
    assert [record.sequence for record in gateway.records()] == [1, 2, 3]


def test_damaged_state_is_kept_aside_and_the_last_good_copy_is_used(gateway):
    process = gateway.start_at_noon()
    first = gateway.wait_for("decision")
    wait_until((gateway.state / GOOD_COPY).exists)
    gateway.wait_for("decision", gateway.set_clock("2026-05-04T13:00:00Z"), sequence=2)
    assert process.stop() == 0
    gateway.wait_for("status", state="offline")
    (gateway.state / "state.db").write_bytes(bytes(8192))

    mark = gateway.mark()
    gateway.start(faulty=True)
    assert "last good copy" in gateway.alarm("state_recovered", mark)["message"]
    assert gateway.in_control(mark)["sequence"] > 2
    assert gateway.records()[0].decision.queue.queue_kwh == pytest.approx(first["queue_kwh"])
    assert (gateway.state / "state.db.damaged-1").read_bytes() == bytes(8192)


def test_state_that_cannot_be_used_stops_the_start_with_its_cause(gateway):
    gateway.state.write_text("a file, where a directory should be")
    result = run_edgectl("run", "--config", gateway.config)
    assert result.returncode == 2
    assert f"state.directory: cannot write to {gateway.state}" in result.stderr

    gateway.state.unlink()
    gateway.state.mkdir()
    with closing(sqlite3.connect(gateway.state / "state.db")) as database:
        database.execute("PRAGMA user_version = 99")
    result = run_edgectl("run", "--config", gateway.config)
    assert (result.returncode, "newer edgectl" in result.stderr) == (2, True)
    assert not gateway.heard("status")


def test_the_disk_is_written_for_decisions_and_not_for_ticks_or_messages(gateway):
    gateway.start_at_noon(tick=0.05)
    gateway.in_control()
    wait_until((gateway.state / GOOD_COPY).exists)

    def files():
        return {p.name: p.read_bytes() for p in gateway.state.iterdir() if "shm" not in p.name}

    before = files()
    for n in range(2000):
        gateway.listener.publish(f"{PREFIX}telemetry/meter", {"grid_kw": 600 + n % 50}, qos=0)
    gateway.wait_for("health", where=lambda health: health["messages"]["accepted"] > 500)
    gateway.ticks(10)
    assert files() == before


def test_bad_and_old_readings_are_counted_and_do_not_flood_the_log(gateway):
    meter, topic = gateway.devices.pop("meter"), f"{PREFIX}telemetry/meter"
    yesterday = meter | {"time": "2026-05-03T12:00:00Z"}
    gateway.listener.publish(topic, yesterday, retain=True).wait_for_publish()
    process = gateway.start_at_noon()
    gateway.wait_for("alarms", where=lambda p: any("stale" in a["message"] for a in p["alarms"]))
    for payload in ["unavailable", "null", "", "NaN", '{"grid_kw": 1e999}', "[" * 9999] * 50:
        gateway.listener.publish(topic, payload)
    gateway.listener.publish(topic, bytes(6 << 20))
    gateway.wait_for("health", where=lambda health: health["messages"]["too_large"] == 1)
    assert {setpoint["mode"] for setpoint in gateway.heard("setpoint/#")} == {"fallback"}
    assert process.output.count("reading refused") < 10
    gateway.devices["meter"] = meter
    gateway.in_control()
