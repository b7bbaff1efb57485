"""The daemon under load, as a process on Mosquitto: CPU, tick timing and memory.

    python -m benchmarks.load [rate] [flood] [million] [year]

The page, the metrics and the `lookahead` policy are on, except that the year runs `lyapunov`.
"""

import json
import math
import os
import random
import socket
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from pathlib import Path

from edgectl.model.times import rfc3339
from tests.support.brokers import Listener, Mosquitto, free_port, wait_until
from tests.support.gateways import PREFIX, config_text, moment, readings
from tests.support.processes import Process

RATE = 5000
TICK_SECONDS = 0.5
BARE = """
import sys
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2, protocol=int(sys.argv[2]))
client.on_connect = lambda *_: client.subscribe("edgectl/+/telemetry/#")
client.on_subscribe = lambda *_: print("subscribed", flush=True)
client.on_message = lambda *_: None
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def cpu_seconds(process):
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(process, line="VmRSS"):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return int(status.split(f"{line}:")[1].split()[0]) * 1024 / 1e6


class Firehose:
    """Publishes ready-made MQTT packets, since paho would take a core of its own to do so."""

    def __init__(self, port):
        self._wire = socket.create_connection(("127.0.0.1", port))
        self._wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wire.sendall(self._packet(0x10, b"\0\4MQTT\4\2\0\0\0\4hose"))
        self._wire.recv(4)

    def close(self):
        self._wire.close()

    @staticmethod
    def _packet(kind, body):
        head, left = bytearray([kind]), len(body)
        while left > 127:
            head.append(left & 127 | 128)
            left >>= 7
        return bytes([*head, left]) + body

    def packet(self, name, payload):
        topic = f"{PREFIX}telemetry/{name}".encode()
        return self._packet(0x30, len(topic).to_bytes(2) + topic + json.dumps(payload).encode())

    def send(self, values):
        self._wire.sendall(b"".join(self.packet(*item) for item in values.items()))

    def pour(self, names, count, rate):
        """Sends `count` readings at an even rate, and all the site's readings every 0.2 s."""
        values = readings(time.time())
        packets = [self.packet(name, values[name]) for name in names]
        sent, began, refresh = 0, time.monotonic(), 0.0
        while sent < count:
            elapsed = time.monotonic() - began
            due = min(int(elapsed * rate), count)
            self._wire.sendall(b"".join(packets[n % len(packets)] for n in range(sent, due)))
            if elapsed >= refresh:
                self.send(values)
                refresh = elapsed + 0.2
            sent = due
            time.sleep(0.001)
        return time.monotonic() - began


class Bench:
    def __init__(self, stack, *arguments, **options):
        self.directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        settings = "allow_anonymous true\nmax_queued_messages 20000"
        self.broker = stack.enter_context(Mosquitto(self.directory, settings))
        self._stack, self._http = stack, free_port()
        self.health = stack.enter_context(Listener(self.broker.port, f"{PREFIX}health"))
        self.hose = Firehose(self.broker.port)
        stack.callback(self.hose.close)
        config = self.directory / "edgectl.toml"
        more = f"[http]\nport = {self._http}"
        config.write_text(config_text(self.directory, self.broker.port, more=more, **options))
        self.daemon = self.start("daemon", "run", "--config", config, *arguments)
        self.daemon.wait_for_output('"connected"')

    def start(self, name, *arguments, **options):
        return self._stack.enter_context(Process(self.directory / name, *arguments, **options))

    def browse(self):
        for route in ("", "metrics", "healthz"):
            with urllib.request.urlopen(f"http://127.0.0.1:{self._http}/{route}") as response:
                response.read()

    def latest(self):
        """The health of a tick that is yet to come."""
        mark = self.health.mark()
        return wait_until(lambda: self.health.messages[mark + 1 :])[-1].json

    def tick_report(self, since):
        """A tick's lateness runs from its due time to its last message's arrival."""
        due = {}
        for message in self.health.messages[since:]:
            number = math.floor(moment(message.json["time"]) / TICK_SECONDS - 0.499)
            due.setdefault(number, message.time - (number + 0.5) * TICK_SECONDS)
        late = [due[number] for number in sorted(due)[1:]]
        missed = max(due) - min(due) + 1 - len(due)
        return f"{len(late)} ticks, {missed} missed, the slowest out after {max(late) * 1e3:.0f} ms"


@contextmanager
def live_bench():
    with ExitStack() as stack:
        bench = Bench(stack, slot=10, tick=TICK_SECONDS, stale=5, control='policy = "lookahead"')
        bench.hose.pour(["meter"], 2000, 1000)
        bench.health.wait_for(f"{PREFIX}health", lambda health: health["mode"] == "optimising")
        bench.browse()
        yield bench


MIX = ["meter", "solar", "crac/hall-a", "battery/ups"]


def rate():
    count = 30 * RATE
    with live_bench() as bench:
        peers = {"daemon": bench.daemon}
        for name, protocol in (("bare paho, MQTT 3.1.1", 4), ("bare paho, MQTT 5", 5)):
            program = (sys.executable, "-c", BARE)
            peers[name] = bench.start(name, bench.broker.port, protocol, program=program)
            peers[name].wait_for_output("subscribed")
        accepted, mark = bench.latest()["messages"]["accepted"], bench.health.mark()
        before = {name: cpu_seconds(process) for name, process in peers.items()}
        seconds = bench.hose.pour(MIX, count, RATE)
        accepted = bench.latest()["messages"]["accepted"] - accepted
        spent = {name: cpu_seconds(process) - before[name] for name, process in peers.items()}
        print(f"rate: {accepted:,} accepted in {seconds:.1f} s; {bench.tick_report(mark)}")
        for name, cpu in spent.items():
            ratio = spent["daemon"] / cpu
            print(f"  {name}: {cpu / count * 1e6:.1f} µs a message (the daemon: {ratio:.2f} times)")


def flood():
    with live_bench() as bench:
        mark = bench.health.mark()
        seconds = bench.hose.pour(["solar"], 1_000_000, 50_000)
        modes = {message.json["mode"] for message in bench.health.messages[mark:]}
        print(f"flood: {1e6 / seconds:,.0f} a second on one topic; {bench.tick_report(mark)}")
        print(f"  modes {sorted(modes)}; {bench.latest()['messages']['too_fast']:,} too fast")


def million():
    with live_bench() as bench:
        sizes = []
        for _ in range(10):
            bench.hose.pour(MIX, 100_000, 2 * RATE)
            bench.browse()
            sizes.append(f"{resident_mb(bench.daemon):.1f}")
        print(f"million: {bench.latest()['messages']['accepted']:,} accepted")
        print(f"  MB after each tenth: {' '.join(sizes)}")
        print(f"  at most {resident_mb(bench.daemon, 'VmHWM'):.1f} MB")


def year():
    """Until 8,760 hourly slots have been decided. Prices and jobs keep changing."""
    speed, origin, chance = 100_000, time.time(), random.Random(0)
    with ExitStack() as stack:
        options = {"slot": 3600, "tick": 1800, "stale": 10**6}
        bench = Bench(stack, "--speed", speed, "--origin", origin, **options)
        sizes, sequence = [], 0
        while sequence < 8760:
            now = origin + (time.time() - origin) * speed
            values, hour = readings(now), int(now // 3600)
            job = values["jobs"]["jobs"][0] | {"deadline": rfc3339(now + 86400)}
            values["jobs"] = {"jobs": [job | {"id": f"job-{hour - n}"} for n in range(10)]}
            values["price"] = {"price_per_mwh": chance.uniform(-20, 200)}
            bench.hose.send(values)
            time.sleep(0.01)
            if bench.health.messages:
                sequence = bench.health.messages[-1].json["sequence"] or 0
                del bench.health.messages[:-1]
            if sequence >= 730 * (len(sizes) + 1):
                sizes.append(f"{resident_mb(bench.daemon):.1f}")
        disk_mb = (bench.directory / "state.db").stat().st_size / 1e6
        print(f"year: {sequence:,} slots; state.db {disk_mb:.0f} MB")
        print(f"  MB after each month: {' '.join(sizes)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rate, flood, million, year)}
    for name in sys.argv[1:] or parts:
        parts[name]()
