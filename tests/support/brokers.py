"""A real Mosquitto on a free loopback port, and a client that records what it hears."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from typing import NamedTuple

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv311, topic_matches_sub

PATIENCE = 60.0
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout=PATIENCE, what=None):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what or condition}"
        time.sleep(0.01)
    return value


class Mosquitto:
    """Keeps nothing over a restart. `settings` are lines of mosquitto.conf."""

    def __init__(self, directory, settings="allow_anonymous true"):
        directory.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.settings = settings
        self.process = None
        self._directory = directory

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        conf, log = self._directory / "mosquitto.conf", self._directory / "mosquitto.log"
        conf.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        with log.open("w") as output:
            self.process = subprocess.Popen([MOSQUITTO, "-c", conf], stdout=output, stderr=output)
        wait_until(lambda: " running" in log.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


class Heard(NamedTuple):
    topic: str
    payload: bytes
    qos: int
    retained: bool
    time: float

    @property
    def json(self):
        return json.loads(self.payload)


class Listener:
    """A plain paho client. It records every message under `topic`, and can publish."""

    def __init__(self, port, topic="#", *, login=None, protocol=MQTTv311):
        self.messages = []
        self.subscribed = threading.Event()
        self._port = port
        self.client = Client(CallbackAPIVersion.VERSION2, protocol=protocol)
        if login:
            self.client.username_pw_set(*login)
        self.client.reconnect_delay_set(0.05, 0.1)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: self.subscribed.set()
        self.client.on_disconnect = lambda *_: self.subscribed.clear()
        self.client.on_message = lambda _, __, m: self.messages.append(
            Heard(m.topic, m.payload, m.qos, bool(m.retain), time.time())
        )

    def __enter__(self):
        self.client.connect("127.0.0.1", self._port)
        self.client.loop_start()
        assert self.subscribed.wait(PATIENCE)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, *, retain=False, qos=1):
        """A dict or a list is sent as JSON."""
        if isinstance(payload, dict | list):
            payload = json.dumps(payload)
        return self.client.publish(topic, payload, qos, retain)

    def mark(self):
        """A place in the record, for `since`."""
        return len(self.messages)

    def heard(self, topic, since=0):
        """The messages that match a topic filter."""
        return [m for m in self.messages[since:] if topic_matches_sub(topic, m.topic)]

    def wait_for(self, topic, condition=lambda _: True, *, since=0, timeout=PATIENCE):
        """The first JSON payload on `topic` that meets `condition`."""

        def found():
            nonlocal since
            news = self.messages[since:]
            since += len(news)
            matches = (m for m in news if m.payload and topic_matches_sub(topic, m.topic))
            return next((m for m in matches if condition(m.json)), None)

        return wait_until(found, timeout, f"a message on {topic}").json
