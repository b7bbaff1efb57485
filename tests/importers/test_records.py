"""Which recorded jobs may be delayed, and what each drew."""

import numpy as np
import pytest

from edgectl.config.bridges import Slurm
from edgectl.importers.spelling import Spelling
from edgectl.importers.workloads import RecordTerms, read_workloads
from edgectl.system.errors import InputError
from tests.support.backtests import bare_site, saved

TIMES = "2025-01-13T08:00:00|2025-01-13T10:00:00"
SLURM = Slurm(partitions=("flex",), delay_hours=6, cpu_kw=0.01, gpu_kw=0.5)


def read(folder, header, *rows, slurm=SLURM, delay=None, node_kw=None):
    lines = [f"JobID|Start|End|{header}", *(f"{n}|{TIMES}|{row}" for n, row in enumerate(rows))]
    terms = RecordTerms(slurm, delay, node_kw)
    return read_workloads([saved(folder, lines)], bare_site(), Spelling(), terms)


def test_a_partition_a_qos_or_a_word_in_the_comment_marks_a_job(tmp_path):
    slurm = Slurm(partitions=("flex",), delay_hours={"flex": 12, "slow": 3})
    rows = "flex|normal||1", "main|normal||1", "main|slow||1", "main|normal|x edgectl-delay=90m|1"
    found = read(tmp_path, "Partition|QOS|Comment|AllocCPUS", *rows, slurm=slurm)
    assert dict(zip(found.jobs.ids, found.delay_hours, strict=True)) == {"0": 12, "2": 3, "3": 1.5}
    assert found.jobs.log.flexible.tolist() == [True, False, True, True]
    given = read(tmp_path, "Partition|QOS|Comment|AllocCPUS", *rows, slurm=slurm, delay=2)
    assert given.delay_hours.tolist() == [2, 2, 2]


def test_a_log_with_no_flexible_job_names_what_it_has(tmp_path):
    with pytest.raises(InputError, match=r'none of its jobs .* It has "gpu", "main"'):
        read(tmp_path, "Partition|AllocCPUS", "main|1", "gpu|1")


@pytest.mark.parametrize(
    ("resources", "power_kw"),
    [
        ("billing=8,cpu=8,mem=4G,node=1", 0.08),
        ("cpu=8,gres/gpu:a100=2,gres/gpu=2,node=1", 1.08),
        ("cpu=8,gres/gpumem=80G,node=1", 0.08),
    ],
)
def test_cores_and_gpus_count_as_for_the_bridge(tmp_path, resources, power_kw):
    found = read(tmp_path, "Partition|AllocTRES|ConsumedEnergyRaw", f"flex|{resources}|9e9")
    assert found.jobs.max_power_kw == pytest.approx([power_kw])


def test_jobs_that_share_a_node_share_its_power(tmp_path):
    found = read(tmp_path, "AllocNodes|AllocCPUS", "2|64", "1|8", slurm=None, delay=6, node_kw=0.4)
    assert found.jobs.max_power_kw == pytest.approx([0.8, 0.1])
    assert any("for a share of a node" in note for note in found.notes)


def test_a_log_that_does_not_say_what_jobs_took_asks_for_it(tmp_path):
    with pytest.raises(InputError, match="Add AllocTRES"):
        read(tmp_path, "Partition|AllocNodes", "flex|2")


def test_time_limits_are_read_and_a_job_with_none_is_not_delayed(tmp_path):
    rows = "1-12:00:00|1", "180|1", "UNLIMITED|1", "|1"
    found = read(tmp_path, "Timelimit|AllocCPUS", *rows)
    assert found.jobs.requests.limit_seconds / 3600 == pytest.approx([36, 3, 2])
    notes = " ".join(found.notes)
    assert "1 job with no time limit" in notes
    assert "run times are taken to be known" in notes


def test_a_workload_file_gives_limits_users_and_partitions(tmp_path):
    rows = [f"{n} 0 0 600 4 -1 -1 4 7200 -1 1 9 1 -1 1 {n} -1 -1" for n in (1, 2)]
    path = saved(tmp_path, ["; UnixStartTime: 1736726400", *rows], "log.swf")
    terms = RecordTerms(Slurm(partitions=("2",), cpu_kw=0.5), 6)
    jobs = read_workloads([path], bare_site(), Spelling(), terms).jobs
    asked = jobs.requests
    assert (jobs.ids, asked.user, asked.limit_seconds[0], asked.power_kw[0]) == (
        ("2",),
        ("9",),
        7200,
        2,
    )


def test_files_that_overlap_count_each_job_once_in_the_cluster_too(tmp_path):
    lines = ["JobID|Start|End|Partition|NCPUS", f"1|{TIMES}|flex|1", f"2|{TIMES}|main|1"]
    paths = [saved(tmp_path, lines, name) for name in ("a.txt", "b.txt")]
    jobs = read_workloads(paths, bare_site(), Spelling(), RecordTerms(SLURM)).jobs
    assert (jobs.ids, jobs.log.ids) == (("1",), ("1", "2"))
    assert np.isfinite(jobs.deadline).all()


def test_a_job_that_still_runs_takes_up_room_until_its_limit(tmp_path):
    lines = ["JobID|Start|End|Partition|Timelimit|NCPUS", f"1|{TIMES}|flex|180|1"]
    lines += ["2|2025-01-13T08:00:00|Unknown|flex|2-00:00:00|64", "3|Unknown|Unknown|flex|10|0"]
    jobs = read_workloads(
        [saved(tmp_path, lines)], bare_site(), Spelling(), RecordTerms(SLURM)
    ).jobs
    assert (jobs.ids, jobs.log.ids) == (("1",), ("1", "2"))
    assert (jobs.log.end - jobs.log.start).tolist() == [2 * 3600, 48 * 3600]


def test_an_odd_row_spoils_no_other(tmp_path):
    rows = 'a|"b|flex|cpu=1K', "c|flex|", "d|flex|cpu=2"
    found = read(tmp_path, "JobName|Partition|AllocTRES", *rows)
    assert found.jobs.requests.name == ("a b", "d")
    assert found.jobs.max_power_kw == pytest.approx([10.24, 0.02])
    assert any('1 job of unknown size, the first being "1"' in note for note in found.notes)
