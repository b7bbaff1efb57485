"""State from every earlier release opens whole, and control goes on from it."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edgectl.control.step import decide
from edgectl.daemon.orders import Orders
from edgectl.model.decision import Mode
from edgectl.model.feedback import Tally
from edgectl.model.health import Totals
from edgectl.model.state import State
from edgectl.store.archive import Archive
from edgectl.store.schema import FORMAT
from edgectl.store.store import open_store
from tests.store.make_fixture import ORDERS
from tests.support.decisions import NOON, small_site, snapshot_at


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_stored_format_opens(tmp_path, number):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript(Path(__file__).with_name(f"format-{number}.sql").read_text())
    site = small_site(tmp_path)
    with open_store(site.state, [State, Orders]) as store, Archive(tmp_path) as archive:
        assert store.recovery is None
        first, second = archive.records()
        state = archive.recall(State)
        assert archive.recall(Orders) == ORDERS
    assert (first.metered_kw, first.decision.jobs.jobs.ids) == (640, ("job-0", "job-1"))
    assert state.queue_kwh == second.decision.queue.queue_kwh
    assert decide(snapshot_at(NOON + 7200), state, site)[0].mode is Mode.OPTIMISING


def test_the_stored_form_does_not_depend_on_a_classs_name(tmp_path):
    class Renamed(Orders):
        pass

    with open_store(small_site(tmp_path).state) as store, Archive(tmp_path) as archive:
        store.remember(ORDERS)
        assert archive.recall(Renamed).pauses == ORDERS.pauses


def test_format_1_is_read_as_it_is_and_keeps_its_sums_when_migrated(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript(Path(__file__).with_name("format-1.sql").read_text())
    with Archive(tmp_path) as archive:
        before = archive.totals()
        assert (archive.latest().outcome, archive.last_measured()) == (None, NOON)
    with open_store(small_site(tmp_path).state) as store, Archive(tmp_path) as archive:
        assert archive.totals() == before != Totals()
        store.meter(outcome := Tally(NOON + 3600, 600.0, 3600.0, corrections=("why",)))
        assert archive.latest().outcome == outcome
