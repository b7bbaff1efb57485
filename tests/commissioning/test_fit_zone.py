"""Rooms that the paper's equation does not describe."""

import tomllib

import numpy as np
import pytest

from edgectl.commissioning.fit_steps import steps_from_rows
from edgectl.commissioning.fit_zone import fit_zone
from edgectl.config.assets import Zone
from edgectl.control.policies.step_test import is_up
from edgectl.system.errors import InputError
from tests.support.rooms import START, room_log


def stepped_log(servers_kw_per_c, *, droop_c_per_kw=0.0, setpoints=False, seed=0):
    """A quick thermostat, a cycling compressor, a bend in the weather's effect, a restless load.

    A degree warmer takes 3 kW off the cooling, and stores 12 kWh.
    """
    chance, times = np.random.default_rng(seed), START + 300.0 * np.arange(7 * 288)
    day = (times - START) / 86400 * 2 * np.pi
    outdoors = 20 + 7 * np.sin(day) + 4 * np.sin(day / 3.3)
    swing_kw = 30 * np.sin(day + 2) + np.repeat(chance.normal(0, 4, len(times) // 4), 4)
    sent = np.array([23.5 if is_up(time) else 20.5 for time in times])
    room = np.convolve(np.append(sent[0], sent), [0.7, 0.3], "valid") + droop_c_per_kw * swing_kw
    it_kw = 500 + swing_kw + servers_kw_per_c * (room - 22)
    cooling_kw = 25 + 0.22 * it_kw + 0.12 * np.maximum(outdoors - 12, 0) ** 2 - 3 * (room - 22)
    cooling_kw += 15 * np.sign(np.sin(times / 140)) - 12 * 12 * np.append(np.diff(room), 0) / 3
    read = room + chance.normal(0, 0.05, len(times))
    return times, np.column_stack((read, cooling_kw, outdoors, it_kw, sent)[: 4 + setpoints])


@pytest.mark.parametrize("log", [{}, {"droop_c_per_kw": 0.005}, {"setpoints": True}], ids=str)
@pytest.mark.parametrize(("servers", "words"), [(0, "Warmer is"), (10, "Cooler is")])
def test_a_degrees_worth_is_found_with_its_sign(servers, words, log):
    printed = fit_zone(steps_from_rows(*stepped_log(servers, **log))).toml("a")
    keys = tomllib.loads(printed)["zone"][0]
    zone = Zone(**keys, setpoint_c=22, tolerance_c=2, max_power_kw=300)
    assert zone.site_kw_per_c == pytest.approx(1.22 * servers - 3, rel=0.25)
    assert (zone.thermostat, zone.fitted) == (True, True)
    assert f"{words} cheaper here" in printed
    assert "wild" not in printed  # The moves of the setpoint are not glitches.


def test_wild_readings_are_left_out():
    times, readings = stepped_log(0)
    clean = fit_zone(steps_from_rows(times, readings)).values["site_kw_per_c"]
    readings[::97, 0], readings[::113, 1] = 0, 9999
    spoilt = fit_zone(steps_from_rows(times, readings))
    assert spoilt.values["site_kw_per_c"] == pytest.approx(clean, rel=0.15)
    assert "wild steps left out" in spoilt.remarks[0]


HOURLY = {"step": 3600, "days": 28, "meter": 0.02, "setpoints": True}


@pytest.mark.parametrize(
    ("hours", "log"), [(1, {}), (3, {}), (30, {}), (3, HOURLY), (30, HOURLY)], ids=str
)
def test_a_room_that_follows_the_equation_gets_the_equations_keys_alone(hours, log):
    keys = fit_zone(steps_from_rows(*room_log(hours, **log))).values
    assert list(keys.values()) == pytest.approx([hours, 0.2, 0.8], rel=0.1)


def test_cooling_that_falls_as_the_room_cools_is_refused():
    times, readings = stepped_log(0)
    readings[:, 1] = 300 - readings[:, 1]
    with pytest.raises(InputError, match="this room's cooling"):
        fit_zone(steps_from_rows(times, readings))
