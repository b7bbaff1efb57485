"""Small sites, snapshots and generated traces for the tests of the decision."""

from dataclasses import replace

import numpy as np

from edgectl.backtest.backlog import align_jobs
from edgectl.config.site import Site
from edgectl.control.state import State
from edgectl.model.snapshot import BatteryReading, Jobs, Snapshot, SolarReading, ZoneReading
from edgectl.model.trace import CalledEvent, JobList, Trace
from tests.support.sites import MONDAY

HOUR = 3600.0
USUAL = State(recent_prices=np.linspace(30, 90, 24))
ZONE = {
    "name": "hall",
    "setpoint_c": 22.0,
    "tolerance_c": 2.0,
    "max_power_kw": 400,
    "time_constant_hours": 10,
    "heat_gain_c_per_kw": 0.2,
    "cooling_gain_c_per_kw": 0.8,
    "it_share": 0.5,
}
BATTERY = {"name": "bess", "capacity_kwh": 1000, "reserve_kwh": 200, "max_power_kw": 400}


def site_of(**tables):
    """One room, a cluster and solar. A dict updates its table; None removes it."""
    site = {
        "site": {"name": "test"},
        "zone": [ZONE],
        "jobs": {"max_power_kw": 600},
        "solar": {"capacity_kw": 500},
    }
    for name, table in tables.items():
        site[name] = site.get(name, {}) | table if isinstance(table, dict) else table
    return Site.model_validate({name: table for name, table in site.items() if table is not None})


def jobs_of(*rows, whole=(), running=()):
    """Each row is (id, hours after MONDAY to its deadline, kW, kWh)."""
    ids = tuple(row[0] for row in rows)
    due, limit, left = np.array([row[1:] for row in rows], float).reshape(-1, 3).T
    drawn = limit * np.array([name in running for name in ids], bool)
    free = np.array([name not in whole for name in ids], bool)
    return Jobs(ids, MONDAY + due * HOUR, limit, left, drawn, free)


def snapshot_of(site, price=50.0, *, hours=0.0, load=1000.0, solar=0.0, room=22.0, **more):
    """Each unit holds its room where it is, and the meter agrees with the other readings."""
    jobs, stored, ambient = more.pop("jobs", Jobs()), more.pop("stored", 600.0), more.pop("air", 20)
    it_kw = load + (jobs.power_kw.sum() if jobs else 0.0)
    zones = {}
    for zone in site.zones:
        excess = ambient + zone.heat_gain_c_per_kw * zone.it_share * it_kw - room
        power = float(np.clip(excess / zone.cooling_gain_c_per_kw, 0, zone.max_power_kw))
        zones[zone.name] = ZoneReading(room, power, ambient)
    now = MONDAY + hours * HOUR
    fields = {
        "price_per_mwh": price,
        "grid_kw": float(it_kw + sum(zone.power_kw for zone in zones.values()) - solar),
        "solar": SolarReading(solar) if site.solar else None,
        "zones": zones,
        "jobs": jobs if site.jobs else None,
        "batteries": {battery.name: BatteryReading(stored, 0.0) for battery in site.batteries},
    }
    return Snapshot(now, site.slot_start(now), **fields | more)


def trace_of(prices, slot=HOUR, load=1000.0, solar=0.0, ambient=20.0):
    ones = np.ones(len(prices))
    starts = MONDAY + slot * np.arange(len(prices))
    return Trace(starts, np.array(prices, float), load * ones, solar * ones, ambient * ones)


def with_events(trace, *events, notice_hours=1000.0):
    called = (CalledEvent(event, event.start - notice_hours * HOUR) for event in events)
    return replace(trace, events=tuple(called))


def submitted(*rows, whole=()):
    """Each row is (id, arrival and deadline in hours after MONDAY, kW, kWh)."""
    ids = tuple(row[0] for row in rows)
    arrival, due, limit, size = np.array([row[1:] for row in rows], float).reshape(-1, 4).T
    free = np.array([name not in whole for name in ids], bool)
    return JobList(ids, MONDAY + arrival * HOUR, MONDAY + due * HOUR, limit, size, free)


def generated(site, days, seed=0, jobs_a_day=30, whole_share=0.0):
    """A trace with a daily shape, spikes and negative prices, and jobs to go with it."""
    random = np.random.default_rng(seed)
    slot = site.control.slot_seconds
    hour = np.arange(round(days * 24 * HOUR / slot)) * slot / HOUR
    sun = np.maximum(np.sin((hour % 24 - 6) * np.pi / 12), 0)
    price = 60 + 35 * np.cos((hour - 20) * np.pi / 12) - 50 * sun + random.normal(0, 8, len(hour))
    price += 400 * (random.random(len(hour)) < 0.01)
    load = 1000 + 60 * sun + random.normal(0, 15, len(hour))
    trace = trace_of(price, slot, load, 500 * sun * bool(site.solar), 15 + 10 * sun)
    count = round(days * jobs_a_day) if site.jobs else 0
    arrival, run = random.integers(0, 24 * days, count), random.uniform(0.3, 6, count)
    limit = random.choice([5.0, 20.0, 60.0], count)
    due = arrival + np.ceil(run) + random.integers(2, 20, count)
    rows = [(f"j{n}", arrival[n], due[n], limit[n], limit[n] * run[n]) for n in range(count)]
    rows = [row for row in rows if row[2] <= 24 * days]
    whole = {row[0] for row in rows if random.random() < whole_share}
    return trace, align_jobs(site, trace, submitted(*rows, whole=whole))[0]
