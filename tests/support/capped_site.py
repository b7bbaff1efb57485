"""A small site with groups of running work, for closed-loop runs of a few hours."""

from dataclasses import dataclass, replace
from unittest.mock import patch

import numpy as np

from edgectl.config.root import Config
from edgectl.model.snapshot import Event
from edgectl.model.times import HOUR
from edgectl.simulator.group_demand import GroupTraits
from edgectl.simulator.mismatch import Mismatch
from edgectl.simulator.prices import Exchange
from edgectl.simulator.world import World
from tests.support.faulty_site import FaultyRun, run_faulty
from tests.support.sites import MONDAY

LOAD_KW, GROUP_KW, RATING_KW = 200.0, 100.0, 200.0
CURVE = ((0.3, 0.2), (0.5, 0.6), (0.75, 0.875), (1.0, 1.0))
STEADY = GroupTraits(busy=(0.5, 0.5))


def group(name="g", **keys):
    """It draws 100 kW. The first 25 cost 1,500 per MWh, and the next 25, to its floor, 3,300."""
    table = {"max_power_kw": RATING_KW, "work_value_per_hour": 300, "min_speed": 0.6}
    return {"name": name, "curve": CURVE} | table | keys


def battery(usable_kwh):
    return {
        "name": "b",
        "capacity_kwh": 100 + usable_kwh,
        "reserve_kwh": 100,
        "initial_kwh": 100 + usable_kwh,
        "max_power_kw": 100,
        "wear_cost_per_mwh": 100,
    }


def capped_site(policy, *groups, site=None, control=None, **tables):
    return Config.model_validate(
        {
            "site": {"name": "capped", "load_kw": LOAD_KW} | (site or {}),
            "control": {"policy": policy, "tick_seconds": 60} | (control or {}),
            "power_cap": groups or [group()],
        }
        | tables
    )


def at(hour):
    return MONDAY + hour * HOUR


def event(start, end, limit_kw):
    return (Event("e", at(start), at(end), limit_kw),)


def drawing(kw_at_hour, **traits):
    return GroupTraits(
        busy_at=lambda time: kw_at_hour((time - MONDAY) / HOUR) / RATING_KW, **traits
    )


@dataclass
class Played:
    """The plant's true state at the ticks from one hour of the run to another."""

    run: FaultyRun

    def rows(self, start=0.0, end=np.inf):
        return [row for row in self.run.plant if at(start) <= row.time < at(end)]

    def grid_kw(self, start=0.0, end=np.inf):
        return np.array([row.grid_kw for row in self.rows(start, end)])

    def power_kw(self, start=0.0, end=np.inf, name="g"):
        return np.array([row.groups[name].power_kw for row in self.rows(start, end)])

    def shed_kw(self, start=0.0, end=np.inf, name="g"):
        return np.array([row.groups[name].shed_kw for row in self.rows(start, end)])

    @property
    def alarms(self):
        return set(self.run.alarms)

    @property
    def result(self):
        return self.run.simulation.compare()


def play(site, hours, *, traits=STEADY, fault=None, price=None, load_kw=None, noise=0.0, **more):
    """The price and the fixed load are functions of the hour, and by default flat.

    `traits` are those of every group, or of each by its name.
    """
    usual = World.conditions

    def conditions(world, moment, price_per_mwh):
        kw = load_kw((moment - MONDAY) / HOUR) if load_kw else site.site.load_kw
        return replace(usual(world, moment, price_per_mwh), load_kw=kw, ambient_c=20.0)

    def price_per_mwh(exchange, moment):
        return price((moment - MONDAY) / HOUR) if price else 60.0

    groups = {"groups": traits} if isinstance(traits, dict) else {"other_groups": traits}
    mismatch = Mismatch(power_noise=noise, **groups)
    with (
        patch.object(World, "conditions", conditions),
        patch.object(Exchange, "price_per_mwh", price_per_mwh),
    ):
        return Played(run_faulty(site, MONDAY, hours, fault, mismatch, **more))
