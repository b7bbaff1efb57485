"""What delaying whole jobs saves on a half-empty and on a full cluster, and what a backtest takes.

    python -m benchmarks.clusters CASE [--jobs 160000] [--days 365] [--busy 0.5 0.95]

CASE is a folder with trace.csv, of which only the prices are used. The cluster's log is generated:
half of its users let their jobs start 12 hours late. The site is the cluster alone, with its idle
nodes.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np

from edgectl.backtest.cluster_load import slot_means
from edgectl.model.times import HOUR
from tests.support.cluster_logs import cpus_for, drawn_jobs, log_lines, starts_of

CPU_KW, IDLE_KW = 0.007, 0.002  # for each CPU: while it works, and always


def write_case(folder, prices, jobs, cpus):
    start = np.array(starts_of(jobs, cpus))
    seconds, job_kw = np.array([(job.seconds, job.cpus * CPU_KW) for job in jobs]).T
    edges = datetime.fromisoformat(prices[0]["time"]).timestamp() + HOUR * np.arange(
        len(prices) + 1
    )
    meter_kw = cpus * IDLE_KW + slot_means(start, start + seconds, job_kw, edges)
    for name, column, values in (
        ("prices.csv", "price_per_mwh", [row["price_per_mwh"] for row in prices]),
        ("meter.csv", "power_kw", meter_kw),
    ):
        rows = (f"{row['time']},{value}\n" for row, value in zip(prices, values, strict=True))
        (folder / name).write_text(f"time,{column}\n" + "".join(rows))
    (folder / "jobs.txt").write_text("\n".join(log_lines(jobs, cpus)) + "\n")
    (folder / "site.toml").write_text(
        f'[site]\nname = "cluster"\ntimezone = "America/Chicago"\n'
        f"[jobs]\nmax_power_kw = {cpus * CPU_KW}\n"
        f'[slurm]\npartitions = ["flex"]\ndelay_hours = 12\ncpu_kw = {CPU_KW}\n'
    )


def backtest(folder, policy):
    """summary.json, the CPU seconds and the most megabytes."""
    files = "--config site.toml --prices prices.csv --meter meter.csv --jobs jobs.txt --out out"
    command = [sys.executable, "-m", "edgectl", "backtest", *files.split(), "--policy", policy]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the backtest failed")
    summary = json.loads((folder / "out" / "summary.json").read_text())
    return summary, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--jobs", type=int, default=160_000)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--busy", type=float, nargs="+", default=[0.5, 0.95])
    parser.add_argument("--policy", nargs="+", default=["lyapunov", "lookahead"])
    given = parser.parse_args()
    with (given.case / "trace.csv").open() as file:
        prices = list(csv.DictReader(file))[: 24 * given.days]
    start = datetime.fromisoformat(prices[0]["time"]).timestamp()
    jobs = drawn_jobs(start, given.days, given.jobs, seed=1)
    for busy in given.busy:
        with tempfile.TemporaryDirectory() as name:
            write_case(Path(name), prices, jobs, cpus_for(jobs, given.days, busy))
            for policy in given.policy:
                result, seconds, megabytes = backtest(Path(name), policy)
                bill = result["uncontrolled_cost"]
                print(
                    f"{busy:.0%} busy, {policy}: saves {result['saving'] / bill:.1%} of a bill of "
                    f"{bill:,.0f}, and the optimum {1 - result['optimal_cost'] / bill:.1%}; "
                    f"{result['late_jobs']} late; {result['delayed_jobs']:,} waited, for "
                    f"{result['mean_wait_hours']:.1f} h; {seconds:.0f} s, {megabytes:.0f} MB",
                    flush=True,
                )


if __name__ == "__main__":
    main()
