import gc
import json
import sys
import threading
from itertools import count

import pytest

from edgectl.mqtt.telemetry import routes
from edgectl.mqtt.telemetry.routes import MESSAGES_PER_SECOND
from tests.support.telemetry import WHOLE_SITE, Bench, job


@pytest.fixture(autouse=True)
def a_processor_of_infinite_speed(monkeypatch):
    monkeypatch.setattr(routes, "thread_time", lambda: 0.0)


@pytest.mark.parametrize(("padding", "seconds_each", "read"), [(600, 0.2, 2), (0, 0.001, 320)])
def test_costly_messages_get_a_share_of_the_processor_and_a_snapshot_gives_them_no_more(
    monkeypatch, padding, seconds_each, read
):
    monkeypatch.setattr(routes, "thread_time", count(step=seconds_each).__next__)
    bench = Bench()
    for number in range(1, 1001):
        bench.send("meter", grid_kw=number, padding="x" * padding)
    assert bench.snapshot.grid_kw == read
    bench.wait(1)
    assert bench.snapshot.grid_kw == 1000


def test_five_thousand_messages_a_second_on_one_topic_are_all_taken():
    bench = Bench()
    for _ in range(15_000):
        bench.send("meter", b'{"grid_kw": 400}')
        bench.wait(1 / 5000)
    assert bench.readings.counts()["accepted"] == 15_000


def test_a_flood_is_not_decoded_yet_ends_on_its_last_value_and_spares_other_topics():
    bench = Bench(**WHOLE_SITE)
    for number in range(3 * MESSAGES_PER_SECOND):
        bench.send("meter", b'{"grid_kw": %d}' % number)
    bench.send("solar", power_kw=80)
    snapshot = bench.snapshot
    assert (snapshot.grid_kw, snapshot.solar.power_kw) == (3 * MESSAGES_PER_SECOND - 1, 80)
    assert bench.refusals == {"too_fast": 2 * MESSAGES_PER_SECOND - 1}
    bench.wait(1)
    bench.send("meter", grid_kw=5)
    assert bench.readings.counts()["accepted"] == MESSAGES_PER_SECOND + 3


def test_large_messages_spend_the_budget_by_their_size():
    bench = Bench(**WHOLE_SITE)
    payload = json.dumps({"jobs": [job("a")], "padding": "x" * 1_000_000}).encode()
    for _ in range(50):
        bench.send("jobs", payload)
    assert bench.readings.counts()["accepted"] == 5


def test_memory_is_flat_however_many_topics_and_faults_there_are():
    source = {"topic": "meters/+", "signal": "meter.grid_kw", "unit": "kWh"}
    bench = Bench(**WHOLE_SITE, source=[source])

    def held_after(numbers):
        for number in numbers:
            bench.publish(f"meters/{number}", "1")
            bench.send(f"crac/{number}", temperature_c=20)
            bench.send("crac/a", temperature_c=number, power_kw=f"fault {number}")
            bench.send("jobs", jobs=[job(number), {}])
            bench.wait(0.01)
        gc.collect()
        return sys.getallocatedblocks()

    before, after = held_after(range(1100)), held_after(range(1100, 4100))
    assert after - before < 500


def test_a_snapshot_never_shows_half_of_a_message():
    bench = Bench(**WHOLE_SITE)

    def write():
        for number in range(5000):
            bench.send("crac/a", temperature_c=number % 50, power_kw=number % 50, ambient_c=0)

    bench.send("crac/a", temperature_c=0, power_kw=0, ambient_c=0)
    writer = threading.Thread(target=write)
    writer.start()
    rooms = [bench.snapshot.zones["a"] for _ in range(2000)]
    writer.join()
    assert all(room.temperature_c == room.power_kw for room in rooms)
