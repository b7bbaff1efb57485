"""The most memory that each bridge takes in half a minute of control, beside the daemon's.

python -m benchmarks.bridge_memory
"""

import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.load import resident_mb
from edgectl.model.times import rfc3339
from tests.support.bridged_site import bridged_site
from tests.support.brokers import Listener, Mosquitto, wait_until
from tests.support.field_peers import BacnetUnit, ModbusServer, build_modbus_server
from tests.support.gpu_nodes import GpuNode, build_nvml
from tests.support.price_service import PriceService
from tests.support.processes import Process

COMMANDS = ("run", "bridge modbus", "bridge bacnet", "bridge prices")


def capped_node(enter, folder, broker):
    """The bridge of a node with eight cards. NVIDIA's own library is not in the figure."""
    node = GpuNode(build_nvml(folder), folder, "gpu-001", [400] * 8)
    node.configure(broker.port, site="gpu-site")
    wire = enter(Listener(broker.port, "edgectl/gpu-site/#"))
    arguments = ("bridge", "gpu", "--config", node.config)
    bridge = enter(Process(folder / "gpu.log", *arguments, env=node.env))
    wire.wait_for("edgectl/gpu-site/telemetry/#")
    setpoint = {"share": 0.7, "mode": "optimising", "valid_until": rfc3339(time.time() + 600)}
    wire.publish("edgectl/gpu-site/setpoint/power_cap/training", setpoint)
    wait_until(lambda: max(node.limits_w) < 400)
    return bridge


def main():
    with ExitStack() as stack:
        enter = stack.enter_context
        folder = Path(enter(tempfile.TemporaryDirectory()))
        broker = enter(Mosquitto(folder / "mosquitto"))
        server = enter(closing(ModbusServer(build_modbus_server(folder), folder / "modbus.log")))
        crac, service = enter(closing(BacnetUnit(folder))), enter(closing(PriceService()))
        config = folder / "edgectl.toml"
        config.write_text(bridged_site(folder, broker.port, server, crac, service))
        processes = {
            name: enter(Process(folder / f"{name}.log", *name.split(), "--config", config))
            for name in COMMANDS
        }
        processes["bridge gpu"] = capped_node(enter, folder, broker)
        wait_until(lambda: server.get(200, "h") < 0 and crac.setpoint[1])
        time.sleep(30)
        peaks = {name: resident_mb(process, "VmHWM") for name, process in processes.items()}
    for name, peak in peaks.items():
        print(f"{name:15} {peak:4.0f} MB, {peak / peaks['run']:.2f} times the daemon's")


if __name__ == "__main__":
    main()
