import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from edgectl.config.root import Storage
from edgectl.control.state import State
from edgectl.model.feedback import Tally
from edgectl.model.saving import Saving
from edgectl.store.archive import Archive, Slot
from edgectl.store.recovery import GOOD_COPY, back_up
from edgectl.store.schema import FORMAT
from edgectl.store.store import open_store
from edgectl.system.errors import InputError
from tests.support.decisions import NOON, decided

DECISION, STATE = decided()


def slot(number, hour=None):
    start = NOON + 3600 * (number if hour is None else hour)
    decision = replace(DECISION, time=start, slot_start=start, slot_end=start + 3600)
    return Slot(number, start, start + 3600, decision)


def opened(directory, **options):
    return open_store(Storage(directory=directory, **options), [State])


def numbers(directory, *span):
    with Archive(directory) as archive:
        return [record.sequence for record in archive.records(*span)]


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def test_history_is_read_while_it_is_written(tmp_path):
    with opened(tmp_path) as store, Archive(tmp_path) as archive:
        assert archive.latest() is None
        for number in range(1, 71):
            store.save(slot(number), STATE)
        store.save(replace(slot(71), decision=None))
        store.meter(Tally(slot(3).start, 640.0, 3600.0))
        assert numbers(tmp_path) == list(range(1, 71))
        assert numbers(tmp_path, slot(3).start, slot(5).start) == [3, 4]
        assert archive.at(slot(3).end - 1).metered_kw == 640
        assert archive.at(slot(71).start) is None
        assert (archive.latest().sequence, archive.last_slot().sequence) == (70, 71)
        assert archive.recall(State).queue_kwh == STATE.queue_kwh
        for number in (68, 69, 70):
            store.meter(Tally(slot(number).start, cost=7.0))
        assert archive.totals(slot(69).start).cost == 14


def test_each_commit_is_synced(tmp_path):
    with opened(tmp_path) as store:
        assert store._connection.execute("PRAGMA synchronous").fetchone() == (2,)


def test_a_stored_decision_is_final(tmp_path):
    with opened(tmp_path) as store, Archive(tmp_path) as archive:
        store.save(slot(1))
        store.save(replace(slot(1), decision=replace(DECISION, price_per_mwh=1.0)))
        assert archive.latest().decision.price_per_mwh == 80


def test_the_savings_causes_are_summed_by_mode_and_outlast_retention(tmp_path):
    savings = {"jobs": Saving(2.0, 1.0, 4.0), "batteries": Saving(1.0, 1.0, 1.0)}
    with opened(tmp_path, retention_days=1) as store, Archive(tmp_path) as archive:
        for number in range(1, 61):
            each = slot(number)
            store.save(replace(each, decision=replace(each.decision, shadow=number <= 10)))
            for _ in range(2):  # as after a restart
                store.meter(Tally(each.start, cost=7.0, baseline_cost=10.0, savings=savings))
        assert archive.totals(shadow=False).saving == Saving(150, 100, 250)
        assert archive.totals(shadow=True).savings["jobs"] == Saving(20, 10, 40)
        assert archive.totals(slot(59).start).savings["batteries"] == Saving(2, 2, 2)
        store.rewind(slot(58).start)
        assert archive.totals(shadow=False).saving == Saving(144, 96, 240)


def test_retention_bounds_the_history_and_keeps_the_totals(tmp_path):
    with opened(tmp_path, retention_days=1) as store, Archive(tmp_path) as archive:
        for number in range(1, 61):
            store.save(slot(number))
            store.meter(Tally(slot(number).start, cost=7.0))
        assert numbers(tmp_path) == list(range(36, 61))
        assert archive.totals().cost == pytest.approx(60 * 7)
        assert archive.totals(shadow=True).cost == 0
        store.save(slot(61, hour=1_000_000))  # the clock leaps
        assert numbers(tmp_path) == list(range(37, 62))


def rotten_state(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE memory SET value = x'00ff'")


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:6000]),
    "cut in its header": lambda path: path.write_bytes(path.read_bytes()[:40]),
    "zeros": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "zeros after a page": lambda path: path.write_bytes(path.read_bytes()[:4096] + bytes(40960)),
    "a rotten value": rotten_state,
}


@pytest.mark.parametrize("copy_too", [False, True])
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damaged_state_is_kept_aside(tmp_path, damage, copy_too):
    with opened(tmp_path) as store:
        store.save(slot(1), STATE)
        store.keep_good_copy()
        store.save(slot(2), STATE)
    (tmp_path / "state.db.damaged-1").write_text("from an earlier time")
    for name in ["state.db", *[GOOD_COPY] * copy_too]:
        damage(tmp_path / name)
    damaged = (tmp_path / "state.db").read_bytes()
    with opened(tmp_path) as store:
        assert ("from measurements" if copy_too else "last good copy") in store.recovery
        assert store.has_gap
        assert numbers(tmp_path) == ([] if copy_too else [1])
    assert (tmp_path / "state.db.damaged-1").read_text() == "from an earlier time"
    assert (tmp_path / "state.db.damaged-2").read_bytes() == damaged


@pytest.mark.parametrize("in_the_log", [False, True])
def test_newer_state_is_refused_untouched(tmp_path, in_the_log):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    with opened(theirs) as store:
        store._connection.execute(f"PRAGMA user_version = {FORMAT + 1}")
        if in_the_log:  # as a newer version leaves it when it is killed
            shutil.copytree(theirs, ours)
    if not in_the_log:
        shutil.copytree(theirs, ours)
    before = contents(ours)
    with pytest.raises(InputError, match="newer edgectl"), opened(ours):
        pass
    index = {"state.db-shm": None}  # SQLite's scratch space
    assert contents(ours) | index == before | index


def test_a_second_writer_is_refused(tmp_path):
    with opened(tmp_path), pytest.raises(InputError, match="already running"), opened(tmp_path):
        pass


def test_changes_wait_out_a_locked_file(tmp_path):
    with opened(tmp_path) as store:
        with closing(sqlite3.connect(tmp_path / "state.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            store.save(slot(1))
            assert "locked" in store.problem
        store.save(slot(2))
        assert (store.problem, numbers(tmp_path)) == (None, [1, 2])


def test_a_restored_backup_is_known_to_lack_the_slots_since(tmp_path):
    (restored := tmp_path / "restored").mkdir()
    with opened(tmp_path) as store:
        store.save(slot(1))
        back_up(tmp_path, restored / "state.db")
    for directory, has_gap in ((tmp_path, False), (restored, True)):
        with opened(directory) as store:
            assert (store.has_gap, store.recovery) == (has_gap, None)


def test_a_backup_overwrites_nothing_and_needs_state(tmp_path):
    with pytest.raises(InputError, match="no state"):
        back_up(tmp_path, tmp_path / "copy.db")
    with opened(tmp_path), pytest.raises(InputError, match="exists already"):
        back_up(tmp_path, tmp_path / "state.db")
