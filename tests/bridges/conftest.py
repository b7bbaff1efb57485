import time
from contextlib import ExitStack, closing
from itertools import count

import pytest

from edgectl.model.times import rfc3339
from tests.support.cluster import installed, one_node_slurm
from tests.support.field_peers import BacnetUnit, ModbusServer, build_modbus_server
from tests.support.gateways import PREFIX, config_text
from tests.support.price_service import PriceService


@pytest.fixture(scope="package")
def cluster():
    if not installed():
        pytest.skip("Slurm and munge are not installed")
    with one_node_slurm() as cluster:
        yield cluster


@pytest.fixture
def slurm(cluster, monkeypatch):
    """The cluster with an empty queue, which this process's commands reach too."""
    monkeypatch.setenv("SLURM_CONF", cluster.env["SLURM_CONF"])
    yield cluster
    cluster.clear()


@pytest.fixture(scope="session")
def modbus_program(tmp_path_factory):
    return build_modbus_server(tmp_path_factory.mktemp("modbus")) or pytest.skip("needs libmodbus")


@pytest.fixture
def modbus(modbus_program, tmp_path):
    """`modbus()` starts a server."""
    logs = (tmp_path / f"modbus-{number}.log" for number in count())
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(ModbusServer(modbus_program, next(logs))))


@pytest.fixture
def crac(tmp_path):
    with closing(BacnetUnit(tmp_path)) as unit:
        yield unit


@pytest.fixture
def service():
    with closing(PriceService()) as service:
        yield service


class Field:
    """A site's configuration, its broker, and the test in the daemon's place."""

    def __init__(self, folder, broker, wire, spawn):
        self.folder, self.broker, self.wire, self._spawn = folder, broker, wire, spawn
        self.config = folder / "edgectl.toml"

    def configure(self, tables, **options):
        self.config.write_text(
            config_text(self.folder / "state", self.broker.port, more=tables, **options)
        )

    def start(self, kind):
        mark, bridge = self.wire.mark(), self._spawn("bridge", kind, "--config", self.config)
        self.wire.wait_for(f"{PREFIX}bridge/{kind}", lambda report: report["points"], since=mark)
        return bridge

    def order(self, asset, life=600, retain=False, **values):
        usual = {
            "controlled": True,
            "mode": "optimising",
            "valid_until": rfc3339(time.time() + life),
        }
        self.wire.publish(f"{PREFIX}setpoint/{asset}", usual | values, retain=retain)

    def reading(self, subject, where=lambda _: True):
        return self.wire.wait_for(f"{PREFIX}telemetry/{subject}", where, since=self.wire.mark())

    def problem(self, words):
        def has(report):
            return any(words in (point["problem"] or "") for point in report["points"])

        return self.wire.wait_for(f"{PREFIX}bridge/+", has)


@pytest.fixture
def field(tmp_path, mosquitto, listen, spawn):
    return Field(tmp_path, mosquitto, listen(mosquitto.port), spawn)
