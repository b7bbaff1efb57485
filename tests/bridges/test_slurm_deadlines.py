"""A job with a deadline is delayed only as far as the bridge can foresee its wait."""

import pytest

from edgectl.bridges.slurm.commands import SlurmError
from edgectl.bridges.slurm.reservations import host_names, reservations_of
from edgectl.bridges.slurm.rules import rules_of
from tests.support.squeue import (
    DEADLINE,
    LAST_START,
    NOW,
    OTHER,
    SIX_HOURS,
    nodes,
    read,
    row,
    running,
)

HOUR = 3600
LICENCES = rules_of(
    "",
    "",
    "",
    "LicenseName=solver Total=2 Used=0 Free=2 Reserved=0 Remote=no\n"
    "LicenseName=cad@server Total=9 Used=0 Free=9 Reserved=0 Remote=yes",
)
ACCOUNTS = """
ClusterName=c Account=faculty UserName= Partition= Priority=0 ID=2
    ParentAccount=root(1) Lft=2 DefAssoc=No
    {limit}
ClusterName=c Account=lab UserName= Partition= Priority=0 ID=3
    ParentAccount=faculty(2) Lft=3 DefAssoc=No
    GrpJobs=N(0) GrpWall=N(0.00)
    GrpTRESMins=cpu=N(0),mem=N(0)
"""


def reservation(hours, hosts="(null)", licences="(null)", flags=""):
    """Of one hour, from so many hours ahead."""
    start = NOW + int(hours * HOUR)
    return (
        f"ReservationName=r StartTime={start} EndTime={start + HOUR} Nodes={hosts} "
        f"Flags={flags} Licenses={licences}"
    )


def release_at(*rows, **cluster):
    return next(job for job in read(*rows, **cluster) if job.id == "7").release_at


def test_a_deadline_allows_for_the_longest_job_that_may_arrive_on_the_same_nodes():
    cluster = nodes(2) + nodes(2, "long") + nodes(2, "apart", name="a")
    partitions = "PartitionName=batch MaxTime=02:00:00\nPartitionName=apart MaxTime=9-00:00:00\n"
    for longest, expected in (("04:00:00", LAST_START - 4 * HOUR), ("1-00:00:00", 0)):
        rules = rules_of("", f"{partitions}PartitionName=long MaxTime={longest}", "")
        assert release_at(row(), cluster=cluster, rules=rules) == expected
        assert release_at(row(**SIX_HOURS), cluster=cluster, rules=rules) == NOW + 6 * HOUR


def test_with_no_max_time_the_longest_limit_that_was_seen_stands_in():
    assert release_at(running(1, **OTHER, TimeLimit="5:00:00"), row()) == LAST_START - 5 * HOUR
    assert release_at(running(1, **OTHER, TimeLimit="UNLIMITED"), row()) == 0


def test_a_long_job_with_gpus_is_no_threat_to_nodes_that_have_none():
    endless = running(1, **OTHER, TimeLimit="UNLIMITED", tres_per_node="gres:gpu:1")
    mixed = nodes(2) + nodes(2, name="c", gres="(null)")
    assert release_at(endless, row(), cluster=mixed) == LAST_START
    assert release_at(endless, row(tres_per_node="gres:gpu:1"), cluster=mixed) == 0
    assert release_at(endless, row(), cluster=nodes(4)) == 0


def test_a_deadline_allows_for_the_work_that_waits():
    waiting = row(1, **OTHER, Reason="Resources", ArrayTaskID="1-4")
    assert release_at(waiting, row(), cluster=nodes(2)) == LAST_START - 2 * HOUR - 4 * HOUR


@pytest.mark.parametrize(
    "changes",
    [
        {"Feature": "skylake"},
        {"ReqNodes": "n1"},
        {"Contiguous": 1},
        {"tres_per_node": "gres:gpu:a100:1"},
        {"tres_per_node": "gres:fpga:1"},
        {"tres_per_node": "gres:gpu:9"},
        {"Licenses": "cad@server"},
        {"Licenses": "solver|viewer"},
    ],
    ids=str,
)
def test_a_wait_that_cannot_be_foreseen_rules_out_a_delay_only_with_a_deadline(changes):
    assert release_at(row(**changes), rules=LICENCES) == 0
    assert release_at(row(**changes, **SIX_HOURS), rules=LICENCES) == NOW + 6 * HOUR


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ("GrpJobs=N(0)", LAST_START),
        ("GrpJobs=1(0)", LAST_START - 2 * HOUR),
        ("GrpTRES=cpu=N(0),billing=500(0)", 0),
        ("GrpTRESMins=cpu=90000(10),mem=N(0)", 0),
        ("GrpWall=600(1.00)", 0),
    ],
)
def test_the_limits_and_budgets_of_a_parent_account_count(limit, expected):
    rules = rules_of("", "", ACCOUNTS.format(limit=limit))
    assert release_at(row(ArrayTaskID="1-2"), rules=rules) == expected


def test_jobs_take_turns_at_a_licence_and_at_what_a_reservation_leaves_of_it():
    rows = [row(job, Licenses="solver:1") for job in (7, 8)]
    assert release_at(*rows, rules=LICENCES) == LAST_START
    reserved = reservation(-0.5, licences="solver:1")
    assert release_at(*rows, rules=LICENCES, reserved=reserved) == LAST_START - 2 * HOUR


@pytest.mark.parametrize(
    ("reserved", "takes_some", "takes_all"),
    [
        (reservation(5, "n[0-1]"), True, True),
        (reservation(5, "n0"), True, False),
        (reservation(5, "other1"), False, False),
        (reservation(5, licences="solver:2"), True, True),
        (reservation(5, licences="solver"), True, False),
        (reservation(5, licences="viewer:2"), False, False),
        (reservation(-19, "n[0-1]", flags="MAINT,DAILY"), True, True),
    ],
)
def test_a_job_is_released_to_end_before_a_reservation(reserved, takes_some, takes_all):
    cluster = {"cluster": nodes(2), "rules": LICENCES, "reserved": reserved}
    end = NOW + 5 * HOUR if takes_some else DEADLINE
    assert release_at(row(Licenses="solver"), **cluster) == end - 2 * HOUR - 1800
    last_begin = NOW + 3 * HOUR - 50 if takes_all else NOW + 6 * HOUR
    assert release_at(row(Licenses="solver", **SIX_HOURS), **cluster) == last_begin


def test_nodes_that_are_reserved_now_are_not_counted_on():
    array = row(ArrayTaskID="1-2")
    assert release_at(array, cluster=nodes(2)) == LAST_START
    reserved = reservation(-0.5, "n1")
    assert release_at(array, cluster=nodes(2), reserved=reserved) == LAST_START - 2 * HOUR


def test_a_job_that_waits_to_run_in_a_reservation_is_left_out():
    assert read(row(Reservation="course"), row(8, **SIX_HOURS, Reservation="course")) == []


def test_a_list_of_hosts_is_spelled_out_and_a_broken_one_is_refused():
    names = ["gpu1", "r1n09", "r1n10", "r1n12", "r2n09", "r2n10", "r2n12"]
    assert list(host_names("gpu1,r[1-2]n[09-10,12]")) == names
    with pytest.raises(SlurmError, match="reservation"):
        reservations_of(reservation(1, "n[a-b]"), NOW)
