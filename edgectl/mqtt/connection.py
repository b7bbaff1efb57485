"""One connection to the broker, from CONNECT to its end. It is never used again.

paho would send, after reconnecting, whatever was published meanwhile, however old. Each connection
therefore has a client of its own, and what it could not deliver ends with it.
"""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from edgectl.config.root import Mqtt
from edgectl.model.setpoints import Message
from edgectl.mqtt.batching import BatchingSocket, Receiver
from edgectl.mqtt.credentials import read_credentials

_MOST_UNACKNOWLEDGED = 20_000
_MOST_REFUSALS = 100
_MOST_IN_FLIGHT = 20
_FILTERS_AT_ONCE = 8  # AWS IoT takes no more in one SUBSCRIBE
LONGEST_PACKET = 268_435_455  # MQTT's own limit
_HEADER_BYTES = 15  # of a PUBLISH besides its topic and payload, at most
CLOSED = "the connection was closed"
HANDSHAKE_SECONDS = 5.0
SILENCE = "no answer"
_ACL = "check the broker's ACL"


class _BatchingClient(Client):
    """The two private names of paho that edgectl uses. They are why its version is pinned."""

    receive: Receiver
    batching: BatchingSocket | None = None

    def _create_socket(self) -> Any:
        wire = cast(socket.socket, super()._create_socket())
        self.batching = BatchingSocket(
            wire, self.receive, version_5=self.protocol == MQTTProtocolVersion.MQTTv5
        )
        return self.batching

    def limit_in_flight(self, most: int) -> None:
        """paho's own setter refuses once connected, and only then does the broker name a limit."""
        self._max_inflight_messages = most


class Connection:
    def __init__(
        self,
        mqtt: Mqtt,
        protocol: MQTTProtocolVersion,
        client_id: str,
        subscriptions: Sequence[str],
        receive: Receiver,
        on_login: Callable[[], None],
        will: Message | None,
    ) -> None:
        self.protocol = protocol
        self.ready = False  # logged in and subscribed
        self.answered = False  # the broker has understood this version of MQTT
        self.refused_for = ""  # why the broker turned the login down
        self.changed = threading.Event()
        self.refusals: dict[str, str] = {}  # by topic
        self._mqtt = mqtt
        self._subscriptions = subscriptions
        self._receive = receive
        self._on_login = on_login
        self._failure: str | None = None
        self._longest_packet, self._highest_qos, self._may_retain = LONGEST_PACKET, 1, True
        self._unconfirmed: dict[int | None, Sequence[str]] = {}  # subscriptions, by packet
        self._opened = 0.0
        self._network: threading.Thread | None = None
        self._lock = threading.Lock()
        self._unacknowledged: dict[int, tuple[str, float]] = {}
        self._acknowledged: deque[tuple[int, ReasonCode]] = deque()
        self._client = self._new_client(client_id, will)

    def open(self) -> None:
        self._client.connect(self._mqtt.host, self._mqtt.port, self._mqtt.keepalive_seconds)
        self._opened = time.monotonic()
        self._client.loop_start()

    def close(self, *, politely: bool) -> None:
        """Only a polite end keeps the broker from publishing the will."""
        self.ready = False
        if politely:
            self._client.disconnect()
            if self._network:
                self._network.join(1.0)
        if self._client.batching:
            self._client.batching.cut()

    def most_payload_bytes(self, topic: str) -> int:
        return self._longest_packet - _HEADER_BYTES - len(topic.encode())

    def publish(self, message: Message) -> bool:
        if len(message.payload) > self.most_payload_bytes(message.topic):
            self.refusals[message.topic] = (
                f"a message to {message.topic} has {len(message.payload):,} bytes, and the broker "
                f"takes packets of {self._longest_packet:,}; raise its maximum packet size"
            )
            return False
        properties = None
        if message.expiry_seconds and self.protocol == MQTTProtocolVersion.MQTTv5:
            properties = _expiry(math.ceil(message.expiry_seconds))
        with self._lock:
            if not self.ready or len(self._unacknowledged) >= _MOST_UNACKNOWLEDGED:
                return False
            topic, payload, qos, retain, _ = message
            qos, retain = min(qos, self._highest_qos), retain and self._may_retain
            sent = self._client.publish(topic, payload, qos, retain, properties)
            if sent.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
                return False
            self._unacknowledged[sent.mid] = (topic, time.monotonic())
        return True

    def waiting_since(self) -> float | None:
        """When the oldest message that the broker has not answered was sent."""
        with self._lock:
            while self._acknowledged:
                mid, reason = self._acknowledged.popleft()
                topic, _ = self._unacknowledged.pop(mid, ("", 0.0))
                if not reason.is_failure:
                    self.refusals.pop(topic, None)
                elif len(self.refusals) < _MOST_REFUSALS:
                    self.refusals[topic] = (
                        f"the broker refuses messages to {topic}: {reason}; {_ACL}"
                    )
            return next((sent for _, sent in self._unacknowledged.values()), None)

    def failure(self, patience_seconds: float) -> str | None:
        """Why this connection is of no more use. paho's `is_connected` can be wrong about that."""
        now = time.monotonic()
        if self._failure:
            return self._failure
        if self._network and not self._network.is_alive():
            return "the network thread ended"
        allowed = HANDSHAKE_SECONDS if self.answered else patience_seconds
        if not self.ready and now - self._opened > allowed:
            return SILENCE
        since = self.waiting_since()
        if since is not None and now - since > self._mqtt.keepalive_seconds:
            return "it has stopped answering"
        return None

    def _new_client(self, client_id: str, will: Message | None) -> _BatchingClient:
        credentials = read_credentials(self._mqtt)
        client = _BatchingClient(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=self.protocol,
            reconnect_on_failure=False,
        )
        client.connect_timeout = HANDSHAKE_SECONDS
        if self._mqtt.username:
            client.username_pw_set(self._mqtt.username, credentials.password)  # type: ignore[arg-type]
        if credentials.tls:
            client.tls_set_context(credentials.tls)
        if will:
            client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.receive = self._pass_on
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        client.on_disconnect = self._on_disconnect
        return client

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, told: Any) -> None:
        self._network = threading.current_thread()
        self.answered = reason != "Unsupported protocol version"
        if reason.is_failure:
            self.refused_for = str(reason)
            self._fail(f"it refused the login ({reason}); check mqtt.username and the password")
            return
        self._client.limit_in_flight(min(getattr(told, "ReceiveMaximum", 65535), _MOST_IN_FLIGHT))
        self._longest_packet = getattr(told, "MaximumPacketSize", LONGEST_PACKET)
        self._highest_qos = getattr(told, "MaximumQoS", 1)
        self._may_retain = bool(getattr(told, "RetainAvailable", True))
        self._on_login()
        for at in range(0, len(self._subscriptions), _FILTERS_AT_ONCE):
            topics = self._subscriptions[at : at + _FILTERS_AT_ONCE]
            # No session outlives its connection, so QoS 1 would add cost and no safety.
            _, packet = client.subscribe([(topic, 0) for topic in topics])
            self._unconfirmed[packet] = topics
        if not self._unconfirmed:
            self._become_ready()

    def _on_subscribe(self, _: Client, __: Any, packet: int, reasons: Any, ___: Any) -> None:
        for topic, reason in zip(self._unconfirmed.pop(packet, ()), reasons, strict=False):
            if reason.is_failure:
                self.refusals[f"+{topic}"] = (
                    f"the broker refuses the subscription to {topic}; {_ACL}"
                )
        if not self._unconfirmed:
            self._become_ready()

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._pass_on(message.topic, bytes(message.payload), bool(message.retain))

    def _pass_on(self, topic: str, payload: bytes, retained: bool) -> None:
        # amqtt can send a retained message to a client that did not ask for it.
        if not retained or any(topic_matches_sub(each, topic) for each in self._subscriptions):
            self._receive(topic, payload, retained)

    def _on_publish(self, _: Client, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        self._acknowledged.append((mid, reason))  # paho holds a lock that `publish` waits for

    def _on_disconnect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        told = reason.is_failure and reason != "Unspecified error"
        self._fail(f"{CLOSED} ({reason})" if told else CLOSED)

    def _become_ready(self) -> None:
        self.ready = True
        self.changed.set()

    def _fail(self, failure: str) -> None:
        self.ready = False
        self._failure = self._failure or failure
        self.changed.set()


@lru_cache(maxsize=8)
def _expiry(seconds: int) -> Properties:
    properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
    properties.MessageExpiryInterval = seconds
    return properties
