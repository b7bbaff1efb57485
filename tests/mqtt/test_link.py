import threading

import pytest

from edgectl.config.root import Mqtt
from edgectl.model.setpoints import Message
from edgectl.mqtt.link import Link
from tests.support.brokers import PATIENCE, Listener, wait_until


def link_to(broker, received, keepalive=10, **options):
    mqtt = Mqtt(host="127.0.0.1", port=broker.port, keepalive_seconds=keepalive)
    options = {"on_message": lambda *message: received.append(message)} | options
    return Link(mqtt, client_id="under-test", subscriptions=["in/#"], **options)


def test_messages_flow_both_ways_on_the_best_protocol(broker, listen):
    peer, received = listen(broker.port), []
    peer.publish("in/old", "kept", retain=True).wait_for_publish()
    peer.publish("elsewhere", "not asked for", retain=True).wait_for_publish()
    with link_to(broker, received) as link:
        assert link.wait_connected(PATIENCE)
        assert link.protocol == ("5" if hasattr(broker, "process") else "3.1.1")
        assert link.problem is None
        assert link.publish(Message("out", b"1", expiry_seconds=90))
        assert link.flush(PATIENCE)
        assert peer.wait_for("out") == 1
        peer.publish("in/new", "live")
        wait_until(lambda: ("in/new", b"live", False) in received)
    assert set(received) == {("in/old", b"kept", True), ("in/new", b"live", False)}


def test_a_late_broker_is_found_and_nothing_old_is_sent(mosquitto, listen):
    mosquitto.stop()
    received, greeted = [], threading.Event()
    with link_to(mosquitto, received, on_connect=greeted.set) as link:
        wait_until(lambda: "Connection refused" in link.problem)
        assert not link.publish(Message("out", b"0", retain=True))
        mosquitto.start()
        assert greeted.wait(PATIENCE)
        peer = listen(mosquitto.port)
        link.publish(Message("out", b"1"))
        assert peer.wait_for("out") == 1


def test_a_frozen_broker_is_noticed_and_its_successor_gets_no_backlog(mosquitto):
    received = []
    with link_to(mosquitto, received, keepalive=1) as link:
        assert link.wait_connected(PATIENCE)
        mosquitto.freeze()
        link.publish(Message("out", b"0", retain=True))
        wait_until(lambda: not link.connected)
        mosquitto.restart()
        wait_until(lambda: link.connected)
        with Listener(mosquitto.port) as peer:
            peer.publish("in/x", "again")
            wait_until(lambda: received)
            assert not peer.heard("out")


def test_a_failing_callback_does_not_end_the_link(mosquitto, listen):
    numbers = []
    with link_to(mosquitto, [], on_message=lambda _, raw, __: numbers.append(int(raw))) as link:
        assert link.wait_connected(PATIENCE)
        peer = listen(mosquitto.port)
        peer.publish("in/x", "not a number")
        peer.publish("in/x", "7")
        assert wait_until(lambda: numbers) == [7]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_dead_network_thread_is_replaced(mosquitto, listen):
    greetings, received = [], []

    def die_once(*message):
        received.append(message)
        if len(received) == 1:
            raise SystemExit

    with link_to(mosquitto, [], on_message=die_once, on_connect=lambda: greetings.append(1)):
        wait_until(lambda: greetings)
        peer = listen(mosquitto.port)
        peer.publish("in/x", "fatal")
        wait_until(lambda: len(greetings) == 2)
        peer.publish("in/x", "fine")
        assert wait_until(lambda: received[1:]) == [("in/x", b"fine", False)]


def test_a_polite_end_leaves_no_will(mosquitto, listen):
    peer = listen(mosquitto.port)
    with link_to(mosquitto, [], will=Message("will", b"1")) as link:
        assert link.wait_connected(PATIENCE)
    peer.publish("after", "1")
    peer.wait_for("after")
    assert not peer.heard("will")
