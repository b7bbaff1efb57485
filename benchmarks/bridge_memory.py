"""The most memory that each bridge takes in half a minute of control, beside the daemon's.

python -m benchmarks.bridge_memory
"""

import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from benchmarks.load import resident_mb
from tests.support.bridged_site import bridged_site
from tests.support.brokers import Mosquitto, wait_until
from tests.support.field_peers import BacnetUnit, ModbusServer, build_modbus_server
from tests.support.price_service import PriceService
from tests.support.processes import Process

COMMANDS = ("run", "bridge modbus", "bridge bacnet", "bridge prices")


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
        wait_until(lambda: server.get(200, "h") < 0 and crac.setpoint[1])
        time.sleep(30)
        peaks = {name: resident_mb(process, "VmHWM") for name, process in processes.items()}
    for name, peak in peaks.items():
        print(f"{name:15} {peak:4.0f} MB, {peak / peaks['run']:.2f} times the daemon's")


if __name__ == "__main__":
    main()
