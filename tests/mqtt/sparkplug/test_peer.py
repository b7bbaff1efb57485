"""The real daemon against pysparkplug, which pins an older paho and so has its own environment."""

import json
import os
from pathlib import Path

import pytest

from tests.support.brokers import wait_until
from tests.support.processes import run_edgectl
from tests.support.telemetry import example_file

PYTHON = os.environ.get("EDGECTL_SPARKPLUG_PYTHON")
PEER = Path(__file__).parents[2] / "support" / "edge_node.py"
ROOM, METER = "crac.hall-a.temperature_c", "meter.grid_kw"

pytestmark = pytest.mark.skipif(not PYTHON, reason="EDGECTL_SPARKPLUG_PYTHON is not set")


def test_a_whole_session_with_an_independent_edge_node(mosquitto, listen, spawn, tmp_path):
    path = example_file("sparkplug", tmp_path, mosquitto.port)
    site = listen(mosquitto.port)

    def after(word, expected):
        def shown(health):
            fresh = {s["name"]: s["value"] for s in health["signals"] if s["fresh"]}
            return {name: fresh.get(name) for name in expected} == expected

        mark = site.mark()
        if word:
            site.publish("peer/do", word)
        site.wait_for("edgectl/hall1/health", shown, since=mark)

    def commands():
        return [json.loads(line) for line in peer.output.splitlines() if line.endswith("]")]

    peer = spawn(mosquitto.port, program=(PYTHON, "-P", PEER))
    peer.wait_for_output("ready")
    wait_until(lambda: site.heard("spBv1.0/plant/DBIRTH/#"))
    daemon = spawn("run", "--config", path)  # too late for the first birth, so it must ask

    after(None, {METER: 420, ROOM: 24.5, "crac.hall-a.power_kw": 30})
    wait_until(lambda: ["", 9, "DOUBLE", 24.0] in commands())
    wait_until(lambda: len({c[3] for c in commands() if c[:3] == ["", 10, "INT32"]}) > 1)
    after("export", {METER: -0.5})
    after("alias", {ROOM: 25.5})
    after("gap", {METER: 420, ROOM: 24.5})
    after("unplug", {METER: 420, ROOM: None})
    peer.kill()
    after(None, {METER: None})

    daemon.kill()
    mark, peer = site.mark(), spawn(mosquitto.port, program=(PYTHON, "-P", PEER))
    wait_until(lambda: site.heard("spBv1.0/plant/DBIRTH/#", mark))
    assert run_edgectl("fallback", "--config", path).returncode == 0
    wait_until(lambda: ["Setpoint", None, "FLOAT", 24.0] in commands())
