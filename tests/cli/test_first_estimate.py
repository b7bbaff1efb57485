"""From an engineer's own files to a report."""

import csv
import json
import os
import pty
import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edgectl.config.loader import load_config
from tests.support.backtests import saved
from tests.support.processes import EDGECTL, run_edgectl

START = datetime(2025, 1, 13, tzinfo=UTC)
QUARTERS = np.arange(4 * 96)
METER_KW = 900 + 8 * (QUARTERS * 29 % 40)


def series(folder, name, header, values, minutes=15, first=0):
    times = (START + timedelta(minutes=minutes * n) for n in range(first, first + len(values)))
    return saved(
        folder,
        [f"time,{header}", *(f"{t:%F %R}Z,{x}" for t, x in zip(times, values, strict=True))],
        name,
    )


def succeeds(*arguments):
    done = run_edgectl(*arguments)
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


def columns(path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


@pytest.fixture
def site(tmp_path):
    assets = "--it-kw", 700, "--jobs-kw", 200, "--solar-kw", 300, "--battery-kwh", 400
    succeeds(
        "init",
        "--config",
        tmp_path / "site.toml",
        "--timezone",
        "UTC",
        "--demand-charge",
        9,
        *assets,
    )
    prices = series(
        tmp_path, "prices.csv", "USD/MWh", [200 if 8 <= n % 24 < 18 else 40 for n in range(96)], 60
    )
    return (
        "backtest",
        "--config",
        tmp_path / "site.toml",
        "--prices",
        prices,
        "--out",
        tmp_path / "out",
        "--no-optimum",
    )


def sacct(folder, energy="720000000"):
    lines = ["JobID|Submit|Start|End|AllocNodes|ConsumedEnergyRaw"]
    for day in (13, 14, 15):
        times = f"2025-01-{day}T09:00:00|2025-01-{day}T09:10:00|2025-01-{day}T11:10:00"
        lines += [f"{day}|{times}|50|{energy}", f"{day}.batch|{times}|1|{energy}"]
    return saved(folder, [*lines, "99|2025-01-13T03:00:00|None|Unknown|0|0"], "sacct.txt")


def test_no_control_gives_back_the_meter_with_nothing_counted_twice(site, tmp_path):
    halves = [
        series(tmp_path, f"{n}.csv", "kWh", METER_KW[n : n + 192] / 4, first=n) for n in (192, 0)
    ]
    sun = series(tmp_path, "sun.csv", "PV", 3e5 * np.maximum(-np.cos(QUARTERS / 96 * 2 * np.pi), 0))
    weather = series(tmp_path, "weather.csv", "Temperature (°F)", 50 + np.arange(96) % 24, 60)
    files = "--meter", halves[0], "--meter", halves[1], "--solar", sun, "--weather", weather
    jobs = "--jobs", sacct(tmp_path), "--delay", 6
    said = succeeds(*site, *files, *jobs, "--unit", "solar=W", "--policy", "none")
    kwh, peak = f"{METER_KW.sum() / 4:,.0f} kWh", f"{METER_KW.max():,} kW"
    assert f"imports {kwh}, and at most {peak} over 15 min; the meter has {kwh} and {peak}." in said
    grid_kw = np.array(columns(tmp_path / "out" / "slots.csv")["grid_kw"], float)
    assert grid_kw == pytest.approx(METER_KW.reshape(-1, 4).mean(axis=1))
    runs = columns(tmp_path / "out" / "jobs.csv")
    assert (runs["time"][:2], set(runs["power_kw"])) == (
        ["2025-01-13T09:00:00Z", "2025-01-13T10:00:00Z"],
        {"100"},
    )


def test_the_report_shows_the_saving_against_the_delay(site, tmp_path):
    files = (
        "--meter",
        series(tmp_path, "m.csv", "kW", [900] * 96, 60),
        "--jobs",
        sacct(tmp_path, "0"),
    )
    assert "--delay 6" in run_edgectl(*site, *files).stderr
    assert "--node-kw" in run_edgectl(*site, *files, "--delay", 6).stderr
    config = tmp_path / "site.toml"
    config.write_text(config.read_text().replace("month = 9", "month = 0"))
    succeeds(*site, *files, "--delay", 6, "--node-kw", 2, "--policy", "lyapunov")
    delays = json.loads((tmp_path / "out" / "summary.json").read_text())["delays"]
    assert [(each["hours"], each["late_jobs"]) for each in delays] == [
        (2, 0),
        (6, 0),
        (12, 0),
        (24, 0),
    ]
    assert delays[2]["saving"] - delays[0]["saving"] == pytest.approx(
        3 * 200 * 0.16 * 1.28, rel=0.05
    )
    assert 'id="delays"' in (tmp_path / "out" / "report.html").read_text()


def test_files_of_the_same_time_must_agree_or_be_added(site, tmp_path):
    files = [
        each
        for kw in (500, 400)
        for each in ("--meter", series(tmp_path, f"{kw}.csv", "kW", [kw] * 96, 60))
    ]
    assert "--add" in run_edgectl(*site, *files).stderr
    assert "the meter has 86,400 kWh" in succeeds(*site, *files, "--add", "--policy", "none")
    other = series(tmp_path, "other.csv", "USD/MWh", [1] * 96, 60)
    assert "both cover" in run_edgectl(*site, *files[:2], "--prices", other).stderr


def test_an_option_for_one_file_leaves_the_others_alone(site, tmp_path):
    meter = series(tmp_path, "meter.csv", "kW", METER_KW, first=9)
    said = succeeds(*site, "--meter", meter, "--stamps", "end", "--policy", "none")
    assert "in kW, stamped at the end" in said and "USD/MWh, stamped at the start" in said
    said = succeeds(*site, "--meter", meter, "--stamps", "prices=end", "--stamps", "start")
    assert "in kW, stamped at the start" in said and "USD/MWh, stamped at the end" in said
    assert "none of the files" in run_edgectl(*site, "--meter", meter, "--column", "Netz").stderr


def test_a_meter_that_is_given_twice_counts_once(site, tmp_path):
    meter = "--meter", series(tmp_path, "meter.csv", "kW", METER_KW)
    said = succeeds(*site, *meter, *meter, "--add", "--policy", "none")
    assert f"the meter has {METER_KW.sum() / 4:,.0f} kWh" in said


def test_inspect_shows_a_file_and_a_workload(tmp_path):
    said = succeeds("inspect", series(tmp_path, "m.csv", "kWh", METER_KW / 4))
    assert all(words in said for words in ("load", "15 min", f"{METER_KW.mean():,.2f} kW", "█"))
    swf = saved(tmp_path, ["; UnixStartTime: 1736726400", "1 60 40 3500 2" + " -1" * 13], "w.swf")
    found = json.loads(succeeds("inspect", swf, "--json"))
    assert (found["kind"], found["start"], found["end"]) == (
        "jobs",
        "2025-01-13T00:01:00Z",
        "2025-01-13T01:00:00Z",
    )


def test_init_asks_at_a_terminal_keeps_text_as_text_and_replaces_nothing(tmp_path):
    ours, theirs = pty.openpty()
    os.write(ours, b'a "b"\nEurope/Paris\n\n\n12\n2000\n\n\n\n500\n\n100\n115\n300\n')
    subprocess.run(
        [*EDGECTL, "init"], stdin=theirs, cwd=tmp_path, check=True, capture_output=True, timeout=60
    )
    os.close(ours)
    os.close(theirs)
    site = load_config(path := tmp_path / "edgectl.toml")
    assert (site.site.name, site.site.currency, site.zones, site.control.shadow) == (
        'a "b"',
        "EUR",
        (),
        True,
    )
    assert (site.market.demand_charge_per_kw_month, site.site.import_limit_kw) == (12, 2000)
    assert (site.batteries[0].max_power_kw, site.batteries[0].reserve_kwh) == (250, 100)
    assert (site.power_caps[0].max_power_kw, site.power_caps[0].work_value_per_hour) == (115, 300)
    assert "exists already" in run_edgectl("init", "--config", path).stderr
    assert (
        "IANA" in run_edgectl("init", "--config", tmp_path / "b.toml", "--timezone", "Paris").stderr
    )
    assert [each.name for each in tmp_path.iterdir()] == ["edgectl.toml"]


@pytest.mark.parametrize(
    ("known", "kept"),
    [((), True), (("--import-limit-kw", 1500), False), (("--demand-charge", 0.01), False)],
)
def test_with_neither_a_limit_nor_a_charge_it_stays_under_the_meters_peak(tmp_path, known, kept):
    config, out = tmp_path / "site.toml", tmp_path / "out"
    assets = "--it-kw", 700, "--battery-kwh", 800
    said = succeeds("init", "--config", config, "--timezone", "UTC", *assets, *known)
    assert ("meter's own peak" in said) == kept
    assert ("Control may raise it" in succeeds("check", "--config", config)) == kept
    dear = [8 <= n % 24 < 18 for n in range(96)]
    prices = series(tmp_path, "p.csv", "USD/MWh", np.where(dear, 200, 40), 60)
    meter = series(tmp_path, "m.csv", "kW", np.where(dear, 1000, 980), 60)
    files = "--meter", meter, "--prices", prices, "--out", out
    said = succeeds("backtest", "--config", config, *files, "--policy", "lookahead", "--no-optimum")
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["peak_kw"] <= 1000.001) == kept
    assert ("raises the peak from 1,000 to" in said) != kept
    assert ("A higher peak, of" in said) == kept
    assert f"saves {summary['saving']:,.0f}"[:-1] in said
    assert "A guess: moving the rooms" in said
