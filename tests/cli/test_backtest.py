import csv
import json
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from edgectl.backtest.report import progress as progress_lines
from edgectl.backtest.report.folder import prepare, replacing
from edgectl.backtest.report.results import OPENINGS
from edgectl.system.errors import InputError
from tests.support.backtests import EXAMPLE, ROOT, SAMPLE, SHARED, saved
from tests.support.processes import run_edgectl

REFERENCE = SHARED / "reference"
CASES = ("texas-day-ahead", "california-day-ahead", "texas-real-time", "california-battery")
needs_referee = pytest.mark.skipif(
    not (REFERENCE.is_dir() and find_spec("pandas") and find_spec("scipy")),
    reason="needs the reference cases, pandas and scipy",
)


def backtest(*arguments, config=EXAMPLE, **options):
    return run_edgectl("backtest", "--config", config, *arguments, **options)


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def two_days(tmp_path):
    lines = (SAMPLE / "trace.csv").read_text().splitlines()[:49]
    return saved(tmp_path, lines, "trace.csv")


def test_the_files_of_one_policy(tmp_path, two_days):
    window = "2025-05-26T00:00Z,2025-05-26T20:00Z"
    lines = [f"{name},{window},30,100" for name in ("007", '"a,""b"""', "=cmd()", "Büro")]
    jobs = saved(tmp_path, ["job_id,arrival,deadline,max_power_kw,energy_kwh", *lines], "jobs.csv")
    out = tmp_path / "new" / "results"
    result = backtest("--trace", two_days, "--jobs", jobs, "--policy", "lyapunov", "--out", out)
    assert result.returncode == 0, result.stderr

    slots, summary = rows_of(out / "slots.csv"), json.loads((out / "summary.json").read_text())
    assert ",".join(slots[0]) == (
        "time,price_per_mwh,grid_kw,solar_used_kw,cooling_kw:hall-a,cooling_kw:hall-b,battery_kw:ups"
    )
    assert (len(slots), slots[0]["time"]) == (48, "2025-05-25T22:00:00Z")
    energy = sum(float(row["price_per_mwh"]) * float(row["grid_kw"]) for row in slots)
    wear = sum(10 * max(-float(row["battery_kw:ups"]), 0) for row in slots)
    assert summary["cost"] == pytest.approx((energy + wear) / 1000)
    assert summary["optimal_cost"] <= summary["cost"] < summary["uncontrolled_cost"]
    done = dict.fromkeys(("007", 'a,"b"', "'=cmd()", "Büro"), 0.0)
    for run in rows_of(out / "jobs.csv"):
        done[run["job_id"]] += float(run["power_kw"])
    assert list(done.values()) == pytest.approx([100] * 4)
    assert sorted(path.name for path in out.iterdir()) == sorted(OPENINGS)
    prepare(out, OPENINGS)  # a second run may replace them


def test_without_a_policy_all_are_compared_even_in_an_ascii_locale(two_days):
    result = backtest("--trace", two_days, env={"PYTHONIOENCODING": "ascii"})
    assert re.search(r"none\W+lyapunov\W+lookahead\W+optimum", result.stdout), result.stderr
    assert 'Configure policy = "lookahead"' in result.stdout


def test_an_export_alone_gives_a_first_estimate_that_says_what_it_lacks(tmp_path):
    export = ("--prices", SAMPLE / "prices.csv", "--area", "deutschland")
    result = backtest(*export, "--policy", "lyapunov", "--no-optimum", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["optimal_cost"] is None
    assert summary["cost"] < summary["uncontrolled_cost"]
    for lack in ("first estimate", "constant 900 kW", "No solar", "No weather", "No jobs"):
        assert lack in result.stdout
        assert lack in (tmp_path / "report.html").read_text("utf-8")


def test_the_job_list_is_never_replaced_by_the_results(tmp_path, two_days):
    jobs = shutil.copy(SAMPLE / "jobs.csv", tmp_path)
    result = backtest("--trace", two_days, "--jobs", jobs, "--out", tmp_path)
    assert result.returncode == 2
    assert "jobs.csv is an input" in result.stderr
    with pytest.raises(InputError, match="not an earlier result"):
        prepare(tmp_path, OPENINGS)
    assert (tmp_path / "jobs.csv").read_bytes() == (SAMPLE / "jobs.csv").read_bytes()


@pytest.mark.parametrize("out", ["trace.csv", "trace.csv/below"])
def test_a_folder_that_cannot_be_written_is_found_beforehand(two_days, out):
    with pytest.raises(InputError, match="cannot be written to"):
        prepare(two_days.parent / out, OPENINGS)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = saved(tmp_path, "old")
    with pytest.raises(InputError, match="No space"), replacing(path) as file:
        file.write("new")
        raise OSError(28, "No space left on device")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_without_data_it_says_what_to_give():
    result = backtest()
    assert (result.returncode, "--trace" in result.stderr) == (2, True)


def test_a_long_run_shows_progress_outside_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress_lines, "_SECONDS_BETWEEN_LINES", 0)
    with progress_lines.progress("Running", 4) as done:
        done(1)
    assert capsys.readouterr() == ("", "Running: 25%\n")


def referee(*arguments):
    command = [sys.executable, REFERENCE / "referee.py", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def assert_the_referee_agrees(case, out, policy):
    data = ("--trace", case / "trace.csv", "--jobs", case / "jobs.csv")
    result = backtest(
        *data, "--policy", policy, "--out", out, config=case / "site.toml", timeout=3000
    )
    assert result.returncode == 0, result.stderr
    theirs = json.loads((case / "expected.json").read_text())
    theirs["cost"] = json.loads(referee(case, out))["cost"]
    ours = json.loads((out / "summary.json").read_text())
    assert {key: ours[key] for key in theirs} == pytest.approx(theirs, rel=0.0005)


@needs_referee
def test_the_referee_agrees_on_a_week(tmp_path):
    case = REFERENCE / "california-battery"
    trace = (case / "trace.csv").read_text().splitlines()[:169]
    header, *jobs = (case / "jobs.csv").read_text().splitlines()
    end = trace[-1].split(",")[0]
    saved(tmp_path, trace, "trace.csv")
    saved(tmp_path, [header, *(job for job in jobs if job.split(",")[2] <= end)], "jobs.csv")
    shutil.copy(case / "site.toml", tmp_path)
    referee(tmp_path, "--solve")
    assert_the_referee_agrees(tmp_path, tmp_path / "out", "lyapunov")


@needs_referee
@pytest.mark.soak
@pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
@pytest.mark.parametrize("case", CASES)
def test_the_referee_agrees_on_a_whole_case(tmp_path, case, policy):
    assert_the_referee_agrees(REFERENCE / case, tmp_path, policy)


def blocks(language):
    page = (ROOT / "docs" / "backtest.md").read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)


@pytest.mark.parametrize("command", "".join(blocks("sh")).splitlines())
def test_each_command_of_the_manual_runs(tmp_path, monkeypatch, command):
    (tmp_path / "config").symlink_to(ROOT / "config")
    monkeypatch.chdir(tmp_path)
    result = run_edgectl(*shlex.split(command)[1:], timeout=600)
    assert (result.returncode, "optimum" in result.stdout) == (0, True), result.stderr


def test_the_files_of_the_manual_run(tmp_path):
    trace, jobs = (saved(tmp_path, text, f"{n}.csv") for n, text in enumerate(blocks("csv")))
    result = backtest("--trace", trace, "--jobs", jobs)
    assert "2 slots of 1 h" in result.stdout, result.stderr
