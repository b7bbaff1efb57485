import json
from dataclasses import replace

import numpy as np
import pytest

from edgectl.control.safety.baseline import baseline_setpoints
from edgectl.control.state import Feedback
from edgectl.model.decision import Mode
from edgectl.model.setpoints import (
    BatterySetpoint,
    JobSetpoints,
    Setpoints,
    SolarSetpoint,
    Stamp,
    ZoneSetpoint,
)
from edgectl.model.times import Instant
from edgectl.mqtt.outputs.mapped import MappedOutputs
from tests.support.brokers import wait_until
from tests.support.processes import run_edgectl
from tests.support.telemetry import TEN, WHOLE_SITE, config_of, example, example_file

NOW, STAMP = Instant(TEN, 0.0), Stamp(TEN, 7, TEN + 90)
CONTROLLED = Setpoints(
    Mode.OPTIMISING,
    420.0,
    (ZoneSetpoint("a", 25.0, 45.0, True), ZoneSetpoint("b", 24.0, 9.0, False)),
    JobSetpoints(("x", "y"), np.array([10.0, 2.5]), np.full(2, np.nan), True),
    SolarSetpoint(125.0, True),
    (BatterySetpoint("ups", -20.0, True),),
)


def sent(config, setpoints):
    return {
        m.topic: m.payload.decode() for m in MappedOutputs(config).messages(setpoints, STAMP, NOW)
    }


@pytest.mark.parametrize(
    ("setpoint", "keys", "in_control", "in_fallback"),
    [
        ("crac.a.temperature_c", {}, "25", "24"),
        ("crac.a.temperature_c", {"unit": "°F"}, "77", "75.2"),
        ("crac.a.temperature_c", {"unit": "°F", "scale": 0.1, "decimals": 0}, "770", "752"),
        ("crac.a.power_kw", {"unit": "%"}, "50", "100"),
        ("crac.a.power_kw", {"unit": "W", "baseline": -1}, "45000", "-1"),
        ("crac.a.controlled", {}, "1", "0"),
        ("crac.b.controlled", {}, "0", "0"),
        ("battery.ups.power_kw", {"unit": "W", "invert": True}, "20000", "0"),
        ("solar.limit_kw", {"unit": "MW"}, "0.125", "0.5"),
        ("jobs.power_kw", {}, "12.5", "200"),
        ("jobs.jobs", {}, '[{"id":"x","power_kw":10.0},{"id":"y","power_kw":2.5}]', "[]"),
        ("grid.purchase_kw", {}, "420", None),
    ],
)
def test_a_setpoint_goes_out_in_the_devices_terms(setpoint, keys, in_control, in_fallback):
    config = config_of(**WHOLE_SITE, output=[{"setpoint": setpoint, "topic": "t"} | keys])
    assert sent(config, CONTROLLED)["t"] == in_control
    assert sent(config, baseline_setpoints(config, Feedback())).get("t") == in_fallback


def test_a_payload_is_filled_in_as_json_and_its_other_text_stays_text():
    payload = {
        "set": [{"v": "$value", "on": "$controlled"}],
        "why": ["$mode", "$sequence", "$valid_until", 'a "$value" in text'],
    }
    output = {"setpoint": "solar.limit_kw", "topic": "t", "payload": payload}
    assert json.loads(sent(config_of(**WHOLE_SITE, output=[output]), CONTROLLED)["t"]) == {
        "set": [{"v": 125, "on": True}],
        "why": ["optimising", 7, "2026-06-15T10:01:30Z", 'a "$value" in text'],
    }


def test_a_setpoint_expires_in_the_broker_and_none_is_retained():
    outputs = [{"setpoint": f"crac.{zone}.temperature_c", "topic": zone} for zone in "ab"]
    messages = MappedOutputs(config_of(**WHOLE_SITE, output=outputs)).messages(
        CONTROLLED, STAMP, NOW
    )
    assert [(m.qos, m.retain, m.expiry_seconds) for m in messages[:2]] == [
        (1, False, 90),
        (1, False, None),
    ]


def test_any_output_brings_a_heartbeat_that_always_changes_and_fits_a_register():
    config = config_of(output=[{"setpoint": "grid.purchase_kw", "topic": "t"}])
    mapped, setpoints = MappedOutputs(config), baseline_setpoints(config, Feedback())
    beats = [mapped.messages(setpoints, STAMP, NOW)[-1] for _ in range(32769)]
    assert beats[0].topic == "edgectl/hall1/heartbeat"
    assert [int(beat.payload) for beat in beats] == [*range(1, 32768), 1, 2]


def test_in_shadow_mode_or_with_no_outputs_nothing_is_sent():
    output = {"setpoint": "solar.limit_kw", "topic": "t"}
    assert not sent(config_of(**WHOLE_SITE, output=[output], control={"shadow": True}), CONTROLLED)
    assert not sent(config_of(**WHOLE_SITE), CONTROLLED)


def test_the_examples_write_what_their_devices_take():
    setpoints = replace(
        CONTROLLED,
        zones=(ZoneSetpoint("hall-a", 22.46, 50.0, True),),
        solar=SolarSetpoint(0.4, True),
    )
    command = sent(config_of(**example("telegraf-snmp")), setpoints)["bms/crac-1/command"]
    assert json.loads(command) == {
        "point": "SETPOINT",
        "value": 72.4,
        "until": "2026-06-15T10:01:30Z",
    }
    limits = sent(config_of(**example("opendtu")), setpoints)
    assert limits["solar/116100000001/cmd/limit_nonpersistent_relative"] == "25"


def test_a_mapped_site_is_controlled_and_gets_its_baseline_on_stop_and_after_a_crash(
    mosquitto, listen, spawn, tmp_path
):
    path = example_file("telegraf-modbus", tmp_path, mosquitto.port)
    site = listen(mosquitto.port, "modbus/#")

    def orders():
        return [int(message.payload) for message in site.heard("modbus/crac-1/setpoint/set")]

    def controlled(mark):
        lines = "m,unit=crac-1 return_c=25.5,power_kw=30\nweather outdoor_c=10"
        site.publish("telegraf/gw1/crac", lines).wait_for_publish()
        site.publish("edgectl/hall1/telemetry/meter", {"grid_kw": 300})
        site.publish("edgectl/hall1/telemetry/price", {"price_per_mwh": 900})
        return set(orders()[mark:]) - {240}

    daemon = spawn("run", "--config", path)
    wait_until(lambda: controlled(0))
    assert daemon.stop() == 0
    wait_until(lambda: orders()[-1] == 240)
    assert all(220 <= order <= 260 for order in orders())
    assert len({message.payload for message in site.heard("modbus/all/watchdog/set")}) > 1

    mark, daemon = len(orders()), spawn("run", "--config", path)
    wait_until(lambda: controlled(mark))
    daemon.kill()
    assert run_edgectl("fallback", "--config", path).returncode == 0
    wait_until(lambda: orders()[-1] == 240)
