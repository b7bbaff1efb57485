import pytest

from tests.support.telemetry import Bench

SOURCE = {"topic": "power", "signal": "meter.grid_kw", "availability_topic": "lwt"}


@pytest.fixture
def bench():
    bench = Bench(source=[SOURCE | {"on_change": True}])
    bench.publish("power", "400")
    bench.publish("lwt", "Online", retained=True)
    bench.wait(86400)
    return bench


def test_a_value_sent_on_change_holds_while_its_device_is_online(bench):
    assert bench.snapshot.grid_kw == 400


def test_availability_alone_does_not_make_a_value_hold():
    bench = Bench(source=[SOURCE])
    bench.publish("lwt", "online")
    bench.publish("power", "400")
    bench.wait(301)
    assert bench.snapshot.grid_kw is None


@pytest.mark.parametrize("word", ["Offline", "false", "0", "", "lost", "{"])
def test_a_device_that_goes_is_absent_at_once(bench, word):
    bench.publish("power", "410")
    bench.publish("lwt", word)
    assert bench.snapshot.grid_kw is None
    assert "offline" in bench.signal("meter.grid_kw").problem


def test_a_device_that_comes_back_must_send_its_value_again(bench):
    bench.publish("lwt", "Offline")
    bench.publish("lwt", "Online")
    assert bench.snapshot.grid_kw is None
    bench.publish("power", "410")
    assert bench.snapshot.grid_kw == 410


@pytest.mark.parametrize("word", ["null", "", "unavailable"])
def test_a_change_to_no_value_ends_the_hold(bench, word):
    bench.publish("power", word)
    assert bench.snapshot.grid_kw is None


def test_after_a_reconnection_only_what_is_said_again_holds(bench):
    bench.readings.reconnected()
    bench.publish("lwt", "Online", retained=True)
    assert bench.snapshot.grid_kw is None
    bench.publish("power", "410", retained=True)
    assert bench.snapshot.grid_kw == 410


def test_availability_may_be_a_word_inside_json():
    bench = Bench(source=[SOURCE | {"availability_path": "state", "available": "UP"}])
    bench.publish("power", "400")
    seen = []
    for state in ("up", "online"):
        bench.publish("lwt", {"state": state})
        seen.append(bench.snapshot.grid_kw)
    assert seen == [400, None]
