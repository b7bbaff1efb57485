import pytest
from pydantic import ValidationError

from edgectl.bridges.slurm.jobs import ENTRY_BYTES, HEAD_BYTES, BatchJob, FlexibleJobs
from edgectl.bridges.slurm.rules import rules_of
from edgectl.config.bridges import Slurm
from edgectl.model.times import HOUR
from edgectl.mqtt.outputs.native import to_json
from edgectl.mqtt.telemetry.messages import JobsMessage
from tests.support.squeue import (
    DEADLINE,
    LAST_START,
    NO_RULES,
    NOW,
    OTHER,
    SIX_HOURS,
    listing,
    nodes,
    read,
    row,
    running,
)


def waves(job):
    return (DEADLINE - 1800 - job.release_at) / 7200


def test_a_waiting_job_is_published_whole_with_the_margin_taken_off_its_deadline():
    [job] = read(row())
    assert (job.max_power_kw, job.remaining_kwh, job.power_kw) == (2, 4, 0)
    assert (job.release_at, job.deadline) == (LAST_START, DEADLINE - 1800 + 50)
    [entry] = JobsMessage.model_validate({"jobs": [job.entry(NOW)]}).jobs
    assert (entry.id, entry.interruptible, entry.earliest_start) == ("7", False, None)


def test_past_its_release_time_a_job_has_no_slack_and_never_more_than_its_true_deadline():
    assert read(row(), now=DEADLINE - 8000)[0].deadline == DEADLINE - 800 + 50
    assert read(row(), now=DEADLINE - 7000)[0].deadline == DEADLINE


def test_a_running_job_draws_power_until_its_limit():
    [job] = read(running())
    assert (job.power_kw, job.remaining_kwh, job.deadline) == (2, 1, DEADLINE)
    assert read(running(EndTime=NOW - 30))[0].remaining_kwh > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"QOS": "normal"},
        {"Deadline": "N/A"},
        {"TimeLimit": "UNLIMITED"},
        {"HetJobID": 7},
        {"Dependency": "afterok:3(unfulfilled)"},
        {"State": "COMPLETING"},
        {"State": "SUSPENDED"},
        {"PriorityLong": 0, "Reason": "JobHeldUser"},
    ],
)
def test_other_jobs_are_left_out(changes):
    assert read(row(**changes)) == []


def test_a_partition_opts_in_too():
    assert read(row(QOS="(null)", Partition="batch,cheap"))


def test_a_job_that_another_deadline_hangs_on_is_not_delayed():
    middle = row(8, **OTHER, Dependency="afterok:7(unfulfilled)")
    assert [job.id for job in read(row(), middle)] == ["7"]
    assert read(row(), middle, row(9, Dependency="afterany:8_*(unfulfilled)")) == []


def test_a_singleton_waits_for_its_owners_earlier_jobs_of_that_name():
    last = row(9, Name="x", Dependency="singleton(unfulfilled)")
    others = row(6, Name="x", UserID=1001), row(8), row(10, Name="x")
    assert [job.id for job in read(row(Name="x"), last, *others)] == ["6", "8", "10"]


@pytest.mark.parametrize(
    ("changes", "gpus"),
    [
        ({"tres_alloc": "cpu=200,node=4,gres/gpu=16,gres/gpu:a100=16,gres/gpumem=80G"}, 16),
        ({"tres_alloc": "cpu=200,node=4", "tres_per_node": "gres:gpu:2"}, 8),
        ({"tres_per_node": "gres/gpu:a100:2,gres/shard:9"}, 2),
        ({"tres_per_node": "gres:gpu"}, 1),
        ({"tres_per_node": "gres/gpu:2080ti"}, 1),
        ({"tres_per_job": "gres/gpu=3"}, 3),
        ({"tres_per_task": "cpu=4,gres/gpu=1", "NumTasks": 6}, 6),
        ({"tres_per_socket": "gres:gpu:3", "Sockets": 1}, 3),
        ({"tres_per_socket": "gres/gpu:3"}, 6),
        ({"tres_per_node": "gres/gpumem:8"}, 0),
    ],
)
def test_gpus_count_however_they_were_asked_for(changes, gpus):
    assert read(row(**changes))[0].max_power_kw == pytest.approx(2 + 0.5 * gpus)


def test_an_array_is_one_job_that_needs_time_for_each_wave():
    array = row(ArrayTaskID="0,2-8:2%2")
    [job] = read(array)
    assert (job.remaining_kwh, waves(job)) == (5 * 4, 3)
    assert waves(read(array, cluster_kw=3)[0]) == 5


SMALL = {"ArrayTaskID": "1-4", "tres_alloc": "cpu=1,mem=300G,node=1"}
LIMITS = """
ClusterName=c Account=lab UserName=ann(1000) Partition= Priority=0 ID=4
    GrpJobs=N(0) GrpJobsAccrue=N(0)
    GrpTRES=cpu=N(0),mem=N(0)
    MaxJobs={association}(0) MaxJobsAccrue= MaxSubmitJobs=1(0)
QOS=flex(2)
    GrpJobs=N(0) GrpJobsAccrue=1(0)
    GrpTRES=cpu={group}(0),mem=N(0),node=N(0)
    User Limits
      1000
        MaxJobsPU={user}(0) MaxJobsAccruePU=N(0) MaxSubmitJobsPU=1(0)
        MaxTRESPU=cpu=N(0),mem=N(0)
"""


def limits(association="N", group="N", user="N"):
    return rules_of("", "", LIMITS.format(association=association, group=group, user=user))


@pytest.mark.parametrize(
    ("changes", "rules", "expected"),
    [
        ({}, limits(), 1),
        ({"OverSubscribe": "NO"}, NO_RULES, 2),
        ({}, rules_of("SelectType  = select/linear", "", ""), 2),
        ({}, rules_of("SelectTypeParameters = CR_CORE_MEMORY", "", ""), 2),
        ({}, rules_of("", "PartitionName=batch OverSubscribe=EXCLUSIVE QoS=N/A", ""), 2),
        ({"tres_per_node": "gres:gpu:8"}, NO_RULES, 2),
        ({"tres_alloc": "cpu=128,node=1"}, NO_RULES, 1),
        ({"tres_alloc": "cpu=128,node=1", "Threads": 1}, NO_RULES, 2),
        ({}, limits(user=1), 4),
        ({}, limits(group=2), 2),
        ({}, limits(association=3), 2),
    ],
)
def test_an_array_is_as_wide_as_the_nodes_and_the_limits_allow(changes, rules, expected):
    cluster = nodes(2) + nodes(5, state="drain", name="d") + nodes(5, "other", name="o")
    assert waves(read(row(**SMALL | changes), cluster=cluster, rules=rules)[0]) == expected


def test_an_exclusive_job_draws_a_whole_nodes_power():
    [job] = read(row(OverSubscribe="NO", tres_alloc="cpu=1,node=1"))
    assert job.max_power_kw == pytest.approx(2.56 + 8 * 0.5)


def test_jobs_that_do_not_fit_side_by_side_are_released_one_after_another():
    jobs = read(row(1), row(2), row(3), cluster=nodes(1))
    assert [waves(job) for job in jobs] == [3, 2, 1]
    narrow = row(2, TimeLimit="10:00:00", tres_alloc="cpu=100,node=1")
    wide, _ = read(row(1, Deadline=DEADLINE - 3600), narrow, cluster=nodes(1))
    assert wide.release_at <= NOW


def test_a_job_is_not_delayed_into_a_node_that_stays_taken():
    hog = running(1, **OTHER, EndTime=DEADLINE, TimeLimit="12:00:00")
    assert read(hog, row(), cluster=nodes(1))[0].release_at <= NOW


def test_a_job_is_not_delayed_into_work_that_has_a_begin_time():
    later = {"EligibleTime": LAST_START - 600, "Reason": "BeginTime"}
    for other in (row(1, **later), row(9, **later), row(1, **OTHER, **later)):
        jobs = {job.id: job for job in read(other, row(), cluster=nodes(1))}
        assert jobs["7"].release_at <= LAST_START - 7200


def test_a_job_does_not_start_in_the_way_of_one_that_is_delayed():
    rows = row(1, Deadline=NOW + 4 * 3600), row(2, TimeLimit="4:00:00")
    assert [job.in_the_way for job in read(*rows, cluster=nodes(1), starting={"2"})] == [
        False,
        True,
    ]
    assert not any(job.in_the_way for job in read(*rows, cluster=nodes(1), starting={"1", "2"}))
    assert not any(job.in_the_way for job in read(*rows, cluster=nodes(2), starting={"2"}))


def test_distant_deadlines_are_booked_around_each_other_too():
    rows = (row(n, TimeLimit="2-00:00:00", Deadline=NOW + 25 * 86400) for n in range(1, 11))
    assert sum(job.release_at > NOW for job in read(*rows, cluster=nodes(1))) <= 3


def test_the_margin_follows_the_waits_that_were_seen_for_the_same_resource():
    waited = running(1, **OTHER, EligibleTime=NOW - 8192)
    assert read(waited, row())[0].release_at == DEADLINE - 7200 - 1.5 * 8192
    assert read(waited, row(**SIX_HOURS))[0].release_at == NOW + 6 * HOUR - 1.5 * 8192
    for_gpus = running(1, **OTHER, EligibleTime=NOW - 8192, tres_per_node="gres:gpu:1")
    assert read(for_gpus, row(**SIX_HOURS))[0].release_at == NOW + 6 * HOUR


def test_a_word_in_the_comment_opts_in_anywhere_and_needs_no_fixed_margin():
    [job] = read(row(**SIX_HOURS))
    assert (job.release_at, job.deadline) == (NOW + 6 * HOUR, NOW + 8 * HOUR + 50)


def test_a_default_delay_counts_from_when_the_job_became_eligible():
    slurm = Slurm(delay_hours={"batch": 3.0})
    [job] = read(row(**OTHER, EligibleTime=NOW + 3600), slurm=slurm)
    assert job.release_at == NOW + 4 * HOUR


@pytest.mark.parametrize(("word", "release_at"), [("1h", NOW + HOUR), ("2d", LAST_START)])
def test_of_a_delay_and_a_deadline_the_sooner_counts(word, release_at):
    assert read(row(Comment=f"edgectl-delay={word}"))[0].release_at == release_at


def test_a_job_with_no_deadline_is_never_listed_as_unable_to_finish():
    now = NOW + 9 * HOUR
    for job in read(row(1, **SIX_HOURS), running(2, **SIX_HOURS, EndTime=int(now) + 60), now=now):
        assert job.deadline >= now + job.remaining_kwh / job.max_power_kw * HOUR


def test_the_available_power_is_what_flexible_jobs_draw_and_what_is_idle_on_their_nodes():
    cluster = nodes(1, "cheap", used=(200, 0)) + nodes(1, "cheap", name="b", used=(256, 1))
    cluster += nodes(1, "cheap", name="d", state="drain") + nodes(5, "other", name="o")
    rows = running(1, Partition="cheap"), running(2, **OTHER, Partition="other")
    assert listing(*rows, cluster=cluster).available_kw == pytest.approx(2 + 0.56 + 8 * 0.5)
    assert listing(*rows, cluster=cluster, cluster_kw=5).available_kw == 5


def test_the_longest_entry_fits_the_room_that_is_kept_for_it():
    kw, kwh, when = 99999.123456, 9999999.123456, NOW + 0.123
    job = BatchJob("4294967295", NOW, NOW + 1, when, 0, False, True, kw, kwh, kwh, 0.0)
    assert len(to_json(FlexibleJobs([], kw).payload(NOW))) <= HEAD_BYTES
    assert len(to_json(job.entry(NOW))) + len(",") <= ENTRY_BYTES


def test_an_array_has_started_once_a_task_runs():
    [job] = read(running(ArrayTaskID=0, EndTime=NOW + 3600), row(ArrayTaskID="1-3"))
    assert (job.id, job.power_kw, job.remaining_kwh) == ("7", 2, 2 + 12)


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
