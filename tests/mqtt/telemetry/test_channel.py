import pytest

from tests.support.telemetry import Bench

METER = "meter.grid_kw"


@pytest.fixture
def bench():
    return Bench()


def test_one_reading_then_silence_is_stale_and_said_so(bench):
    bench.send("meter", grid_kw=400)
    bench.wait(600)
    status = bench.signal(METER)
    assert bench.snapshot.grid_kw is None
    assert (status.value, status.age_seconds, status.fresh) == (400, 600, False)
    assert status.problem.startswith("stale")
    bench.send("meter", grid_kw=410)
    assert bench.snapshot.grid_kw == 410


@pytest.mark.parametrize("retained", [True, False])
def test_a_reading_stamped_yesterday_is_stale(bench, retained):
    bench.send("meter", grid_kw=400, time=bench.time(-86400), retained=retained)
    assert bench.snapshot.grid_kw is None
    assert "24 h old on arrival" in bench.signal(METER).problem


def test_a_retained_reading_is_fresh_only_by_its_own_time(bench):
    bench.send("meter", grid_kw=400, retained=True)
    status = bench.signal(METER)
    assert (bench.snapshot.grid_kw, status.value, status.age_seconds) == (None, 400, None)
    bench.send("meter", grid_kw=410, time=bench.time(-100), retained=True)
    assert (bench.snapshot.grid_kw, bench.signal(METER).age_seconds) == (410, 100)


@pytest.mark.parametrize("fields", [{}, {"time": "2026-06-14T10:00:00Z"}])
def test_an_old_retained_message_does_not_displace_a_live_reading(bench, fields):
    bench.send("meter", grid_kw=400)
    bench.send("meter", grid_kw=1, retained=True, **fields)
    assert bench.snapshot.grid_kw == 400


def test_a_duplicate_does_not_renew_a_reading(bench):
    message = {"grid_kw": 400, "time": bench.time()}
    for _ in range(5):
        bench.send("meter", message)
        bench.wait(100)
    assert bench.refusals == {"duplicate": 4}
    assert bench.snapshot.grid_kw is None


def test_a_new_value_within_the_same_second_is_no_duplicate(bench):
    bench.send("meter", grid_kw=400, time=bench.time())
    bench.send("meter", grid_kw=401, time=bench.time())
    assert bench.snapshot.grid_kw == 401


def test_an_older_reading_does_not_replace_a_newer_one(bench):
    bench.send("meter", grid_kw=400, time=bench.time(-10))
    bench.send("meter", grid_kw=300, time=bench.time(-20))
    assert (bench.snapshot.grid_kw, bench.refusals) == (400, {"out_of_order": 1})


@pytest.mark.parametrize("ahead", [50, 86400])
def test_a_reading_from_the_future_does_not_shut_out_the_next(bench, ahead):
    bench.send("meter", grid_kw=999, time=bench.time(ahead))
    bench.wait(1)
    bench.send("meter", grid_kw=400, time=bench.time())
    assert bench.snapshot.grid_kw == 400


@pytest.mark.parametrize("step", [-7200, 7200])
def test_a_step_of_the_wall_clock_changes_no_age(bench, step):
    bench.send("meter", grid_kw=400, time=bench.time())
    bench.step_clock(step)
    bench.wait(10)
    assert (bench.snapshot.grid_kw, bench.signal(METER).age_seconds) == (400, 10)
    bench.send("meter", grid_kw=410, time=bench.time())
    assert bench.snapshot.grid_kw == 410
