"""The limits that a broker names in its CONNACK, and paho's private names that keep them."""

from contextlib import closing

import pytest

from edgectl.config.root import Mqtt
from edgectl.model.setpoints import Message
from edgectl.mqtt.batching import BatchingSocket
from edgectl.mqtt.link import Link
from tests.support.brokers import PATIENCE, wait_until
from tests.support.strict_relay import StrictRelay


def restarted_with(mosquitto, settings):
    mosquitto.settings += f"\n{settings}"
    mosquitto.restart()
    return mosquitto


def link_at(port, **options):
    return Link(Mqtt(host="127.0.0.1", port=port), client_id="under-test", **options)


def test_the_receive_maximum_and_eight_filters_a_subscribe_are_kept(mosquitto, listen):
    peer = listen(restarted_with(mosquitto, "max_inflight_messages 3").port)
    received, topics = [], [f"in/{number}" for number in range(20)]
    with (
        closing(StrictRelay(mosquitto.port, 3)) as relay,
        link_at(relay.port, subscriptions=topics, on_message=lambda *m: received.append(m)) as link,
    ):
        assert link.wait_connected(PATIENCE)
        assert all(link.publish(Message("out", b"%d" % number)) for number in range(60))
        assert link.flush(PATIENCE)
        peer.publish(topics[-1], "1")
        wait_until(lambda: received and len(peer.heard("out")) == 60)
    assert not relay.offences


@pytest.mark.parametrize("settings", ["max_packet_size 500", "max_packet_size 500\nmax_qos 0"])
def test_a_message_that_is_too_long_is_named_and_costs_no_other(mosquitto, listen, settings):
    peer = listen(restarted_with(mosquitto, settings + "\nretain_available false").port)
    with link_at(mosquitto.port, will=Message("will", b"1", retain=True)) as link:
        assert link.wait_connected(PATIENCE)
        most = link.most_payload_bytes("out")
        assert not link.publish(Message("out", bytes(most + 1)))
        assert "maximum packet size" in link.problem
        assert link.publish(Message("out", b"1" * most, retain=True, expiry_seconds=9))
        wait_until(lambda: peer.heard("out"))
        assert link.flush(PATIENCE)
        assert link.problem is None


def test_paho_still_reads_through_the_batching_socket(mosquitto, listen, monkeypatch):
    batches, split = [], BatchingSocket.split_packets
    monkeypatch.setattr(
        BatchingSocket, "split_packets", lambda *a: batches.append(split(*a)) or batches[-1]
    )
    with link_at(mosquitto.port, subscriptions=["in"]) as link:
        assert link.wait_connected(PATIENCE)
        listen(mosquitto.port).publish("in", "1")
        assert wait_until(lambda: sum(batches)) == 1


def test_a_client_with_the_same_id_is_named_as_the_cause(mosquitto):
    with link_at(mosquitto.port) as first, link_at(mosquitto.port):
        assert "under-test" in wait_until(
            lambda: "second daemon" in (p := first.problem or "") and p
        )
