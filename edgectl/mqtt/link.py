"""A link to the broker that mends itself.

It connects in the background, with MQTT 5 if the broker has it and 3.1.1 if not, and subscribes
again each time. A message that cannot be sent now is dropped, never kept for later.
"""

import ssl
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

import structlog
from paho.mqtt.enums import MQTTProtocolVersion

from edgectl.config.root import Mqtt
from edgectl.model.setpoints import Message
from edgectl.mqtt.batching import Receiver
from edgectl.mqtt.connection import CLOSED, HANDSHAKE_SECONDS, LONGEST_PACKET, SILENCE, Connection
from edgectl.mqtt.credentials import read_credentials
from edgectl.system.errors import InputError

_FIRST_RETRY_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 2.0
_TRIAL_SECONDS = 1.0  # a broker that lacks MQTT 5 may misread its CONNECT, and wait for more
_WATCH_SECONDS = 0.2
_QUIET_SECONDS = 60.0
_BRIEF_SECONDS = 10.0
_BRIEF_CONNECTIONS = 2  # so many in a row, each closed by the broker, point to a namesake
# A broker that lacks one of these refuses a login whose will needs it.
_WILL_LIMITS: dict[str, dict[str, Any]] = {
    "Retain not supported": {"retain": False},
    "QoS not supported": {"qos": 0},
}

log = structlog.get_logger()


class Link:
    """`on_message` gets the topic, the payload and whether it was retained.

    `on_login` is called before a connection's first message, and `on_connect` once its
    subscriptions stand. None of the three runs in the caller's thread.
    """

    def __init__(
        self,
        mqtt: Mqtt,
        *,
        client_id: str,
        subscriptions: Sequence[str] = (),
        on_message: Receiver | None = None,
        on_connect: Callable[[], None] | None = None,
        on_login: Callable[[], None] = lambda: None,
        will: Message | None = None,
    ) -> None:
        read_credentials(mqtt)  # so that a wrong path is an error now, and not a retry for ever
        self._mqtt = mqtt
        self._client_id = client_id
        self._subscriptions = list(dict.fromkeys(subscriptions))
        self._on_message = on_message
        self._on_connect = on_connect
        self._on_login = on_login
        self._will = will
        self._connection: Connection | None = None
        self._failure = "no answer yet"
        self._spoke_5 = False
        self._brief = 0
        self._will_limits: dict[str, Any] = {}
        self._terms = 0  # counts the changes of subscriptions and will
        self._quiet_until = 0.0
        self._up, self._tried = threading.Event(), threading.Event()
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="link", daemon=True)

    def __enter__(self) -> Self:
        self._keeper.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.flush(1.0)
        self._closing.set()
        if connection := self._connection:
            connection.changed.set()
        self._keeper.join(1.5 if self.connected else 0.1)

    @property
    def connected(self) -> bool:
        connection = self._connection
        return connection is not None and connection.ready

    @property
    def alive(self) -> bool:
        """False if the link has stopped mending itself."""
        return self._keeper.is_alive()

    @property
    def protocol(self) -> str | None:
        if (connection := self._connection) is None or not connection.ready:
            return None
        return "5" if connection.protocol == MQTTProtocolVersion.MQTTv5 else "3.1.1"

    @property
    def problem(self) -> str | None:
        """Why there is no connection or, when there is one, what the broker refuses."""
        if (connection := self._connection) is None or not connection.ready:
            where = f"{self._mqtt.host}:{self._mqtt.port}"
            return f"no connection to the broker at {where}: {self._failure}"
        refusals = list(connection.refusals.values())
        more = f" (and {len(refusals) - 1} more)" if len(refusals) > 1 else ""
        return f"{refusals[0]}{more}" if refusals else None

    def refuses(self, topic: str) -> bool:
        """Whether the broker turned down the last message to `topic`. Only MQTT 5 tells."""
        connection = self._connection
        return connection is not None and topic in connection.refusals

    def most_payload_bytes(self, topic: str) -> int:
        """What the broker has said that it takes. Only MQTT 5 tells."""
        connection = self._connection
        return connection.most_payload_bytes(topic) if connection else LONGEST_PACKET

    def change_terms(self, subscriptions: Sequence[str], will: Message | None) -> None:
        """Connects anew. The old will is not published."""
        self._subscriptions, self._will = list(subscriptions), will
        self._terms += 1
        if connection := self._connection:
            connection.changed.set()

    def wait_connected(self, timeout: float, *, or_refused: bool = False) -> bool:
        """`or_refused` gives up after the first attempt that fails."""
        if or_refused:
            return self._tried.wait(timeout) and self._up.is_set()
        return self._up.wait(timeout)

    def publish(self, message: Message) -> bool:
        connection = self._connection
        return connection is not None and connection.publish(message)

    def flush(self, timeout: float) -> bool:
        """Waits until the broker has answered all that was published, and says if it has."""
        deadline = time.monotonic() + timeout
        connection = self._connection
        while connection and connection.ready:
            if connection.waiting_since() is None:
                return True
            if time.monotonic() > deadline:
                break
            time.sleep(0.002)
        return False

    def _keep(self) -> None:
        pause = _FIRST_RETRY_SECONDS
        while not self._closing.is_set():
            began = time.monotonic()
            try:
                if not self._hold(MQTTProtocolVersion.MQTTv5) and not self._closing.is_set():
                    self._hold(MQTTProtocolVersion.MQTTv311)
            except ssl.SSLCertVerificationError as error:
                self._failure = f"its certificate is not trusted ({error.verify_message})"
            except OSError as error:
                self._failure = error.strerror or str(error)
            except (InputError, ValueError) as error:
                self._failure = str(error)
            self._tried.set()
            if time.monotonic() - began > _LONGEST_RETRY_SECONDS:
                pause = _FIRST_RETRY_SECONDS
            self._closing.wait(pause)
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)

    def _hold(self, protocol: MQTTProtocolVersion) -> bool:
        """Keeps one connection to its end, and says whether to stay with this protocol."""
        terms, began = self._terms, time.monotonic()
        connection = self._connection = Connection(
            self._mqtt,
            protocol,
            self._client_id,
            self._subscriptions,
            self._deliver,
            self._on_login,
            self._will and self._will._replace(**self._will_limits),
        )
        version_5 = protocol == MQTTProtocolVersion.MQTTv5
        patience = _TRIAL_SECONDS if version_5 and not self._spoke_5 else HANDSHAKE_SECONDS
        failure = None
        try:
            connection.open()
            while not self._closing.is_set() and not (failure := connection.failure(patience)):
                if connection.ready and terms != self._terms:
                    break
                if connection.ready and not self._up.is_set():
                    self._greet()
                    self._up.set()
                    self._tried.set()
                if connection.changed.wait(_WATCH_SECONDS):
                    connection.changed.clear()
        finally:
            self._up.clear()
            self._failure = failure or self._failure
            connection.close(politely=connection.ready and not failure)
        self._spoke_5 |= version_5 and connection.answered
        self._will_limits |= _WILL_LIMITS.get(connection.refused_for, {})
        if connection.answered:
            self._look_for_namesake(failure or "", time.monotonic() - began)
        return connection.answered or (self._spoke_5 and failure == SILENCE)

    def _look_for_namesake(self, failure: str, seconds: float) -> None:
        """A broker drops a client when another logs in under its id. Few brokers say so."""
        brief = failure.startswith(CLOSED) and seconds < _BRIEF_SECONDS
        self._brief = self._brief + 1 if brief else 0
        if "taken over" in failure or (failure == CLOSED and self._brief >= _BRIEF_CONNECTIONS):
            self._failure = (
                f"{failure}, as happens when another client uses the id {self._client_id}; "
                "is a second daemon running with the same [site] name?"
            )
            if self._brief <= _BRIEF_CONNECTIONS:
                log.error("the broker keeps dropping this connection", cause=self._failure)

    def _greet(self) -> None:
        try:
            if self._on_connect:
                self._on_connect()
        except Exception:
            self._complain()

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            if self._on_message:
                self._on_message(topic, payload, retained)
        except Exception:  # it would end paho's thread
            self._complain()

    def _complain(self) -> None:
        if (now := time.monotonic()) >= self._quiet_until:
            self._quiet_until = now + _QUIET_SECONDS
            log.exception("an MQTT callback failed")
