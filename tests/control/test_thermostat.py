"""Rooms that take a temperature: their level, their pace, their faults and their refit."""

from dataclasses import replace

import numpy as np
import pytest

from edgectl.config.root import Config
from edgectl.model.times import HOUR
from edgectl.simulator.mismatch import Mismatch
from tests.support.faulty_site import run_faulty
from tests.support.field_faults import DeviceFault, NoFault, SensorFault
from tests.support.sites import MONDAY

NOISY = Mismatch(noise_c=0.05, power_noise=0.005)
POLICIES = ["lyapunov", "lookahead"]


def hall(policy="lyapunov", **keys):
    zone = {
        "name": "a",
        "setpoint_c": 22,
        "tolerance_c": 2,
        "max_power_kw": 300,
        "time_constant_hours": 2,
        "heat_gain_c_per_kw": 0.07,
        "cooling_gain_c_per_kw": 0.25,
        "it_share": 1,
        "thermostat": True,
        "refit_days": 0,
    }
    control = {"policy": policy, "tick_seconds": 120, "stale_after_seconds": 600}
    return Config.model_validate(
        {"site": {"name": "s", "load_kw": 500}, "control": control, "zone": [zone | keys]}
    )


def true_c(run):
    return np.array([truth.zones["a"].temperature_c for truth in run.plant])


def assert_honest(shown, true):
    assert (shown.low + shown.high) / 2 == pytest.approx(true, rel=0.2)
    assert 0.5 * true < shown.amount < 1.1 * true


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("kw_per_c", "edge_c"), [(-6, 24), (9, 20)])
def test_it_rests_at_the_cheaper_edge_and_claims_what_the_meter_shows(policy, kw_per_c, edge_c):
    run = run_faulty(hall(policy, site_kw_per_c=kw_per_c), MONDAY, 36, mismatch=NOISY)
    rooms_c, bills = true_c(run), run.simulation.compare()
    assert np.median(rooms_c) == pytest.approx(edge_c, abs=0.5)
    assert np.abs(rooms_c - 22).max() <= 2
    assert_honest(run.totals.saving, bills.saving)
    assert bills.saving > 0
    assert not run.alarms


@pytest.mark.parametrize(
    ("keys", "c_per_hour"),
    [({}, 1.5), ({"max_rate_c_per_hour": 0.5}, 0.5), ({"ramp_seconds": 1800}, 8)],
)
def test_the_setpoint_keeps_its_rate(keys, c_per_hour):
    sent = [each.zones[0].temperature_c for each in run_faulty(hall(**keys), MONDAY, 6).setpoints]
    assert np.abs(np.diff(sent)).max() <= max(c_per_hour / 30, 0.1) + 1e-9
    assert np.abs(np.diff(sent[::5])).max() == pytest.approx(c_per_hour / 6, abs=0.1)


def test_a_deaf_thermostat_is_found_and_saves_nothing():
    run = run_faulty(hall(), MONDAY, 4, DeviceFault(MONDAY, np.inf, "crac/a", "deaf", 0, 0), NOISY)
    assert list(run.alarms) == [("unit_unresponsive", "crac/a")]
    assert abs(run.claimed) < 0.05


def test_a_thermostat_that_shares_a_stuck_sensor_is_let_go_before_the_room_is_hot():
    class WindingDown(SensorFault):
        """It sees 22 °C, so a warmer setpoint stops its cooling."""

        def setpoint(self, now, asset, given, *rest):
            if given and given.temperature_c > 22.1:
                given = replace(given, temperature_c=60)
            return NoFault().setpoint(now, asset, given, *rest)

    fault = WindingDown(MONDAY, np.inf, "crac/a", "temperature_c", "frozen", 0, 0, False)
    site = hall(time_constant_hours=6)
    site = site.model_copy(update={"control": site.control.model_copy(update={"tick_seconds": 30})})
    run = run_faulty(site, MONDAY, 3, fault)
    assert ("sensor_suspect", "crac/a") in run.alarms
    assert 22.3 < true_c(run).max() < 24


def test_a_sensor_that_reads_apart_from_the_thermostats_is_no_fault_and_no_saving():
    fault = SensorFault(MONDAY, np.inf, "crac/a", "temperature_c", "offset", 0.7, 0, False)
    run = run_faulty(hall(), MONDAY, 24, fault, NOISY)
    assert not run.alarms
    assert_honest(run.totals.saving, run.simulation.compare().saving)


@pytest.mark.parametrize(("true_kw_per_c", "bounded"), [(-8, False), (1.5, False), (30, True)])
def test_a_days_check_follows_the_season_within_bounds(true_kw_per_c, bounded):
    site, plant = (hall(site_kw_per_c=kw, refit_days=14) for kw in (-4, true_kw_per_c))
    run = run_faulty(site, MONDAY, 30, mismatch=NOISY, plant=plant)
    refit = run.cycle.feedback.rooms.refits["a"]
    assert (refit.bounded, refit.tallies) == (bounded, None)
    wanted = min(true_kw_per_c, 2)  # One noisy day closes most of the gap.
    assert refit.kw_per_c == pytest.approx(wanted, abs=abs(wanted + 4) / 2)
    assert "a day's check" in run.decisions[3].reasons[0]
    assert ("fit it again" in run.decisions[-1].reasons[0]) == bounded
    assert refit.began < MONDAY + HOUR


def test_no_check_moves_a_room_under_the_policy_none():
    assert np.ptp(true_c(run_faulty(hall("none", refit_days=14), MONDAY, 8))) < 0.05


def test_a_power_cannot_be_mapped_to_a_thermostat():
    tables = hall().model_dump(by_alias=True, exclude_unset=True)
    with pytest.raises(ValueError, match=r"crac\.a\.temperature_c"):
        Config.model_validate(tables | {"output": [{"setpoint": "crac.a.power_kw", "topic": "x"}]})


def test_a_shared_sensor_that_sticks_at_the_edge_is_found_after_the_next_small_move():
    class WindingDown(SensorFault):
        stuck_c = None

        def setpoint(self, now, asset, given, *rest):
            if given and now >= self.start:
                self.stuck_c = self.stuck_c or given.temperature_c
                if given.temperature_c > self.stuck_c + 0.01:
                    given = replace(given, temperature_c=60)
            return NoFault().setpoint(now, asset, given, *rest)

    fault = WindingDown(MONDAY + 4 * HOUR, np.inf, "crac/a", "temperature_c", "frozen", 0, 0, False)
    run = run_faulty(hall(time_constant_hours=24, site_kw_per_c=-60), MONDAY, 30, fault)
    assert ("sensor_suspect", "crac/a") in run.alarms
    assert true_c(run).max() < 25


def test_a_unit_that_goes_deaf_at_its_edge_is_found():
    fault = DeviceFault(MONDAY + 3 * HOUR, np.inf, "crac/a", "deaf", 0, 0)
    run = run_faulty(hall(site_kw_per_c=-20), MONDAY, 8, fault, NOISY)
    assert list(run.alarms) == [("unit_unresponsive", "crac/a")]
