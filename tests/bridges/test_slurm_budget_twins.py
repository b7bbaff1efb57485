"""Busy twin clusters, one of which meets an event with a power budget. It must lose no job."""

import json
from statistics import mean

import pytest

from tests.support.brokers import MOSQUITTO
from tests.support.cluster import ACCOUNTING_PROGRAMS, PROGRAMS, installed
from tests.support.twin_clusters import BUDGET_WAIT_SECONDS, EVENT_JOBS_KW, run_with_budgets

pytestmark = [
    pytest.mark.soak,
    pytest.mark.skipif(
        not (MOSQUITTO and installed(PROGRAMS + ACCOUNTING_PROGRAMS)),
        reason="Mosquitto, Slurm, munge, slurmdbd and MariaDB are not all installed",
    ),
]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    return run_with_budgets(tmp_path_factory.mktemp("twins"), "lookahead")


def test_no_job_is_lost_or_starved(outcomes):
    for outcome in outcomes.values():
        assert (outcome.uncontrolled.lost, outcome.controlled.lost) == (0, 0)
        assert outcome.controlled.waits[-1] < 2 * BUDGET_WAIT_SECONDS


def test_a_budget_alone_meets_the_event_on_average(outcomes):
    outcome = outcomes["budget"]
    assert mean(outcome.controlled.event_kw) < EVENT_JOBS_KW < mean(outcome.uncontrolled.event_kw)


def test_beside_delays_it_still_cuts_the_load(outcomes):
    """Jobs whose delay runs out in the event must start, so the limit is not met throughout."""
    outcome = outcomes["budget and delays"]
    assert sum(outcome.controlled.event_kw) < 0.9 * sum(outcome.uncontrolled.event_kw)


def test_the_group_is_not_accused_of_disobeying(outcomes):
    for outcome in outcomes.values():
        assert {json.loads(alarm)["kind"] for alarm in outcome.alarms} <= {"import_over_limit"}
