"""Emerald AI's Phoenix event, simulated: 25% less GPU power for three hours.

python -m benchmarks.phoenix DATA_FOLDER [POLICY]

The folder has `emerald-cap-sweep.csv` and `emerald-event-srp-jobs.csv`, which are `dvfs_sweep.csv`
and `SRP_exp_performance.csv` of github.com/ai-emerald/emerald-ai-demo-may-2025. Each job of the
event is a group with the curve and the power that the sweep measured. Its work is worth the same
for each GPU, and the speed that is kept is weighed so too.
"""

import csv
import logging
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from edgectl.simulator.group_demand import GroupTraits
from edgectl.system.logs import configure_logging
from tests.support.capped_site import capped_site, event, play

CUT = 0.25
START, END, HOURS = 0.5, 3.5, 4.0
TICK_SECONDS = 30
SEEDS = range(3)
RATING_KW_PER_GPU = 0.4
METER_NOISE = 0.005
WRONG_CURVE = ((0.25, 0.6), (0.5, 0.9), (1.0, 1.0))  # as if a cap cost next to nothing


class Workload(NamedTuple):
    gpus: int
    kw: float
    curve: tuple
    measured_speed: float  # that it kept in the real event


def workloads(folder):
    """Those of the event's jobs, in its order."""
    sweeps = defaultdict(list)
    for row in _rows(folder / "emerald-cap-sweep.csv"):
        columns = "total GPU power", "normalized throughput", "power per GPU"
        sweeps[row["Workload"]].append([float(row[name]) for name in columns])
    for job in _rows(folder / "emerald-event-srp-jobs.csv"):
        if sweep := sorted(sweeps[job["Model"].partition("-")[0]]):
            top_w, _, per_gpu_w = sweep[-1]
            curve = tuple((watts / top_w, speed) for watts, speed, _ in sweep)
            yield Workload(round(top_w / per_gpu_w), top_w / 1000, curve, float(job["Performance"]))


def _rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _table(name, job, curve):
    return {
        "name": name,
        "max_power_kw": job.gpus * RATING_KW_PER_GPU,
        "work_value_per_hour": float(job.gpus),
        "min_speed": 0.6,
    } | ({"curve": curve} if curve else {})


def _traits(job, number):
    share = job.kw / (job.gpus * RATING_KW_PER_GPU)
    return GroupTraits(
        busy=(share, share),
        noise=0.02,
        curve=job.curve,
        lag_seconds=5.0,
        cap_error=0.02 if number % 2 else -0.02,
    )


def figures(jobs, curves, policy, seed):
    """Each by the plant's true state. `curves` are those that the controller is told."""
    names = [f"job-{number}" for number in range(len(jobs))]
    tables = [_table(*each) for each in zip(names, jobs, curves, strict=True)]
    site = capped_site(policy, *tables, control={"tick_seconds": TICK_SECONDS})
    traits = {name: _traits(jobs[number], number) for number, name in enumerate(names)}
    before_kw = sum(job.kw for job in jobs)
    limit_kw = (1 - CUT) * before_kw
    played = play(
        site,
        HOURS,
        traits=traits,
        load_kw=lambda hour: 0.0,
        noise=METER_NOISE,
        events=event(START, END, limit_kw),
        seed=seed,
    )
    during_kw, minutes = played.grid_kw(START, END), TICK_SECONDS / 60
    lost_gpu_hours = played.result.controlled.lost_work
    return {
        "reduction": 1 - during_kw.mean() / before_kw,
        "least reduction": 1 - during_kw.max() / before_kw,
        "minutes over": minutes * (during_kw > limit_kw).sum(),
        "minutes 1% over": minutes * (during_kw > 1.01 * limit_kw).sum(),
        "speed": 1 - lost_gpu_hours / (sum(job.gpus for job in jobs) * (END - START)),
        "highest after": played.grid_kw(END).max() / before_kw,
        "alarms": len(played.alarms),
    }


def main(folder, policy="lyapunov"):
    configure_logging(level=logging.CRITICAL)
    jobs = list(workloads(Path(folder)))
    gpus, kw = sum(job.gpus for job in jobs), sum(job.kw for job in jobs)
    print(f"{len(jobs)} jobs on {gpus} GPUs draw {kw:.1f} kW. Means of {len(SEEDS)} runs.")
    measured = sum(job.gpus * job.measured_speed for job in jobs) / gpus
    print(f"Weighed by their GPUs, they kept {measured:.1%} of the speed in the real event.")
    cases = {
        "right curves": [job.curve for job in jobs],
        "a wrong curve": [*(job.curve for job in jobs[:-1]), WRONG_CURVE],
        "default curve": [None] * len(jobs),
    }
    for name, curves in cases.items():
        runs = [figures(jobs, curves, policy, seed) for seed in SEEDS]
        mean = {key: fmean(run[key] for run in runs) for key in runs[0]}
        print(
            f"{name}: {mean['reduction']:.1%} less, and at least {mean['least reduction']:.1%}; "
            f"{mean['minutes over']:.1f} minutes over, {mean['minutes 1% over']:.1f} by more than "
            f"1%; {mean['speed']:.1%} of the speed; at most {mean['highest after']:.1%} of the "
            f"power after; {mean['alarms']:.0f} alarms",
            flush=True,
        )


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
