import socket
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from edgectl.config.root import Mqtt
from edgectl.mqtt.batching import LONGEST_PACKET, BatchingSocket
from edgectl.mqtt.link import Link
from tests.support.brokers import PATIENCE, wait_until

PUBACK = b"\x40\x02\x00\x07"
LONG = b"\x31\xcb\x01\x00\x01t" + bytes(200)
STREAM = b"\x30\x05\x00\x01a12" + PUBACK + LONG + b"\x30\x03\x00\x01e" + PUBACK


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(0, len(STREAM))))
def test_the_stream_may_be_cut_anywhere(cuts):
    received, cuts = [], sorted(cuts)
    with closing(socket.socket()) as wire:
        batching = BatchingSocket(wire, lambda *message: received.append(message), version_5=False)
        for start, end in zip([0, *cuts], [*cuts, None], strict=True):
            batching.split_packets(STREAM[start:end])
        assert received == [("a", b"12", False), ("t", bytes(200), True), ("e", b"", False)]
        assert batching.recv(100) == 2 * PUBACK


@pytest.mark.parametrize("stream", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x02\x00\x09", b"\x30\x00"])
@pytest.mark.parametrize("version_5", [False, True])
def test_a_malformed_stream_ends_the_connection(stream, version_5):
    with closing(socket.socket()) as wire, pytest.raises(ConnectionError):
        BatchingSocket(wire, print, version_5=version_5).split_packets(stream)


def test_properties_are_passed_over_and_a_huge_message_is_cut_short(mosquitto, listen):
    received, mqtt = [], Mqtt(host="127.0.0.1", port=mosquitto.port)
    peer = listen(mosquitto.port, "nothing", protocol=MQTTv5).client
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("note", "x" * 300)
    with Link(
        mqtt, client_id="c", subscriptions=["#"], on_message=lambda *m: received.append(m)
    ) as link:
        assert link.wait_connected(PATIENCE)
        peer.publish("größe", bytes(2 * LONGEST_PACKET), 1)
        peer.publish("next", b"1", 1, properties=properties)
        wait_until(lambda: len(received) == 2)
    assert received[0][0] == "größe"
    assert LONGEST_PACKET - 20 < len(received[0][1]) < LONGEST_PACKET
    assert received[1] == ("next", b"1", False)
