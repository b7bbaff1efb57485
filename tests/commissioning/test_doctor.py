import json

import pytest

from edgectl.commissioning import doctor
from edgectl.commissioning.doctor import reading_warnings
from edgectl.system.clock import Clock
from tests.support.brokers import free_port, wait_until
from tests.support.telemetry import WHOLE_SITE, Bench, config_of, example_file


@pytest.fixture
def consult(broker, listen, spawn, tmp_path):
    """Runs the command while the site sends `messages` again and again."""

    def run(example, messages, *options):
        path = example_file(example, tmp_path, broker.port)
        site, process = listen(broker.port), spawn("doctor", "--config", path, *options)

        def finished():
            for topic, payload in messages.items():
                site.publish(topic, payload).wait_for_publish()
            return not process.running

        wait_until(finished)
        assert {message.topic for message in site.messages} == set(messages)  # it sent nothing
        return process.wait(), process.output

    return run


def test_a_healthy_site_shows_each_value_with_its_unit_and_age(consult):
    messages = {
        "shellypro3em-hall1/status/em:0": {"total_act_power": 41240},
        "edgectl/hall1/telemetry/price": {"price_per_mwh": 55},
    }
    code, output = consult("shelly", messages, "--json", "--seconds", 50)
    report = json.loads(output)
    meter = report["signals"][0]
    assert (code, report["healthy"], report["notes"]) == (0, True, [])
    assert (meter["name"], meter["value"], meter["unit"]) == ("meter.grid_kw", 41.24, "kW")
    assert meter["age_seconds"] is not None


@pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)
def test_each_lack_is_given_its_likely_cause(consult):
    messages = {
        "edgectl/hall-1/telemetry/meter": {"grid_kw": 400},
        "edgectl/hall1/telemetry/price": {"[bold]price\x1b[2J": 55},
        "telegraf/gw1/snmp": {
            "name": "snmp",
            "tags": {"source": "crac-1"},
            "fields": {"returnTemperature": 770, "inputPower": -31500},
        },
    }
    code, output = consult("telegraf-snmp", messages, "--seconds", 5)
    assert code == 1
    assert "but something did on edgectl/hall-1/telemetry/meter" in output
    assert "an object with '[bold]price\\x1b[2J'" in output
    assert "invert = true" in output
    assert "Not ready: 3 signals" in output


def test_an_absent_broker_is_named(monkeypatch):
    monkeypatch.setattr(doctor, "_CONNECT_SECONDS", 0.5)
    port = free_port()
    findings = doctor.examine(config_of(mqtt={"host": "127.0.0.1", "port": port}), Clock(), 1)
    assert not findings.healthy
    assert f"127.0.0.1:{port}" in findings.problem


@pytest.mark.parametrize(
    ("subject", "fields", "doubt"),
    [
        ("meter", {"grid_kw": 400}, None),
        ("meter", {"grid_kw": 0.4}, "Check each unit and sign"),
        ("price", {"price_per_mwh": 0.21}, '"per kWh"'),
        ("crac/a", {"temperature_c": 75}, '"°F"'),
        ("crac/a", {"power_kw": 120}, "max_power_kw"),
    ],
)
def test_readings_that_do_not_fit_together_are_doubted(subject, fields, doubt):
    bench = Bench(zone=WHOLE_SITE["zone"])
    bench.send("meter", grid_kw=400)
    bench.send("crac/a", temperature_c=24, power_kw=40, ambient_c=10)
    bench.send(subject, fields)
    found = list(reading_warnings(bench.config, bench.snapshot))
    assert [doubt in text for text in found] == ([True] if doubt else [])


@pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)
def test_rhythms_are_shown_when_waited_for_and_else_said_to_be_unknown(consult):
    messages = {
        "shellypro3em-hall1/status/em:0": {"total_act_power": 41240},
        "edgectl/hall1/telemetry/price": {"price_per_mwh": 55},
    }
    code, output = consult("shelly", messages, "--rhythms")
    assert code == 0
    assert "every 4 s or faster" in output and "too briefly" not in output
    _, output = consult("shelly", messages, "--seconds", 1)
    assert "not known yet" in output and "too briefly" in output


def test_each_kind_of_rhythm_has_its_advice():
    bench = Bench(**WHOLE_SITE)
    bench.send("battery/ups", stored_kwh=120, power_kw=0)
    bench.send("meter", grid_kw=400)
    bench.wait(900)
    bench.send("meter", grid_kw=410)
    bench.send("solar", power_kw=10)
    unknown, slow, held = doctor.rhythm_notes(bench.readings.signals(bench.now), 300)
    assert "solar.power_kw" in unknown and "--rhythms" in unknown
    assert "meter.grid_kw" in slow and "every_seconds" in slow
    assert "battery.ups.power_kw" in held and "on_change = true" in held
