"""Holds an offer against events that it did not try, on a plant that differs from its model.

The offer is made from two weeks of a simulated site. Each event then comes on a later day, at any
minute, in the closed loop, and is judged by the plant's import against its uncontrolled twin's.

python -m tests.support.offer_check [FIRST] [END] [POLICY]
"""

import logging
import math
import sys
from dataclasses import replace
from random import Random

import numpy as np

from edgectl.backtest.backlog import align_jobs
from edgectl.backtest.offer.study import ProgrammeTerms, study
from edgectl.config.market import TariffWindow
from edgectl.config.root import Config
from edgectl.model.snapshot import Event
from edgectl.model.times import DAY, HOUR
from edgectl.model.trace import JobList, Trace
from edgectl.simulator.mismatch import EXACT, WRONG
from edgectl.simulator.prices import Exchange
from edgectl.simulator.world import World
from edgectl.system.logs import configure_logging
from tests.support.cases import ZONE
from tests.support.faulty_site import run_faulty
from tests.support.sites import MONDAY

HOURS, DAYS, SEED = 2, 14, 5
BATTERY = {"name": "b", "capacity_kwh": 800, "reserve_kwh": 200, "max_power_kw": 400}
_SETTLING_HOURS = 5


def site_with(policy, battery=BATTERY, **more):
    return Config.model_validate(
        {
            "site": {"name": "offered", "load_kw": 900},
            "control": {"policy": policy, "tick_seconds": 60},
            "zone": [
                ZONE | {"it_share": 1.0, "max_power_kw": 600, "fitted": True, "refit_days": 0}
            ],
            "jobs": {"max_power_kw": 500},
            "battery": [battery],
        }
        | more
    )


def offered_kw(policy):
    site = site_with(policy)
    world, exchange = World(site, SEED, EXACT), Exchange(site, SEED)
    starts = MONDAY + HOUR * np.arange(24 * DAYS)
    seen = [world.conditions(t + HOUR / 2, exchange.price_per_mwh(t)) for t in starts.tolist()]
    columns = [(c.price_per_mwh, c.load_kw, c.solar_kw, c.ambient_c) for c in seen]
    trace = Trace(starts, *np.array(columns).T)
    past = world.submissions(MONDAY, MONDAY + DAYS * DAY)
    sizes = np.array([(j.ready, j.deadline, j.max_power_kw, j.needed_kwh) for j in past]).T
    jobs = JobList(tuple(j.id for j in past), *sizes, np.array([j.interruptible for j in past]))
    terms = ProgrammeTerms(HOURS, 10, 0.95, TariffWindow())
    return study(site, trace, align_jobs(site, trace, jobs)[0], terms, lambda _: None).firm_kw


def delivered_kw(policy, firm_kw, number):
    """The least that any hour of one event lay below the twin. The battery is worse than stated."""
    random, signed = Random(number), {"commitment": [{"kw": firm_kw, "hours": HOURS}]}
    start = MONDAY + DAYS * DAY + HOUR * random.randrange(60 * 24)
    called = start + HOUR * _SETTLING_HOURS + 60 * random.randrange(60)
    event = Event("e", called, called + HOURS * HOUR, math.inf, reduce_kw=firm_kw)
    true_battery = BATTERY | {"charge_efficiency": 0.92, "discharge_efficiency": 0.92}
    events = []

    def announce(run, result):
        events[:] = [event] * (result.snapshot.time >= called - 600)

    run = run_faulty(
        site_with(policy, demand_response=signed),
        start,
        (event.end - start) / HOUR,
        mismatch=replace(WRONG, load_step=0.05),
        seed=SEED,
        plant=site_with(policy, true_battery),
        events=events,
        watch=announce,
    )
    shed_kw = [twin.grid_kw - ours.grid_kw for ours, twin in zip(run.plant, run.twin, strict=True)]
    return float(np.reshape(shed_kw[-HOURS * 60 :], (HOURS, -1)).mean(axis=1).min())


def main(first="40", end="80", policy="lyapunov"):
    configure_logging(level=logging.CRITICAL)
    firm_kw = offered_kw(policy)
    numbers = range(int(first), int(end))
    shares = np.sort([delivered_kw(policy, firm_kw, n) / firm_kw for n in numbers])
    print(f"offered {firm_kw:.0f} kW, and called {len(numbers)} events")
    print(f"  {(shares >= 0.95).sum()} gave 95% of it or more")
    print(f"  {(shares >= 1).sum()} gave all of it")
    print(f"  the weakest gave {shares[:4].round(2)}, and the median {np.median(shares):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
