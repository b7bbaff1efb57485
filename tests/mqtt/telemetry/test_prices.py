from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgectl.model.times import rfc3339
from tests.support.telemetry import TEN, Bench


def listed(prices, step=3600, start=TEN, ends=False):
    entries = []
    for index, price in enumerate(prices):
        entry = {"start": rfc3339(start + index * step), "price_per_mwh": price}
        entries.append(entry | ({"end": rfc3339(start + (index + 1) * step)} if ends else {}))
    return entries


def means(bench, count, step=3600, start=TEN):
    values = bench.snapshot.prices.means(start + step * np.arange(count + 1))
    return [None if np.isnan(value) else value for value in values]


def waits(bench):
    return bench.readings.price_wait_seconds(bench.now)


@pytest.fixture
def bench():
    return Bench()


@pytest.mark.parametrize("order", [list, reversed])
def test_quarter_hours_with_no_ends_average_over_the_slot(bench, order):
    bench.send("price", prices=list(order(listed([40, 60, 80, 100], 900))))
    assert bench.snapshot.price_per_mwh == 70
    bench.wait(3599)
    assert bench.snapshot.price_per_mwh == 70
    bench.wait(1)
    assert bench.snapshot.price_per_mwh is None


@pytest.mark.parametrize("ends", [True, False])
@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("steps", [(3600, 900), (900, 3600)])
def test_two_days_of_different_spacing_make_one_timeline(bench, ends, together, steps):
    days = [
        listed(
            [day * 24 + i * step // 3600 for i in range(86400 // step)],
            step,
            TEN + day * 86400,
            ends,
        )
        for day, step in enumerate(steps)
    ]
    for prices in [days[0] + days[1]] if together else days:
        bench.send("price", prices=prices)
    assert means(bench, 49) == [*range(48), None]


@pytest.mark.parametrize("ends", [True, False])
@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize("hole", [{1}, {4}, {3, 4, 5}, {3, 5}, {10}])
@pytest.mark.parametrize("kind", ["absent", None, "n/a", float("nan"), 1e12])
def test_a_hole_stays_unknown_and_later_prices_do_not_move_up(bench, ends, step, hole, kind):
    entries = listed([kind if i in hole else i for i in range(12)], step, ends=ends)
    bench.send("price", prices=[entry for entry in entries if entry["price_per_mwh"] != "absent"])
    assert means(bench, 12, step) == [None if i in hole else i for i in range(12)]


def test_a_slot_with_a_hole_in_it_has_no_price(bench):
    bench.send("price", prices=listed([40, None, 80, 100], 900))
    assert bench.snapshot.price_per_mwh is None
    assert "do not cover" in bench.signal("price.price_per_mwh").problem


def test_a_list_that_starts_in_mid_slot_prices_what_is_left(bench):
    bench.wait(1800)
    bench.send("price", prices=listed([80, 100], 900, TEN + 1800))
    assert bench.snapshot.price_per_mwh == 90


def test_an_end_one_second_short_leaves_no_hole(bench):
    entries = [{"start": rfc3339(TEN), "end": rfc3339(TEN + 3599), "price_per_mwh": 30}]
    bench.send("price", prices=entries)
    assert bench.snapshot.price_per_mwh == 30


@pytest.mark.parametrize("as_list", [True, False])
def test_zero_and_negative_prices_are_prices(bench, as_list):
    seen = []
    for price in (0, -400, 20):
        fields = {"prices": listed([0, -400, 20])} if as_list else {"price_per_mwh": price}
        bench.send("price", fields)
        seen.append(bench.snapshot.price_per_mwh)
        bench.wait(3600)
    assert seen == [0, -400, 20]


@pytest.mark.parametrize(("day", "slots"), [((3, 29), 92), ((10, 25), 100)])
def test_each_quarter_hour_keeps_its_price_when_the_clocks_change(day, slots):
    berlin = ZoneInfo("Europe/Berlin")
    start = datetime(2026, *day, tzinfo=berlin).timestamp()
    bench = Bench(start, site={"timezone": "Europe/Berlin"}, control={"slot_seconds": 900})
    times = [datetime.fromtimestamp(start + 900 * i, berlin).isoformat() for i in range(slots)]
    bench.send("price", prices=[{"start": t, "price_per_mwh": i} for i, t in enumerate(times)])
    seen = []
    while bench.config.local(bench.now.wall).day == day[1]:
        seen.append(bench.snapshot.price_per_mwh)
        bench.wait(900)
    assert seen == list(range(slots))


def test_a_retained_list_is_usable_and_a_newer_one_corrects_it(bench):
    bench.send("price", prices=listed([10, 20, 30]), retained=True)
    bench.send("price", prices=listed([40, 40], 900, TEN + 3600))
    assert means(bench, 3) == [10, 30, 30]


def test_a_list_outlives_a_clock_that_was_wrong_when_it_came():
    bench = Bench(TEN - 90 * 86400)
    bench.send("price", prices=listed([10, 20]), retained=True)
    bench.step_clock(90 * 86400)
    assert bench.snapshot.price_per_mwh == 10


def test_the_timeline_does_not_grow_with_the_days(bench):
    for _ in range(60):
        bench.send("price", prices=listed(range(48), start=bench.now.wall))
        bench.wait(86400)
    assert len(bench.snapshot.prices.starts) <= 4 * 24


def test_a_bare_price_holds_for_its_slot_and_the_next_slot_waits_for_its_own(bench):
    bench.wait(2)
    bench.send("price", price_per_mwh=50)
    bench.wait(3597)
    assert (bench.snapshot.price_per_mwh, waits(bench)) == (50, 0)
    bench.wait(1)
    assert (bench.snapshot.price_per_mwh, waits(bench)) == (50, 360)
    bench.wait(2)
    bench.send("price", price_per_mwh=80)
    assert (bench.snapshot.price_per_mwh, waits(bench)) == (80, 0)


def test_a_bare_price_that_is_not_renewed_lapses(bench):
    bench.send("price", price_per_mwh=50)
    bench.wait(3960)
    assert (bench.snapshot.price_per_mwh, waits(bench)) == (None, 0)
    assert bench.signal("price.price_per_mwh").problem.startswith("stale")


def test_a_price_sent_each_minute_is_not_carried_into_a_decision(bench):
    for _ in range(60):
        bench.wait(30)
        bench.send("price", price_per_mwh=50)
        bench.wait(30)
    assert waits(bench) > 30


def test_a_price_sent_once_a_slot_and_a_little_early_is_the_coming_slots(bench):
    for price in (50, 80):
        bench.wait(3598)
        bench.send("price", price_per_mwh=price)
        bench.wait(2)
        assert waits(bench) == 0
    bench.wait(3000)
    assert bench.snapshot.price_per_mwh == 80


def test_a_stream_of_prices_never_holds_up_a_slot_of_seconds():
    bench = Bench(control={"slot_seconds": 2, "stale_after_seconds": 3.0})
    for _ in range(40):
        bench.send("price", price_per_mwh=50)
        bench.wait(0.25)
        assert (bench.snapshot.price_per_mwh, waits(bench)) == (50, 0)
    bench.wait(3)
    assert bench.snapshot.price_per_mwh is None


def test_a_first_price_shortly_before_the_second_does_not_make_them_a_stream():
    bench = Bench(TEN + 8, control={"slot_seconds": 10, "stale_after_seconds": 4.0})
    for price, pause in ((50, 2.5), (60, 9.5)):
        bench.send("price", price_per_mwh=price)
        bench.wait(pause)
    assert (bench.snapshot.price_per_mwh, waits(bench)) == (60, 1)


def test_a_retained_bare_price_needs_a_time_in_this_slot(bench):
    bench.wait(1800)
    bench.send("price", price_per_mwh=50, retained=True)
    assert bench.snapshot.price_per_mwh is None
    bench.send("price", price_per_mwh=50, time=rfc3339(TEN), retained=True)
    assert bench.snapshot.price_per_mwh == 50


@pytest.mark.parametrize(("kind", "price"), [("day-ahead", 70), ("real-time", 41)])
def test_the_market_says_whether_the_list_or_the_bare_price_counts(kind, price):
    bench = Bench(market={"kind": kind})
    bench.send("price", prices=listed([40, 60, 80, 100], 900), price_per_mwh=41)
    assert bench.snapshot.price_per_mwh == price


def test_a_real_time_list_need_only_cover_the_present():
    bench = Bench(market={"kind": "real-time"})
    bench.send("price", prices=listed([35], 300, ends=True))
    assert bench.snapshot.price_per_mwh == 35


def test_intervals_that_start_a_second_late_leave_no_holes():
    bench = Bench()
    spans = [(bench.time(300 * n + 1), bench.time(300 * n + 300)) for n in range(24)]
    bench.send("price", prices=[{"start": a, "end": b, "price_per_mwh": 70} for a, b in spans])
    assert bench.snapshot.prices.mean(bench.now.wall, bench.now.wall + 7200) == pytest.approx(70)


def test_two_prices_for_one_start_are_both_left_out_and_named():
    bench = Bench()
    quotes = [(0, 70), (0, 70), (1, 80), (1, -5), (2, 90)]
    bench.send(
        "price", prices=[{"start": bench.time(3600 * n), "price_per_mwh": p} for n, p in quotes]
    )
    assert bench.snapshot.prices.per_mwh.tolist() == [70, 90]
    assert "several prices" in bench.signal("price.prices").problem
