"""How long one decision takes as the site grows, and how long a year of them takes.

python -m benchmarks.decision
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from edgectl.backtest.run import run_policy
from edgectl.control.guard import guard
from edgectl.control.step import decide
from edgectl.model.prices import PriceCurve
from tests.support.cases import (
    BATTERY,
    HOUR,
    MONDAY,
    USUAL,
    ZONE,
    generated,
    jobs_of,
    site_of,
    snapshot_of,
)


def least_seconds(work, repeats):
    def once():
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def large(policy, zones, jobs):
    """A site with rooms and jobs that all differ, and the state after one decision."""
    random = np.random.default_rng(0)
    rooms = [
        ZONE
        | {"name": f"z{n}", "it_share": 1 / zones, "time_constant_hours": random.uniform(1, 30)}
        for n in range(zones)
    ]
    due, load = random.uniform(2, 48, jobs), 400.0 * zones
    kw = random.uniform(0.2, 1.8, jobs) * load / jobs
    kwh = kw * due * random.uniform(0.02, 0.6, jobs)
    site = site_of(
        control={"policy": policy}, zone=rooms, battery=[BATTERY], jobs={"max_power_kw": 0.8 * load}
    )
    starts = MONDAY + HOUR * np.arange(30)
    prices = 60 + 30 * np.sin(np.arange(30) * np.pi / 12) + random.normal(0, 5, 30)
    snapshot = snapshot_of(
        site,
        float(prices[0]),
        load=load,
        jobs=jobs_of(*zip(map(str, range(jobs)), due, kw, kwh, strict=True)),
        prices=PriceCurve(starts, starts + HOUR, prices),
    )
    decision, state = decide(snapshot, USUAL, site)
    assert decision.policy == policy, decision.reasons
    return snapshot, decision, state, site


def tick_seconds(snapshot, decision, state, site, repeats):
    """Of a tick that follows others, so that every filter runs and work has been held."""
    feedback = state.feedback
    for _ in range(3):
        feedback = guard(snapshot, decision, feedback, site, state.ledger).feedback
        snapshot = replace(snapshot, time=snapshot.time + site.control.tick_seconds)
    return least_seconds(partial(guard, snapshot, decision, feedback, site, state.ledger), repeats)


def growth(policy, sizes, repeats):
    before = None
    for zones, jobs in sizes:
        snapshot, decision, state, site = large(policy, zones, jobs)
        seconds = least_seconds(partial(decide, snapshot, state, site), repeats)
        tick = tick_seconds(snapshot, decision, state, site, repeats)
        ratio = f", {seconds / before:.1f} times the size before" if before else ""
        print(
            f"{policy:9} {zones:5} zones {jobs:6} jobs: a decision in {1000 * seconds:7.1f} ms"
            f"{ratio}; a tick in {1000 * tick:.1f} ms"
        )
        before = seconds


def year():
    hours = (30, 10, 3, 1)
    site = site_of(
        zone=[ZONE | {"name": f"z{n}", "it_share": 0.25, "time_constant_hours": n} for n in hours],
        jobs={"max_power_kw": 1500},
    )
    trace, jobs = generated(site, 365, jobs_a_day=91)
    for policy in ("lyapunov", "lookahead"):
        seconds = least_seconds(partial(run_policy, site, trace, jobs, policy), 1)
        print(f"{policy:9} {len(trace.starts)} slots, {len(jobs.ids)} jobs: {seconds:.1f} s")


if __name__ == "__main__":
    growth("lyapunov", [(10, 100), (100, 1000), (1000, 10_000)], repeats=15)
    growth("lookahead", [(1, 100), (10, 1000), (100, 10_000)], repeats=3)
    year()
