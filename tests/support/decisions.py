"""Real decisions about a small site, for tests of what stores or publishes them."""

import tomllib

import numpy as np

from edgectl.config.root import Config
from edgectl.control.state import State
from edgectl.control.step import decide
from edgectl.model.snapshot import BatteryReading, Jobs, Snapshot, SolarReading, ZoneReading
from tests.support.gateways import config_text

NOON = 1_777_896_000.0  # 2026-05-04T12:00:00Z


def small_site(directory="state", **options):
    text = config_text(directory, 1883, **{"slot": 3600, "tick": 30} | options)
    return Config.model_validate(tomllib.loads(text))


def snapshot_at(start, jobs=2):
    ones = np.ones(jobs)
    ids = tuple(f"job-{n}" for n in range(jobs))
    return Snapshot(
        start,
        start,
        price_per_mwh=80.0,
        grid_kw=650.0,
        solar=SolarReading(50.0),
        zones={"hall-a": ZoneReading(22.0, 110.0, 18.0, 480.0)},
        jobs=Jobs(ids, ones * (start + 86400), ones * 10, ones / 10, ones * 0, ones > 0),
        batteries={"ups": BatteryReading(300.0, 0.0)},
    )


def decided(start=NOON, jobs=2):
    """A decision and the state after it."""
    return decide(snapshot_at(start, jobs), State(), small_site())
