"""A gateway to test on: a configuration, devices that report steadily, and a stand-in systemd."""

import socket
import sys
import tempfile
import threading
import time
from datetime import datetime
from pathlib import Path

from edgectl.model.times import rfc3339
from edgectl.store.archive import Archive
from tests.support.brokers import wait_until

PREFIX = "edgectl/my-site/"
ASSETS = """
[solar]
capacity_kw = 300

[jobs]
max_power_kw = 200

[[zone]]
name = "hall-a"
setpoint_c = 22.0
tolerance_c = 2.0
max_power_kw = 300
time_constant_hours = 24
heat_gain_c_per_kw = 0.1
cooling_gain_c_per_kw = 0.4
it_share = 0.8
ramp_seconds = 0

[[battery]]
name = "ups"
capacity_kwh = 500
reserve_kwh = 100
max_power_kw = 100
"""
SHED = "import_limit_kw = 100"  # so low that rooms warm up and jobs wait


def moment(text):
    return datetime.fromisoformat(text).timestamp()


def readings(now):
    job = {"id": "a", "max_power_kw": 100, "remaining_kwh": 100, "power_kw": 0}
    return {
        "meter": {"grid_kw": 650},
        "price": {"price_per_mwh": 80},
        "solar": {"power_kw": 50},
        "crac/hall-a": {"temperature_c": 22, "power_kw": 110, "ambient_c": 18, "it_power_kw": 480},
        "jobs": {"jobs": [job | {"deadline": rfc3339(now + 30 * 86400)}]},
        "battery/ups": {"stored_kwh": 300, "power_kw": 0},
    }


def config_text(directory, port, slot=2, tick=0.2, stale=30, site="", control="", mqtt="", more=""):
    return f"""
[site]
name = "my-site"
{site}

[control]
slot_seconds = {slot}
tick_seconds = {tick}
stale_after_seconds = {stale}
{control}

[mqtt]
host = "127.0.0.1"
port = {port}
{mqtt}

[state]
directory = "{directory}"
{ASSETS}
{more}
"""


class Feeder:
    """Publishes `values`, which a test may change, ten times a second."""

    def __init__(self, listener):
        self.values = readings(time.time())
        self._listener = listener
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._feed, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _feed(self):
        while not self._stop.wait(0.1):
            for topic, payload in list(self.values.items()):
                self._listener.publish(f"{PREFIX}telemetry/{topic}", payload, qos=0)


class Supervisor:
    """Listens where systemd would."""

    def __init__(self):
        self._states = []
        self._directory = tempfile.TemporaryDirectory()  # a socket's path must be short
        self.address = f"{self._directory.name}/notify"
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(self.address)
        self._socket.setblocking(False)

    def close(self):
        self._socket.close()
        self._directory.cleanup()

    @property
    def states(self):
        try:
            while True:
                self._states += self._socket.recv(65536).decode().splitlines()
        except BlockingIOError:
            return self._states

    @property
    def feeds(self):
        return self.states.count("WATCHDOG=1")


class Gateway:
    """The daemon as a process, and all that is said under its prefix."""

    def __init__(self, directory, broker, listener, spawn, supervisor):
        self.broker, self.listener, self.supervisor = broker, listener, supervisor
        self.config = directory / "edgectl.toml"
        self.state = directory / "state"
        self.process = None
        self._directory, self._spawn = directory, spawn
        self.configure()

    def configure(self, **options):
        self.config.write_text(config_text(self.state, self.broker.port, **options))

    def start(self, *arguments, faulty=False, **env):
        options = {"env": {"NOTIFY_SOCKET": self.supervisor.address} | env}
        if faulty:
            script = Path(__file__).with_name("faults.py")
            options["program"] = (sys.executable, script, self._directory)
        self.process = self._spawn("run", "--config", self.config, *arguments, **options)
        return self.process

    def inject(self, switch, value):
        """Returns a mark from before the change."""
        mark = self.mark()
        (draft := self._directory / "draft").write_text(str(value))
        draft.replace(self._directory / switch)
        return mark

    def set_clock(self, text):
        return self.inject("clock", moment(text) - time.time())

    def start_at_noon(self, **options):
        """Starts early in an hourly slot, which no test outlasts, with faults ready."""
        self.configure(slot=3600, **options)
        self.set_clock("2026-05-04T12:00:01Z")
        return self.start(faulty=True)

    def mark(self):
        return self.listener.mark()

    def heard(self, topic, since=0):
        return [message.json for message in self.listener.heard(PREFIX + topic, since)]

    def wait_for(self, topic, since=0, where=lambda _: True, **fields):
        def matches(payload):
            return all(payload[name] == value for name, value in fields.items()) and where(payload)

        return self.listener.wait_for(PREFIX + topic, matches, since=since)

    def in_control(self, since=0):
        return self.wait_for("setpoint/grid", since, mode="optimising")

    def alarm(self, kind, since=0):
        def of_kind(payload):
            return [alarm for alarm in payload["alarms"] if alarm["kind"] == kind]

        return of_kind(self.wait_for("alarms", since, of_kind))[0]

    def cleared(self, kind, since):
        self.wait_for("alarms", since, lambda p: all(a["kind"] != kind for a in p["alarms"]))

    def ticks(self, count):
        mark = self.mark()
        wait_until(lambda: len(self.listener.heard(f"{PREFIX}health", mark)) >= count)

    def command(self, verb, **fields):
        mark = self.mark()
        self.listener.publish(f"{PREFIX}command/{verb}", fields)
        return self.wait_for("reply", mark)

    def records(self):
        with Archive(self.state) as archive:
            return list(archive.records())
