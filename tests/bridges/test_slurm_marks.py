"""Begin times and their marks on a real Slurm, over restarts and with the journal lost."""

import json
import subprocess
import time

import pytest

from edgectl.bridges.slurm.commands import DeniedError
from edgectl.model.times import HOUR, rfc3339
from tests.support.brokers import wait_until
from tests.support.cluster import FLEX, LATER
from tests.support.slurm_rig import Rig, hours_ahead

SIX_HOURS = ("--time=10", "--comment=nightly edgectl-delay=6h")


@pytest.fixture
def rig(slurm, tmp_path):
    return Rig(tmp_path / "bridge")


@pytest.fixture(params=["bridge", "empty"], ids=["journal kept", "journal lost"])
def restart(request, tmp_path):
    return lambda: Rig(tmp_path / request.param)


def test_the_begin_time_is_the_plan_and_the_owner_is_told_why(slurm, rig):
    job, text = slurm.submit(*SIX_HOURS, LATER), 'ticket "7"; $(x) [ops]'
    slurm.run("scontrol", "update", f"JobId={job}", f"AdminComment={text}")
    start = int(time.time() + 3 * HOUR) | 1
    plan = [{"id": job, "power_kw": 0, "start_at": rfc3339(start)}]
    for held_for, words in (("price", "cheaper power"), ("limit", "the site's power limit")):
        rig.order(jobs=plan, held_for=held_for)
        assert slurm.begins(job) == [start]
        assert not rig.bridge.pressing()
        note = f"AdminComment={text} [edgectl lab: waits for {words} until {rfc3339(start)};"
        assert note in slurm.run("scontrol", "show", "job", job)
    rig.order(controlled=False)
    assert slurm.admin_comment(job) == text


def test_a_delay_counts_from_the_owners_begin_time_over_a_restart(slurm, rig, restart):
    job = slurm.submit(*SIX_HOURS, LATER)
    [own] = slurm.begins(job)
    rig.order(job)
    successor = restart()
    successor.order(job)
    assert slurm.begins(job) == [own + 6 * HOUR]
    successor.order(controlled=False)
    assert (slurm.begins(job), slurm.admin_comment(job)) == ([own], "")


def test_a_release_does_not_start_the_delay_anew(slurm, rig, tmp_path):
    hog = slurm.submit("-t10", "--exclusive")
    wait_until(lambda: slurm.running(hog))
    job = slurm.submit(*SIX_HOURS)
    [own] = wait_until(lambda: slurm.begins(job))
    rig.order(job)
    wait_until(lambda: time.time() > own + 2)
    rig.order(controlled=False)
    assert not slurm.delayed(job)
    [listed] = Rig(tmp_path / "bridge").order(job)
    assert listed.own_begin == own
    assert own + 5 * HOUR < slurm.begins(job)[0] <= own + 6 * HOUR


@pytest.mark.parametrize("noticed", [True, False], ids=["while it ran", "while it was down"])
def test_a_restart_keeps_a_start_that_the_owner_set(slurm, rig, restart, noticed):
    job = slurm.submit(*SIX_HOURS, LATER)
    rig.order(job)
    slurm.run("scontrol", "update", f"JobId={job}", "StartTime=now+2hours")
    chosen = slurm.begins(job)
    if noticed:
        rig.order(job)
    for _ in range(2):
        successor = restart()
        successor.order(job)
        successor.order(controlled=False)
        assert slurm.begins(job) == chosen
    slurm.run("scontrol", "update", f"JobId={job}", "StartTime=now")
    wait_until(lambda: slurm.running(job))
    successor.round()
    assert slurm.admin_comment(job) == ""


def test_a_journal_from_before_the_marks_still_opens(slurm, tmp_path):
    job = slurm.submit(*FLEX, "--begin=now+3hours")
    [begin] = slurm.begins(job)
    entry = {"own_begin": begin - 7200, "begin": begin, "before": begin}
    (tmp_path / "delays.json").write_text(json.dumps({job: entry}))
    Rig(tmp_path).round()
    assert slurm.begins(job) == [begin - 7200]


def test_another_sites_delay_and_a_mark_in_the_owners_comment_are_left(slurm, rig, tmp_path):
    job = slurm.submit(*SIX_HOURS, LATER)
    rig.order(job)
    copy = slurm.submit("-t10", "--begin=now+7hours", f"--comment={slurm.admin_comment(job)}")
    Rig(tmp_path / "other", site="hall2").round()
    assert slurm.delayed(job)
    rig.order(controlled=False)
    assert slurm.delayed(copy)


def test_an_operator_who_may_not_mark_still_delays_and_releases(slurm, rig, monkeypatch):
    job, update = slurm.submit(*SIX_HOURS, LATER), rig.commands.update

    def as_an_operator(jobs, begin, comment):
        if comment is not None:
            raise DeniedError("scontrol update failed: Access/permission denied")
        update(jobs, begin, comment)

    monkeypatch.setattr(rig.commands, "update", as_an_operator)
    rig.order(job)
    assert hours_ahead(slurm, job) == pytest.approx(7, abs=0.02)
    rig.order(controlled=False)
    assert (slurm.delayed(job), rig.bridge.problem) == (False, None)


def test_an_admin_comment_comes_back_byte_for_byte(slurm, rig):
    texts = (b"  two\nlines\n", b"N/A", b"caf\xe9", b"[edgectl lab: ask Jo] x", b"[edgectl lab: ")
    jobs = {slurm.submit(*SIX_HOURS, LATER, "-J", b"caf\xe9"): text for text in texts}
    for job, text in jobs.items():
        slurm.run("scontrol", "update", f"JobId={job}", b"AdminComment=" + text)
    rig.order(*jobs)
    assert all(map(slurm.delayed, jobs))
    rig.order(controlled=False)
    for job, text in jobs.items():
        command = "squeue", "-h", "-j", job, "-Oadmin_comment:|"
        assert subprocess.check_output(command, env=slurm.env) == text + b"|\n"


def test_a_start_set_for_one_task_stands_when_the_others_are_released(slurm, rig):
    job = slurm.submit(*SIX_HOURS, LATER, "--array=1-4%2")
    rig.order(job)
    slurm.run("scontrol", "update", f"JobId={job}_3", "StartTime=now+2hours")
    rig.order(job)
    rig.order(controlled=False)
    command = "env", "SLURM_TIME_FORMAT=%s", "squeue", "-hr", "-OArrayTaskID,EligibleTime"
    begins = dict(line.split() for line in slurm.run(*command).splitlines())
    hours = {task: round((int(begin) - time.time()) / HOUR) for task, begin in begins.items()}
    assert hours == {"1": 1, "2": 1, "3": 2, "4": 1}


def test_reservations_whose_names_begin_alike_are_both_kept_clear_of(slurm, rig):
    slurm.reserve("maint rack", "StartTime=now+3hours", "Duration=600", "Nodes=ALL")
    slurm.reserve("maint roof", "StartTime=now+2days", "Duration=60", "Nodes=ALL")
    job = slurm.submit(*FLEX, LATER)
    rig.order(job)
    assert 1.5 < hours_ahead(slurm, job) < 3
