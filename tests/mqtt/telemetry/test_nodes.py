import pytest

from edgectl.model.snapshot import GroupReading
from edgectl.mqtt.telemetry import nodes
from tests.support.groups import GROUP
from tests.support.telemetry import Bench

OWN = "power_cap/training"
POWER, COUNT = "power_cap.training.power_kw", "power_cap.training.nodes"


@pytest.fixture
def bench():
    return Bench(power_cap=[GROUP])


def reading(bench):
    return bench.snapshot.groups.get("training")


def report(bench, *names, seconds=5, times=1):
    for _ in range(times):
        bench.wait(seconds)
        for name in names:
            bench.send(f"{OWN}/{name}", power_kw=2)


def test_nodes_add_up_and_one_with_no_uncapped_power_counts_its_power(bench):
    report(bench, "a", "b")
    assert reading(bench) == GroupReading(4.0, None)
    bench.send(f"{OWN}/c", power_kw=3, uncapped_kw=5)
    bench.send(f"{OWN}/d", power_kw=1, uncapped_kw=0.5)
    assert reading(bench) == GroupReading(8.0, 10.0)
    assert (bench.signal(POWER).value, bench.signal(POWER).fresh) == (8, True)
    assert (bench.signal(COUNT).value, bench.refusals) == (4, {})


def test_a_stale_node_leaves_and_with_none_the_group_is_unread(bench):
    report(bench, "a", "b")
    report(bench, "a", seconds=200)
    assert reading(bench).power_kw == 4
    bench.wait(101)
    assert reading(bench).power_kw == 2
    bench.wait(500)
    assert reading(bench) is None
    assert "no node has a fresh reading" in bench.signal(POWER).problem
    assert bench.signal(COUNT).value == 0
    report(bench, "b")
    assert reading(bench).power_kw == 2


def test_a_node_that_misses_its_turns_leaves_early_but_not_for_a_lost_broker(bench):
    report(bench, "a", "b", "c", "heard-once")
    report(bench, "a", "b", "c", times=3)
    report(bench, "a", "b", times=2)
    assert reading(bench).power_kw == 6
    report(bench, "a", "b")
    assert reading(bench).power_kw == 4
    bench.wait(60)
    bench.readings.reconnected()
    report(bench, "a")
    assert reading(bench).power_kw >= 4


def test_a_few_old_nodes_do_not_age_the_group(bench):
    report(bench, "gone")
    report(bench, *range(20), seconds=100)
    bench.wait(2)
    assert bench.snapshot.ages[OWN] == 2


def test_a_stated_rhythm_holds_for_each_node():
    bench = Bench(power_cap=[GROUP], rhythm=[{"signal": "power_cap.*", "every_seconds": 600}])
    report(bench, "a")
    bench.wait(1499)
    assert reading(bench).power_kw == 2
    bench.wait(2)
    assert reading(bench) is None


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"{", "malformed"),
        (b"", "no_value"),
        (b"[1]", "mistyped"),
        ({"uncapped_kw": 3}, "malformed"),
        ({"power_kw": "3"}, "mistyped"),
        (b'{"power_kw": NaN}', "not_finite"),
        ({"power_kw": -3}, "implausible"),
        ({"power_kw": 101}, "implausible"),
        ({"power_kw": 3, "uncapped_kw": 3000}, "implausible"),
        ({"power_kw": 3, "time": "2099-01-01T00:00:00Z"}, "future"),
        ({"power_kw": 3, "note": "x" * 5000}, "too_large"),
    ],
)
def test_a_bad_message_changes_nothing(bench, payload, reason):
    report(bench, "a")
    for node in ("a", "new"):
        bench.send(f"{OWN}/{node}", payload)
    assert (reading(bench), bench.refusals) == (GroupReading(2.0), {reason: 2})


def test_a_retained_message_counts_only_with_a_recent_time(bench):
    bench.send(f"{OWN}/undated", power_kw=1, retained=True)
    assert "is retained and has no time" in bench.signal(POWER).problem
    bench.send(f"{OWN}/old", power_kw=2, time=bench.time(-900), retained=True)
    bench.send(f"{OWN}/recent", power_kw=4, time=bench.time(-3), retained=True)
    assert reading(bench).power_kw == 4


def test_a_sum_far_above_the_rating_is_not_believed(bench):
    for node in range(6):
        bench.send(f"{OWN}/{node}", power_kw=99)
    assert reading(bench) is None
    assert "power_kw of 594 is implausible" in bench.signal(POWER).problem


def test_a_node_past_the_limit_is_refused_until_another_is_stale(bench, monkeypatch):
    monkeypatch.setattr(nodes, "MOST_NODES", 2)
    report(bench, "a", "b", "c", "x" * 129)
    assert (reading(bench).power_kw, bench.refusals) == (4, {"too_large": 1, "unknown_topic": 1})
    report(bench, "c", "d", seconds=301)
    assert (reading(bench).power_kw, bench.refusals["too_large"]) == (4, 1)


def test_thousands_of_nodes_are_all_read_beside_one_that_floods(bench):
    for node in range(3000):
        bench.send(f"{OWN}/{node}", power_kw=0.01)
    for _ in range(10_001):
        bench.send(f"{OWN}/2999", b'{"power_kw": 0.01}')
    bench.send(f"{OWN}/2998", power_kw=1.01)
    bench.send(f"{OWN}/2997", power_kw=1.01)
    assert reading(bench).power_kw == pytest.approx(32)


def test_the_groups_own_reading_goes_first_and_its_lead_always_holds(bench):
    bench.send(f"{OWN}/a", power_kw=2, uncapped_kw=3, lead_seconds=5)
    bench.send(OWN, power_kw=50)
    assert (reading(bench), bench.signal(COUNT).value) == (GroupReading(50.0), 1)
    bench.wait(5)
    bench.send(OWN, power_kw=50)
    bench.wait(301)
    bench.send(f"{OWN}/a", power_kw=2, uncapped_kw=3)
    bench.send(OWN, lead_seconds=60)
    assert reading(bench) == GroupReading(2.0, 3.0, 60.0)


def test_nodes_are_due_until_one_has_reported_twice(bench):
    due = []
    for names in ((), ("a",), ("b",), ("a",)):
        report(bench, *names, seconds=2)
        due.append(bench.readings.nodes_are_due(bench.now))
    assert due == [False, True, True, False]


def test_sources_sum_a_groups_power_and_take_the_longest_lead():
    sources = [
        {"topic": f"{field}/{rack}", "signal": f"power_cap.training.{field}"}
        for field in ("power_kw", "lead_seconds")
        for rack in (10, 20)
    ]
    bench = Bench(power_cap=[GROUP], source=sources)
    for source in sources:
        bench.publish(source["topic"], source["topic"][-2:])
    assert reading(bench) == GroupReading(30.0, None, 20.0)
