"""What control saves on a real Slurm with a busy mix, beside what edgectl shows and promises.

Run: python -m benchmarks.twin_clusters [--policy NAME] [--seed N] [--out DIR]
"""

import argparse
import tempfile
from pathlib import Path

from tests.support.twin_clusters import promised, run_side_by_side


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", choices=("lyapunov", "lookahead"), default="lyapunov")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="keep the logs in this new folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        out = (options.out or Path(scratch)).resolve()
        for folder, outcome in run_side_by_side(out, options.policy, options.seed).items():
            report(folder, outcome)


if __name__ == "__main__":
    main()
