"""The physics of the simulated groups of running work."""

import json
import math
from dataclasses import replace

import pytest
from pytest import approx

from edgectl.config.assets import PowerCap
from edgectl.model.times import HOUR, rfc3339
from edgectl.simulator.group_demand import GroupDemand, GroupTraits
from edgectl.simulator.groups import simulated_group
from edgectl.simulator.messages import DeviceSetpoint, readings, setpoint_from
from edgectl.simulator.mismatch import Mismatch
from edgectl.simulator.simulation import Simulation
from tests.support.capped_site import STEADY, group
from tests.support.sites import MONDAY, demo_site


def powers_kw(traits, order, minutes, **keys):
    simulated, powers = simulated_group(PowerCap(**group(**keys)), traits, seed=0), []
    for minute in range(minutes):
        simulated.advance(MONDAY + 60 * minute, 60, order)
        powers.append(simulated.power_kw)
    return powers


def simulation(traits=STEADY):
    return Simulation(demo_site(power_cap=[group()]), MONDAY, 0, Mismatch(other_groups=traits))


def test_the_demand_changes_with_the_jobs_and_dips_in_checkpoints():
    traits = GroupTraits(busy=(0.2, 0.6), checkpoint_dip=0.5)
    demand = GroupDemand(PowerCap(**group()), traits, seed=0)
    moments = [MONDAY + 30 * tick for tick in range(2880)]
    levels_kw = {demand.level_kw(moment) for moment in moments}
    assert len(levels_kw) > 10
    assert 40 <= min(levels_kw) < max(levels_kw) <= 120
    dips = [moment for moment in moments if demand.kw(moment) == demand.level_kw(moment) / 2]
    assert len(dips) == approx(len(moments) / 10, rel=0.1)


@pytest.mark.parametrize(
    ("traits", "limit_kw", "first_kw", "last_kw"),
    [
        ({}, 60, 60, 60),
        ({}, 150, 100, 100),
        ({}, 0, 30, 30),
        ({"cap_error": 0.05}, 60, 63, 63),
        ({"lag_seconds": 60}, 60, 60 + 40 / math.e, 60),
        ({"follows_share": True}, 60, 80, 80),
    ],
)
def test_how_a_limit_is_followed(traits, limit_kw, first_kw, last_kw):
    powers = powers_kw(replace(STEADY, **traits), DeviceSetpoint(math.inf, limit_kw, share=0.8), 20)
    assert (powers[0], powers[-1]) == approx((first_kw, last_kw))


def test_a_slow_group_comes_down_as_its_jobs_end():
    powers = powers_kw(STEADY, DeviceSetpoint(math.inf, 20), 40, lead_minutes=30)
    assert powers[0] == 100
    assert 40 < powers[10] < 80
    assert powers[30:] == approx([20] * 10)


def test_a_cap_spares_cooling_costs_work_by_the_true_curve_and_expires():
    site = simulation(replace(STEADY, curve=((0.5, 0.8), (1.0, 1.0))))
    site.plant.setpoints.give("power_cap/g", DeviceSetpoint(MONDAY + HOUR, 50))
    site.advance(MONDAY + HOUR)
    assert site.truth(site.twin).grid_kw - site.truth(site.plant).grid_kw == approx(63, abs=1)
    site.advance(MONDAY + 2 * HOUR)
    assert site.truth(site.plant).groups["g"].power_kw == 100
    result = site.compare()
    assert result.controlled.lost_work == approx(0.2 * 300)
    assert -60 < result.saving < -55


@pytest.mark.parametrize(("reports", "more"), [(False, {}), (True, {"uncapped_kw": 100})])
def test_its_messages(reports, more):
    site = simulation(replace(STEADY, reports_uncapped=reports))
    told = {"valid_until": rfc3339(MONDAY + HOUR), "limit_kw": 70.0, "share": 0.7}
    order = setpoint_from("power_cap/g", json.dumps(told).encode())
    site.plant.setpoints.give("power_cap/g", order)
    site.advance(MONDAY + 60)
    assert dict(readings(site.read(), with_list=False))["power_cap/g"] == {"power_kw": 70} | more
