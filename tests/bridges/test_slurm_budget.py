"""The power budget on a real Slurm, where a CPU is 1 kW and one licence, and a GPU is four."""

import time

import pytest

from edgectl.model.times import HOUR
from tests.support.brokers import wait_until
from tests.support.cluster import LATER, Node, budget_lua, installed, real_slurm, wait_order
from tests.support.processes import run_edgectl
from tests.support.slurm_rig import Rig, hours_ahead, limit_order

TOTAL = 80
SETTINGS = {"power_cap": "cluster", "cpu_kw": 1.0, "gpu_kw": 4.0, "licence_kw": 1.0}
READING, SETPOINT = (f"edgectl/lab/{kind}/power_cap/cluster" for kind in ("telemetry", "setpoint"))


@pytest.fixture(scope="module")
def cluster():
    if not installed():
        pytest.skip("Slurm and munge are not installed")
    nodes, licences = [Node("node", 32, gpus=2)], f"Licenses=power:{TOTAL},solver:1"
    with real_slurm(nodes, licences, job_submit_lua=budget_lua(1, 4, 1), bf_licenses=True) as real:
        yield real


@pytest.fixture
def rig(slurm, tmp_path):
    return Rig(tmp_path / "bridge", **SETTINGS)


def start(slurm, *options):
    job = slurm.submit(*options)
    wait_until(lambda: slurm.running(job))
    return job


def keep_waiting(slurm, *options):
    job = slurm.submit(*options)
    wait_until(lambda: slurm.states(job)[0] != "PENDING None")
    assert not slurm.running(job)
    return job


def test_the_manuals_script_asks_for_what_a_job_draws(slurm):
    asked = {
        (): "power:1",
        ("-n3", "-c2"): "power:6",
        ("--ntasks-per-node=4", "--gres=gpu"): "power:8",
        ("-c2", "--gpus=2"): "power:10",
        ("-n2", "--gpus-per-task=1"): "power:10",
        ("-c4", "-Lsolver,power:0"): "power:4,solver",
    }
    jobs = {options: slurm.submit(LATER, *options) for options in asked}
    assert {key: slurm.run("squeue", "-hj", job, "-o%W") for key, job in jobs.items()} == asked


def test_a_full_cluster_sheds_as_jobs_end_and_fills_when_the_limit_goes(slurm, rig):
    short, *_ = (start(slurm, "-c8", f"-t{minutes}") for minutes in (10, 20, 30, 40))
    free = rig.limit(100, controlled=False)
    assert (free, slurm.withheld()) == (pytest.approx((32, 32, 1200), abs=20), 0)
    assert free.uncapped_kw == free.power_kw == 32
    assert rig.limit(8).lead_seconds == pytest.approx(1800, abs=20)
    assert slurm.withheld() == TOTAL - 8

    rig.limit(24)
    waiting = slurm.submit("-c4", "-t10", "--array=1-5")
    assert rig.limit(24)[:2] == (32, 32)  # It has no nodes either.
    slurm.run("scancel", short)
    wait_until(lambda: rig.limit(24)[:2] == (24, 32))
    assert not slurm.running(waiting)
    assert rig.budget.reading.lead_seconds == pytest.approx(1200, abs=40)

    rig.ahead = 601
    assert rig.bridge.pressing()
    rig.round()
    assert slurm.withheld() == 0
    wait_until(lambda: slurm.running(waiting))


def test_work_that_something_else_keeps_waiting_is_not_hidden_demand(slurm, rig):
    first = start(slurm, "-t10", "-Lsolver")
    rig.limit(1)
    for cause in (LATER, "--hold", f"--dependency=afterok:{first}", "-Lsolver", "-c32"):
        slurm.submit("-t10", cause)
    slurm.submit("-t10", "-c2", "--gres=gpu:1", "--array=1-9")
    wait_until(lambda: rig.limit(1)[:2] == (1, 13))


def test_flexible_jobs_count_once_and_are_delayed_as_without_a_budget(slurm, rig):
    flexible = ("-t10", "-c8", "--comment=edgectl-delay=6h")
    start(slurm, *flexible)
    start(slurm, "-t10", "-c4")
    assert rig.limit(4).power_kw == 4
    assert slurm.withheld() == TOTAL - 12
    keep_waiting(slurm, "-t10", "-c8")
    job = slurm.submit(*flexible)
    dated = slurm.submit("-pflex", "-t10", "-c16", "--deadline=now+5hours", LATER)
    rig.ahead = 60
    listed = rig.order(job, dated)
    assert [each.contended for each in listed] == [False] * 3
    assert hours_ahead(slurm, job) == pytest.approx(6, abs=0.02)
    assert hours_ahead(slurm, dated) > 3
    assert slurm.withheld() == TOTAL - 12


def test_it_gives_way_before_a_deadline_and_not_long_before(slurm, rig):
    rig.limit(0)
    ahead = keep_waiting(slurm, "-t10", "-c2")
    job = slurm.submit("-t10", "-c8", "--deadline=now+3hours")
    behind = slurm.submit("-t10", "-c2")
    rig.limit(0)
    assert slurm.withheld() == TOTAL
    rig.commands.run("scontrol", "update", f"JobId={job}", "Deadline=now+45minutes")
    rig.limit(0)
    wait_until(lambda: slurm.running(job))
    assert (slurm.running(ahead), slurm.running(behind)) == (True, False)


def test_it_gives_way_to_a_job_that_one_with_a_deadline_waits_on(slurm, rig):
    rig.limit(0)
    first = keep_waiting(slurm, "-t10", "-c2")
    slurm.submit("-t10", "--deadline=now+3hours", f"--dependency=afterok:{first}")
    rig.limit(0)
    wait_until(lambda: slurm.running(first))


def test_it_gives_way_to_a_flexible_job_at_its_release_time(slurm, rig):
    rig.limit(0)
    job = keep_waiting(slurm, "-t10", "-c2", "--comment=edgectl-delay=5m")
    rig.limit(0)
    assert slurm.withheld() == TOTAL
    slurm.run("scontrol", "update", f"JobId={job}", "Comment=edgectl-delay=0")
    assert rig.limit(0).uncapped_kw == 0
    wait_until(lambda: slurm.running(job))


def test_jobs_wider_than_the_budget_get_their_turns_one_at_a_time(slurm, tmp_path):
    rig = Rig(tmp_path, budget_wait_hours=3 / HOUR, **SETTINGS)
    began = time.time()
    rig.limit(4)
    first, second = (slurm.submit("-t10", "-c12") for _ in range(2))
    wait_until(lambda: rig.limit(4).power_kw)
    assert time.time() > began + 3
    rig.limit(4)
    assert (slurm.running(first), slurm.withheld()) == (True, TOTAL - 4)
    slurm.run("scancel", first)
    wait_until(lambda: rig.limit(4) and slurm.running(second))


def test_it_shares_the_licence_with_an_administrators_reservation(slurm, rig):
    slurm.reserve("theirs", "StartTime=now", "Duration=9", "Licenses=power:50", "Flags=any_nodes")
    rig.limit(10)
    assert slurm.withheld() == TOTAL - 50 - 10
    rig.limit(40)
    assert slurm.withheld() == 0
    assert "theirs" in slurm.run("scontrol", "show", "reservation")


def test_a_missing_licence_is_reported(slurm, rig, tmp_path):
    job = start(slurm, "-t10", "-c4")
    rig.limit(8)
    assert rig.budget.problem is None
    slurm.run("scontrol", "update", f"JobId={job}", "Licenses=")
    assert rig.limit(8).power_kw == 0
    assert "running jobs lack the licence power" in rig.budget.problem
    other = Rig(tmp_path / "other", licence="watts", **SETTINGS)
    other.limit(8)
    assert "Slurm has no licence watts" in other.budget.problem


def test_it_expires_by_itself_and_is_made_anew(slurm, tmp_path):
    rig = Rig(tmp_path, poll_seconds=1, timeout_seconds=4, **SETTINGS)
    rig.limit(0)
    job = keep_waiting(slurm, "-t10")
    wait_until(lambda: slurm.running(job))
    wait_until(lambda: slurm.withheld() == 0)  # Slurm counts its last second as active.
    rig.limit(0)
    assert slurm.withheld() == TOTAL


@pytest.fixture
def config(tmp_path, mosquitto):
    path = tmp_path / "edgectl.toml"
    path.write_text(
        f"""
        site = {{name = "lab"}}
        mqtt = {{host = "127.0.0.1", port = {mosquitto.port}}}
        power_cap = [{{name = "cluster", max_power_kw = 40, work_value_per_hour = 10}}]
        [slurm]
        power_cap = "cluster"
        licence_kw = 1
        poll_seconds = 0.3
        directory = "{tmp_path}/bridge"
        """
    )
    return path


def test_with_no_jobs_table_it_ends_with_the_daemon_and_the_bridge(
    slurm, config, mosquitto, listen, spawn
):
    wire, bridge = listen(mosquitto.port), spawn("bridge", "slurm", "--config", config)
    assert wire.wait_for(READING) == {"power_kw": 0, "uncapped_kw": 0, "lead_seconds": 1}
    for end in (lambda: wire.publish("edgectl/lab/status", {"state": "offline"}), bridge.stop):
        wire.publish(SETPOINT, limit_order(10))
        wait_until(lambda: slurm.withheld() == TOTAL - 10)
        end()
        wait_until(lambda: not slurm.withheld())
    assert bridge.wait() == 0
    assert not wire.heard("edgectl/lab/telemetry/jobs")


def test_a_release_lifts_it_even_where_delays_are_kept(slurm, rig, config):
    config.write_text(config.read_text() + '[jobs]\nmax_power_kw = 40\non_expiry = "timed"\n')
    job = slurm.submit("-t10", "--comment=edgectl-delay=6h", LATER)
    rig.hear(wait_order(job))
    rig.limit(10)
    assert slurm.withheld()
    done = run_edgectl("bridge", "slurm", "--config", config, "--unless-timed", "--release")
    assert (done.returncode, slurm.withheld(), slurm.delayed(job)) == (0, 0, True)


def test_a_bridge_in_shadow_mode_lifts_what_a_crash_left_and_makes_none(
    slurm, rig, config, mosquitto, listen, spawn
):
    config.write_text(config.read_text() + "[control]\nshadow = true\n")
    rig.limit(10)
    wire = listen(mosquitto.port)
    spawn("bridge", "slurm", "--config", config)
    wire.wait_for(READING)
    assert not slurm.withheld()
    wire.publish(SETPOINT, limit_order(10))
    mark = wire.mark()
    wait_until(lambda: len(wire.heard(READING, mark)) >= 3)
    assert not slurm.withheld()
