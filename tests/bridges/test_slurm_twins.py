"""Twin clusters, half empty and busy. Control must lose no job, and claim no more than it saved."""

import pytest

from tests.support.brokers import MOSQUITTO
from tests.support.cluster import ACCOUNTING_PROGRAMS, PROGRAMS, installed
from tests.support.twin_clusters import promised, run_side_by_side

pytestmark = [
    pytest.mark.soak,
    pytest.mark.skipif(
        not (MOSQUITTO and installed(PROGRAMS + ACCOUNTING_PROGRAMS)),
        reason="Mosquitto, Slurm, munge, slurmdbd and MariaDB are not all installed",
    ),
]

# Of the jobs' cost. Two real clusters start the same jobs some seconds apart even with no control.
NOISE = 0.02


@pytest.fixture(scope="module", params=["lyapunov", "lookahead"])
def outcomes(request, tmp_path_factory):
    return run_side_by_side(tmp_path_factory.mktemp("twins"), request.param)


def test_no_job_is_lost_and_no_alarm_is_raised(outcomes):
    for outcome in outcomes.values():
        assert (outcome.uncontrolled.lost, outcome.controlled.lost) == (0, 0)
        assert outcome.alarms == []


def test_the_half_empty_cluster_saves_and_the_busy_one_pays_no_more(outcomes):
    half_empty, busy = (each.saved / each.uncontrolled.cost for each in outcomes.values())
    assert half_empty > NOISE
    assert busy > -NOISE


def test_the_daemon_shows_no_more_than_was_saved(outcomes):
    for outcome in outcomes.values():
        assert outcome.shown <= outcome.saved + NOISE * outcome.uncontrolled.cost


def test_the_backtest_promises_no_more_than_was_saved(outcomes):
    for folder, outcome in outcomes.items():
        assert promised(folder) <= outcome.saved + NOISE * outcome.uncontrolled.cost
