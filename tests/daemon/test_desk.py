import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.config.service import Storage
from edgectl.config.site import Site
from edgectl.control.baseline import baseline_setpoints
from edgectl.daemon.desk import Desk
from edgectl.daemon.orders import Orders
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import Feedback
from edgectl.outputs.native import to_json
from edgectl.store.store import open_store
from tests.support.gateways import moment

NOON = moment("2026-05-04T12:00:00Z")
SITE = Site.model_validate({"site": {"name": "s"}, "jobs": {"max_power_kw": 10}})
EVENT = {"id": "e", "start": "2026-05-04T13:00:00Z", "end": "2026-05-04T14:00:00Z", "limit_kw": 500}


class Board(list):
    """Stands where the bulletin does."""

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
def desk(store):
    return Desk(SITE, Orders(), store)


def send(desk, verb, payload, now=NOON):
    board = Board()
    desk.receive(
        verb, payload if isinstance(payload, bytes) else json.dumps(payload).encode(), False
    )
    desk.serve(now, board)
    return dict(board).get("reply")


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
def test_a_bad_command_is_refused_with_its_cause(desk, verb, payload, cause):
    reply = send(desk, verb, payload)
    assert not reply["ok"]
    assert cause in reply["error"]
    assert desk.orders == Orders()


def test_clearing_a_retained_command_is_no_command(desk):
    assert send(desk, "pause", b"") is None
    assert desk.orders == Orders()


def test_resuming_the_site_leaves_an_asset_paused(desk):
    send(desk, "pause", {"asset": "jobs"})
    send(desk, "pause", {})
    assert send(desk, "resume", {})["pauses"] == [{"asset": "jobs", "until": None}]


def test_an_event_is_amended_by_its_id_and_their_number_is_bounded(desk):
    send(desk, "event", EVENT)
    assert send(desk, "event", EVENT | {"limit_kw": 400})["events"] == [EVENT | {"limit_kw": 400}]
    for n in range(100):
        desk.receive("event", json.dumps(EVENT | {"id": str(n)}).encode(), False)
        if n % 25 == 24:
            desk.serve(NOON, Board())
    assert len(desk.orders.events(NOON)) == 100


def test_an_event_is_booked_within_its_times_and_kept_until_its_report_is_out(desk):
    send(desk, "event", EVENT)
    baseline = baseline_setpoints(SITE, Feedback())
    for since, until, grid_kw in ((0, 50, 900), (50, 80, 400), (80, 100, None), (100, 130, 800)):
        desk.book(
            NOON + 60 * since, Snapshot(NOON + 60 * until, 0, grid_kw=grid_kw), None, baseline
        )
    board = Board()
    board.connected = False
    desk.report(NOON + 7800, board)
    assert desk.orders.sheddings
    board.connected = True
    desk.report(NOON + 7800, board)
    assert not desk.orders.sheddings
    report = dict(board)["event_report"]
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
    reply = send(Desk(SITE, Orders(), store), verb, payload)
    assert reply["ok"] == (reply["error"] is None)
