import math

import pytest

from edgectl.model.times import HOUR
from edgectl.simulator.messages import DeviceSetpoint
from edgectl.simulator.scheduler import Scheduler
from edgectl.simulator.world import SubmittedJob


def job(name, kw=60.0, *, interruptible=True, overrun=0.0, deadline=10 * HOUR):
    """An hour's work."""
    return SubmittedJob(name, 0, 0, deadline, kw, kw, kw * (1 + overrun), interruptible)


def cluster(*jobs, overrun_shows=False):
    scheduler = Scheduler(100, overrun_shows)
    scheduler.submit(jobs)
    return scheduler


def powers(scheduler, moment=0, order=None):
    scheduler.advance(moment, 60, order)
    return scheduler.listing().power_kw.tolist()


def test_first_come_first_served_under_the_limit():
    assert powers(cluster(job("a"), job("b"), job("c"))) == [60, 40, 0]


def test_listed_jobs_get_their_power_first_and_the_others_run_by_themselves():
    order = DeviceSetpoint(math.inf, job_kw={"b": 500, "c": 0})
    assert powers(cluster(job("a"), job("b"), job("c")), order=order) == [40, 60, 0]


def test_a_whole_job_starts_at_its_time_and_cannot_be_stopped():
    scheduler = cluster(job("a", interruptible=False))
    order = DeviceSetpoint(math.inf, job_kw={"a": 0}, job_start_at={"a": 120})
    assert powers(scheduler, 60, order) == [0]
    assert powers(scheduler, 120, order) == [60]
    assert powers(scheduler, 180, DeviceSetpoint(math.inf, job_kw={"a": 0})) == [60]


def test_a_whole_job_waits_for_its_full_power():
    assert powers(cluster(job("a"), job("b", interruptible=False))) == [60, 0]


@pytest.mark.parametrize(("shows", "left_kwh"), [(False, 0), (True, 10)])
def test_a_job_can_need_more_than_it_declared(shows, left_kwh):
    scheduler = cluster(job("a", overrun=0.2), overrun_shows=shows)
    scheduler.advance(0, HOUR, None)
    assert scheduler.listing().remaining_kwh.tolist() == pytest.approx([left_kwh])
    assert scheduler.advance(HOUR, HOUR, None) == pytest.approx(12)
    assert scheduler.finished == 1


def test_lateness_goes_by_the_moment_a_job_ends():
    scheduler = cluster(job("a", 10, deadline=HOUR), job("b", 10, deadline=HOUR - 5))
    scheduler.advance(0, 2 * HOUR, None)
    assert scheduler.late(2 * HOUR) == 1


def test_a_capped_scheduler_keeps_to_the_most_that_it_was_ever_allowed():
    scheduler = Scheduler(100, overrun_shows=False, capped=True)
    scheduler.submit([job("a"), job("b")])
    assert powers(scheduler, 0, DeviceSetpoint(math.inf, job_kw={"a": 60, "b": 10})) == [60, 10]
    assert powers(scheduler, 60) == [60, 10]
