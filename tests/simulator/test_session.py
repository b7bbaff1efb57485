"""`edgectl simulate` as a process on a real broker."""

import time

import pytest

from edgectl.model.times import rfc3339
from tests.support.brokers import wait_until
from tests.support.processes import run_edgectl
from tests.support.sites import write_demo_site

PREFIX = "edgectl/demo-generated-data/"
BATTERY = f"{PREFIX}telemetry/battery/ups"


@pytest.fixture
def simulate(spawn, tmp_path):
    def start(port, *options):
        config = write_demo_site(tmp_path, port)
        text = config.read_text().replace("tick_seconds = 300", "tick_seconds = 0.1")
        config.write_text(text)
        return spawn("simulate", "--config", config, *options)

    return start


def test_devices_report_obey_and_are_handed_back(broker, listen, simulate):
    peer = listen(broker.port)
    process = simulate(broker.port)
    assert len(peer.wait_for(f"{PREFIX}telemetry/price")["prices"]) in (24, 48)

    def tell(payload, power_kw):
        mark = peer.mark()
        peer.publish(f"{PREFIX}setpoint/battery/ups", payload)
        peer.wait_for(BATTERY, lambda reading: reading["power_kw"] == power_kw, since=mark)

    charge = {"power_kw": 50, "valid_until": rfc3339(time.time() + 3600)}
    tell(charge, 50)
    tell({"valid_until": charge["valid_until"]}, 50)
    tell("not JSON", 50)
    tell(charge | {"controlled": False}, 0)
    tell(charge, 50)
    tell(charge | {"valid_until": rfc3339(time.time() + 0.3)}, 0)

    mark = peer.mark()
    peer.publish(f"{PREFIX}status", {"state": "online"})
    peer.wait_for(f"{PREFIX}telemetry/price", since=mark)
    assert process.stop() == 0
    assert "generated" in process.output
    assert "setpoints refused  2" in process.output


def test_a_real_device_takes_a_simulated_one_s_place(mosquitto, listen, simulate):
    peer = listen(mosquitto.port)
    process = simulate(mosquitto.port, "--without", "crac/hall-a", "--without", "price")
    process.wait_for_output("no fresh reading from the real crac/hall-a, price")
    before_kw = peer.wait_for(f"{PREFIX}telemetry/meter")["grid_kw"]
    assert not peer.heard(f"{PREFIX}telemetry/crac/hall-a") + peer.heard(f"{PREFIX}telemetry/price")

    peer.publish(f"{PREFIX}telemetry/crac/hall-a", {"temperature_c": 22, "power_kw": 330})
    peer.publish(f"{PREFIX}telemetry/price", {"price_per_mwh": 40})
    peer.wait_for(f"{PREFIX}telemetry/meter", lambda meter: meter["grid_kw"] > before_kw + 250)
    wait_until(lambda: "All is in order" in process.output)


def test_it_ends_after_its_slots_and_leaves_nothing_retained(mosquitto, listen, tmp_path):
    config = write_demo_site(tmp_path, mosquitto.port)
    fast = ("--speed", 7200, "--origin", time.time())
    unlike = ("--wrong-model", "--ordinary-life")
    done = run_edgectl("simulate", "--config", config, "--slots", 3, *unlike, *fast)
    assert done.returncode == 0
    assert "Its habits: " in done.stdout
    assert "rooms out of band  0 of 3" in done.stdout
    late = listen(mosquitto.port)
    late.publish("last", {"word": True})
    late.wait_for("last")
    assert [message.topic for message in late.messages] == ["last"]


@pytest.mark.parametrize(
    ("options", "advice"),
    [(("--without", "hall-a"), "crac/hall-a"), (("--speed", 60), "--origin")],
)
def test_wrong_options_are_explained(embedded, tmp_path, options, advice):
    done = run_edgectl("simulate", "--config", write_demo_site(tmp_path, embedded.port), *options)
    assert done.returncode == 2
    assert advice in done.stderr
