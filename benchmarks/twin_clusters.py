"""What control saves on a real Slurm with a busy mix, beside what edgectl shows and promises.

Run: python -m benchmarks.twin_clusters [--budget] [--policy NAME] [--seed N] [--out DIR]
"""

import argparse
import tempfile
from pathlib import Path
from statistics import mean, quantiles

from tests.support.twin_clusters import EVENT_JOBS_KW, promised, run_side_by_side, run_with_budgets


def report(folder, outcome):
    before, after = outcome.uncontrolled, outcome.controlled
    print(f"{outcome.jobs} jobs, {before.busy:.0%} busy; their energy costs {before.cost:.3f}")
    print(f"  jobs lost: {after.lost}, and {before.lost} with no control")
    print(
        f"  longest wait of a flexible job: {after.flexible_wait_seconds:.0f} s, "
        f"and {before.flexible_wait_seconds:.0f} s with no control"
    )
    print(
        f"  mean wait of the other jobs: {after.other_wait_seconds:.1f} s, "
        f"and {before.other_wait_seconds:.1f} s with no control"
    )
    print(f"  alarms: {', '.join(outcome.alarms) or 'none'}")
    print(f"  saved: {outcome.saved / before.cost:.1%}")
    print(f"  shown by the daemon: {outcome.shown / before.cost:.1%}")
    print(f"  promised by the backtest: {promised(folder) / before.cost:.1%}")


def report_budget(name, outcome):
    before, after = outcome.uncontrolled, outcome.controlled
    print(f"{name}: {outcome.jobs} jobs, {before.busy:.0%} busy")
    for label, twin in (("no control", before), ("controlled", after)):
        within = mean(kw <= EVENT_JOBS_KW for kw in twin.event_kw)
        print(f"  {label}: {twin.lost} jobs lost")
        print(
            f"    in the event: {mean(twin.event_kw):.0f} kW, at most {max(twin.event_kw):.0f}, "
            f"and within {EVENT_JOBS_KW:.0f} kW for {within:.0%} of the time"
        )
        print(
            f"    waits: mean {mean(twin.waits):.0f} s, 95th percentile "
            f"{quantiles(twin.waits, n=20)[-1]:.0f} s, longest {twin.waits[-1]:.0f} s"
        )
    print(f"  cut in the event: {1 - sum(after.event_kw) / sum(before.event_kw):.0%}")
    print(f"  alarms: {', '.join(outcome.alarms) or 'none'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", action="store_true", help="meet an event with a power budget")
    parser.add_argument("--policy", choices=("lyapunov", "lookahead"), default="lyapunov")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="keep the logs in this new folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = (options.out or Path(scratch)).resolve()
        run, show = (
            (run_with_budgets, report_budget) if options.budget else (run_side_by_side, report)
        )
        for case, outcome in run(out, options.policy, options.seed).items():
            show(case, outcome)


if __name__ == "__main__":
    main()
