"""A scheduler's records are replayed with what the bridge would know, in the room there was."""

import random
from datetime import UTC, datetime

import numpy as np
import pytest

from edgectl.backtest.backlog import align_jobs
from edgectl.backtest.optimum import run_optimum
from edgectl.backtest.report.cluster_notes import cluster_notes
from edgectl.backtest.run import run_policy, run_uncontrolled
from edgectl.backtest.waits import waits_of
from edgectl.config.root import Config
from edgectl.importers.spelling import Spelling
from edgectl.importers.workloads import RecordTerms, read_workloads
from tests.support.backtests import saved
from tests.support.cases import HOUR, trace_of
from tests.support.cluster_logs import cpus_for, drawn_jobs, log_lines
from tests.support.sites import MONDAY

HEADER = "JobID|User|Partition|Submit|Start|End|TimelimitRaw|AllocTRES"
DAY_PRICES = [30] * 5 + [90] * 10 + [250] * 6 + [90] * 3
POLICIES = pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])


def ran(start, hours, cpus=1, *, waited=0, limit=None, partition="flex", user="ann"):
    moments = (
        datetime.fromtimestamp(MONDAY + h * HOUR, UTC)
        for h in (start - waited, start, start + hours)
    )
    times = "|".join(moment.isoformat() for moment in moments)
    return f"{user}|{partition}|{times}|{round(60 * (limit or hours))}|cpu={cpus},node=1"


class Replayed:
    """A CPU draws 1 kW, and flexible jobs may start 12 hours late."""

    def __init__(self, folder, lines, days, cluster_kw, **jobs_keys):
        if not lines[0].startswith("JobID"):
            lines = [HEADER, *(f"{n}|{line}" for n, line in enumerate(lines))]
        self.site = site = Config.model_validate(
            {
                "site": {"name": "test"},
                "jobs": {"max_power_kw": cluster_kw, **jobs_keys},
                "slurm": {"partitions": ["flex"], "delay_hours": 12, "cpu_kw": 1},
            }
        )
        self.trace = trace = trace_of(DAY_PRICES * days, load=100.0)
        read = read_workloads([saved(folder, lines)], site, Spelling(), RecordTerms(site.slurm))
        listed = read.with_delay(trace.starts[0], trace.starts[-1] + HOUR)
        self.jobs = align_jobs(site, trace, listed)[0]
        self.idle = run_uncontrolled(site, trace, self.jobs)

    def run(self, policy):
        if policy == "optimum":
            return run_optimum(self.site, self.trace, self.jobs)
        outcome = run_policy(self.site, self.trace, self.jobs, policy)
        assert outcome.late_jobs == 0
        return outcome

    def saving(self, policy):
        return self.idle.cost - self.run(policy).cost

    def start_of(self, job, policy):
        did = self.run(policy).operation
        return int(did.run_slot[did.run_job == self.jobs.ids.index(job)].min())

    @property
    def notes(self):
        return " ".join(cluster_notes(self.site, self.jobs, self.idle))


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead", "optimum"])
@pytest.mark.parametrize("flexible_wait", [0, 5])
def test_a_full_cluster_saves_nothing_and_draws_no_more(tmp_path, policy, flexible_wait):
    lines = [ran(hour, 3, 4, waited=flexible_wait) for hour in range(0, 96, 3)]
    lines += [ran(hour, 1, 6, waited=5, partition="main") for hour in range(101)]
    case = Replayed(tmp_path, lines, 4, cluster_kw=50)
    assert case.run(policy).grid_kw == pytest.approx(case.idle.grid_kw, abs=1e-3)
    assert "Work waited for room in 100% of the slots" in case.notes


@POLICIES
def test_flexible_jobs_alone_show_the_backlog_by_their_waits(tmp_path, policy):
    lines = [ran(hour, 2, 8, waited=6) for hour in range(6, 100, 2)]
    case = Replayed(tmp_path, lines, 4, cluster_kw=50)
    assert case.saving(policy) == pytest.approx(0, abs=1e-6)
    assert "backlog is read from their waits" in case.notes


@pytest.mark.parametrize("policy", ["none", "lyapunov", "optimum"])
def test_jobs_that_overlap_only_by_rounding_run_as_they_did(tmp_path, policy):
    lines = [ran(1.4 * n, 1.4, 10, waited=min(1.4 * n, 9)) for n in range(40)]
    case = Replayed(tmp_path, lines, 2, cluster_kw=10)
    assert case.idle.late_jobs == 0
    assert case.run(policy).grid_kw == pytest.approx(case.idle.grid_kw, abs=1e-3)


def test_waiting_work_takes_the_place_of_a_job_that_was_delayed(tmp_path):
    """The flexible job was put off before the other began to wait. It ends no later for that."""
    lines = [ran(16, 4, 10), ran(20, 4, 10, waited=2, partition="main")]
    case = Replayed(tmp_path, lines, 2, cluster_kw=10)
    cluster_kw = case.run("lyapunov").grid_kw - 100 + case.jobs.cluster.other_kw
    assert cluster_kw.max() <= 10 + 1e-6
    assert cluster_kw.sum() == pytest.approx(80)
    assert cluster_kw[16:22].tolist() == pytest.approx([0, 0, 10, 10, 10, 10])


@pytest.mark.parametrize("policy", ["lyapunov", "lookahead", "optimum"])
def test_no_work_moves_into_hours_that_other_work_fills(tmp_path, policy):
    lines = [ran(24 * day + 16, 2, 4) for day in range(4)]
    lines += [ran(24 * day, 5, 10, partition="main") for day in range(5)]
    case = Replayed(tmp_path, lines, 5, cluster_kw=10)
    assert (case.run(policy).grid_kw - 100 + case.jobs.cluster.other_kw).max() <= 10 + 1e-3
    assert case.saving(policy) == pytest.approx(4 * 8 * (250 - 90) / 1000, abs=1e-3)


@POLICIES
def test_a_start_does_not_depend_on_how_long_the_job_turns_out_to_run(tmp_path, policy):
    def start(last_hours):
        lines = [ran(24 * day + 16, 3 if day < 3 else last_hours, 5, limit=30) for day in range(4)]
        return Replayed(tmp_path, lines, 7, cluster_kw=40).start_of("3", policy)

    assert start(0.1) == start(3) == start(29) == 4 * 24


@POLICIES
def test_run_times_are_learned_for_each_user(tmp_path, policy):
    lines = [ran(24 * day + 16, 2, limit=24) for day in range(4)]
    lines += [ran(24 * day + 16, 24, limit=24, user="bob") for day in range(4)]
    case = Replayed(tmp_path, lines, 6, cluster_kw=40)
    assert [case.start_of(job, policy) for job in "037"] == [16, 96, 88]


@POLICIES
def test_jobs_whose_gain_is_trifling_do_not_wait(tmp_path, policy):
    lines = [ran(24 * day + 16, 4, 100) for day in range(3)]
    lines += [ran(24 * day + 17, 0.05, user="bob") for day in range(3) for _ in range(10)]

    def waits(**keys):
        case = Replayed(tmp_path, lines, 4, cluster_kw=400, **keys)
        return waits_of(case.idle.operation, case.run(policy).operation, len(lines), 1.0)

    assert waits() == (3, 8.0, 8.0)
    assert waits(least_gain=0).jobs == 33
    assert waits(least_gain=1000).jobs == 0


@POLICIES
@pytest.mark.parametrize("seed", [1, 2])
def test_a_cluster_a_little_above_its_peak_gets_most_of_the_possible_saving(tmp_path, policy, seed):
    draw, lines, busy = random.Random(seed), [], np.zeros(400)
    for hour in range(24 * 7):
        for hours in draw.choices([1, 2, 3, 6, 30, 90], [10, 3, 2, 2, 1, 1], k=2):
            lines.append(ran(hour, hours, cpus := draw.choice([1, 1, 2, 4])))
            busy[hour : hour + hours] += cpus
    case = Replayed(tmp_path, lines, 12, cluster_kw=1.15 * busy.max())
    assert case.saving(policy) >= 0.75 * case.saving("optimum")


@POLICIES
@pytest.mark.parametrize("busy", [0.45, 0.8])
def test_a_realistic_log_loses_no_work_and_fits_its_machine(tmp_path, policy, busy):
    jobs = [job for job in drawn_jobs(MONDAY, 6, 2000, seed=3) if job.seconds < 30 * HOUR]
    cpus = cpus_for(jobs, 6, busy)
    case = Replayed(tmp_path, list(log_lines(jobs, cpus)), 10, cluster_kw=cpus)
    outcome, load = case.run(policy), case.jobs.cluster
    assert outcome.grid_kw.sum() == pytest.approx(case.idle.grid_kw.sum())
    assert (outcome.jobs_kw + load.other_kw).max() <= load.size_kw.max() + 1e-3
    assert case.run("none").grid_kw == pytest.approx(case.idle.grid_kw, abs=1e-3)
