"""The bridge's rounds against a real Slurm, on a clock that the test moves."""

import json
import os
import shutil
import time

import pytest

from edgectl.bridges.slurm.bridge import Bridge
from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.holds import Holds, open_hold_file
from edgectl.bridges.slurm.setpoints import LatestSetpoint
from edgectl.config.root import Slurm
from edgectl.model.times import HOUR, Instant
from edgectl.system.errors import InputError
from tests.support.brokers import wait_until
from tests.support.cluster import FLEX, LATER, wait_order


class Rig:
    def __init__(self, book, timeout_seconds=30):
        self.ahead = self.stepped = 0.0
        self.commands, self.orders = Commands(timeout_seconds), LatestSetpoint("")
        self.holds = Holds(book, self.commands)
        slurm = Slurm(partitions=("flex",))
        self.bridge = Bridge(slurm, 100, self.commands, self.holds, self.orders, self.now)

    def now(self):
        return Instant(time.time() + self.ahead + self.stepped, time.monotonic() + self.ahead)

    def hear(self, payload, topic="setpoint/jobs", retained=False):
        self.orders.receive(topic, json.dumps(payload).encode(), retained, self.now())

    def order(self, *jobs, **changes):
        self.hear(wait_order(*jobs, now=self.now().wall) | changes)
        return self.bridge.round()


@pytest.fixture
def book(tmp_path):
    with open_hold_file(tmp_path / "bridge") as book:
        yield book


@pytest.fixture
def rig(slurm, book):
    return Rig(book)


@pytest.fixture
def held(slurm, rig):
    job = slurm.submit(*FLEX, LATER)
    rig.order(job)
    assert slurm.held(job)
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
def test_a_setpoint_releases(slurm, rig, held, news):
    assert not rig.bridge.pressing()
    rig.hear(wait_order(held) | news(held))
    assert rig.bridge.pressing()
    rig.bridge.round()
    assert not slurm.held(held)
    assert not rig.holds.jobs


def test_an_expired_setpoint_releases_even_if_the_clock_stepped_back(slurm, rig, held):
    rig.ahead, rig.stepped = 700, -HOUR
    rig.bridge.round()
    assert not slurm.held(held)


def test_a_retained_setpoint_holds_nothing_and_a_broken_one_changes_nothing(slurm, rig):
    job = slurm.submit(*FLEX, LATER)
    rig.hear(wait_order(job), retained=True)
    assert [one.id for one in rig.bridge.round()] == [job]
    assert not slurm.held(job)
    rig.order(job)
    rig.order(job, jobs="none")
    assert slurm.held(job)


def test_a_job_is_released_before_its_deadline_whatever_the_setpoints_say(slurm, rig, held):
    rig.ahead = 5 * HOUR - 600 - 1800 - 300
    rig.order(held)
    assert slurm.held(held)
    rig.ahead += 310
    rig.order(held)
    assert not slurm.held(held)


def test_a_new_job_is_held_until_the_daemon_has_had_time_to_answer(slurm, rig):
    job = slurm.submit(*FLEX, LATER)
    for _ in range(3):
        rig.order()
        assert slurm.held(job)
    rig.order()
    assert not slurm.held(job)


def test_other_peoples_holds_and_jobs_are_not_touched(slurm, rig, held):
    owners, plain = slurm.submit(*FLEX, "--hold"), slurm.submit("-t10", LATER)
    slurm.run("scontrol", "hold", held)
    assert rig.order(held, owners, plain) == []
    assert not slurm.held(plain)
    rig.holds.release_all()
    assert slurm.states(held) == ["PENDING JobHeldAdmin"]
    assert slurm.states(owners) == ["PENDING JobHeldUser"]


def test_an_owner_who_lifts_the_hold_has_the_last_word(slurm, rig, held):
    slurm.run("scontrol", "release", held)
    rig.order(held)
    rig.order(held)
    assert not slurm.held(held)


def test_a_job_that_starts_just_before_its_hold_is_freed_of_it(slurm, rig, monkeypatch):
    job, hold = slurm.submit(*FLEX, LATER), rig.commands.hold

    def too_late(jobs):
        slurm.run("scontrol", "update", f"JobId={job}", "StartTime=now")
        wait_until(lambda: slurm.running(job))
        hold(jobs)

    monkeypatch.setattr(rig.commands, "hold", too_late)
    rig.order(job)
    assert slurm.states(job) == ["RUNNING JobHeldUser"]
    [published] = rig.order(job)
    assert published.power_kw > 0
    assert slurm.states(job) == ["RUNNING None"]


def test_an_array_is_held_whole_and_an_administrators_task_stays_held(slurm, rig):
    tasks = [n * n for n in range(30)]  # too long for squeue's default width
    array = slurm.submit(*FLEX, LATER, f"--array={','.join(map(str, tasks))}")
    [published] = rig.order(array)
    assert published.remaining_kwh == pytest.approx(30 * 0.005 / 6)
    assert slurm.states(array) == ["PENDING JobHeldUser"]
    slurm.run("scontrol", "hold", f"{array}_4")
    rig.holds.release_all()
    reasons = slurm.run("squeue", "--array", "-ho%K %r").splitlines()
    assert len(reasons) == 30
    assert [line for line in reasons if "Held" in line] == ["4 JobHeldAdmin"]


def test_many_jobs_are_held_and_released_though_one_was_cancelled(slurm, rig):
    jobs = [slurm.submit(*FLEX, LATER) for _ in range(55)]
    rig.order(*jobs)
    assert slurm.run("squeue", "-ho%r").count("JobHeldUser") == 55
    slurm.run("scancel", jobs[0])
    rig.holds.release_unseen([jobs[0]])
    rig.holds.release_all()
    assert "Held" not in slurm.run("squeue", "-ho%r")
    assert not rig.holds.jobs


@pytest.mark.parametrize("script", ["exit 1", "echo '{'", "exec sleep 60"])
def test_without_squeue_nothing_is_published_and_due_holds_are_still_lifted(
    slurm, rig, held, replace_program, script, monkeypatch
):
    taken = slurm.submit(*FLEX, LATER)
    rig.order(held, taken)
    slurm.run("scontrol", "hold", taken)
    replace_program("squeue", script)
    monkeypatch.setattr(rig.commands, "queue", Commands(0.5).queue)
    assert rig.order(held, taken) is None
    assert "squeue" in rig.bridge.problem
    assert slurm.held(held)
    rig.ahead = 700
    rig.bridge.round()
    assert not slurm.held(held)
    assert slurm.states(taken) == ["PENDING JobHeldAdmin"]


def test_a_release_that_fails_is_tried_again(replace_program, slurm, rig, held):
    broken = replace_program("scontrol", "echo 'Unable to contact slurm controller' >&2; exit 1")
    rig.order(mode="fallback")
    assert "Unable to contact" in rig.bridge.problem
    assert rig.bridge.pressing()
    broken.unlink()
    rig.bridge.round()
    assert not slurm.held(held)
    assert rig.bridge.problem is None


def test_no_hold_is_placed_that_cannot_be_written_down(slurm, rig, held, tmp_path):
    shutil.rmtree(tmp_path / "bridge")
    job = slurm.submit(*FLEX, LATER)
    rig.order(job)
    assert not slurm.held(job)
    assert not slurm.held(held)


def test_a_remembered_number_does_not_release_a_later_job(slurm, tmp_path):
    job = slurm.submit(*FLEX, "--hold")
    (tmp_path / "holds.json").write_text(json.dumps({job: {"submitted": 1, "release_at": 2}}))
    with open_hold_file(tmp_path) as book:
        Rig(book).holds.release_all()
        assert not book.holds
    assert slurm.held(job)


def test_a_damaged_book_is_kept_aside(tmp_path):
    (tmp_path / "holds.json").write_bytes(b"\0\0\0")
    with open_hold_file(tmp_path) as book:
        assert not book.holds
    assert [path.read_bytes() for path in tmp_path.glob("holds.damaged-*")] == [b"\0\0\0"]


def test_a_second_bridge_is_refused(book, tmp_path):
    with pytest.raises(InputError, match="another bridge"), open_hold_file(tmp_path / "bridge"):
        pass
