from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from edgectl.daemon.decider import Decider
from edgectl.daemon.rhythm import next_slot, next_tick
from edgectl.daemon.slots import SlotBook
from edgectl.model.decision import Mode
from edgectl.model.health import Totals
from edgectl.model.state import State
from edgectl.store.archive import Archive
from edgectl.store.recovery import GAP_MARK
from edgectl.store.store import open_store
from tests.support.decisions import NOON, decided, small_site


@contextmanager
def book_of(site, now=NOON):
    with open_store(site.state) as store, Archive(store.directory) as archive:
        book = SlotBook(site, store, archive, now)
        book.turn(now)
        yield book, archive


@pytest.mark.parametrize(("day", "slots"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_each_slot_of_a_day_with_a_clock_change_is_decided_once(tmp_path, day, slots):
    site = small_site(tmp_path, slot=900, tick=300, site='timezone = "Europe/Berlin"')
    midnight = datetime.fromisoformat(day).replace(tzinfo=site.timezone)
    now, end = midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
    with book_of(site, now) as (book, archive):
        while now < end:
            book.turn(now)
            if not book.slot.decision:
                book.commit(book.fallback(now, "test"))
            now = min(next_tick(site, now), next_slot(site, now))
        records = list(archive.records())
    assert [record.sequence for record in records] == list(range(1, slots + 1))
    hours = Counter(site.local(record.decision.slot_start).hour for record in records)
    assert hours[2] == slots - 92


def test_a_slot_keeps_its_number_before_it_is_decided_and_is_closed_if_it_never_is(tmp_path):
    site = small_site(tmp_path)
    for now in (NOON, NOON + 60):
        with book_of(site, now) as (book, _):
            assert (book.slot.sequence, book.slot.decision) == (1, None)
    with book_of(site, NOON + 5 * 3600) as (book, archive):
        assert book.slot.sequence == 2
        assert [record.decision.mode for record in archive.records()] == [Mode.FALLBACK]


def test_numbers_that_may_have_been_sent_unsaved_are_skipped(tmp_path):
    site = small_site(tmp_path)
    with book_of(site):
        (tmp_path / GAP_MARK).touch()
    with book_of(site, NOON + 5 * 3600) as (book, _):
        assert book.slot.sequence > 6
    assert not (tmp_path / GAP_MARK).exists()


@pytest.mark.parametrize(("gap", "sequence"), [(False, 1), (True, 3)])
def test_the_last_decision_is_carried_over_only_if_no_number_was_skipped(tmp_path, gap, sequence):
    site, now = small_site(tmp_path), NOON + 3600
    with book_of(site) as (book, _):
        book.commit(decided()[0])
        if gap:
            (tmp_path / GAP_MARK).touch()
    with open_store(site.state) as store, Archive(store.directory) as archive:
        book = SlotBook(site, store, archive, now)
        decider = Decider(site, book, SimpleNamespace(ready=True), State())
        decider.turn(now)
        slot, decision = decider.to_follow(now)
    assert (slot.sequence, decision is None) == (sequence, gap)


def test_a_shadow_decision_is_neither_followed_nor_counted_in_control(tmp_path):
    with book_of(small_site(tmp_path, control="shadow = true")) as (book, _):
        book.commit(replace(decided()[0], shadow=True))
        assert book.overall.cost > 0
    with book_of(small_site(tmp_path), NOON + 60) as (book, _):
        assert (book.slot.sequence, book.slot.decision, book.overall) == (2, None, Totals())


def test_todays_totals_start_again_at_local_midnight(tmp_path):
    site = small_site(tmp_path, site='timezone = "Pacific/Noumea"')  # noon UTC is 23:00
    with book_of(site) as (book, _):
        book.commit(decided()[0])
        cost = book.today(NOON).cost
        assert book.today(NOON + 3600) == Totals()
        book.turn(NOON + 3600)
        book.commit(decided(NOON + 3600)[0])
    with book_of(site, NOON + 3700) as (book, _):
        assert (book.today(NOON + 3700).cost, book.overall.cost) == pytest.approx((cost, 2 * cost))
