"""Which flexible jobs the waiting work could take the place of."""

import pytest

from tests.support.squeue import NOW, OTHER, SIX_HOURS, nodes, read, row, running

FULL = nodes(2, used=(256, 8))
ONE_GPU = {"tres_per_node": "gres:gpu:1"}


def flexible(job, **changes):
    return row(job, **SIX_HOURS, tres_alloc="cpu=16,node=1", **changes)


def waiting(**changes):
    return row(99, **OTHER | {"Reason": "Resources", "tres_alloc": "cpu=40,node=1"} | changes)


def contended(*rows, cluster=FULL, now=NOW + 60, **remembered):
    entries = [job.entry(now) for job in read(*rows, cluster=cluster, now=now, **remembered)]
    assert len(entries) == len(rows) - 1
    return [int(entry["id"]) for entry in entries if entry.get("contended")]


def test_no_more_is_contended_than_the_waiting_work_could_take():
    jobs = [flexible(job) for job in range(1, 9)]
    assert contended(*jobs, waiting()) == [1, 2]
    assert contended(*jobs, waiting(ArrayTaskID="1-50%2")) == [1, 2, 3, 4, 5]


def test_a_job_that_keeps_waiting_frees_no_more_while_the_first_ones_run():
    started = running(1, **SIX_HOURS, tres_alloc="cpu=16,node=1")
    rows = started, flexible(2), flexible(3), waiting()
    assert contended(*rows, contended={"1", "2"}) == [2]


def test_only_work_that_waits_for_the_same_nodes_counts():
    cluster = FULL + nodes(2, "shared", used=(256, 8)) + nodes(2, "apart", name="a", used=(256, 8))
    for partition, expected in (("batch", [1]), ("shared", [1]), ("apart", [])):
        assert contended(flexible(1), waiting(Partition=partition), cluster=cluster) == expected


def test_a_job_that_waits_for_a_gpu_frees_only_jobs_with_gpus():
    jobs = flexible(1), flexible(2, **ONE_GPU), flexible(3, **ONE_GPU)
    assert contended(*jobs, waiting(**ONE_GPU)) == [2]
    assert contended(*jobs, waiting(**ONE_GPU), cluster=nodes(2, used=(256, 0))) == [1]
    assert contended(*jobs[1:], waiting()) == []


def test_a_job_that_waits_for_a_licence_frees_only_jobs_with_that_licence():
    jobs = flexible(1), flexible(2, Licenses="viewer"), flexible(3, Licenses="solver")
    assert contended(*jobs, waiting(Reason="Licenses", Licenses="solver")) == [3]


@pytest.mark.parametrize("reason", ["QOSMaxJobsPerUserLimit", "AssocGrpCpuLimit", "Dependency"])
def test_a_job_that_does_not_wait_for_nodes_frees_none(reason):
    assert contended(flexible(1), waiting(Reason=reason)) == []


def test_a_job_that_leaves_idle_room_unused_or_has_just_come_frees_none():
    assert contended(flexible(1), waiting(Feature="skylake"), cluster=nodes(2)) == []
    assert contended(flexible(1), waiting(), now=NOW + 5) == []
