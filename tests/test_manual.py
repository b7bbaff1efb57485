"""The commands, configurations and links of the README and the docs, as they are written."""

import re
import shlex
import shutil
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from edgectl.cli import application
from edgectl.config.root import Config
from edgectl.model.times import rfc3339
from tests.support.cases import ZONE
from tests.support.processes import run_edgectl
from tests.support.rooms import room_log

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}


def blocks(language, *names):
    texts = (PAGES[name].read_text("utf-8") for name in names or sorted(PAGES))
    return [
        b for text in texts for b in re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)
    ]


def commands(*names):
    lines = (line for block in blocks("sh", *names) for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("edgectl ")]


@pytest.fixture
def clone(tmp_path, monkeypatch, mosquitto):
    """A folder as the guide leaves it, with the example pointed at a broker of the test's own."""
    shutil.copytree(ROOT / "config", tmp_path / "config")
    text = (ROOT / "config" / "edgectl.toml").read_text("utf-8")
    for old, new in {
        'host = "localhost"': f'host = "127.0.0.1"\nport = {mosquitto.port}',
        "/var/lib/edgectl": str(tmp_path / "state"),
        "port = 8080": "port = 0",
        "# tick_seconds = 30": "tick_seconds = 0.5",
    }.items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "edgectl.toml").write_text(text, "utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("words", commands(), ids=" ".join)
def test_each_command_is_one_that_edgectl_accepts(words):
    command = get_command(application())
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    assert command.make_context("edgectl", list(words)).params


@pytest.mark.parametrize("block", blocks("toml"))
def test_each_configuration_is_valid(block):
    site = {
        "site": {"name": "manual"},
        "jobs": {"max_power_kw": 100},
        "solar": {"capacity_kw": 100},
        "zone": [ZONE | {"name": "a"}, ZONE | {"name": "hall-a"}],
        "battery": [{"name": "ups", "capacity_kwh": 100, "max_power_kw": 50}],
    }
    assert Config.model_validate(site | tomllib.loads(block)).site.name


@pytest.mark.parametrize("block", blocks("python"))
def test_each_program_runs(block):
    assert "assert" in block
    exec(block, {})


@pytest.mark.parametrize("name", PAGES)
def test_each_link_leads_somewhere(name):
    prose = re.sub(r"```.*?```", "", PAGES[name].read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_guide_leads_from_prices_to_control(clone, spawn):
    simulate, beside = commands("simulation.md")[1:]
    spawn(*simulate)
    for words in commands("guide.md", "explaining.md"):
        if words[0] == "run":
            daemon = spawn(*words)
            daemon.wait_for_output('"queue_kwh"')
        elif words[0] == "init":  # the later steps have the example, with the test's broker
            assert run_edgectl(*words, "--config", "first.toml").returncode == 0
            first = commands("guide.md")[1]
            assert run_edgectl(*first[:2], "first.toml", *first[3:]).returncode == 0
        else:
            result = run_edgectl(*words, timeout=300)
            assert result.returncode == 0, (words, result.stdout, result.stderr)
    (backup,) = (words for words in commands("operations.md") if words[0] == "backup")
    assert run_edgectl(*backup[:2], "edgectl.toml", "copy.db").returncode == 0
    assert (
        run_edgectl(*beside, "--slots", 1, "--speed", 3600, "--origin", time.time()).returncode == 0
    )
    for words in commands("fit.md")[:2]:  # one slot of history is too little, and it says so
        assert run_edgectl(*words).returncode == 2
    assert daemon.stop() == 0
    assert (clone / "results" / "report.html").exists()
    assert (clone / "history" / "trace.csv").exists()


def test_a_log_is_fitted_as_the_manual_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times, readings = room_log(days=2)
    rows = np.column_stack(([rfc3339(moment) for moment in times], readings))
    header = "time,temperature_c,power_kw,ambient_c,it_power_kw"
    np.savetxt("room.csv", rows, "%s", ",", header=header, comments="")
    fitted = tomllib.loads(run_edgectl(*commands("fit.md")[3]).stdout)["zone"][0]
    assert fitted["time_constant_hours"] == pytest.approx(3, rel=0.1)
