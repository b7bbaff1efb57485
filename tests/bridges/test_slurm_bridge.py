"""The bridge's rounds against a real Slurm, on a clock that the test moves."""

import json
import os
import shutil
import time

import pytest

from edgectl.bridges.journal import own_directory
from edgectl.bridges.slurm.commands import AT_ONCE, Commands
from edgectl.bridges.slurm.squeue import read_queue
from edgectl.model.times import HOUR, rfc3339
from edgectl.system.errors import InputError
from tests.support.brokers import wait_until
from tests.support.cluster import FLEX, LATER, wait_order
from tests.support.slurm_rig import Rig, hours_ahead

SOON = "--begin=now+45"


@pytest.fixture
def rig(slurm, tmp_path):
    return Rig(tmp_path / "bridge")


@pytest.fixture
def delayed(slurm, rig):
    job = slurm.submit(*FLEX, LATER)
    rig.order(job)
    assert slurm.delayed(job)
    return job


@pytest.fixture
def replace_program(tmp_path, monkeypatch, slurm):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def replace(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
        return tmp_path / name

    return replace


@pytest.mark.parametrize(
    "news",
    [
        lambda job: {"jobs": [{"id": job, "power_kw": 0.005}]},
        lambda job: {"jobs": [{"id": job, "power_kw": 0, "start_at": "2020-01-01T00:00:00Z"}]},
        lambda _: {"jobs": []},
        lambda _: {"controlled": False},
        lambda _: {"mode": "fallback"},
    ],
    ids=["power", "start has come", "unlisted", "not controlled", "fallback"],
)
def test_a_setpoint_gives_the_owners_begin_time_back(slurm, rig, delayed, news):
    assert not rig.bridge.pressing()
    rig.hear(wait_order(delayed) | news(delayed))
    assert rig.bridge.pressing()
    [job] = rig.round()
    assert hours_ahead(slurm, delayed) == pytest.approx(1, abs=0.02)
    assert job.entry(time.time())["earliest_start"] == rfc3339(slurm.begins(delayed)[0])
    assert not rig.delays.jobs


def test_a_delay_lapses_by_itself_and_keeps_an_administrators_priority(slurm, rig):
    job = slurm.submit(*FLEX, "--begin=now+3")
    slurm.run("scontrol", "update", f"JobId={job}", "Priority=777777")
    start = int(time.time()) + 6
    rig.order(jobs=[{"id": job, "power_kw": 0, "start_at": rfc3339(start)}])
    assert slurm.begins(job) == [start]
    wait_until(lambda: slurm.running(job))
    assert time.time() >= start
    assert slurm.run("squeue", "-ho%Q") == "777777"


def test_an_expired_setpoint_releases_even_if_the_clock_stepped_back(slurm, rig, delayed):
    rig.ahead, rig.stepped = 700, -HOUR
    rig.round()
    assert not slurm.delayed(delayed)


def test_a_timed_scheduler_keeps_its_planned_starts_when_the_daemon_goes(slurm, tmp_path):
    rig, job = Rig(tmp_path, "timed"), slurm.submit(*FLEX, LATER)
    rig.order(job)
    planned = slurm.begins(job)
    rig.order(controlled=False)
    assert slurm.delayed(job)
    assert slurm.begins(job) == planned


def test_a_retained_setpoint_delays_nothing_and_a_broken_one_changes_nothing(slurm, rig):
    job = slurm.submit(*FLEX, LATER)
    rig.hear(wait_order(job), retained=True)
    assert [one.id for one in rig.round()] == [job]
    assert not slurm.delayed(job)
    rig.order(job)
    rig.order(job, jobs="none")
    assert slurm.delayed(job)


def test_no_delay_passes_the_last_safe_start(slurm, rig, delayed):
    assert 5 - 50 / 60 < hours_ahead(slurm, delayed) <= 5 - 40 / 60


def test_an_exclusive_array_is_given_time_for_one_task_after_another(slurm, rig):
    array = slurm.submit(*FLEX, LATER, "--exclusive", "--array=1-4")
    [job] = rig.order(array)
    assert job.max_power_kw == pytest.approx(64 * 0.005)
    assert 5 - 80 / 60 < hours_ahead(slurm, array) <= 5 - 70 / 60


def test_a_new_job_is_delayed_until_the_daemon_has_had_time_to_answer(slurm, rig):
    job, in_no_hurry = slurm.submit(*FLEX, SOON), slurm.submit(*FLEX, "--begin=now+140")
    own = slurm.begins(job)
    for _ in range(3):
        rig.order()
        assert slurm.begins(job) > own
        assert in_no_hurry not in rig.delays.jobs
    rig.order()
    assert slurm.begins(job) == own


def test_other_peoples_holds_and_jobs_are_not_touched(slurm, rig, delayed):
    owners, plain = slurm.submit(*FLEX, "--hold"), slurm.submit("-t10", LATER)
    slurm.run("scontrol", "hold", delayed)
    assert rig.order(delayed, owners, plain) == []
    assert slurm.states(delayed) == ["PENDING JobHeldAdmin"]
    assert slurm.states(owners) == ["PENDING JobHeldUser"]
    slurm.run("scontrol", "release", delayed)
    assert not slurm.delayed(plain)
    assert not slurm.delayed(delayed)


def test_an_owner_who_sets_a_begin_time_has_the_last_word(slurm, rig, delayed):
    slurm.run("scontrol", "update", f"JobId={delayed}", "StartTime=now+2hours")
    for _ in range(2):
        rig.order(delayed)
    rig.order(controlled=False)
    assert hours_ahead(slurm, delayed) == pytest.approx(2, abs=0.02)


def test_a_job_that_starts_just_before_its_delay_runs_on(slurm, rig, monkeypatch):
    job, update = slurm.submit(*FLEX, LATER), rig.commands.update

    def too_late(jobs, begin, comment):
        update(jobs, AT_ONCE, None)
        wait_until(lambda: slurm.running(job))
        update(jobs, begin, comment)

    monkeypatch.setattr(rig.commands, "update", too_late)
    rig.order(job)
    [published] = rig.order(job)
    assert published.power_kw > 0
    assert (rig.bridge.problem, rig.delays.jobs) == (None, set())
    assert slurm.admin_comment(job) == ""


def test_many_jobs_are_released_past_an_array_with_a_finished_task(slurm, rig):
    tasks = ",".join(str(n * n) for n in range(30))  # too long for squeue's default width
    array = slurm.submit(*FLEX, LATER, f"--array={tasks}")
    jobs = [array, *(slurm.submit(*FLEX, LATER) for _ in range(55))]
    assert rig.order(*jobs)[0].remaining_kwh == pytest.approx(30 * 0.005 / 6)
    assert slurm.delayed(array)
    assert len(rig.delays.jobs) == 56
    slurm.run("scancel", f"{array}_4", jobs[1])
    rig.order(mode="fallback")
    assert not slurm.delayed(",".join(jobs))
    assert (rig.bridge.problem, rig.delays.jobs) == (None, set())


def test_an_array_that_squeue_prints_as_one_keeps_its_limit_and_each_tasks_begin_time(slurm, rig):
    array = slurm.submit(*FLEX, LATER, "--array=1-10%1")
    for verb in ("hold", "release"):
        slurm.run("scontrol", verb, f"{array}_3")
    wait_until(lambda: len(slurm.states(array)) == 1)
    rig.order(array)
    assert 2 < hours_ahead(slurm, array) <= 5 - 130 / 60
    slurm.run("scontrol", "update", f"JobId={array}_3", "StartTime=now+2hours")
    assert rig.order(array) == []
    hours = {
        part.tasks: (part.begin - time.time()) / HOUR for part in read_queue(rig.commands)[array]
    }
    assert hours == pytest.approx({9: 1, 1: 2}, abs=0.03)


def test_a_jobs_name_stays_text_and_a_singletons_forerunner_is_left(slurm, rig):
    name = "--job-name=a|b\n9|9|é"
    first, _ = slurm.submit(*FLEX, LATER, name), slurm.submit(*FLEX, name, "-dsingleton")
    assert len(read_queue(rig.commands)) == 2
    assert rig.order(first) == []


@pytest.mark.parametrize("script", ["exit 1", "echo '7|'", "exec sleep 60"])
def test_without_squeue_nothing_is_published_or_forgotten(
    replace_program, slurm, rig, delayed, script
):
    broken = replace_program("squeue", script)
    rig.commands.timeout_seconds = 0.5
    assert rig.order(mode="fallback") is None
    assert "squeue" in rig.bridge.problem
    broken.unlink()
    rig.commands.timeout_seconds = 30
    rig.round()
    assert not slurm.delayed(delayed)


def test_a_release_that_fails_is_tried_again(replace_program, slurm, rig, delayed):
    broken = replace_program("scontrol", "echo 'Unable to contact slurm controller' >&2; exit 1")
    rig.order(mode="fallback")
    assert "Unable to contact" in rig.bridge.problem
    assert rig.bridge.pressing()
    broken.unlink()
    rig.round()
    assert not slurm.delayed(delayed)
    assert rig.bridge.problem is None


def test_no_delay_is_set_that_cannot_be_written_down(slurm, rig, delayed, tmp_path):
    shutil.rmtree(tmp_path / "bridge")
    job = slurm.submit(*FLEX, LATER)
    rig.order(job)
    assert not slurm.delayed(job)
    assert not slurm.delayed(delayed)


def test_the_holds_of_the_first_release_are_lifted_and_no_others(slurm, tmp_path):
    ours, later, taken = (slurm.submit(*FLEX, LATER, "--hold", "--array=1-21:2") for _ in range(3))
    slurm.run("scontrol", "hold", taken)
    queue = read_queue(Commands(30))
    holds = {job: {"submitted": queue[job][0].submitted, "release_at": 2.5} for job in queue}
    holds[later]["submitted"] = 1
    (tmp_path / "holds.json").write_text(json.dumps(holds))
    assert [job.id for job in Rig(tmp_path).round()] == [ours]
    assert [slurm.held(job) for job in (ours, later, taken)] == [False, True, True]


def test_a_damaged_journal_is_kept_aside(slurm, tmp_path):
    (tmp_path / "delays.json").write_bytes(b"\0\0\0")
    assert not Rig(tmp_path).delays.jobs
    assert [path.read_bytes() for path in tmp_path.glob("delays.damaged-*")] == [b"\0\0\0"]


def test_a_second_bridge_is_refused(tmp_path):
    first, second = (own_directory(tmp_path, "slurm.directory") for _ in range(2))
    with first, pytest.raises(InputError, match="another bridge"), second:
        pass
