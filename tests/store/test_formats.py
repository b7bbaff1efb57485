"""State from every earlier release opens whole, and control goes on from it."""

import json
import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from edgectl.config.root import Config
from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.daemon.orders import Orders
from edgectl.model.decision import Mode
from edgectl.model.feedback import Tally
from edgectl.model.health import Totals
from edgectl.store.archive import Archive
from edgectl.store.codec import decode, encode
from edgectl.store.schema import FORMAT
from edgectl.store.store import open_store
from edgectl.store.upgrade import upgraded_state
from tests.store.make_fixture import ORDERS
from tests.support.campaign import draw
from tests.support.cases import jobs_of
from tests.support.decisions import NOON, small_site, snapshot_at
from tests.support.faulty_site import run_faulty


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


RUNNING_ZONE = {
    "setpoint_c": 22,
    "tolerance_c": 2,
    "max_power_kw": 300,
    "time_constant_hours": 6,
    "heat_gain_c_per_kw": 0.2,
    "cooling_gain_c_per_kw": 0.8,
    "it_share": 0.5,
}


@pytest.mark.parametrize("migrated", [False, True])
def test_what_a_running_site_had_learned_in_format_2_comes_through(tmp_path, migrated):
    """The sample is of a site in a day's check, with work put off and a scheduler at fault."""
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript(Path(__file__).with_name("format-2-running.sql").read_text())
    if migrated:
        with open_store(small_site(tmp_path).state, [State, Orders]) as store:
            assert store.recovery is None
    with Archive(tmp_path) as archive:
        state = archive.recall(State)
        assert archive.recall(Orders) == ORDERS
    feedback, rooms = state.feedback, state.feedback.rooms
    assert feedback.demand.peaks_kw == {"all hours": {"2026-06": pytest.approx(657.206)}}
    assert feedback.tally.cost == pytest.approx(56.8901)
    assert feedback.jobs.columns.behind_kwh.sum() == pytest.approx(82.9609)
    assert feedback.baseline.waiting_cost == pytest.approx(11.81282)
    booked = feedback.baseline_demand.cost - feedback.demand.cost
    assert feedback.baseline.peaks.booked.amount == booked != 0
    held_kwh = feedback.jobs.columns.delay_seconds @ feedback.jobs.listed.max_power_kw / 3600
    assert held_kwh == pytest.approx(82.9609)
    assert (rooms.refits["a"].began, len(rooms.refits["a"].tallies)) == (1780329660, 5)
    assert rooms.margins.warm_c == pytest.approx([0.483084, 0.966169])
    assert rooms.model.nominal_kw == pytest.approx([87.2155, 88.6284])
    assert feedback.trust["jobs"].until == 1780338720

    # It goes on from there, though a room has since been added before the others.
    zones = [{"name": "new", "it_share": 0}, {"name": "a", "thermostat": True}, {"name": "b"}]
    site = Config.model_validate(
        {
            "site": {"name": "hall", "load_kw": 500},
            "control": {"tick_seconds": 60},
            "zone": [RUNNING_ZONE | zone for zone in zones],
            "jobs": {"max_power_kw": 400},
            "battery": [
                {"name": "ups", "capacity_kwh": 400, "reserve_kwh": 100, "max_power_kw": 100}
            ],
        }
    )
    run = run_faulty(site, feedback.time + 60, 1, feedback=feedback)
    assert (run.setpoints[3].jobs.controlled, run.setpoints[-1].mode) == (False, Mode.OPTIMISING)
    assert run.cycle.feedback.rooms.refits["a"].began == 1780329660
    assert not run.alarms


def test_a_twin_of_format_2_becomes_its_difference_from_the_plant():
    def jobs(left_kwh):
        return json.loads(zlib.decompress(encode(jobs_of(("a", 9, 100, left_kwh)))))

    battery = dict.fromkeys(("offset_kwh", "unseen_kwh", "measured", "time"), 0.0)
    battery |= {"stored_kwh": 500.0, "reading_kwh": 500.0}
    old = {
        "twin": {"stored_kwh": {"ups": 320.0}, "jobs": jobs(300.0), "seen": ["a"]},
        "feedback": {"batteries": {"ups": battery}, "jobs": jobs(100.0)},
    }
    twin = upgraded_state(encode(old)).feedback.twin
    assert twin.more_stored_kwh == {"ups": -180}
    assert (twin.jobs.listed.ids, twin.jobs.lag_kwh.tolist()) == (("a",), [200])


def test_a_running_estimate_is_stored_whole():
    drawn = replace(draw(3, with_habits=True), hours=0.5)
    blob = encode(drawn.run().cycle.state)
    assert encode(decode(State, blob)) == blob
