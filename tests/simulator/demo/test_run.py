"""`edgectl demo`, run as a user runs it."""

import json
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.brokers import wait_until
from tests.support.processes import run_edgectl

ROOT = Path(__file__).parents[3]


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return response.read().decode()


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def page_port(process):
    process.wait_for_output("slot   1")
    return int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.output)[1])


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


def test_it_shows_each_slot_and_leaves_nothing_behind(scratch):
    done = run_edgectl("demo", "--slots", 2, env={"TMPDIR": str(scratch)})
    assert (done.returncode, done.stderr) == (0, "")
    assert re.findall(r"^slot +(\d+) .* price .* rooms .* saving ", done.stdout, re.M) == ["1", "2"]
    assert "generated" in done.stdout
    assert "rooms out of band  0 of 3" in done.stdout
    assert re.search(r"peak +[\d,]+ kW; with no control", done.stdout)
    assert "\x1b" not in done.stdout
    assert not list(scratch.iterdir())


def test_it_serves_the_page_until_ctrl_c(spawn, scratch):
    demo = spawn("demo", "--policy", "lookahead", env={"TMPDIR": str(scratch)})
    port = page_port(demo)
    assert "Virtual battery" in fetch(f"http://127.0.0.1:{port}/")
    wait_until(
        lambda: any(json.loads(fetch(f"http://127.0.0.1:{port}/view.json"))["ahead"]["purchase_kw"])
    )
    demo.popen.send_signal(signal.SIGINT)
    assert demo.wait() == 0
    assert "late jobs" in demo.output
    assert not listening(port)
    assert not list(scratch.iterdir())


def test_the_daemon_does_not_outlive_a_killed_demo(spawn, scratch):
    demo = spawn("demo", env={"TMPDIR": str(scratch)})
    port = page_port(demo)
    demo.kill()
    wait_until(lambda: not listening(port))


@pytest.mark.soak
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_installed_outside_the_checkout(source, spawn, tmp_path, monkeypatch):
    if source == "git" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run(["venv/bin/pip", "wheel", "-q", "--no-deps", ROOT], check=True)
        [target] = tmp_path.glob("edgectl-*.whl")
    subprocess.run(["venv/bin/pip", "install", "-q", target], check=True)
    demo = spawn("demo", "--slots", 6, program=["venv/bin/edgectl"])
    page = f"http://127.0.0.1:{page_port(demo)}/"
    assert "uPlot" in fetch(f"{page}static/vendor/uPlot.iife.min.js")
    assert demo.wait() == 0
