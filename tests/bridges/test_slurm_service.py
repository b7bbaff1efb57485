"""`edgectl bridge slurm` as a process, between a real Slurm and a real Mosquitto."""

import re
import socket
import time
from pathlib import Path

import pytest

from edgectl.model.times import HOUR, rfc3339
from tests.support.brokers import wait_until
from tests.support.cluster import FLEX, LATER, wait_order
from tests.support.processes import run_edgectl

JOBS, SETPOINT = "edgectl/lab/telemetry/jobs", "edgectl/lab/setpoint/jobs"


@pytest.fixture
def config(tmp_path, mosquitto):
    path = tmp_path / "edgectl.toml"
    path.write_text(
        f"""
        site = {{name = "lab"}}
        jobs = {{max_power_kw = 100}}
        mqtt = {{host = "127.0.0.1", port = {mosquitto.port}}}
        state = {{directory = "{tmp_path}/state"}}
        slurm = {{partitions = ["flex"], poll_seconds = 0.3, directory = "{tmp_path}/bridge"}}
        [control]
        tick_seconds = 1
        """
    )
    return path


@pytest.fixture
def wire(mosquitto, listen):
    return listen(mosquitto.port)


@pytest.fixture
def holding(slurm, config, wire, spawn):
    """A bridge, and a job that it delays."""
    job = slurm.submit(*FLEX, LATER)
    bridge = spawn("bridge", "slurm", "--config", config)
    wire.wait_for(JOBS)
    wire.publish(SETPOINT, wait_order(job))
    wait_until(lambda: slurm.delayed(job))
    return bridge, job


def test_the_will_an_expiry_and_a_stop_each_release(slurm, wire, holding, mosquitto):
    bridge, job = holding
    ends = (
        lambda: wire.publish("edgectl/lab/status", {"state": "offline"}),
        lambda: wire.publish(SETPOINT, wait_order(job, life=1)),
    )
    for end in ends:
        end()
        wait_until(lambda: not slurm.delayed(job))
        wire.publish(SETPOINT, wait_order(job))
        wait_until(lambda: slurm.delayed(job))
    mosquitto.stop()
    assert bridge.stop() == 0
    assert not slurm.delayed(job)


@pytest.mark.parametrize("flags", [["--release"], []], ids=["by systemd", "by the next bridge"])
def test_delays_are_ended_after_a_crash_that_lost_the_journal(slurm, config, holding, spawn, flags):
    bridge, job = holding
    owners = slurm.submit(*FLEX, "--hold")
    bridge.kill()
    (config.parent / "bridge" / "delays.json").unlink()
    assert slurm.delayed(job)
    successor = spawn("bridge", "slurm", "--config", config, *flags)
    wait_until(lambda: not slurm.delayed(job))
    assert (successor.wait() if flags else successor.stop()) == 0
    assert slurm.held(owners)
    assert slurm.admin_comment(job) == ""


def test_a_release_that_slurm_does_not_carry_out_exits_1(slurm, config, holding, tmp_path):
    bridge, job = holding
    bridge.kill()
    (tmp_path / "scontrol").write_text("#!/bin/sh\n")
    (tmp_path / "scontrol").chmod(0o755)
    path = {"PATH": f"{tmp_path}:{slurm.env['PATH']}"}
    done = run_edgectl("bridge", "slurm", "--config", config, "--release", env=path)
    assert done.returncode == 1
    assert f'"{job}"' in done.stderr.replace("'", '"')


def test_delays_are_remembered_while_the_controller_is_away(slurm, config, holding, tmp_path):
    bridge, job = holding
    bridge.kill()
    silent = tmp_path / "slurm.conf"
    text = Path(slurm.env["SLURM_CONF"]).read_text()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = f"SlurmctldPort={closed.getsockname()[1]}\nMessageTimeout=1"
        silent.write_text(re.sub(r"SlurmctldPort=\d+", port, text))
        command = ("bridge", "slurm", "--config", config, "--release")
        failed = run_edgectl(*command, env={"SLURM_CONF": str(silent)})
    assert failed.returncode == 1
    assert "still held" in failed.stderr
    assert run_edgectl(*command).returncode == 0
    assert not slurm.delayed(job)


def test_in_shadow_mode_jobs_are_published_and_never_delayed(slurm, config, wire, spawn):
    config.write_text(config.read_text() + "shadow = true\n")
    job = slurm.submit(*FLEX, LATER)
    spawn("bridge", "slurm", "--config", config)
    assert wire.wait_for(JOBS)["jobs"][0]["id"] == job
    wire.publish(SETPOINT, wait_order(job))
    mark = wire.mark()
    wait_until(lambda: len(wire.heard(JOBS, mark)) >= 4)
    assert not slurm.delayed(job)


def test_the_daemon_has_a_job_wait_and_its_death_lets_the_job_run(slurm, config, wire, spawn):
    config.write_text(config.read_text() + 'policy = "lookahead"\n')
    hour = time.time() // HOUR * HOUR
    edges = [rfc3339(hour + n * HOUR) for n in range(13)]
    prices = [
        {"start": edges[n], "end": edges[n + 1], "price_per_mwh": 500 if n < 3 else 10}
        for n in range(12)
    ]
    job = slurm.submit(*FLEX, "--begin=now+20", "--cpus-per-task=8")
    spawn("bridge", "slurm", "--config", config)
    daemon = spawn("run", "--config", config)
    wire.wait_for("edgectl/lab/status", lambda status: status["state"] == "online")
    wire.publish("edgectl/lab/telemetry/price", {"prices": prices})
    wire.publish("edgectl/lab/telemetry/meter", {"grid_kw": 50})
    wire.wait_for(SETPOINT, lambda order: order["jobs"] and order["jobs"][0]["power_kw"] == 0)
    wait_until(lambda: slurm.delayed(job))

    daemon.kill()
    wait_until(lambda: slurm.running(job))
    running = wire.wait_for(JOBS, lambda message: message["jobs"][0]["power_kw"] > 0)["jobs"][0]
    assert running["power_kw"] == pytest.approx(8 * 0.005)
    assert running["interruptible"] is False


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("", "[slurm]"),
        ('[slurm]\nqos = ["flex"]', "[jobs]"),
        ('[slurm]\npower_cap = "all"', "[[power_cap]]"),
    ],
)
def test_a_missing_table_is_named(tmp_path, tables, words):
    (tmp_path / "site.toml").write_text(f'[site]\nname = "lab"\n{tables}')
    done = run_edgectl("bridge", "slurm", "--config", tmp_path / "site.toml")
    assert done.returncode == 2
    assert words in done.stderr
