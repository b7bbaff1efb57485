"""Shadow mode from end to end, with the three commands run beside the real daemon."""

import json
import re
import time

import numpy as np
import pytest

from edgectl.model.times import HOUR
from tests.support.brokers import wait_until
from tests.support.histories import simulate, write_config
from tests.support.processes import run_edgectl

OUTPUT = """
[[output]]
topic = "bms/hall-a/set"
setpoint = "crac.hall-a.temperature_c"
"""


def test_the_daemon_sends_nothing_and_can_be_asked_all_along(tmp_path, mosquitto, listen, spawn):
    config = write_config(tmp_path, mosquitto.port, control="shadow = true")
    config.write_text(config.read_text() + OUTPUT)
    wire = listen(mosquitto.port)
    fast = ("--config", config, "--speed", 1800, "--origin", time.time())
    spawn("simulate", *fast)
    daemon = spawn("run", *fast)

    def ask(*command):
        done = run_edgectl(*command, "--config", config)
        assert done.returncode == 0, done.stderr
        return done.stdout

    mark = 0
    for _ in range(3):
        decided = wire.wait_for("edgectl/demo/decision", lambda d: d["cost"], since=mark)
        mark = wire.mark()

    def live_status():
        status = json.loads(ask("status", "--json"))
        return status["daemon"] == "running" and status

    status = wait_until(live_status)
    assert (status["source"], status["shadow"]) == ("daemon", True)
    assert status["overall"]["estimated_saving"] != 0
    assert "meter.grid_kw" in [signal["name"] for signal in status["signals"]]
    explained = json.loads(ask("explain", decided["slot_start"], "--json"))
    assert explained | decided == explained
    assert "nothing was sent" in ask("explain")
    assert "To backtest it" in ask("export", "--out", tmp_path / "history")

    assert daemon.stop() == 0
    wire.wait_for("edgectl/demo/status", lambda status: status["state"] == "offline", since=mark)
    wait_until(lambda: re.search("STOPPED.*would have been", ask("status"), re.DOTALL))
    assert wire.heard("edgectl/demo/setpoint/#") == wire.heard("bms/#") == []


def test_the_estimate_does_not_sell_the_same_flexibility_twice(tmp_path):
    decisions, idle = simulate(write_config(tmp_path, control="shadow = true"), days=3)
    in_control, followed = simulate(write_config(tmp_path), days=3)

    def saving(made):
        return sum(one.balance.baseline_cost - one.balance.cost for one in made)

    assert idle.saving == 0
    assert 0.6 < saving(decisions) / followed.saving < 1.2
    assert np.ptp([one.zones[0].temperature_c for one in decisions]) > 2
    assert np.ptp([one.zones[0].measured.last_c for one in decisions[1:]]) < 0.5
    bought, really_bought = (
        sum(one.balance.purchase_kw * (one.slot_end - one.time) / HOUR for one in made)
        for made in (decisions, in_control)
    )
    assert bought == pytest.approx(really_bought, rel=0.01)
