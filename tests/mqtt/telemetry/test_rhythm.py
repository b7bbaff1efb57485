"""How long a reading stays fresh, by its sender's learned or stated rhythm."""

from random import Random

import pytest
from pydantic import ValidationError

from edgectl.daemon.alarms import signal_alarms
from tests.support.telemetry import WHOLE_SITE, Bench, config_of, job

METER = "meter.grid_kw"


def beat(bench, gaps):
    """The meter sends a new value now, and after each gap."""
    for gap in (0, *gaps):
        bench.wait(gap)
        bench.send("meter", grid_kw=400 + bench.now.monotonic / 1000)


def limit(bench):
    return bench.signal(METER).stale_after_seconds


def alarmed(bench):
    alarms = signal_alarms(bench.readings.signals(bench.now))
    return {alarm.subject for alarm in alarms} - {"price.price_per_mwh"}


def send_whole_site(bench, random):
    bench.send("meter", grid_kw=random.uniform(400, 500))
    bench.send("solar", power_kw=0)
    bench.send("jobs", jobs=[job("a")])
    bench.send("battery/ups", stored_kwh=100, power_kw=0)
    for name in "ab":
        bench.send(f"crac/{name}", temperature_c=random.gauss(24, 0.2), power_kw=20, ambient_c=10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("stated", [False, True])
def test_a_day_of_quarter_hour_points_with_jitter_and_losses(seed, stated):
    random = Random(seed)
    rhythm = [{"signal": "*", "every_seconds": 900}] if stated else []
    bench = Bench(**WHOLE_SITE, rhythm=rhythm)
    sent = {20 + 30 * n + random.randint(-2, 2) for n in range(96) if n % 7 != 5}
    usable_from = sorted(sent)[0 if stated else 1]
    for tick in range(2880):
        if tick in sent:
            send_whole_site(bench, random)
            last = tick
        if stated or tick >= usable_from:
            assert alarmed(bench) == set(), tick
        if tick >= usable_from:
            snapshot = bench.snapshot
            assert snapshot.grid_kw and snapshot.jobs and len(snapshot.zones) == 2
            assert set(snapshot.ages.values()) == {30 * (tick - last)}
        bench.wait(30)


def test_a_slow_sender_that_stops_is_stale_after_two_missed_messages():
    bench = Bench()
    beat(bench, [900] * 5)
    status = bench.signal(METER)
    assert (status.rhythm, status.interval_seconds) == ("learned", 900)
    bench.wait(2200)
    assert bench.snapshot.ages["meter"] == 2200 and bench.snapshot.grid_kw
    bench.wait(100)
    assert bench.snapshot.grid_kw is None
    assert "usually comes every 15 min" in bench.signal(METER).problem


def test_one_reading_teaches_nothing():
    bench = Bench()
    beat(bench, [])
    bench.wait(301)
    status = bench.signal(METER)
    assert (status.fresh, status.rhythm, alarmed(bench)) == (False, "unknown", {METER})
    assert "its next message will show" in status.problem


@pytest.mark.parametrize(
    "gaps",
    [
        [30, 1200],
        [1200, 30],
        [30] * 20 + [1200] * 15,
        [30] * 20 + [1200, 30] * 40,
        [30] * 20 + [1200, 900, 600, 30] * 40,
        [0.1] * 100 + [1200] * 5,
        [7200] * 20,
    ],
)
def test_outages_do_not_make_a_signal_slow(gaps):
    bench = Bench()
    beat(bench, gaps)
    assert limit(bench) == 300


@pytest.mark.parametrize(
    ("gaps", "expected"),
    [
        ([3600] * 3, 9000),
        ([900, 0.1, 0.1, 0.1] * 5, 2250),  # batches
        ([900] * 20 + [100, 800, 900], 2250),  # an extra message
        ([30] * 20 + [900] * 16, 2250),  # the sender was set to be slower
        ([900] * 20 + [30] * 6, 300),
    ],
)
def test_the_rhythm_follows_the_sender(gaps, expected):
    bench = Bench()
    beat(bench, gaps)
    assert limit(bench) == pytest.approx(expected, abs=1)


def test_a_very_fast_sender_keeps_a_very_short_limit():
    bench = Bench(control={"stale_after_seconds": 1.0})
    beat(bench, [0.1] * 100)
    assert limit(bench) == 1


def test_the_heartbeat_of_a_sender_of_changes_is_remembered():
    bench = Bench()
    beat(bench, [10] * 20)
    for _ in range(2):
        bench.send("meter", grid_kw=400)
        bench.wait(900)
    beat(bench, [10] * 20)
    assert limit(bench) == 2250


def test_a_lost_connection_teaches_nothing():
    bench = Bench()
    beat(bench, [])
    bench.wait(1200)
    bench.readings.reconnected()
    beat(bench, [])
    assert limit(bench) == 300


def test_a_retained_reading_with_its_time_counts_as_the_first_message():
    bench = Bench()
    bench.send("meter", grid_kw=400, time=bench.time(-800), retained=True)
    bench.wait(100)
    bench.send("meter", grid_kw=410, time=bench.time())
    assert limit(bench) == 2250


def test_a_clock_that_is_behind_is_no_slow_rhythm():
    bench = Bench()
    for value in range(400, 420):
        bench.wait(30)
        bench.send("meter", grid_kw=value, time=bench.time(-1800))
    assert "old on arrival" in bench.signal(METER).problem


@pytest.mark.parametrize(("keys", "fresh"), [({}, True), ({"stale_after_seconds": 400}, False)])
def test_a_source_learns_unless_it_has_its_own_limit(keys, fresh):
    bench = Bench(source=[{"topic": "power", "signal": METER} | keys])
    for _ in range(5):
        bench.publish("power", "400")
        bench.wait(900)
    assert bench.signal(METER).fresh == fresh


def test_a_slow_energy_counter_gives_power_from_its_second_reading():
    bench = Bench(source=[{"topic": "energy", "signal": METER, "unit": "kWh"}])
    bench.publish("energy", "5000")
    for kwh in ("5100", "5200"):
        bench.wait(900)
        bench.publish("energy", kwh)
        assert bench.snapshot.grid_kw == 400
    bench.wait(900)
    assert bench.snapshot.grid_kw == 400


def test_a_price_learns_nothing():
    bench = Bench(control={"slot_seconds": 900})
    for price in range(5):
        bench.send("price", price_per_mwh=50 + price)
        bench.wait(900)
    bench.wait(400)
    assert bench.snapshot.price_per_mwh is None
    assert bench.signal("price.price_per_mwh").rhythm is None


def test_a_stated_sender_is_missed_once_its_first_message_is_overdue():
    bench = Bench(rhythm=[{"signal": METER, "every_seconds": 900}])
    assert alarmed(bench) == set()
    bench.wait(1400)
    assert alarmed(bench) == {METER}


def test_a_refused_first_message_is_not_awaited():
    bench = Bench(rhythm=[{"signal": METER, "every_seconds": 900}])
    bench.send("meter", grid_kw=1e9)
    assert alarmed(bench) == {METER}


def test_a_later_table_overrides_an_earlier_one():
    tables = [{"signal": "*", "every_seconds": 900}, {"signal": ["meter.*"], "every_seconds": 10}]
    bench = Bench(**WHOLE_SITE, rhythm=tables)
    beat(bench, [900] * 5)
    assert (limit(bench), bench.signal("crac.a.power_kw").stale_after_seconds) == (300, 2250)


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        ({"signal": METER}, "every_seconds is needed"),
        ({"signal": "crac.*", "on_change": True}, r"rhythm\[1\].signal should match"),
        ({"signal": "meter.grid_k?", "on_change": True}, "should match"),
        ({"signal": "price.*", "every_seconds": 900}, "other than a price"),
    ],
)
def test_a_table_that_states_nothing_or_fits_nothing_is_refused(table, fault):
    with pytest.raises(ValidationError, match=fault):
        config_of(rhythm=[table])
