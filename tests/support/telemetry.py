"""`Readings` on a bench: messages are handed in directly, and the test moves the time."""

import json
import tomllib
from datetime import UTC, datetime
from pathlib import Path

from edgectl.config.root import Config
from edgectl.model.times import Instant, rfc3339
from edgectl.mqtt.telemetry.readings import Readings

EXAMPLES = Path(__file__).parents[2] / "config" / "examples"
TEN = datetime(2026, 6, 15, 10, tzinfo=UTC).timestamp()


def zone(name, max_power_kw=90.0, it_share=0.5):
    return {
        "name": name,
        "setpoint_c": 24.0,
        "tolerance_c": 2.0,
        "max_power_kw": max_power_kw,
        "time_constant_hours": 2.0,
        "heat_gain_c_per_kw": 0.3,
        "cooling_gain_c_per_kw": 1.0,
        "it_share": it_share,
    }


WHOLE_SITE = {
    "zone": [zone("a", 90.0, 0.6), zone("b", 30.0, 0.2)],
    "jobs": {"max_power_kw": 200.0},
    "solar": {"capacity_kw": 500.0},
    "battery": [{"name": "ups", "capacity_kwh": 200.0, "max_power_kw": 50.0}],
}


def config_of(**tables):
    return Config.model_validate(tables | {"site": {"name": "hall1"} | tables.get("site", {})})


def example(name):
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text("utf-8"))


def example_file(name, directory, port):
    """An example as a file, with a loopback broker, state of its own and slots of two seconds."""
    path = directory / "site.toml"
    path.write_text(
        (EXAMPLES / f"{name}.toml").read_text("utf-8")
        + f"[mqtt]\nhost = '127.0.0.1'\nport = {port}\n"
        + f"[state]\ndirectory = '{directory / 'state'}'\n"
        + "[control]\nslot_seconds = 2\ntick_seconds = 0.25\nv = 1e6\n",
        "utf-8",
    )
    return path


def job(name, /, **fields):
    usual = {"deadline": rfc3339(TEN + 7200), "max_power_kw": 10, "remaining_kwh": 5, "power_kw": 0}
    return {"id": name} | usual | fields


class Bench:
    def __init__(self, start=TEN, **tables):
        self.config = config_of(**tables)
        self.readings = Readings(self.config)
        self.now = Instant(start, 1000.0)

    def wait(self, seconds):
        self.now = Instant(self.now.wall + seconds, self.now.monotonic + seconds)

    def step_clock(self, seconds):
        self.now = self.now._replace(wall=self.now.wall + seconds)

    def publish(self, topic, payload, retained=False):
        if not isinstance(payload, bytes):
            payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        self.readings.receive(topic, payload, retained, self.now)

    def send(self, subject, payload=None, /, retained=False, **fields):
        """To a native topic."""
        topic = f"edgectl/hall1/telemetry/{subject}"
        self.publish(topic, fields if payload is None else payload, retained)

    def time(self, offset=0):
        return rfc3339(self.now.wall + offset)

    @property
    def snapshot(self):
        return self.readings.snapshot(self.now)

    @property
    def refusals(self):
        return {key: n for key, n in self.readings.counts().items() if n and key != "accepted"}

    def signal(self, name):
        return next(signal for signal in self.readings.signals(self.now) if signal.name == name)
