"""Commissions an EnergyPlus building as the guide says, controls it, and reads its meter."""

import tomllib
from dataclasses import dataclass
from datetime import date

import numpy as np

from edgectl.commissioning.fit_zone import fit_zone
from edgectl.config.root import Config
from edgectl.control.assets.room.steps import steps_from_tallies
from edgectl.model.times import DAY, HOUR
from tests.support.energyplus import TICK, DataCenter, Thermostats

TEST_DAYS, CONTROL_DAYS = 7, 7
_DX, _WATER = "2ZoneDataCenterHVAC_wEconomizer_DX", "2ZoneDataCenterHVAC_wEconomizer_CW"
_CRAC = "1ZoneDataCenterCRAC_wApproachTemp"
CASES = {
    "DX, Tampa, July": DataCenter(_DX, "Tampa", date(2022, 7, 1), 23, False),
    "DX with warm servers, Chicago, June": DataCenter(_DX, "Chicago", date(2022, 6, 1), 23, True),
    "DX with warm servers, Chicago, August": DataCenter(_DX, "Chicago", date(2022, 8, 1), 23, True),
    "Chilled water, Phoenix, August": DataCenter(_WATER, "Phoenix", date(2022, 8, 1), 23, False),
    "One CRAC, Newark, October": DataCenter(_CRAC, "Newark", date(2022, 10, 1), 29.3, False),
}


@dataclass
class Metered:
    """The savings are shares of the bill at the room's own setpoint."""

    policy: str
    saved: float
    claimed: float
    saved_by_fixed: float  # by the better of 1.5 °C up and down
    furthest_c: float
    supply_swing_c: float  # in 15 minutes
    alarms: dict


def price_at(moment):
    """A morning and an evening peak, higher on some days than on others."""
    day, hour = divmod(moment // HOUR, 24)
    return (
        45
        + 20 * np.exp(-((hour - 8) ** 2) / 4)
        + (30 + 40 * (day % 3)) * np.exp(-((hour - 18) ** 2) / 6)
    )


def _site(building, usual, policy, keys):
    """Until it is fitted, a room has the example's guess, scaled to its size."""
    zones, all_kw = [], sum(zone.it_power_kw for zone in usual[-1].zones.values())
    for name, last in usual[-1].zones.items():
        it_kw = np.mean([reading.zones[name].it_power_kw for reading in usual])
        guess = {
            "setpoint_c": building.setpoint_c,
            "tolerance_c": 2,
            "max_power_kw": 1.5 * max(reading.zones[name].power_kw for reading in usual),
            "it_share": last.it_power_kw / all_kw,
            "thermostat": True,
            "time_constant_hours": 3,
            "heat_gain_c_per_kw": float(38 / it_kw),
            "cooling_gain_c_per_kw": float(135 / it_kw),
        }
        zones.append({"name": name} | guess | keys.get(name, {}))
    control = {"policy": policy, "tick_seconds": TICK, "stale_after_seconds": 5 * TICK}
    return Config.model_validate({"site": {"name": "hall"}, "control": control, "zone": zones})


def _fitted(building, usual):
    names = frozenset(usual[0].zones)
    test = Thermostats(_site(building, usual, "none", {}), price_at, names)
    readings = building.simulate(0, TEST_DAYS, test)
    assert (test.alarms, _furthest_c(building, readings) <= 2.05) == ({}, True)
    actions = [zone for decision in test.decisions for zone in decision.zones if zone.measured]
    steps = {
        name: steps_from_tallies([z.measured for z in actions if z.name == name]) for name in names
    }
    return {name: tomllib.loads(fit_zone(steps[name]).toml(name))["zone"][0] for name in names}


def _bill(readings):
    return sum(each.grid_kw * price_at(each.time - 1) for each in readings) * TICK / HOUR / 1000


def _furthest_c(building, readings):
    """After the first hour, in which EnergyPlus comes from the example's own setpoint."""
    zones = (zone for each in readings[3600 // TICK :] for zone in each.zones.values())
    return max(abs(zone.temperature_c - building.setpoint_c) for zone in zones)


def commission_and_control(building):
    """The first day of control, which is a check, is not scored."""
    scored = slice(round(DAY / TICK), None)
    usual, *fixed = (building.held_at(TEST_DAYS, CONTROL_DAYS, c)[scored] for c in (0, -1.5, 1.5))
    keys, bill = _fitted(building, usual), _bill(usual)
    for policy in ("lyapunov", "lookahead"):
        control = Thermostats(_site(building, usual, policy, keys), price_at)
        readings = building.simulate(TEST_DAYS, CONTROL_DAYS, control)
        supply_c, apart = np.array([each.supply_c for each in readings[30:]]), round(900 / TICK)
        since = readings[scored][0].time - TICK
        yield Metered(
            policy,
            1 - _bill(readings[scored]) / bill,
            sum(saving for start, saving in control.booked.items() if start >= since) / bill,
            1 - min(map(_bill, fixed)) / bill,
            _furthest_c(building, readings),
            float(np.abs(supply_c[apart:] - supply_c[:-apart]).max()),
            control.alarms,
        )
