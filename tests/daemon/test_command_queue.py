import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.config.root import Storage
from edgectl.config.site import Site
from edgectl.control.safety.baseline import baseline_setpoints
from edgectl.control.state import Feedback
from edgectl.daemon.command_queue import CommandQueue
from edgectl.daemon.orders import Orders
from edgectl.model.baseline import SiteBaseline
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import rfc3339
from edgectl.mqtt.outputs.native import to_json
from edgectl.store.store import open_store
from tests.support.gateways import moment

NOON = moment("2026-05-04T12:00:00Z")
SITE = Site.model_validate({"site": {"name": "s"}, "jobs": {"max_power_kw": 10}})
EVENT = {"id": "e", "start": "2026-05-04T13:00:00Z", "end": "2026-05-04T14:00:00Z", "limit_kw": 500}


class Published(list):
    """Stands where the publisher does."""

    connected = True

    def tell(self, topic, payload):
        self.append((topic, json.loads(to_json(payload))))
        return self.connected

    post = tell


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with open_store(Storage(directory=tmp_path_factory.mktemp("state"))) as store:
        yield store


@pytest.fixture
def queue(store):
    return CommandQueue(SITE, Orders(), store)


def send(queue, verb, payload, now=NOON):
    published = Published()
    queue.receive(
        verb, payload if isinstance(payload, bytes) else json.dumps(payload).encode(), False
    )
    queue.serve(now, published)
    return dict(published).get("reply")


@pytest.mark.parametrize(
    ("verb", "payload", "cause"),
    [
        ("pause", {"assett": "jobs"}, "assett"),
        ("pause", {"asset": "solar"}, "one of: site, jobs"),
        ("pause", {"until": "2026-05-04T11:00:00Z"}, "in the future"),
        ("pause", {"until": "2026-05-04T18:00:00"}, "timezone"),
        ("pause", {"until": "9999-12-31T23:59:59-23:00"}, "until"),
        ("pause", {"time": "2026-05-03T12:00:00Z"}, "five minutes"),
        ("pause", b"ON", "not JSON"),
        ("pause", b"[]", "JSON object"),
        ("pause", b"[" * 5000, "4096 bytes"),
        ("stop", {}, "no command"),
        ("event", EVENT | {"limit_kw": -1}, "limit_kw"),
        ("event", EVENT | {"limit_kw": float("nan")}, "limit_kw"),
        ("event", EVENT | {"start": "2026-05-04T15:00:00Z"}, "after start"),
        ("cancel", {"id": "e"}, "no event"),
    ],
)
def test_a_bad_command_is_refused_with_its_cause(queue, verb, payload, cause):
    reply = send(queue, verb, payload)
    assert not reply["ok"]
    assert cause in reply["error"]
    assert queue.orders == Orders()


def test_clearing_a_retained_command_is_no_command(queue):
    assert send(queue, "pause", b"") is None
    assert queue.orders == Orders()


def test_resuming_the_site_leaves_an_asset_paused(queue):
    send(queue, "pause", {"asset": "jobs"})
    send(queue, "pause", {})
    assert send(queue, "resume", {})["pauses"] == [{"asset": "jobs", "until": None}]


def test_an_event_is_amended_by_its_id_and_their_number_is_bounded(queue):
    send(queue, "event", EVENT)
    assert send(queue, "event", EVENT | {"limit_kw": 400})["events"] == [EVENT | {"limit_kw": 400}]
    quarters = [
        {"start": rfc3339(NOON + 900 * n), "end": rfc3339(NOON + 900 * (n + 1)), "limit_kw": 5}
        for n in range(1, 1000)
    ]
    assert len(send(queue, "schedule", {"id": "days", "events": quarters})["events"]) == 200
    assert send(queue, "event", EVENT | {"id": "more"})["error"]
    assert len(queue.orders.events(NOON)) == 1000


def test_an_event_is_booked_within_its_times_and_kept_until_its_report_is_out(queue):
    send(queue, "event", EVENT)
    baseline = baseline_setpoints(SITE, Feedback())
    for since, until, grid_kw in ((0, 50, 900), (50, 80, 400), (80, 100, None), (100, 130, 800)):
        queue.meter_events(
            NOON + 60 * since,
            Snapshot(NOON + 60 * until, 0, grid_kw=grid_kw),
            SiteBaseline(),
            baseline,
        )
    published = Published()
    published.connected = False
    queue.report(NOON + 7800, published)
    assert queue.orders.sheddings
    published.connected = True
    queue.report(NOON + 7800, published)
    assert not queue.orders.sheddings
    report = dict(published)["event_report"]
    assert (report["metered_seconds"], report["over_limit_seconds"]) == (2400, 1200)
    assert (report["import_kwh"], report["not_shed_kwh"], report["shed_kwh"]) == (400, 100, 0)
    assert (report["mean_import_kw"], report["peak_import_kw"]) == (600, 800)


VALUES = st.none() | st.floats() | st.integers() | st.text() | st.sampled_from([*EVENT.values()])
FIELDS = st.sampled_from([*EVENT, "asset", "until", "time", "request"])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    st.sampled_from(["pause", "resume", "event", "cancel"]),
    st.binary(min_size=1) | st.dictionaries(FIELDS, VALUES, max_size=4),
)
def test_any_command_gets_a_reply(store, verb, payload):
    reply = send(CommandQueue(SITE, Orders(), store), verb, payload)
    assert reply["ok"] == (reply["error"] is None)
