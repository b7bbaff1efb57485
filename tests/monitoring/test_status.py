import re
import time
from dataclasses import replace

import pytest

from edgectl.config.loader import load_config
from edgectl.model.decision import Mode
from edgectl.model.health import Health, RhythmKind, SignalStatus, SlotRecord, Totals
from edgectl.model.saving import Saving
from edgectl.model.setpoints import Alarm
from edgectl.monitoring import liveness
from edgectl.monitoring.status import read_status, status_lines
from edgectl.mqtt.outputs.native import health_payload
from edgectl.system.errors import InputError
from tests.support.brokers import wait_until
from tests.support.histories import store, write_config


@pytest.fixture
def config(tmp_path, mosquitto, decisions):
    path = write_config(tmp_path, mosquitto.port)
    store(path, decisions)
    return load_config(path)


@pytest.fixture
def retain(mosquitto, listen, decisions):
    """Leaves on the broker what a daemon would."""
    wire = listen(mosquitto.port)
    signals = (
        SignalStatus(
            "meter.grid_kw", 1250.0, "kW", 4.0, True, True, None, RhythmKind.LEARNED, 900.0
        ),
        SignalStatus("solar.power_kw", 3.0, "kW", 7200.0, False, True, "it has gone silent"),
    )
    alarms = (Alarm("job_late", "jobs", "job [b]\x1b[2J is late"),)
    sums = Totals(90.0, 100.0), Totals(900.0, 1250.0)
    record = SlotRecord(48, decisions[-1], None)

    def publish(state="online", age=0.0, **changes):
        now = time.time() - age
        ticks = now, True, True, Mode.DEGRADED, now, 9, 0.0
        health = Health(*ticks, alarms, signals, {}, *sums, record, None, None)
        payload = health_payload(replace(health, **changes))
        wire.publish("edgectl/demo/health", payload, retain=True).wait_for_publish()
        wire.publish("edgectl/demo/status", {"state": state}, retain=True).wait_for_publish()

    return publish


def test_a_running_daemon_is_shown_with_alarms_freshness_and_cost(config, retain, monkeypatch):
    monkeypatch.setattr(liveness, "_WAIT_SECONDS", 60)
    retain()
    text = "\n".join(" ".join(line.split()) for line in status_lines(read_status(config), config))
    assert "Mode degraded" in text
    assert r"Alarms job_late (jobs): job [b]\x1b[2J is late" in text
    assert "Today 90.00 USD" in text
    assert "Saving 10.00 USD today, 350.00 in all (an estimate" in text
    assert "meter.grid_kw 1,250 kW 4 s old every 15 min" in text
    assert "solar.power_kw 3 kW 2 h old STALE: it has gone silent" in text


@pytest.mark.parametrize(
    ("left", "daemon"),
    [
        ({"state": "offline"}, "stopped"),
        ({"age": 1000}, "silent"),
        ({"age": -1000}, "silent"),
        ({"ticking": False}, "silent"),
    ],
)
def test_health_that_is_not_current_is_not_shown(config, retain, decisions, left, daemon):
    retain(**left)
    status = wait_until(lambda: (s := read_status(config)).daemon != "unreachable" and s)
    assert (status.daemon, status.source) == (daemon, "history")
    assert "no word" not in status.problem
    assert (status.mode, status.alarms, status.signals) == (None, None, None)
    assert status.queue_kwh == pytest.approx(decisions[-1].queue.queue_kwh)
    saving = sum(one.balance.baseline_cost - one.balance.cost for one in decisions)
    assert status.overall.estimated_saving == pytest.approx(saving)
    assert "from the history" in "\n".join(status_lines(status, config))


def test_without_a_broker_the_history_serves_and_without_both_it_is_an_error(config, mosquitto):
    mosquitto.stop()
    status = read_status(config)
    assert (status.daemon, status.sequence) == ("unreachable", 48)
    assert f"127.0.0.1:{mosquitto.port}" in status.problem
    (config.state.directory / "state.db").unlink()
    with pytest.raises(InputError, match=r"no connection to the broker.*no history"):
        read_status(config)


def test_the_saving_is_shown_by_cause_and_with_its_range(config, retain):
    retain(overall=Totals(900.0, 1250.0, {"jobs": Saving(300.0, 250.0, 420.0)}))
    text = "\n".join(status_lines(read_status(config), config))
    assert "likely 300.00 to 470.00 in all" in text
    assert re.search(r"Jobs run at another time +300.00  \(250.00 to 420.00\)", text)
