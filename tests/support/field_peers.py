"""Field devices that other people's libraries serve, on loopback."""

import json
import socket
import struct
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from tests.support.brokers import wait_until

HERE = Path(__file__).parent
WRITES = (5, 6, 15, 16)


def build_modbus_server(folder):
    """None without a compiler and libmodbus."""
    command = ["cc", HERE / "modbus_server.c", "-lmodbus", "-o", folder / "server"]
    try:
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return folder / "server"


class Peer:
    def close(self):
        self.process.kill()
        self.process.communicate()


class ModbusServer(Peer):
    def __init__(self, program, log):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen([program], stdout=output)
        self.port = int(wait_until(log.read_text))

    @property
    def requests(self):
        """The function and the address of each, but for the test's own."""
        return [tuple(map(int, line.split())) for line in self._log.read_text().split("\n")[1:-1]]

    @property
    def writes(self):
        return [address for function, address in self.requests if function in WRITES]

    def get(self, address, form):
        size = struct.calcsize(f">{form}")
        return struct.unpack(
            f">{form}", self._ask(struct.pack(">BHH", 3, address, size // 2))[-size:]
        )[0]

    def put(self, address, form, *values):
        data = struct.pack(f">{form}", *values)
        for at in range(0, len(data), 200):
            part = data[at : at + 200]
            self._ask(struct.pack(">BHHB", 16, address + at // 2, len(part) // 2, len(part)) + part)

    def _ask(self, request):
        with socket.create_connection(("127.0.0.1", self.port), 30) as wire:
            wire.sendall(struct.pack(">HHHB", 1, 0, len(request) + 1, 99) + request)
            return wire.recv(300)


class SunSpecMap:
    """Laid out from the SunSpec Alliance's own model files. A point not given is unimplemented."""

    def __init__(self, server, models):
        self._server, self.points = server, {}
        folder = Path(find_spec("sunspec2").origin).parent / "models" / "json"
        server.put(40000, "4s", b"SunS")
        address = 40002
        for model, values in {1: {}, **models}.items():
            points = json.loads((folder / f"model_{model}.json").read_text())["group"]["points"]
            start, values = address, values | {"ID": model, "L": sum(p["size"] for p in points) - 2}
            words = []
            for point in points:
                signed = point["type"].startswith(("int", "sunssf"))
                form = (
                    "f" if point["type"] == "float32" else {1: "h", 2: "i"}.get(point["size"], "h")
                )
                self.points[model, point["name"]] = (
                    address,
                    form if signed or form == "f" else form.upper(),
                )
                words += [0x8000, 0, 0, 0][: point["size"]] if signed else [0xFFFF] * point["size"]
                address += point["size"]
            server.put(start, f"{len(words)}H", *words)
            for name, value in values.items():
                self[model, name] = value
        server.put(address, "HH", 0xFFFF, 0)

    def __getitem__(self, point):
        return self._server.get(*self.points[point])

    def __setitem__(self, point, value):
        self._server.put(*self.points[point], value)


class BacnetUnit(Peer):
    def __init__(self, folder):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.address, self._state = f"127.0.0.1:{port}", folder / "unit.json"
        command = [sys.executable, "-P", HERE / "bacnet_device.py", str(port), self._state]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, text=True)
        wait_until(self._state.exists, what="the BACnet device")

    @property
    def setpoint(self):
        """Its value in °F, and the priorities that are taken."""
        return json.loads(self._state.read_text())

    def tell(self, command):
        print(command, file=self.process.stdin, flush=True)


def bacnet_table(address):
    return f"""[[bacnet]]
address = "{address}"
poll_seconds = 0.2
point = [
    {{signal = "crac.hall-a.temperature_c", object = "analog-input,1"}},
    {{signal = "crac.hall-a.power_kw", object = "analog-input,2"}},
    {{signal = "crac.hall-a.ambient_c", object = "analogInput:3"}},
    {{setpoint = "crac.hall-a.temperature_c", object = "analog-value,1"}},
]
"""
