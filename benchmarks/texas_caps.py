"""What power caps are worth to a GPU-heavy site over a year in Texas, with coincident peaks.

    python -m benchmarks.texas_caps CASE [--per-gpu-hour 1 2.5]

CASE is a folder with a trace.csv of a year, of which the prices and the outdoor temperature are
used. The site has 4,000 busy GPUs of 360 W and 800 kW of other load. In each month from June to
September it is warned of the four hottest weekday afternoons, from 15:00 to 18:00, and the hottest
is taken to be the peak.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

ZONE, WARNINGS_A_MONTH = "America/Chicago", 4
GPUS_OF_A_GROUP, GPU_KW, OTHER_KW = 2000, 0.36, 800
# Shares of power and of speed: means of the cap sweep that Emerald AI published for A100s.
CURVES = {
    "training": [[0.27, 0.19], [0.51, 0.63], [0.64, 0.78], [0.76, 0.87], [0.88, 0.92]],
    "inference": [[0.27, 0.23], [0.53, 0.78], [0.66, 0.87], [0.78, 0.93], [0.90, 0.98]],
}


def peak_lines(rows):
    afternoons = [
        (float(row["ambient_c"]), start)
        for row in rows
        if (start := datetime.fromisoformat(row["time"]).astimezone(ZoneInfo(ZONE))).hour == 15
        and start.weekday() < 5
    ]
    yield "start,end,chance,happened"
    for month in range(6, 10):
        hottest = sorted((each for each in afternoons if each[1].month == month), reverse=True)
        for rank, (_, start) in enumerate(hottest[:WARNINGS_A_MONTH]):
            end = start + timedelta(hours=3)
            yield f"{start.isoformat()},{end.isoformat()},{1 / WARNINGS_A_MONTH},{rank == 0}"


def site_text(per_gpu_hour):
    groups = "".join(
        f'[[power_cap]]\nname = "{name}"\nmax_power_kw = {0.4 * GPUS_OF_A_GROUP}\nmin_speed = 0.6\n'
        f"work_value_per_hour = {per_gpu_hour * GPUS_OF_A_GROUP}\ncurve = {curve}\n"
        for name, curve in CURVES.items()
    )
    return (
        f'[site]\nname = "texas"\ntimezone = "{ZONE}"\n[market]\nkind = "day-ahead"\n'
        f"[market.coincident]\nper_kw_year = 69\ncount = 4\n{groups}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--per-gpu-hour", type=float, nargs="+", default=[1.0, 2.5])
    parser.add_argument("--policy", default="lyapunov")
    given = parser.parse_args()
    with (given.case / "trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    header = ",".join(["time,price_per_mwh,load_kw", *(f"power_cap_kw:{name}" for name in CURVES)])
    powers = ",".join(map(str, [OTHER_KW, *[GPUS_OF_A_GROUP * GPU_KW] * len(CURVES)]))
    trace = [header, *(f"{row['time']},{row['price_per_mwh']},{powers}" for row in rows)]
    for per_gpu_hour in given.per_gpu_hour:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "trace.csv").write_text("\n".join(trace) + "\n")
            (folder / "peaks.csv").write_text("\n".join(peak_lines(rows)) + "\n")
            (folder / "site.toml").write_text(site_text(per_gpu_hour))
            files = ["--config", "site.toml", "--trace", "trace.csv", "--peaks", "peaks.csv"]
            command = [sys.executable, "-m", "edgectl", "backtest", *files, "--out", "out"]
            command += ["--policy", given.policy]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            result = json.loads((folder / "out" / "summary.json").read_text())
        bill, lost = result["uncontrolled_cost"], result["lost_work_cost"]
        all_work = per_gpu_hour * GPUS_OF_A_GROUP * len(CURVES) * len(rows)
        print(
            f"At {per_gpu_hour:g} a GPU-hour: saves {result['saving']:,.0f} of {bill:,.0f} "
            f"({result['saving'] / bill:.1%}), after {lost:,.0f} of lost work "
            f"({lost / all_work:.2%} of the year's); "
            f"the optimum saves {bill - result['optimal_cost']:,.0f}"
        )


if __name__ == "__main__":
    main()
