import json

import pytest
from pydantic import ValidationError

from edgectl.bridges.slurm.commands import SlurmError, parse_records
from edgectl.bridges.slurm.jobs import by_job, flexible_jobs
from edgectl.config.root import Slurm
from edgectl.mqtt.telemetry.messages import JobsMessage
from tests.support.squeue import NOW, new_form, old_form, row

SLURM = Slurm(qos=("flex",), partitions=("cheap",), cpu_kw=0.01, gpu_kw=0.5)
HELD = {"priority": 0, "state_reason": "JobHeldUser"}
DEADLINE = NOW + 12 * 3600


@pytest.fixture(params=[old_form, new_form])
def read(request):
    def jobs(*rows, own=(), now=NOW, cluster_kw=1000):
        queue = by_job(parse_records(request.param(*rows)))
        return flexible_jobs(queue, own, SLURM, cluster_kw, now)

    return jobs


def test_a_waiting_job_is_published_whole_with_the_margin_taken_off_its_deadline(read):
    [job] = read(row())
    assert (job.max_power_kw, job.remaining_kwh, job.power_kw) == (2, 4, 0)
    assert job.release_at == DEADLINE - 7200 - 1800
    assert job.deadline == DEADLINE - 1800 + 50
    [entry] = JobsMessage.model_validate({"jobs": [job.entry()]}).jobs
    assert (entry.id, entry.interruptible) == ("7", False)


def test_past_its_release_time_a_job_has_its_true_deadline(read):
    assert read(row(), now=DEADLINE - 8000)[0].deadline == DEADLINE


def test_a_running_job_draws_power_until_its_limit(read):
    [job] = read(row(job_state="RUNNING", end_time=NOW + 1800))
    assert (job.power_kw, job.remaining_kwh, job.deadline) == (2, 1, DEADLINE)
    assert read(row(job_state="RUNNING", end_time=NOW - 30))[0].remaining_kwh > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"qos": "normal"},
        {"deadline": 0},
        {"time_limit": None},
        {"time_limit": 0xFFFFFFFF},
        {"het_job_id": 7},
        {"dependency": "afterok:3(unfulfilled)"},
        {"job_state": "COMPLETED"},
        {"job_state": "SUSPENDED"},
        HELD,
    ],
)
def test_other_jobs_are_left_out(read, changes):
    assert read(row(**changes)) == []


def test_a_partition_opts_in_too(read):
    assert read(row(qos="", partition="batch,cheap"))


def test_a_job_under_the_bridges_own_hold_is_listed_unless_an_administrator_took_over(read):
    assert read(row(**HELD), own={"7"})
    assert not read(row(priority=0, state_reason="JobHeldAdmin"), own={"7"})


def test_a_job_that_another_deadline_hangs_on_is_not_delayed(read):
    middle = row(8, qos="normal", deadline=0, dependency="afterok:7(unfulfilled)")
    assert [job.id for job in read(row(), middle)] == ["7"]
    assert read(row(), middle, row(9, dependency="afterany:8_*(unfulfilled)")) == []


@pytest.mark.parametrize(
    ("changes", "gpus"),
    [
        ({"tres_req_str": "cpu=200,node=4,gres/gpu=16,gres/gpu:a100=16,gres/gpumem=80G"}, 16),
        ({"tres_req_str": "cpu=200,node=4", "tres_per_node": "gres:gpu:2"}, 8),
        ({"tres_per_node": "gres/gpu:a100:2,gres/shard:9"}, 2),
        ({"tres_per_node": "gres:gpu"}, 1),
        ({"tres_per_node": "gres/gpu:2080ti"}, 1),
        ({"tres_per_job": "gres/gpu=3"}, 3),
        ({"tres_per_task": "cpu=4,gres/gpu=1", "tasks": 6}, 6),
        ({"tres_per_node": "gres/gpumem:8"}, 0),
    ],
)
def test_gpus_count_however_they_were_asked_for(read, changes, gpus):
    assert read(row(**changes))[0].max_power_kw == pytest.approx(2 + 0.5 * gpus)


def test_an_array_is_one_job_that_needs_time_for_each_wave(read):
    array = row(array_job_id=7, array_task_string="0,2-8:2%2", array_max_tasks=2)
    [job] = read(array)
    assert job.remaining_kwh == 5 * 4
    assert job.remaining_kwh / job.max_power_kw == pytest.approx(3 * 2)
    assert job.release_at == DEADLINE - 3 * 7200 - 1800
    assert read(array, cluster_kw=3)[0].release_at == DEADLINE - 5 * 7200 - 1800


def test_an_array_has_started_once_a_task_runs(read):
    task = row(9, array_job_id=7, array_task_id=0, job_state="RUNNING", end_time=NOW + 3600)
    [job] = read(task, row(array_job_id=7, array_task_string="1-3"))
    assert (job.id, job.power_kw, job.remaining_kwh) == ("7", 2, 2 + 12)


def test_an_infinite_limit_is_no_limit_whatever_its_number():
    answer = json.loads(new_form(row()))
    answer["jobs"][0]["time_limit"] = {"set": True, "infinite": True, "number": 5}
    assert parse_records(json.dumps(answer).encode())[0].limit_seconds == 0


def test_a_name_that_is_not_utf8_spoils_nothing():
    assert parse_records(old_form(row(name="NAME")).replace(b"NAME", b"\xe9t\xe9"))


@pytest.mark.parametrize(
    "output",
    [b"", b"[]", b"{}", old_form(row())[:-9], b'{"errors":[{"error":"down"}],"jobs":[]}'],
)
def test_an_incomplete_answer_is_not_an_empty_queue(output):
    with pytest.raises(SlurmError):
        parse_records(output)


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({}, "qos"),
        ({"qos": ["flex"], "cpu_kw": 0}, "cpu_kw"),
        ({"qos": ["flex"], "release_margin_seconds": 60}, "release_margin_seconds"),
    ],
)
def test_a_table_that_cannot_work_is_refused(table, key):
    with pytest.raises(ValidationError, match=key):
        Slurm.model_validate(table)
