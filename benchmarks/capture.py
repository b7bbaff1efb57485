"""The share of the possible saving that each policy gets on recorded cases.

    python -m benchmarks.capture FOLDER

FOLDER has a folder for each case, with site.toml, trace.csv and jobs.csv. If it also has a
referee.py, that scores the decisions too, as `referee.py CASE OUT`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path


def backtest(case, policy, out):
    files = {"--config": "site.toml", "--trace": "trace.csv", "--jobs": "jobs.csv"}
    arguments = [word for flag, name in files.items() for word in (flag, case / name)]
    command = [sys.executable, "-m", "edgectl", "backtest", *arguments]
    subprocess.run([*command, "--policy", policy, "--out", out], check=True, capture_output=True)
    return json.loads((out / "summary.json").read_text())


def main(folder):
    referee = folder / "referee.py"
    for case in sorted(path.parent for path in folder.glob("*/site.toml")):
        for policy in ("lyapunov", "lookahead"):
            with tempfile.TemporaryDirectory() as out:
                costs = backtest(case, policy, Path(out))
                idle, best = costs["uncontrolled_cost"], costs["optimal_cost"]
                print(
                    f"{case.name:22} {policy:10} {(idle - costs['cost']) / (idle - best):6.1%}  "
                    f"cost {costs['cost']:.2f}, no control {idle:.2f}, optimum {best:.2f}",
                    flush=True,
                )
                if referee.exists():
                    subprocess.run([sys.executable, "-B", referee, case, out], check=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
