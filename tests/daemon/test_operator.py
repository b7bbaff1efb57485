"""Pauses and events, from the command line and over MQTT, with the daemon as a process."""

import re
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from edgectl.cli.orders import _moment
from edgectl.control.estimation.residuals import SUSPECT, UNRESPONSIVE
from edgectl.model.times import rfc3339
from edgectl.store.archive import Archive
from edgectl.system.errors import InputError
from tests.support.gateways import PREFIX, moment
from tests.support.processes import run_edgectl


def test_a_step_test_moves_a_room_outlives_a_kill_and_can_be_stopped(gateway):
    def step_test(*arguments):
        return run_edgectl("step-test", *arguments, "--config", gateway.config, "--wait", 60)

    process = gateway.start_at_noon()
    gateway.in_control()
    assert "crac/hall-a" in step_test("hal").stderr
    assert "Step test of hall-a, until 2026-05-06T12:00" in step_test("hall-a", "--days", 2).stdout
    process.kill()
    mark = gateway.set_clock("2026-05-04T13:00:00Z")
    gateway.start(faulty=True)
    decision = gateway.wait_for("decision", mark, slot_start="2026-05-04T13:00:00Z")
    assert "a step test, moves hall-a" in decision["reasons"][0]
    assert "No step test is running." in step_test("--stop").stdout


def test_on_a_tariff_it_needs_no_price_and_a_likely_peak_raises_the_one_it_has(gateway):
    market = '[market]\nkind = "tariff"\n[[market.rate]]\nper_mwh = 123\n'
    coincident = "[market.coincident]\nper_kw_year = 68\ncount = 4\n"
    gateway.start_at_noon(more=market + coincident)
    assert gateway.wait_for("decision", mode="optimising")["price_per_mwh"] == 123
    times = "--start", "2026-05-04T13:00Z", "--end", "2026-05-04T15:00Z"
    said = run_edgectl("peak", *times, "--chance", 0.5, "--config", gateway.config, "--wait", 60)
    assert "50%, 2026-05-04T13:00:00Z" in said.stdout
    gateway.wait_for(
        "decision", gateway.set_clock("2026-05-04T13:00:00Z"), slot_start="2026-05-04T13:00:00Z"
    )
    assert "4,373.00 USD per MWh" in run_edgectl("explain", "--config", gateway.config).stdout


def test_a_pause_holds_over_a_kill_and_a_retained_command_is_ignored(gateway):
    def edgectl(*arguments):
        return run_edgectl(*arguments, "--config", gateway.config, "--wait", 60)

    gateway.listener.publish(f"{PREFIX}command/pause", {}, retain=True).wait_for_publish()
    process = gateway.start_at_noon()
    gateway.in_control()
    process.wait_for_output("it was retained")
    assert not gateway.heard("reply")

    assert "Paused: crac/hall-a, until resumed" in edgectl("pause", "crac/hall-a").stdout
    gateway.wait_for("setpoint/crac/hall-a", mode="degraded", controlled=False, temperature_c=22)
    assert gateway.alarm("paused")["subject"] == "crac/hall-a"
    misspelt = edgectl("pause", "hall-a")
    assert (misspelt.returncode, "crac/hall-a" in misspelt.stderr) == (2, True)

    assert gateway.command("pause", until="2026-05-04T12:30:00Z")["ok"]
    process.kill()
    mark = gateway.mark()
    gateway.start(faulty=True)
    gateway.wait_for("health", mark, price_per_mwh=80, paused=["crac/hall-a", "site"])
    assert gateway.heard("setpoint/jobs")[-1]["mode"] == "fallback"

    mark = gateway.set_clock("2026-05-04T12:30:00Z")
    gateway.wait_for("setpoint/jobs", mark, mode="degraded", controlled=True)
    assert "Nothing is paused." in edgectl("resume", "crac/hall-a").stdout
    gateway.in_control(mark)
    gateway.cleared("paused", mark)


def test_an_event_outlives_a_restart_sheds_load_and_is_reported(gateway):
    process = gateway.start_at_noon()
    gateway.in_control()
    span = ("--start", "2026-05-04T13:00", "--end", "2026-05-04T13:30Z")
    options = ("--config", gateway.config, "--wait", 60)
    announced = run_edgectl("event", "--id", "dr-1", "--limit-kw", 100, *span, *options)
    assert "Event dr-1: at most 100 kW, 2026-05-04T13:00:00Z to" in announced.stdout
    gateway.command("event", id="dr-2", end="2026-05-05T00:00:00Z", limit_kw=5000)
    assert "dr-2" not in run_edgectl("cancel", "dr-2", *options).stdout
    gateway.wait_for("event_report", id="dr-2", cancelled=True)
    process.kill()

    mark = gateway.set_clock("2026-05-04T13:00:00Z")
    gateway.start(faulty=True)
    assert gateway.wait_for("decision", mark, sequence=2)["import_limit_kw"] == 100
    gateway.wait_for("setpoint/battery/ups", mark, power_kw=-100)
    gateway.ticks(3)
    gateway.set_clock("2026-05-04T13:30:00Z")
    report = gateway.wait_for("event_report", id="dr-1")
    assert report["peak_import_kw"] == 650
    assert report["not_shed_kwh"] == pytest.approx(550 * report["metered_seconds"] / 3600, rel=0.01)
    bounds = {part["asset"]: part["bound_by"] for part in report["assets"]}
    assert bounds.keys() == {"crac/hall-a", "jobs", "battery/ups"}
    assert (bounds["jobs"], bounds["battery/ups"]) == ("zero power", "its full power")
    gateway.wait_for("orders", mark, events=[])


def test_a_backup_of_a_running_daemon_can_be_started_from(gateway, tmp_path):
    gateway.start_at_noon()
    decision = gateway.wait_for("decision")
    (restored := tmp_path / "restored").mkdir()
    result = run_edgectl("backup", "--config", gateway.config, restored / "state.db")
    assert result.returncode == 0, result.stderr
    assert [path.name for path in restored.iterdir()] == ["state.db"]
    with Archive(restored) as archive:
        assert archive.at(moment(decision["slot_start"])).sequence == decision["sequence"]

    gateway.process.kill()
    gateway.state, mark = restored, gateway.mark()
    gateway.configure(slot=3600)
    gateway.start(faulty=True)
    assert gateway.wait_for("decision", mark) == decision


def test_a_command_with_no_daemon_says_so(gateway):
    result = run_edgectl("pause", "--config", gateway.config, "--wait", 2)
    assert result.returncode == 2
    assert "no daemon answered" in result.stderr or "no connection" in result.stderr


def test_times_on_the_command_line():
    berlin = ZoneInfo("Europe/Berlin")
    assert rfc3339(_moment("end", "2026-07-01 18:00", berlin).timestamp()) == "2026-07-01T16:00:00Z"
    before = datetime.now(UTC)
    assert 5400 <= (_moment("end", "1.5h", berlin) - before).total_seconds() < 5460
    for text, cure in (("2026-10-25T02:30", "add its offset"), ("soon", "such as 2h")):
        with pytest.raises(InputError, match=cure):
            _moment("end", text, berlin)


def test_the_manual_lists_exactly_the_alarms_that_can_be_raised():
    root = Path(__file__).parents[2]
    sources = [*root.glob("edgectl/control/**/*.py"), *root.glob("edgectl/daemon/*.py")]
    calls = (re.findall(r"\bAlarm\(\s*(\"[^,]+),", path.read_text()) for path in sources)
    raised = {kind for found in calls for kind in re.findall(r'"(\w+)"', " ".join(found))}
    raised |= {SUSPECT, UNRESPONSIVE}
    table = (root / "docs/operations.md").read_text().split("## Alarms")[1].split("\n## ")[0]
    assert set(re.findall(r"(?m)^\| `(\w+)`", table)) == raised
