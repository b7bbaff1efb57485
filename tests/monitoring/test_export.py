import csv
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

from edgectl.config.loader import load_config
from edgectl.importers.jobs import read_jobs
from edgectl.importers.spelling import Spelling
from edgectl.importers.traces import read_trace
from edgectl.model.decision import Decision, Mode
from edgectl.model.health import SlotRecord
from edgectl.monitoring.export import HistoryExport
from edgectl.system.errors import InputError
from tests.support.histories import store, write_config
from tests.support.processes import run_edgectl


@pytest.fixture
def site(tmp_path):
    return load_config(write_config(tmp_path))


def export(decisions, site, folder, overwrite=False):
    records = [SlotRecord(n, decision, None) for n, decision in enumerate(decisions, 1)]
    files = HistoryExport(lambda: records, site)
    files.write(folder, overwrite=overwrite)
    return "\n".join(files.report(folder, folder / "edgectl.toml"))


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def fallback(decision):
    times = decision.time, decision.slot_start, decision.slot_end
    return Decision(*times, Mode.FALLBACK, "none", False, ("No meter.",), decision.price_per_mwh)


def test_the_backtest_reads_what_the_decisions_saw(decisions, site, tmp_path):
    export(decisions, site, tmp_path)
    trace = read_trace(site, tmp_path / "trace.csv").trace
    assert trace.starts.tolist() == [decision.slot_start for decision in decisions]
    seen = [
        (one.price_per_mwh, one.balance.load_kw, one.balance.solar_available_kw)
        for one in decisions
    ]
    read = np.column_stack((trace.price_per_mwh, trace.load_kw, trace.solar_kw))
    assert read == pytest.approx(np.array(seen), abs=1e-5)
    jobs, _ = read_jobs(tmp_path / "jobs.csv", site.timezone)
    assert set(jobs.ids) == {name for one in decisions for name in one.jobs.jobs.ids}
    assert 0 < jobs.interruptible.sum() < len(jobs.ids)
    assert len(rows(tmp_path / "decisions.csv")) == 48
    assert len(rows(tmp_path / "assets.csv")) == 48 * 5


def test_holes_stay_empty_and_both_ways_round_them_are_given(decisions, site, tmp_path):
    kept = [fallback(decisions[0]), *decisions[1:5], fallback(decisions[5]), *decisions[6:9]]
    report = export([*kept, *decisions[12:40], fallback(decisions[40])], site, tmp_path)
    trace = rows(tmp_path / "trace.csv")
    assert [n for n, row in enumerate(trace, 1) if not row["load_kw"]] == [5, 9, 10, 11]
    assert len(trace) == 39
    assert "2 holes" in report
    assert "--since 2026-03-28T12:00:00Z --until 2026-03-29T16:00:00Z" in report
    assert report.endswith("--fill-gaps 3")
    with pytest.raises(InputError, match="gap"):
        read_trace(site, tmp_path / "trace.csv")
    filled = read_trace(site, tmp_path / "trace.csv", spelling=Spelling(fill_gaps_hours=3))
    assert len(filled.trace.starts) == 39


def test_the_printed_command_runs(decisions, tmp_path):
    config = write_config(tmp_path)
    store(config, [*decisions[:20], *decisions[22:]])
    out = tmp_path / "my history"
    done = run_edgectl("export", "--config", config, "--out", out, "--since", "2026-03-28 05:00")
    assert "Wrote 42 decisions" in done.stdout
    command = shlex.split(re.search("To backtest it: edgectl (.*)", done.stdout)[1])
    backtest = run_edgectl(*command, "--policy", "lyapunov", "--out", tmp_path / "result")
    assert backtest.returncode == 0, backtest.stderr
    assert len(rows(tmp_path / "result" / "slots.csv")) == 44


def test_a_site_with_no_weather_has_no_such_column(decisions, site, tmp_path):
    dry = [replace(one, balance=replace(one.balance, ambient_c=None)) for one in decisions]
    assert "hole" not in export(dry, site, tmp_path)
    assert list(rows(tmp_path / "trace.csv")[0]) == ["time", "price_per_mwh", "load_kw", "solar_kw"]


def test_a_name_is_no_formula_and_a_name_used_again_is_another_job(decisions, site, tmp_path):
    def only(decision, count, deadline):
        actions = decisions[-1].jobs
        jobs = actions.jobs.select(np.arange(len(actions.jobs)) < count)
        jobs = replace(jobs, ids=("=1+1",) * count, deadline=np.full(count, deadline))
        return replace(decision, jobs=replace(actions, jobs=jobs))

    end = decisions[9].slot_end
    lists = [(1, end), (1, end + 60), (0, end), (1, end + 60), (0, end), (1, 0.0)]
    export([only(one, *jobs) for one, jobs in zip(decisions, lists, strict=False)], site, tmp_path)
    assert rows(tmp_path / "jobs.csv")[0]["job_id"] == "'=1+1"
    jobs, _ = read_jobs(tmp_path / "jobs.csv", site.timezone)
    assert jobs.ids == ("=1+1", "=1+1 (2026-03-28T05:00:00Z)")


def test_no_file_is_replaced_unasked(decisions, site, tmp_path):
    (tmp_path / "trace.csv").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        export(decisions, site, tmp_path)
    assert (tmp_path / "trace.csv").read_text() == "mine"
    export(decisions, site, tmp_path, overwrite=True)
    assert len(rows(tmp_path / "trace.csv")) == 48


def test_too_little_history_is_said_to_be_so(decisions, site, tmp_path):
    with pytest.raises(InputError, match="no decisions"):
        export([], site, tmp_path)
    assert "too few" in export([fallback(decisions[0])], site, tmp_path)
