"""Events as programmes call them, from the command to the report."""

import json
import math

import numpy as np
import pytest

from edgectl.config.root import Config, Storage
from edgectl.control.safety.baseline import baseline_setpoints
from edgectl.control.state import Feedback
from edgectl.daemon.command_queue import CommandQueue
from edgectl.daemon.orders import Orders
from edgectl.model import replace
from edgectl.model.baseline import SiteBaseline
from edgectl.model.flexibility import DURATIONS_HOURS, Sheddable
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import HOUR, rfc3339
from edgectl.store.archive import Archive
from edgectl.store.codec import decode, encode
from edgectl.store.store import open_store
from tests.daemon.test_command_queue import NOON, Published, send
from tests.support.telemetry import Bench

PRESET = {"name": "relay", "reduce_kw": 200, "max_hours": 1}
SITE = Config.model_validate({"site": {"name": "s"}, "demand_response": {"preset": [PRESET]}})
IDLE = baseline_setpoints(SITE, Feedback())


def during(start_hours, end_hours, **terms):
    times = {"start": rfc3339(NOON + start_hours * HOUR), "end": rfc3339(NOON + end_hours * HOUR)}
    return times | terms


@pytest.fixture
def queue(tmp_path):
    with open_store(Storage(directory=tmp_path)) as store:
        yield CommandQueue(SITE, Orders(), store)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({}, "either limit_kw or reduce_kw"),
        ({"limit_kw": 5, "reduce_kw": 5}, "either limit_kw or reduce_kw"),
        ({"limit_kw": 5, "baseline_kw": 9}, "baseline_kw needs reduce_kw"),
        ({"reduce_kw": 10, "baseline_kw": 9}, "at most baseline_kw"),
        ({"reduce_kw": 5, "recovery_limit_kw": 9}, "given together"),
        ({"reduce_kw": 5, "ramp_minutes": -1}, "ramp_minutes"),
    ],
)
def test_terms_that_do_not_go_together_are_refused(queue, terms, cause):
    assert cause in send(queue, "event", during(1, 2, **terms))["error"]
    assert queue.orders == Orders()


def test_the_reply_says_how_much_will_be_delivered(queue):
    nothing = np.zeros(len(DURATIONS_HOURS))
    held_kw, full_kw = (np.minimum(kwh / DURATIONS_HOURS, 500) for kwh in (200, 600))
    sheddable = Sheddable(1000, nothing, nothing, held_kw, nothing + 50, full_kw, HOUR, 0, 0)
    queue.meter_events(
        NOON, Snapshot(NOON, NOON), SiteBaseline(), replace(IDLE, sheddable=sheddable)
    )

    def forecast(*times, **terms):
        reply = send(queue, "event", during(*times, **{"id": "amended"} | terms))
        return reply["asked_kw"], reply["expected_kw"]

    assert forecast(0, 2, reduce_kw=300) == (300, 150)
    assert forecast(2, 4, reduce_kw=300, id="next") == (300, 50)
    send(queue, "cancel", {"id": "next"})
    assert forecast(3, 5, reduce_kw=300) == (300, 300)
    assert forecast(0, 1, limit_kw=600) == (400, 250)
    assert forecast(0, 2, reduce_kw=300, baseline_kw=1100) == (300, 250)


def test_a_reduction_is_reported_by_quarter_hours_and_remembered_for_its_recovery(queue):
    send(queue, "event", during(0.1, 0.5, reduce_kw=300))
    for minute in range(1, 32):
        now, baseline_kw = NOON + 60 * minute, 1000 if minute <= 15 else 1200
        seen = Snapshot(now, NOON, grid_kw=baseline_kw - 240)
        queue.meter_events(now - 60, seen, SiteBaseline(import_kw=baseline_kw), IDLE)
    queue.report(now, published := Published())
    report = dict(published)["event_report"]
    assert (report["limit_kw"], report["reduce_kw"]) == (None, 300)
    assert [report[f"{what}_kwh"] for what in ("asked", "shed", "not_shed")] == pytest.approx(
        [120, 96, 24]
    )
    intervals = [(each["metered_seconds"], each["import_kwh"]) for each in report["intervals"]]
    assert intervals == [(540, pytest.approx(114)), (900, pytest.approx(240))]

    [event] = decode(Orders, encode(queue.orders)).felt_events
    assert (event.limit_kw, event.highest_baseline_kw) == (math.inf, pytest.approx(1200))
    queue.report(NOON + 2 * HOUR, Published())
    assert queue.orders == Orders()


def test_one_high_sample_does_not_loosen_the_recovery(queue):
    send(queue, "event", during(0, 1, limit_kw=900))
    for minute in range(1, 61):
        now, baseline = NOON + 60 * minute, SiteBaseline(import_kw=1300 if minute == 31 else 1000)
        queue.meter_events(now - 60, Snapshot(now, NOON, grid_kw=900), baseline, IDLE)
    assert queue.orders.felt_events[0].highest_baseline_kw == pytest.approx(1020)


def test_a_crash_keeps_what_was_metered(tmp_path):
    with open_store(Storage(directory=tmp_path)) as store:
        queue = CommandQueue(SITE, Orders(), store)
        send(queue, "event", during(0, 1, reduce_kw=300))
        for now in NOON + 10 * np.arange(1, 16):
            queue.meter_events(now - 10, Snapshot(now, NOON, grid_kw=700), SiteBaseline(), IDLE)
    with Archive(tmp_path) as archive:
        assert archive.recall(Orders).sheddings[0].metered_seconds == 120


def test_a_schedule_is_replaced_and_cancelled_whole(queue):
    day = [during(12 + n / 4, 12.25 + n / 4, limit_kw=500 + n) for n in range(96)]
    send(queue, "event", during(1, 2, limit_kw=100))
    assert len(send(queue, "schedule", {"id": "d", "events": day})["events"]) == 97
    assert len(send(queue, "schedule", {"id": "d", "events": day[:10]})["events"]) == 11
    assert "same start" in send(queue, "schedule", {"id": "d", "events": day[:1] * 2})["error"]
    assert [each["limit_kw"] for each in send(queue, "cancel", {"id": "d"})["events"]] == [100]


def test_a_day_of_commands_at_once_loses_none(queue):
    for n in range(96):
        queue.receive(
            "event", json.dumps(during(n / 4 + 1, n / 4 + 1.25, limit_kw=5)).encode(), False
        )
    queue.serve(NOON, Published())
    assert len(queue.orders.events(NOON)) == 96


def test_a_relay_starts_and_ends_its_event_and_a_stuck_one_calls_once(queue):
    def events_after(minutes, **relays):
        queue.serve(now := NOON + 60 * minutes, Published(), relays)
        return [(event.id, event.reduce_kw) for event in queue.orders.events(now)]

    called = [("preset/relay", 200)]
    assert events_after(0, relay=False) == []
    assert events_after(1, relay=True) == events_after(2) == called
    assert events_after(3, relay=False) == []
    assert events_after(4, relay=True) == called
    assert events_after(70, relay=True) == []


def test_any_mapped_signal_can_be_the_relay():
    source = {"topic": "io/relay1", "signal": "event.relay.active"}
    bench = Bench(demand_response={"preset": [PRESET]}, source=[source])
    assert bench.snapshot.relays == {}
    bench.publish("io/relay1", b"ON")
    assert bench.snapshot.relays == {"relay": True}
