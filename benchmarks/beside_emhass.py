"""One problem given to EMHASS and to `lookahead`, each in a process of its own.

    python -m benchmarks.beside_emhass PYTHON      PYTHON is that of an environment with EMHASS

The problem has 24 hourly prices, a battery, a room and 200 jobs. Its day ends on the evening peak,
so that neither tool gains by what it assumes of the next morning. edgectl is timed over its whole
decision, forecast and projection included, on its usual horizon of 36 hours.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.model.prices import PriceCurve
from tests.support.cases import HOUR, MONDAY, ZONE, jobs_of, site_of, snapshot_of


def make_problem():
    random = np.random.default_rng(0)
    hour = np.arange(24)
    prices = 40 + 3 * hour - 15 * np.cos(hour * np.pi / 4) + random.normal(0, 2, 24)
    due, kw = random.integers(4, 25, 200), random.choice([2.0, 5.0, 10.0, 20.0], 200)
    kwh = (kw * due * random.uniform(0.1, 0.7, 200)).round(1)
    return {
        "prices": prices.round(2).tolist(),
        "load_kw": 1000.0,
        "uncooled_c": 120.0,
        "zone": ZONE | {"it_share": 0.0},
        "battery": {"name": "bess", "capacity_kwh": 1500, "max_power_kw": 500},
        "jobs": [{"due": int(d), "kw": p, "kwh": e} for d, p, e in zip(due, kw, kwh, strict=True)],
    }


def solve(problem):
    site = site_of(
        control={"policy": "lookahead"},
        zone=[problem["zone"]],
        battery=[problem["battery"]],
        jobs={"max_power_kw": 20_000},
        solar=None,
    )
    prices, starts = np.array(problem["prices"]), MONDAY + HOUR * np.arange(24)
    rows = ((str(n), job["due"], job["kw"], job["kwh"]) for n, job in enumerate(problem["jobs"]))
    snapshot = snapshot_of(
        site,
        problem["prices"][0],
        load=problem["load_kw"],
        air=problem["uncooled_c"],
        stored=0.0,
        jobs=jobs_of(*rows),
        prices=PriceCurve(starts, starts + HOUR, prices),
    )
    seconds = []
    for _ in range(6):
        began = time.process_time()
        decision, _ = decide(snapshot, State(), site)
        seconds.append(time.process_time() - began)
    return {
        "name": "edgectl",
        "cost": decision.plan.purchase_kw[:24] @ prices / 1000,
        "seconds": min(seconds[1:]),
        "mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
    }


def main(python):
    problem = make_problem()
    peer = [python, "-W", "ignore", Path(__file__).with_name("emhass_peer.py")]
    done = subprocess.run(
        peer, input=json.dumps(problem).encode(), stdout=subprocess.PIPE, check=True
    )
    theirs, ours = json.loads(done.stdout), solve(problem)
    for tool in (theirs, ours):
        print(
            f"{tool['name']:15} cost {tool['cost']:9.2f}   repeat solve "
            f"{1000 * tool['seconds']:6.1f} ms of CPU   {tool['mb']:4.0f} MB"
        )
    print(
        f"edgectl: {ours['cost'] / theirs['cost']:.5f} of the cost, "
        f"{theirs['seconds'] / ours['seconds']:.0f} times as fast, "
        f"{ours['mb'] / theirs['mb']:.2f} of the memory"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
