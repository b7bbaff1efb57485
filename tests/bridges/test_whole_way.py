"""A Modbus meter and battery, a BACnet cooling unit and fetched prices, through the real daemon."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.support.backtests import ROOT
from tests.support.bridged_site import bridged_site
from tests.support.brokers import wait_until

LIBRARIES = re.compile("bacpypes|pymodbus|calamine")


def test_both_devices_follow_the_price_and_are_handed_back(field, modbus, crac, service, spawn):
    server = modbus()
    field.config.write_text(bridged_site(field.folder, field.broker.port, server, crac, service))
    bridges = [field.start(kind) for kind in ("modbus", "bacnet", "prices")]

    def in_control():
        return server.get(200, "h") < 0 and crac.setpoint[0] > 71.6 and crac.setpoint[1] == [12]

    def handed_back():
        return server.get(200, "h") == 0 and crac.setpoint == [71.6, []]

    daemon = spawn("run", "--config", field.config, env={"PYTHONPROFILEIMPORTTIME": "1"})
    wait_until(in_control)
    assert "edgectl.daemon.cycle" in daemon.output
    assert not LIBRARIES.search(daemon.output)
    daemon.kill()
    wait_until(handed_back)

    spawn("run", "--config", field.config)
    wait_until(in_control)
    field.broker.stop()
    wait_until(handed_back)
    assert [bridge.stop() for bridge in bridges] == [0, 0, 0]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("kind", ["slurm", "modbus", "bacnet", "prices"])
def test_each_unit_is_valid_and_hardened(tmp_path, kind):
    text = (ROOT / "systemd" / (name := f"edgectl-{kind}.service")).read_text()
    assert kind == "prices" or re.search(rf"(?m)^ExecStopPost=/.* bridge {kind} .*--release$", text)
    (tmp_path / name).write_text(re.sub(r"(?m)^(Exec\w+)=\S+", rf"\1={sys.executable}", text))
    for check in ("verify --recursive-errors=no", "security --offline=true --threshold=20"):
        done = subprocess.run(
            ["systemd-analyze", *check.split(), tmp_path / name], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        assert name not in done.stderr
