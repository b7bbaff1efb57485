import json

import pytest

from tests.support.telemetry import TEN, WHOLE_SITE, Bench, job


@pytest.fixture
def bench():
    return Bench(**WHOLE_SITE)


def test_jobs_keep_their_order_and_their_fields(bench):
    whole = job(7, max_power_kw=40, remaining_kwh=80, power_kw=39, interruptible=False)
    bench.send("jobs", jobs=[job("z"), whole, job("a", remaining_kwh=0)])
    jobs = bench.snapshot.jobs
    assert jobs.ids == ("z", "7", "a")
    assert jobs.deadline.tolist() == [TEN + 7200] * 3
    assert jobs.max_power_kw.tolist() == [10, 40, 10]
    assert jobs.remaining_kwh.tolist() == [5, 80, 0]
    assert jobs.power_kw.tolist() == [0, 39, 0]
    assert jobs.interruptible.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "bad",
    [
        None,
        "job",
        {"id": "x"},
        job(""),
        job(None),
        job(True),
        job("first"),
        job("x", deadline="soon"),
        job("x", deadline="2026-06-15T12:00:00"),
        job("x", max_power_kw=0),
        job("x", max_power_kw=1e7),
        job("x", max_power_kw="10"),
        job("x", remaining_kwh=-5),
        job("x", remaining_kwh=float("nan")),
        job("x", power_kw=float("inf")),
        job("x", interruptible="no"),
    ],
    ids=str,
)
def test_one_bad_job_does_not_discard_the_others(bench, bad):
    bench.send("jobs", jobs=[job("first"), bad, job("last")])
    assert bench.snapshot.jobs.ids == ("first", "last")
    assert sum(bench.refusals.values()) == 1
    assert "1 of 3 jobs left out" in bench.signal("jobs.jobs").problem


@pytest.mark.parametrize("jobs", [[{"id": "x"}], {"id": "x"}, None, "none"])
def test_an_unreadable_list_is_not_an_empty_one(bench, jobs):
    bench.send("jobs", jobs=[job("a")])
    bench.send("jobs", jobs=jobs)
    assert bench.snapshot.jobs.ids == ("a",)


def test_an_older_list_does_not_bring_back_a_finished_job(bench):
    bench.send("jobs", jobs=[], time=bench.time())
    bench.send("jobs", jobs=[job("done")], time=bench.time(-30))
    assert len(bench.snapshot.jobs) == 0


def test_ten_thousand_jobs_fit_even_with_long_names_and_indents(bench):
    jobs = [job(f"{number:064}", interruptible=True) for number in range(10_000)]
    bench.send("jobs", json.dumps({"jobs": jobs}, indent=4))
    assert len(bench.snapshot.jobs) == 10_000


def test_a_list_past_the_limit_is_refused_whole(bench):
    bench.send("jobs", jobs=[job(number) for number in range(20_001)])
    assert (bench.snapshot.jobs, bench.refusals) == (None, {"too_large": 1})


def test_a_job_counts_from_shortly_before_its_earliest_start():
    bench = Bench(jobs={"max_power_kw": 200.0})
    bench.send(
        "jobs", jobs=[job(str(wait), earliest_start=bench.time(wait)) for wait in (120, 900)]
    )
    assert (bench.snapshot.jobs.ids, bench.refusals) == (("120",), {})


def test_a_list_may_say_what_is_expected_and_what_other_work_leaves(bench):
    listed = [job("a", expected_kwh=1, contended=True), job("b", expected_kwh=50), job("c")]
    bench.send("jobs", jobs=listed, available_kw=80)
    jobs = bench.snapshot.jobs
    assert (jobs.expected_kwh.tolist(), jobs.available_kw) == ([1, 5, 5], 80)
    assert jobs.contended.tolist() == [True, False, False]
    bench.send("jobs", jobs=listed[:1], available_kw="plenty")
    assert (bench.snapshot.jobs.ids, bench.snapshot.jobs.available_kw) == (("a",), None)
