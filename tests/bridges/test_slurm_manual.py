"""The examples of docs/slurm.md, run as they are written."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from edgectl.bridges.slurm.commands import Commands
from edgectl.bridges.slurm.runs import opted_in
from edgectl.bridges.slurm.squeue import read_queue
from edgectl.config.bridges import Slurm
from edgectl.config.root import Config
from tests.support.cluster import installed, one_node_slurm

PAGE = (Path(__file__).parents[2] / "docs" / "slurm.md").read_text()


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_every_key_is_documented():
    assert [key for key in Slurm.model_fields if f"`{key}`" not in PAGE] == []


def test_the_budgets_example_needs_no_jobs_and_agrees_with_its_script():
    text = re.findall("```toml\n(.*?)```", PAGE, re.DOTALL)[1]
    config = Config.model_validate(tomllib.loads(text))
    slurm = config.slurm
    assert (config.jobs, [group.name for group in config.power_caps]) == (None, [slurm.power_cap])
    figures = re.search("local CPU_KW.* = (.*)", PAGE)[1].split(",")
    assert [*map(float, figures)] == [slurm.cpu_kw, slurm.gpu_kw, slurm.node_kw, slurm.licence_kw]


@pytest.mark.skipif(not installed(), reason="Slurm and munge are not installed")
def test_all_ways_of_opting_in_leave_the_bridge_time_to_see_the_job(monkeypatch):
    config = Config.model_validate(tomllib.loads(example("toml")))
    with one_node_slurm(job_submit_lua=example("lua")) as cluster:
        (cluster.home / "job.sh").write_text("#!/bin/sh\nsleep 300\n")
        for command in re.findall("^sbatch .*", PAGE, re.MULTILINE):
            cluster.run(*shlex.split(command))
        cluster.submit("--partition=flex", "--time=10")
        cluster.submit("--comment=edgectl-delay=6h", "--time=10")
        reasons = cluster.run("squeue", "-ho%r").split()
        monkeypatch.setenv("SLURM_CONF", cluster.env["SLURM_CONF"])
        queue = read_queue(Commands(30))
    assert reasons == ["BeginTime"] * 5
    assert [opted_in(config.slurm, parts[0]) for parts in queue.values()] == [True] * 5
