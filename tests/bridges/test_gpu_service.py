"""The GPU bridge as a process, with the test in the daemon's place."""

import socket
import sys
from contextlib import closing

import pytest

from edgectl.bridges.gpu.nvml import Nvml
from edgectl.bridges.gpu.settings import gpu_table, journal_directory, node_name, with_own_login
from edgectl.config.root import Config
from edgectl.system.errors import InputError
from tests.support.brokers import PATIENCE, wait_until
from tests.support.gateways import PREFIX
from tests.support.gpu_nodes import (
    DRIVER_NOT_LOADED,
    NO_PERMISSION,
    VERSION_MISMATCH,
    GpuNode,
    build_nvml,
)

GROUP = "power_cap/training"
MEMBER = f"{GROUP}/gpu-001"
REPORT = f"{PREFIX}bridge/gpu/gpu-001"
FOUND, CAPPED = [400, 300], [200, 150]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build_nvml(tmp_path_factory.mktemp("nvml")) or pytest.skip("needs a C compiler")


@pytest.fixture
def node(library, field, tmp_path):
    """Two busy cards, of which an administrator has limited one."""
    node = GpuNode(library, tmp_path, "gpu-001", [400, 400])
    node.cards[1].limit_w = 300
    node.configure(field.broker.port)
    return node


def start(node, field, spawn, **env):
    mark, bridge = field.wire.mark(), node.start(spawn, **env)
    field.wire.wait_for(f"{PREFIX}telemetry/{MEMBER}", since=mark)
    return bridge


def cap(node, field, **more):
    field.order(GROUP, share=0.5, limit_kw=350, **more)
    wait_until(lambda: node.limits_w == CAPPED, what="the cap")


def restored(node):
    return wait_until(lambda: node.limits_w == FOUND, what="the limits that were found")


def test_a_cap_is_followed_and_ends_in_every_way(node, field, spawn):
    bridge = start(node, field, spawn)
    assert field.reading(MEMBER) == {"power_kw": 0.7, "uncapped_kw": 0.7}
    for end in (
        lambda: field.order(GROUP, share=0.5, controlled=False),
        lambda: field.order(GROUP, share=1, limit_kw=0.1),
        lambda: field.order(GROUP, share=0.5, mode="fallback"),
        lambda: field.order(GROUP, share=0.5, life=0.3),
        lambda: field.wire.publish(f"{PREFIX}status", {"state": "offline"}),
        field.broker.stop,
    ):
        cap(node, field)
        assert field.reading(MEMBER, lambda got: got["power_kw"] == 0.35)["uncapped_kw"] == 0.7
        end()
        assert restored(node)
    wait_until(lambda: not field.wire.subscribed.is_set())
    field.broker.start()
    field.reading(MEMBER)
    assert node.limits_w == FOUND
    cap(node, field)
    field.order(GROUP, share=-1)
    bridge.wait_for_output("ignored an unreadable message")
    assert node.limits_w == CAPPED
    assert bridge.stop() == 0
    assert node.limits_w == FOUND
    assert field.wire.wait_for(REPORT, lambda report: report["state"] == "offline")["points"] == []


def test_a_crash_is_undone_by_the_next_start_or_by_release(node, field, spawn, listen):
    node.configure(field.broker.port, poll_seconds=300)  # so only a setpoint can bring a round
    bridge = start(node, field, spawn)
    cap(node, field)
    bridge.kill()
    field.wire.wait_for(REPORT, lambda report: report["state"] == "offline")
    late = listen(field.broker.port)
    late.wait_for(REPORT)
    assert [message.topic for message in late.messages] == [REPORT]
    assert node.limits_w == CAPPED

    bridge = start(node, field, spawn)
    assert node.limits_w == FOUND
    cap(node, field)
    bridge.kill()
    field.broker.stop()
    node.config.write_text(node.config.read_text() + "misspelt = 1\n")
    node.cards[0].write_error = NO_PERMISSION
    release = node.start(spawn, "--release")
    assert release.wait() == 1
    assert node.cards[0].uuid in release.output and "no permission" in release.output
    assert node.limits_w == [200, 300]
    node.cards[0].write_error = 0
    assert node.start(spawn, "--release").wait() == 0
    assert node.limits_w == FOUND


def test_a_problem_is_in_the_log_the_status_and_the_report(node, field, spawn, tmp_path):
    with closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)) as systemd:
        systemd.bind(address := f"\0{tmp_path}"[:100])
        systemd.settimeout(PATIENCE)
        bridge = start(node, field, spawn, NOTIFY_SOCKET=f"@{address[1:]}")
        assert systemd.recv(1000) == b"READY=1"
        cap(node, field)
        node.cards[0].ignores_writes = 1
        field.order(GROUP, controlled=False)
        wait_until(lambda: b"not restored" in systemd.recv(1000))
    point = {
        "device": node.cards[0].uuid,
        "point": "power_limit",
        "problem": "not restored: the write did not take",
    }
    field.wire.wait_for(REPORT, lambda report: point in report["points"])
    assert point["problem"] in bridge.output
    assert bridge.stop() == 1
    field.wire.wait_for(REPORT, lambda report: report == {"state": "offline", "points": [point]})


def test_a_shadow_publishes_and_writes_nothing(node, field, spawn):
    node.configure(field.broker.port, tables="[control]\nshadow = true")
    bridge = start(node, field, spawn)
    field.order(GROUP, share=0.5)
    field.wire.wait_for(f"{PREFIX}setpoint/{GROUP}")
    assert [field.reading(MEMBER)["power_kw"] for _ in range(3)] == [0.7] * 3
    assert bridge.stop() == 0
    assert [card.writes for card in node.cards] == [0, 0]


@pytest.mark.parametrize(
    ("error", "words"),
    [(DRIVER_NOT_LOADED, "driver is not loaded"), (VERSION_MISMATCH, "differ in version")],
)
def test_a_driver_that_cannot_be_used_is_named(node, spawn, error, words):
    node.driver_error = error
    bridge = node.start(spawn)
    assert bridge.wait() == 2
    assert words in bridge.output and "Traceback" not in bridge.output


def test_a_missing_library_is_named_and_release_does_not_need_it(node, spawn, tmp_path):
    (tmp_path / "libnvidia-ml.so.1").touch()  # so that a real one is not found
    bridge = node.start(spawn, LD_LIBRARY_PATH=str(tmp_path))
    assert bridge.wait() == 2
    assert "install NVIDIA's driver" in bridge.output
    assert node.start(spawn, "--release", LD_LIBRARY_PATH=str(tmp_path)).wait() == 0


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pynvml", None)
    with pytest.raises(InputError, match=r'pip install "\.\[gpu\]"'):
        Nvml()


def config_of(username=None, **gpu):
    tables = {"site": {"name": "s"}, "mqtt": {"username": username}, "gpu": {"group": "g"} | gpu}
    return with_own_login(Config.model_validate(tables))


def test_one_file_names_every_node(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "n17.cluster.example")
    assert node_name(config_of()) == "n17"
    assert node_name(config_of("account")) == "account"
    assert node_name(config_of("account", node="own")) == "own"
    shared = config_of("gpu-{host}")
    assert node_name(shared) == shared.mqtt.username == "gpu-n17"
    with pytest.raises(InputError, match=r"set gpu\.node"):
        node_name(config_of("tenant/account"))


def test_a_file_that_cannot_be_used_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no \[gpu\] table"):
        gpu_table(Config.model_validate({"site": {"name": "s"}}))
    (path := tmp_path / "edgectl.toml").write_text("[gpu]\ndirectory = /no/quotes\n")
    with pytest.raises(InputError, match="line 2"):
        journal_directory(path)
