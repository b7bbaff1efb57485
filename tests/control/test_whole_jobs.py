"""What a job that runs whole is told, at a decision and at the ticks after it."""

import numpy as np
import pytest

from edgectl.control.assets.jobs.run_times import RunTimes, Submission, expected_left
from edgectl.control.guard import guard
from edgectl.control.state import Feedback, State, cautious_feedback
from edgectl.control.step import decide
from edgectl.model import replace
from edgectl.model.prices import PriceCurve
from edgectl.model.snapshot import Event, Jobs
from tests.support.cases import HOUR, MONDAY, jobs_of, site_of, snapshot_of

PRICES = [200.0] * 4 + [40.0] * 6 + [200.0] * 38
POLICIES = pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])


def site_for(policy):
    return site_of(zone=None, solar=None, control={"policy": policy})


def seen(site, jobs, hours=0.0, prices=PRICES, **more):
    starts = MONDAY + HOUR * np.arange(len(prices))
    curve = PriceCurve(starts, starts + HOUR, np.array(prices))
    return snapshot_of(site, prices[int(hours)], hours=hours, jobs=jobs, prices=curve, **more)


def waiting(due=20, kwh=200, **columns):
    jobs = jobs_of(("a", due, 100, kwh), whole="a")
    return replace(jobs, **{name: np.array([value]) for name, value in columns.items()})


def told(snapshot, decision, site, feedback=None):
    jobs = guard(snapshot, decision, feedback or Feedback(), site).setpoints.jobs
    return jobs.power_kw[0], (jobs.start_at[0] - MONDAY) / HOUR, jobs.for_a_limit


@POLICIES
def test_a_job_that_arrives_in_mid_slot_is_told_the_earliest_of_its_cheapest_starts(policy):
    site = site_for(policy)
    decision, state = decide(seen(site, Jobs()), State(), site)
    assert told(seen(site, waiting(), 0.4), decision, site) == (0, 4, False)
    assert decide(seen(site, waiting(), 1), state, site)[0].jobs.start_at[0] == MONDAY + 4 * HOUR


@POLICIES
def test_a_start_stays_unless_another_is_notably_cheaper(policy):
    site = site_for(policy)
    state = decide(seen(site, waiting()), State(), site)[1]

    def start_with(price):
        prices = [*PRICES[:7], price, price, *PRICES[9:]]
        return (
            decide(seen(site, waiting(), 1, prices), state, site)[0].jobs.start_at[0] - MONDAY
        ) / HOUR

    assert (start_with(39.5), start_with(10.0)) == (4, 7)


@POLICIES
def test_the_expected_size_prices_a_start_and_the_declared_one_bounds_it(policy):
    site = site_for(policy)

    def start(**job):
        decision = decide(seen(site, waiting(kwh=2400, **job)), State(), site)[0]
        return (decision.jobs.start_at[0] - MONDAY) / HOUR

    assert start(due=36) == 0
    assert start(due=36, expected_share=1 / 12) == 4
    assert start(due=27.5, expected_share=1 / 12) == 3


@POLICIES
def test_a_job_whose_place_would_be_taken_starts_unless_a_limit_holds_it(policy):
    site = site_for(policy)
    decision = decide(seen(site, waiting()), State(), site)[0]
    assert told(seen(site, waiting(contended=True), 0.1), decision, site)[0] == 100
    events = (Event("e", MONDAY, MONDAY + 2 * HOUR, 1050),)
    power_kw, _, for_a_limit = told(
        seen(site, waiting(contended=True), 0.1, events=events), decision, site
    )
    assert (power_kw, for_a_limit) == (0, True)


def test_a_new_daemon_allows_for_overrun_unless_the_size_is_a_limit():
    site = site_for("lyapunov")
    state = State(feedback=cautious_feedback(site))

    def start(**job):
        decision = decide(seen(site, waiting(30, 2400, expected_share=0.1, **job)), state, site)[0]
        return (decision.jobs.start_at[0] - MONDAY) / HOUR

    assert (start(), start(bounded=True)) == (0, 4)


def test_a_job_that_queues_for_nodes_is_not_taken_for_disobedience():
    site, feedback = site_for("lyapunov"), cautious_feedback(site_for("lyapunov"))
    decision = decide(seen(site, waiting(due=2)), State(feedback=feedback), site)[0]
    for tick in range(60):
        setpoints, feedback, _ = guard(
            seen(site, waiting(due=2), tick / 120), decision, feedback, site
        )
        assert setpoints.jobs.controlled
    assert not feedback.trust


def test_run_times_go_by_alike_jobs_then_by_the_owner_then_by_everybody():
    learned, job = RunTimes(), Submission("ann", "train", 1000)
    assert learned.expected_seconds(job) == 1000
    learned.learn(job, 200)
    learned.learn(job._replace(name="test"), 600)
    asked = job, job._replace(name="new"), job._replace(limit_seconds=100), job._replace(user="bob")
    assert [learned.expected_seconds(each) for each in asked] == pytest.approx([200, 400, 40, 208])
    assert [expected_left(200.0, ran) for ran in (50.0, 400.0)] == [150, 200]
