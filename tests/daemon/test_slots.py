from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from edgectl.control.state import State
from edgectl.daemon.cycle import Cycle
from edgectl.daemon.slots import RunningTotals, SlotLog
from edgectl.daemon.timer import next_slot, next_tick
from edgectl.model.decision import Mode
from edgectl.model.feedback import Tally
from edgectl.model.health import Totals
from edgectl.store.archive import Archive
from edgectl.store.recovery import GAP_MARK
from edgectl.store.store import open_store
from edgectl.system.clock import ManualClock
from tests.support.decisions import NOON, decided, small_site


@contextmanager
def log_of(site, now=NOON):
    with open_store(site.state) as store, Archive(store.directory) as archive:
        totals = RunningTotals(site, store, archive, now)
        log = SlotLog(site, totals, archive.last_slot())
        log.totals = totals
        log.turn(now)
        yield log, archive


@pytest.mark.parametrize(("day", "slots"), [("2026-03-29", 92), ("2026-10-25", 100)])
def test_each_slot_of_a_day_with_a_clock_change_is_decided_once(tmp_path, day, slots):
    site = small_site(tmp_path, slot=900, tick=300, site='timezone = "Europe/Berlin"')
    midnight = datetime.fromisoformat(day).replace(tzinfo=site.timezone)
    now, end = midnight.timestamp(), (midnight + timedelta(days=1)).timestamp()
    with log_of(site, now) as (log, archive):
        while now < end:
            log.turn(now)
            if not log.slot.decision:
                log.commit(log.fallback(now, "test"))
            now = min(next_tick(site, now), next_slot(site, now))
        records = list(archive.records())
    assert [record.sequence for record in records] == list(range(1, slots + 1))
    hours = Counter(site.local(record.decision.slot_start).hour for record in records)
    assert hours[2] == slots - 92


def test_a_slot_keeps_its_number_before_it_is_decided_and_is_closed_if_it_never_is(tmp_path):
    site = small_site(tmp_path)
    for now in (NOON, NOON + 60):
        with log_of(site, now) as (log, _):
            assert (log.slot.sequence, log.slot.decision) == (1, None)
    with log_of(site, NOON + 5 * 3600) as (log, archive):
        assert log.slot.sequence == 2
        assert [record.decision.mode for record in archive.records()] == [Mode.FALLBACK]


def test_numbers_that_may_have_been_sent_unsaved_are_skipped(tmp_path):
    site = small_site(tmp_path)
    with log_of(site):
        (tmp_path / GAP_MARK).touch()
    with log_of(site, NOON + 5 * 3600) as (log, _):
        assert log.slot.sequence > 6
    assert not (tmp_path / GAP_MARK).exists()


@pytest.mark.parametrize(("gap", "sequence"), [(False, 1), (True, 3)])
def test_the_last_decision_is_carried_over_only_if_no_number_was_skipped(tmp_path, gap, sequence):
    site, now = small_site(tmp_path), NOON + 3600
    with log_of(site) as (log, _):
        log.commit(decided()[0])
        if gap:
            (tmp_path / GAP_MARK).touch()
    with open_store(site.state) as store, Archive(store.directory) as archive:
        log = SlotLog(site, store, archive.last_slot())
        cycle = Cycle(site, ManualClock(now), None, log, State())
        cycle.readiness.ready = True
        cycle.turn(now)
        slot, decision = cycle.to_follow(now)
    assert (slot.sequence, decision is None) == (sequence, gap)


def test_a_shadow_decision_is_neither_followed_nor_counted_in_control(tmp_path):
    with log_of(small_site(tmp_path, control="shadow = true")) as (log, _):
        log.commit(replace(decided()[0], shadow=True))
        log.meter(Tally(log.slot.start, cost=5.0, baseline_cost=6.0, watched_seconds=60.0))
        assert log.totals.overall.cost > 0
    with log_of(small_site(tmp_path), NOON + 60) as (log, _):
        assert (log.slot.sequence, log.slot.decision, log.totals.overall) == (2, None, Totals())


def test_todays_totals_start_again_at_local_midnight(tmp_path):
    site = small_site(tmp_path, site='timezone = "Pacific/Noumea"')  # noon UTC is 23:00
    with log_of(site) as (log, _):
        log.commit(decided()[0])
        log.meter(Tally(NOON, cost=40.0, watched_seconds=3600.0))
        cost = log.totals.today(NOON).cost
        assert cost == 40
        assert log.totals.today(NOON + 3600) == Totals()
        log.turn(NOON + 3600)
        log.commit(decided(NOON + 3600)[0])
        log.meter(last := Tally(NOON + 3600, cost=40.0, watched_seconds=3600.0))
    with log_of(site, NOON + 3700) as (log, _):
        log.meter(last)  # as after a restart, which must not count it twice
        assert (log.totals.today(NOON + 3700).cost, log.totals.overall.cost) == pytest.approx(
            (cost, 2 * cost)
        )
