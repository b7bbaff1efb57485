"""The daemon beside another of its name, and on a broker with limits."""

import numpy as np
import pytest

from edgectl.daemon.setpoint_writer import SetpointWriter
from edgectl.daemon.slots import NO_SLOT
from edgectl.model.decision import Mode
from edgectl.model.setpoints import JobSetpoints, Setpoints
from edgectl.mqtt.link import Link
from edgectl.system.clock import Clock
from tests.support.brokers import PATIENCE
from tests.support.gateways import config_text
from tests.support.processes import run_edgectl
from tests.support.telemetry import config_of


def second_config(gateway, tmp_path, control=""):
    path = tmp_path / "second.toml"
    path.write_text(config_text(tmp_path / "second", gateway.broker.port, control=control))
    return path


def test_a_second_live_daemon_says_why_it_does_not_start(gateway, tmp_path):
    first = gateway.start()
    gateway.in_control()
    for command in ("run", "fallback"):
        done = run_edgectl(command, "--config", second_config(gateway, tmp_path))
        assert (done.returncode, "another daemon is in control" in done.stderr) == (2, True)
    assert first.output.count('"connected"') == 1


@pytest.mark.parametrize("shadow_first", [False, True])
def test_a_shadow_runs_beside_a_live_daemon_on_topics_of_its_own(
    gateway, tmp_path, spawn, shadow_first
):
    config = second_config(gateway, tmp_path, "shadow = true")
    if shadow_first:
        shadow = spawn("run", "--config", config)
        gateway.wait_for("decision", shadow=True)
    live = gateway.start()
    gateway.in_control()
    if not shadow_first:
        shadow = spawn("run", "--config", config)
    gateway.wait_for("shadow/decision", shadow=True)
    mark = gateway.mark() * shadow_first
    assert "Paused: site" in run_edgectl("pause", "--config", config).stdout
    gateway.wait_for("shadow/health", paused=["site"])
    shadow.kill()
    gateway.wait_for("shadow/status", state="offline")
    gateway.ticks(2)
    assert not any(m["shadow"] or m["paused"] for m in gateway.heard("health", mark))
    assert {"state": "offline"} not in gateway.heard("status")
    assert live.output.count('"connected"') == 1


def test_a_list_of_jobs_is_cut_to_the_brokers_packet_size(mosquitto, listen):
    mosquitto.settings += "\nmax_packet_size 2000"
    mosquitto.restart()
    peer, config = (
        listen(mosquitto.port),
        config_of(mqtt={"host": "127.0.0.1", "port": mosquitto.port}),
    )
    jobs = JobSetpoints(tuple(map(str, range(100))), np.zeros(100), 2e9 + np.arange(100.0), True)
    with Link(config.mqtt, client_id="c") as link:
        assert link.wait_connected(PATIENCE)
        writer = SetpointWriter(config, link, None, 1.0)
        writer.send(Setpoints(Mode.OPTIMISING, 5.0, (), jobs, None, ()), NO_SLOT, Clock().now())
        listed = [int(job["id"]) for job in peer.wait_for("+/+/setpoint/jobs")["jobs"]]
        assert peer.wait_for("+/+/setpoint/grid")["purchase_kw"] == 5
    assert listed == list(range(99, 99 - len(listed), -1))
    assert f"only {len(listed)} of 100 jobs" in writer.problem


def test_a_shadow_does_not_take_a_dead_daemon_for_a_live_one(gateway, tmp_path, spawn):
    gateway.start()
    gateway.wait_for("health", mode="optimising")
    gateway.process.kill()
    gateway.wait_for("status", state="offline")
    spawn("run", "--config", second_config(gateway, tmp_path, "shadow = true"))
    gateway.wait_for("health", shadow=True)
    assert run_edgectl("fallback", "--config", gateway.config).returncode == 0
