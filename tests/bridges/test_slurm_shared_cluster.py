"""The bridge on a real Slurm with several nodes, GPUs, licences and accounts."""

import getpass
import time

import pytest

from edgectl.model.times import HOUR
from tests.support.brokers import wait_until
from tests.support.cluster import (
    ACCOUNTING_PROGRAMS,
    FLEX,
    LATER,
    PROGRAMS,
    Node,
    installed,
    real_slurm,
)
from tests.support.slurm_rig import Rig, hours_ahead

NODES = (Node("c1", 8), Node("c2", 8), Node("c3", 8), Node("g1", 8, gpus=2))
USER = getpass.getuser()


@pytest.fixture(scope="module")
def cluster():
    if not installed(PROGRAMS + ACCOUNTING_PROGRAMS):
        pytest.skip("Slurm, munge, slurmdbd and MariaDB are not installed")
    with real_slurm(NODES, "Licenses=solver:2", users=[USER]) as cluster:
        cluster.run("sacctmgr", "-i", "add", "qos", "single", "MaxJobsPerUser=1")
        cluster.run("sacctmgr", "-i", "modify", "user", USER, "set", "qos+=single")
        yield cluster


@pytest.fixture
def rig(slurm, tmp_path):
    """It has read the cluster once before the test's jobs come."""
    rig = Rig(tmp_path, delay_hours=12.0)
    rig.round()
    return rig


@pytest.mark.parametrize("scarce", ["--licenses=solver:2", "--qos=single", "--gres=gpu:2"])
def test_an_array_whose_tasks_must_take_turns_has_time_for_all(slurm, rig, scarce):
    array = slurm.submit(*FLEX, LATER, "--array=1-12", scarce)
    rig.order(array)
    assert 2 < hours_ahead(slurm, array) <= 5 - 12 * 10 / 60 - 0.5


@pytest.mark.parametrize(
    "taken",
    [("Nodes=ALL", "Flags=maint"), ("Nodes=g1",), ("Licenses=solver:2", "Flags=license_only")],
    ids=["maintenance", "node", "licence"],
)
def test_a_new_reservation_brings_delayed_jobs_forward(slurm, rig, taken):
    needs = LATER, "--gres=gpu:1", "--licenses=solver"
    due, patient = slurm.submit(*FLEX, *needs), slurm.submit("-pflex", "-t10", *needs)
    rig.order(due, patient)
    assert min(hours_ahead(slurm, job) for job in (due, patient)) > 3
    slurm.reserve("closed", "StartTime=now+3hours", "Duration=24:00:00", *taken)
    rig.order(due, patient)
    assert 2 < hours_ahead(slurm, due) <= 3 - 40 / 60
    assert 2 < hours_ahead(slurm, patient) <= 3 - 10 / 60


def test_a_job_survives_the_longest_that_may_take_its_node(slurm, rig, request):
    def set_max_time(limit):
        for partition in ("normal", "flex"):
            slurm.run("scontrol", "update", f"PartitionName={partition}", f"MaxTime={limit}")

    request.addfinalizer(lambda: set_max_time("INFINITE"))
    set_max_time("2:00:00")
    job = slurm.submit(*FLEX, LATER, "--gres=gpu:2")
    rig.order(job)
    assert 2 < hours_ahead(slurm, job) <= 5 - 2 - 10 / 60


def test_a_job_that_waits_for_a_gpu_frees_no_cpu_jobs_and_the_setpoint_stands(slurm, rig):
    holder, waiter = (slurm.submit("-t1-0", "--gres=gpu:2") for _ in range(2))
    wait_until(lambda: slurm.running(holder) and "Resources" in slurm.states(waiter)[0])
    options = "-pflex", "-t10", "--begin=now+50"
    jobs = [slurm.submit(*options), slurm.submit(*FLEX, "--begin=now+50")]
    jobs += [slurm.submit(*options, "--gres=gpu:2") for _ in range(2)]
    rig.order(*jobs)
    rig.ahead = 60
    listed = rig.order(*jobs, held_for="limit")
    assert [job.contended for job in listed] == [False, False, True, False]
    assert all(map(slurm.delayed, jobs))
    assert rig.bridge.round().available_kw == pytest.approx(31 * 0.005)


def test_run_times_are_learned_from_the_queue_and_the_accounts_and_kept(slurm, rig, tmp_path):
    def expected_seconds(bridge):
        [job] = bridge.round()
        assert job.remaining_kwh == pytest.approx(0.005 / 6)
        return job.expected_kwh / job.max_power_kw * HOUR

    slurm.submit("-pflex", "-t10", LATER, "-Ja|b")
    assert expected_seconds(rig) == pytest.approx(600)
    ended = slurm.submit("-t10", "-Ja|b", seconds=2)
    slurm.wait_for_output("COMPLETED|00:10:00", "sacct", "-XnP", "-j", ended, "-oState,Timelimit")
    time.sleep(1)  # A job is learned from once the second of its end is over.
    assert 1 <= (learned := expected_seconds(rig)) < 30
    rig.history.save()
    assert expected_seconds(Rig(tmp_path, delay_hours=12.0)) == pytest.approx(learned)

    (tmp_path / "history.json").write_text("{}")
    fresh = Rig(tmp_path, delay_hours=12.0)
    table = fresh.commands.table

    def with_ended_jobs_purged(command, fields):
        return [] if "CD" in command[-1] else table(command, fields)

    fresh.commands.table = with_ended_jobs_purged
    assert expected_seconds(fresh) == pytest.approx(learned)
