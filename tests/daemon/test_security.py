"""Logins, TLS, the shipped ACL and the shipped unit."""

import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from paho.mqtt.client import MQTTv5

from edgectl.config.gpu import Gpu
from edgectl.config.root import Mqtt
from edgectl.model.setpoints import Message
from edgectl.model.times import rfc3339
from edgectl.mqtt.link import Link
from edgectl.system.errors import InputError
from tests.support.brokers import MOSQUITTO, PATIENCE, Mosquitto, free_port, wait_until
from tests.support.gateways import PREFIX, readings
from tests.support.gpu_nodes import GpuNode, build_nvml
from tests.support.processes import run_edgectl

ROOT = Path(__file__).parents[2]
ACL = (ROOT / "config/mosquitto.acl").read_text()
ACCOUNTS = re.findall(r"(?m)^user (.*)", ACL)
NODES = ("gpu-001", "gpu-002")
SECRET = "correct horse battery"
DEVICES = {
    "meter": "meter",
    "prices": "price",
    "inverter": "solar",
    "crac-hall-a": "crac/hall-a",
    "battery-ups": "battery/ups",
    "scheduler": "jobs",
}


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options)


@pytest.fixture
def guarded(tmp_path):
    """Mosquitto with the shipped configuration and ACL."""
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    passwords = tmp_path / "edgectl.passwords"
    passwords.write_text("".join(f"{account}:{SECRET}\n" for account in (*ACCOUNTS, *NODES)))
    run("mosquitto_passwd", "-U", passwords)
    (tmp_path / "edgectl.acl").write_text(ACL)
    (tmp_path / "password").write_text(f"{SECRET}\r\n")
    settings = (ROOT / "config/mosquitto.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    with Mosquitto(tmp_path, settings.replace("listener 1883 127.0.0.1", "")) as broker:
        yield broker


def test_a_device_can_publish_neither_a_setpoint_nor_a_command(guarded, listen):
    operator = listen(guarded.port, login=("operator", SECRET))
    forbidden = [
        "setpoint/crac/hall-a",
        "setpoint/jobs",
        "command/pause",
        "command/event",
        "status",
    ]
    for account, topic in DEVICES.items():
        device = listen(guarded.port, login=(account, SECRET), protocol=MQTTv5)
        others = [f"telemetry/{other}" for other in DEVICES.values() if other != topic]
        for name in (*forbidden, *others, f"telemetry/{topic}"):
            device.publish(PREFIX + name, {"from": account})
        operator.wait_for(f"{PREFIX}telemetry/{topic}", lambda p, a=account: p["from"] == a)
    operator.publish(f"{PREFIX}setpoint/jobs", {"from": "operator"})
    operator.publish(f"{PREFIX}command/pause", {"from": "operator"})
    operator.wait_for(f"{PREFIX}command/pause")
    allowed = [*(f"telemetry/{topic}" for topic in DEVICES.values()), "command/pause"]
    assert [m.topic.removeprefix(PREFIX) for m in operator.messages] == allowed


def test_only_a_nodes_own_account_speaks_for_it(guarded, listen):
    operator = listen(guarded.port, login=("operator", SECRET))
    own = ["telemetry/power_cap/training/gpu-001", "bridge/gpu/gpu-001"]
    for account in ACCOUNTS:
        other = listen(guarded.port, login=(account, SECRET))
        for topic in (*own, f"telemetry/power_cap/training/{account}"):
            other.publish(PREFIX + topic, {"from": account}).wait_for_publish(PATIENCE)
    node = listen(guarded.port, login=("gpu-001", SECRET))
    forbidden = [
        "telemetry/power_cap/training/gpu-002",
        "telemetry/power_cap/inference/gpu-001",
        "telemetry/power_cap/training",
        "telemetry/meter",
        "bridge/gpu/gpu-002",
        "setpoint/power_cap/training",
        "command/pause",
        "status",
    ]
    for topic in (*forbidden, *own):
        node.publish(PREFIX + topic, {"from": "gpu-001"})
    operator.wait_for(PREFIX + own[-1], lambda payload: payload["from"] == "gpu-001")
    assert [m.topic.removeprefix(PREFIX) for m in operator.messages] == own
    assert node.messages == []


@needs("cc")
def test_the_gpu_bridge_works_within_the_acl(guarded, listen, spawn, tmp_path):
    daemon = listen(guarded.port, login=("edgectl", SECRET))
    node = GpuNode(build_nvml(tmp_path), tmp_path, "gpu-002", [400])
    login = f'username = "gpu-002"\npassword_file = "{tmp_path}/password"'
    node.configure(guarded.port, mqtt=login)
    bridge = node.start(spawn)
    daemon.wait_for(f"{PREFIX}telemetry/power_cap/training/gpu-002")
    setpoint = {"share": 0.5, "mode": "optimising", "valid_until": rfc3339(time.time() + 600)}
    daemon.publish(f"{PREFIX}setpoint/power_cap/training", setpoint)
    wait_until(lambda: node.limits_w == [200])
    daemon.publish(f"{PREFIX}status", {"state": "offline"})
    wait_until(lambda: node.limits_w == [400])
    bridge.kill()
    daemon.wait_for(f"{PREFIX}bridge/gpu/gpu-002", lambda report: report["state"] == "offline")
    assert "refuses" not in bridge.output


def test_the_daemon_works_within_the_acl_once_its_credential_is_right(
    guarded, gateway_on, listen, tmp_path
):
    gateway = gateway_on(guarded, login=("operator", SECRET))
    gateway.devices.clear()
    (credentials := tmp_path / "credentials").mkdir()
    (credentials / "password").write_text("a wrong password")
    gateway.configure(mqtt=f'username = "edgectl"\npassword_file = "{tmp_path}/password"')
    process = gateway.start(CREDENTIALS_DIRECTORY=str(credentials))
    process.wait_for_output("it refused the login")
    (credentials / "password").write_text(SECRET)
    gateway.wait_for("status", state="online")

    for account, topic in DEVICES.items():
        payload = readings(2e9)[topic]
        listen(guarded.port, login=(account, SECRET)).publish(f"{PREFIX}telemetry/{topic}", payload)
    gateway.wait_for("health", mode="optimising", alarms=[])
    assert run_edgectl("pause", "jobs", "--config", gateway.config, "--wait", 60).returncode == 0
    gateway.command("event", id="e", end="2199-01-01T00:00:00Z", limit_kw=5000)
    gateway.command("cancel", id="e")
    gateway.wait_for("event_report")
    gateway.ticks(3)
    assert "broker_refuses" not in process.output
    assert SECRET not in process.output
    assert "a wrong password" not in process.output


def test_a_daemon_whose_setpoints_are_refused_does_not_look_healthy(guarded, gateway_on, tmp_path):
    acl = ACL.replace("topic write edgectl/my-site/setpoint/#", "")
    (tmp_path / "edgectl.acl").write_text(f"{acl}\nuser scheduler\ntopic readwrite #\n")
    guarded.restart()
    gateway = gateway_on(guarded, login=("scheduler", SECRET))
    gateway.start_at_noon(mqtt=f'username = "edgectl"\npassword_file = "{tmp_path}/password"')
    gateway.wait_for("decision", mode="optimising")
    assert f"refuses messages to {PREFIX}setpoint/" in gateway.alarm("broker_refuses")["message"]
    gateway.ticks(3)
    assert gateway.heard("health")[-1]["mode"] == "fallback"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    directory = tmp_path_factory.mktemp("certificates")
    signed = "-CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, more in {
        "ca": "-addext keyUsage=keyCertSign",
        "broker": f"{signed} -addext subjectAltName=IP:127.0.0.1",
        "client": signed,
    }.items():
        request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
        files = f"-subj /CN={name} -keyout {name}.key -out {name}.crt"
        run(*f"{request} {files} {more}".split(), cwd=directory)
    return directory


@needs("openssl")
@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({}, None),
        ({"ca_file": None, "verify": False}, None),
        ({"ca_file": None}, "certificate is not trusted"),
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"cert_file": None, "key_file": None}, "closed|certificate|EOF|reset|pipe"),
    ],
)
def test_tls_verifies_both_ways(mosquitto, certificates, changes, problem):
    port, at = free_port(), certificates
    mosquitto.settings += (
        f"\nlistener {port} 127.0.0.1\ncafile {at}/ca.crt\ncertfile {at}/broker.crt\n"
        f"keyfile {at}/broker.key\nrequire_certificate true"
    )
    mosquitto.restart()
    files = {
        "ca_file": at / "ca.crt",
        "cert_file": at / "client.crt",
        "key_file": at / "client.key",
    }
    mqtt = Mqtt(**{"host": "127.0.0.1", "port": port, "tls": True} | files | changes)
    with Link(mqtt, client_id="tls") as link:
        if problem:
            wait_until(lambda: re.search(problem, link.problem), what=problem)
        else:
            assert link.wait_connected(PATIENCE), link.problem
            assert link.publish(Message("out", b"1"))
            assert link.flush(PATIENCE)


@pytest.mark.parametrize("key", ["password_file", "ca_file", "cert_file"])
def test_a_missing_file_is_named_at_the_start(key, tmp_path):
    with pytest.raises(InputError, match=f"mqtt.{key}"):
        Link(Mqtt(username="u", tls=True, **{key: tmp_path / "absent"}), client_id="x")


@needs("systemd-analyze")
@pytest.mark.parametrize(("name", "exposure"), [("edgectl", 2.0), ("edgectl-gpu", 2.5)])
def test_the_unit_is_valid_and_hardened(tmp_path, name, exposure):
    unit = tmp_path / f"{name}.service"
    text = (ROOT / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/edgectl/bin/edgectl", sys.executable))
    assert run("systemd-analyze", "verify", "--recursive-errors=no", unit).stderr == ""
    verdict = run("systemd-analyze", "security", "--offline=true", unit).stdout
    assert float(re.search(r"exposure level for .*: ([\d.]+)", verdict)[1]) <= exposure


def test_the_gpu_unit_keeps_what_nvml_needs_and_restores_after_any_stop():
    lines = (ROOT / "systemd/edgectl-gpu.service").read_text().splitlines()
    keys = dict(line.split("=", 1) for line in lines if re.match(r"\w+=", line))
    assert keys["CapabilityBoundingSet"] == "CAP_SYS_ADMIN"
    assert keys["DeviceAllow"].startswith("char-nvidia* rw")
    assert not keys.keys() & {"PrivateDevices", "PrivateUsers", "ProcSubset"}
    assert keys["ExecStopPost"] == keys["ExecStart"] + " --release"
    assert Path("/var/lib", keys["StateDirectory"]) == Gpu(group="training").directory


def test_the_stop_command_logs_in_though_systemd_gives_it_no_credentials(
    guarded, gateway_on, tmp_path
):
    unit = (ROOT / "systemd/edgectl.service").read_text()
    assert re.search(r"(?m)^RuntimeDirectory=", unit)
    assert re.search(r"(?m)^ExecStopPost=/\S+ fallback", unit)
    folders = {name: tmp_path / name for name in ("CREDENTIALS_DIRECTORY", "RUNTIME_DIRECTORY")}
    for folder in folders.values():
        folder.mkdir()
    (credential := folders["CREDENTIALS_DIRECTORY"] / "mqtt-password").write_text(SECRET)
    gateway = gateway_on(guarded, login=("operator", SECRET))
    gateway.configure(mqtt='username = "edgectl"\npassword_file = "/nowhere/mqtt-password"')
    env = {name: str(folder) for name, folder in folders.items()}
    gateway.start(**env)
    gateway.wait_for("status", state="online")
    gateway.process.kill()
    credential.unlink()
    gateway.wait_for("status", state="offline")
    mark = gateway.mark()
    assert run_edgectl("fallback", "--config", gateway.config, env=env).returncode == 0
    gateway.wait_for("setpoint/battery/ups", mark, controlled=False)
    assert (folders["RUNTIME_DIRECTORY"] / "mqtt-password").stat().st_mode & 0o077 == 0
