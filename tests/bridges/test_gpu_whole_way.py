"""From an event, through the real daemon and bridges, to the limits of several nodes' cards."""

import threading
import time
from contextlib import contextmanager

import pytest

from edgectl.model.times import rfc3339
from tests.support.brokers import wait_until
from tests.support.gateways import PREFIX
from tests.support.gpu_nodes import GpuNode, build_nvml
from tests.support.processes import run_edgectl

FIXED_KW, GROUP_KW, LIMIT_KW = 5.0, 8.2, 11.0
SLACK_KW = 0.05
DEMANDS_W = {"gpu-1": [400] * 8, "gpu-2": [400] * 8, "gpu-3": [300] * 6}
SITE = """
site = {{name = "my-site"}}
control = {{tick_seconds = 0.5}}
mqtt = {{host = "127.0.0.1", port = {port}}}
state = {{directory = "{folder}/state"}}
power_cap = [{{name = "training", max_power_kw = 9, work_value_per_hour = 50}}]
"""


@pytest.fixture
def nodes(field, tmp_path):
    """An administrator has limited one card, which is not its default."""
    library = build_nvml(tmp_path) or pytest.skip("needs a C compiler")
    nodes = [GpuNode(library, tmp_path, name, demands) for name, demands in DEMANDS_W.items()]
    nodes[2].cards[0].limit_w = 350
    for node in nodes:
        node.configure(field.broker.port, poll_seconds=0.25)
    return nodes


def import_kw(nodes):
    return FIXED_KW + sum(node.power_kw for node in nodes)


@contextmanager
def metering(wire, nodes):
    """Publishes what the cards truly draw, and a price at which no cap pays."""
    done = threading.Event()

    def publish():
        while not done.wait(0.2):
            wire.publish(f"{PREFIX}telemetry/meter", {"grid_kw": import_kw(nodes)})
            wire.publish(f"{PREFIX}telemetry/price", {"price_per_mwh": 50})

    meter = threading.Thread(target=publish)
    meter.start()
    try:
        yield
    finally:
        done.set()
        meter.join()


def test_an_event_caps_the_nodes_and_no_crash_leaves_them_capped(field, nodes, spawn):
    wire, found_w = field.wire, [node.limits_w for node in nodes]
    field.config.write_text(SITE.format(port=field.broker.port, folder=field.folder))

    def after_ticks(count):
        ticks = wire.wait_for(f"{PREFIX}health", since=wire.mark())["ticks"] + count
        return wire.wait_for(f"{PREFIX}health", lambda h: h["ticks"] >= ticks, since=wire.mark())

    def limits_w():
        return [node.limits_w for node in nodes]

    def wait_for_the_limit(slack_kw=0.0):
        meter = f"{PREFIX}telemetry/meter"
        wire.wait_for(meter, lambda read: read["grid_kw"] <= LIMIT_KW + slack_kw, since=wire.mark())

    with metering(wire, nodes):
        bridges = [node.start(spawn) for node in nodes]
        for node in nodes:
            wire.wait_for(f"{PREFIX}telemetry/power_cap/training/{node.name}")
        daemon = spawn("run", "--config", field.config)
        decision = wire.wait_for(f"{PREFIX}decision")
        (group,) = decision["power_caps"]
        assert decision["purchase_kw"] == pytest.approx(FIXED_KW + GROUP_KW)
        assert (group["uncapped_kw"], group["speed"]) == (GROUP_KW, 1)
        assert limits_w() == found_w

        event = {"id": "dr", "end": rfc3339(time.time() + 3600), "limit_kw": LIMIT_KW}
        wire.publish(f"{PREFIX}command/event", event)
        wait_for_the_limit()
        health = after_ticks(6)
        assert 0.95 * LIMIT_KW < import_kw(nodes) <= LIMIT_KW
        assert all(max(node.limits_w) < 300 for node in nodes)
        assert (health["alarms"], health["power_caps"][0]["nodes"]) == ([], 3)
        assert "3 nodes heard" in run_edgectl("status", "--config", field.config).stdout

        daemon.kill()
        wait_until(lambda: limits_w() == found_w, what="the limits that were found")
        spawn("run", "--config", field.config)
        wait_for_the_limit()

        # Nothing on a card expires, so the unit runs --release after a bridge has died.
        wait_until(lambda: max(nodes[2].limits_w) < 300, what="the third node's cap")
        bridges[2].kill()
        assert nodes[2].limits_w != found_w[2]
        assert nodes[2].start(spawn, "--release").wait() == 0
        assert nodes[2].limits_w == found_w[2]
        # It leaves the group, and the other two make up for it as the fixed load is learned.
        wire.wait_for(
            f"{PREFIX}health", lambda h: h["power_caps"][0]["nodes"] == 2, since=wire.mark()
        )
        wait_for_the_limit(SLACK_KW)

        wire.publish(f"{PREFIX}command/pause", {"asset": "power_cap/training"})
        wait_until(lambda: limits_w() == found_w, what="the pause")
        wire.publish(f"{PREFIX}command/resume", {"asset": "power_cap/training"})
        wait_for_the_limit(SLACK_KW)

        wire.publish(f"{PREFIX}command/cancel", {"id": "dr"})
        (share,) = wire.wait_for(f"{PREFIX}event_report")["assets"]
        assert share["asset"] == "power_cap/training" and share["shed_kwh"] > 0
        assert [bridge.stop() for bridge in bridges[:2]] == [0, 0]
        assert limits_w() == found_w
