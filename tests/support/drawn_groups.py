"""Gives a share of the campaigns' sites groups of running work, and a cause to slow them.

All of it is drawn apart from the rest of a site, so a seed with no group is not touched.
"""

import math
from dataclasses import replace
from random import Random
from typing import NamedTuple

from edgectl.model.snapshot import Event, power_cap_asset
from edgectl.model.times import HOUR
from edgectl.simulator.group_demand import GroupTraits
from edgectl.simulator.simulation import Simulation
from tests.support.field_faults import RECEIVER_FAULTS, ReceiverFault, SensorFault

_SHARE_OF_SEEDS = 0.2
_CURVES = (
    ((0.3, 0.25), (0.55, 0.78), (0.8, 0.94), (1.0, 1.0)),
    ((0.3, 0.2), (0.5, 0.62), (0.75, 0.86), (1.0, 1.0)),
    ((0.4, 0.35), (0.6, 0.65), (0.8, 0.85), (1.0, 1.0)),
)
_IN_STEP = ((0.1, 0.1), (1.0, 1.0))  # of a slow group, whose work goes with its power
_ASKED = 0.22  # of the groups' power. Each can shed 30% or more.
_READING_FAULTS = ("frozen", "offset", "silent", "zero", "late")


class TwinImport(NamedTuple):
    time: float
    kw: float  # with bursts at their highest, and no group in a checkpoint
    quick_kw: float  # of that, what the groups draw that follow at once
    slow_kw: float


def has_groups(seed):
    return Random(f"{seed}/has power caps").random() < _SHARE_OF_SEEDS


def add_groups(tables, seed):
    """They take the place of a part of the fixed load. Returns their traits, by name."""
    if not has_groups(seed):
        return {}
    random, traits = Random(f"{seed}/groups"), {}
    count = random.choice([1, 2])
    usual_kw = tables["site"]["load_kw"] * random.uniform(0.3, 0.6) / count
    tables["site"]["load_kw"] -= count * usual_kw
    if random.random() < 0.8:  # Otherwise the battery and the jobs leave them little to do.
        tables["battery"] = []
        tables["jobs"]["max_power_kw"] *= 0.15
    tables["power_cap"] = []
    for number in range(count):
        slow, busy = random.random() < 0.2, random.uniform(0.35, 0.8)
        curve = _IN_STEP if slow else random.choice(_CURVES)
        table = {
            "name": f"g{number}",
            "max_power_kw": usual_kw / busy,
            "work_value_per_hour": usual_kw * random.choice([0.15, 0.4, 1.0, 3.0]),
            "min_speed": random.choice([0.5, 0.6, 0.7]),
            "curve": curve,
            "lead_minutes": random.choice([20, 45]) if slow else 0,
        }
        tables["power_cap"].append(table)
        traits[table["name"]] = _traits(random, busy, curve, slow)
    return traits


def _traits(random, busy, curve, slow):
    reports, wrong = random.random() < 0.5, random.choice([0.0, -0.03, 0.03])
    return GroupTraits(
        busy=(0.75 * busy, 1.25 * busy),
        job_hours=random.choice([1.5, 4, 12]),
        checkpoint_dip=0.0 if slow else random.choice([0.0, 0.3, 0.6]),
        checkpoint_seconds=random.uniform(30, 180),
        checkpoint_period_seconds=random.uniform(600, 1800),
        noise=random.choice([0.0, 0.01, 0.03]),
        curve=(*((power, speed + wrong) for power, speed in curve[:-1]), (1.0, 1.0)),
        lag_seconds=random.choice([0, 5, 30]),
        cap_error=random.uniform(-0.03, 0.03),
        reports_uncapped=reports,
        follows_share=reports and not slow and random.random() < 0.6,
    )


def twin_imports(plant, start, hours, seed, mismatch):
    """At each minute, with no self-test or checkpoint to hide a peak."""
    groups = {name: replace(each, checkpoint_dip=0.0) for name, each in mismatch.groups.items()}
    habits = replace(mismatch.habits, self_tests=None)
    simulation = Simulation(plant, start, seed, replace(mismatch, habits=habits, groups=groups))
    rows = []
    while simulation.time < start + hours * HOUR:
        simulation.advance(simulation.time + 60)
        twin = simulation.twin
        slow_kw = sum(each.power_kw for each in twin.groups if each.group.lead_minutes)
        quick_kw = sum(each.power_kw for each in twin.groups) - slow_kw
        rows.append(TwinImport(simulation.time, simulation.crest_kw(twin), quick_kw, slow_kw))
    return rows


def add_a_cause(tables, seed, twin, onset):
    """An import limit or an event that the groups alone could meet. Returns the events."""
    random = Random(f"{seed}/cause")
    if random.random() < 0.3:
        limit_kw = max(row.kw - _ASKED * row.quick_kw for row in twin)
        tables["site"]["import_limit_kw"] = max(limit_kw, 1.0)
        return ()
    start = onset + random.uniform(0.9, 2) * HOUR
    end = start + random.uniform(0.5, 3) * HOUR
    during = [row for row in twin if start - 60 <= row.time <= end + 60]
    limit_kw = max(row.kw - _ASKED * (row.quick_kw + row.slow_kw) for row in during)
    return (Event("drawn", start, end, max(limit_kw, 1.0)),)


def group_fault(site, seed, otherwise):
    """Of a group's reading or its receiver, for two in three; the others keep the site's fault."""
    random = Random(f"{seed}/group fault")
    family, group = random.randrange(3), random.choice(site.power_caps)
    start = otherwise.start + random.choice([0, random.uniform(1, 2.5)]) * HOUR
    span = start, start + random.choice([2, math.inf]) * HOUR
    asset, seconds = power_cap_asset(group.name), random.uniform(45, 180)
    if family == 0:
        kind = random.choice(RECEIVER_FAULTS)
        return ReceiverFault(*span, asset, kind, random.uniform(0.3, 0.7), seconds)
    if family == 1:
        size = group.max_power_kw * random.choice([-1, 1]) * random.uniform(0.05, 0.3)
        return SensorFault(*span, asset, "power_kw", random.choice(_READING_FAULTS), size, seconds)
    return otherwise
