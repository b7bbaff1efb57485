import math
from dataclasses import replace

import numpy as np
import pytest

from edgectl.config.site import Site
from edgectl.model.times import DAY, HOUR
from edgectl.simulator.messages import DeviceSetpoint
from edgectl.simulator.mismatch import EXACT, WRONG, Fault, Mismatch
from edgectl.simulator.simulation import RealPart, Simulation
from tests.support.sites import MONDAY, demo_site

NOON = MONDAY + 12 * HOUR
FOR_EVER = math.inf


def started(mismatch=EXACT, start=MONDAY, **tables):
    return Simulation(demo_site(**tables), start, mismatch=mismatch)


def readings(simulation, seconds, step=300):
    end = simulation.time + seconds
    while simulation.time < end:
        simulation.advance(simulation.time + step)
        yield simulation.read()


def test_with_no_orders_the_plant_is_its_twin():
    simulation = started(WRONG)
    simulation.advance(MONDAY + 2 * DAY)
    result = simulation.compare()
    assert result.controlled == result.uncontrolled
    assert result.saving == 0
    assert result.controlled.finished_jobs > 100
    assert result.controlled.late_jobs == result.controlled.rooms_out_of_band == 0


def test_the_world_depends_on_the_seed_and_not_on_the_steps():
    def bill(seed, step):
        simulation = Simulation(demo_site(), MONDAY, seed)
        list(readings(simulation, DAY, step))
        return simulation.compare().controlled.cost

    assert bill(0, 60) == bill(0, 3600)
    assert bill(0, 3600) != bill(1, 3600)


def test_the_bill_is_the_meter_times_the_price_and_a_share_of_the_demand_charge():
    simulation = started(market={"adder_per_mwh": 20, "demand_charge_per_kw_month": 15})
    seen = list(readings(simulation, DAY, 60))
    energy = sum(s.grid_kw / 60 * (s.price_per_mwh + 20) / 1000 for s in seen)
    peak_kw = np.reshape([s.grid_kw for s in seen], (24, 60)).mean(axis=1).max()
    assert simulation.compare().controlled.cost == pytest.approx(energy + peak_kw * 15 / 30, 0.005)


@pytest.mark.parametrize("mismatch", [EXACT, Mismatch(0.7, 1.3, 0.7)])
def test_a_room_follows_the_heat_equation(mismatch):
    simulation = started(mismatch, jobs=None)
    simulation.plant.setpoints.give("crac/hall-a", DeviceSetpoint(FOR_EVER, 50))
    room = simulation.read().zones["hall-a"]
    simulation.advance(MONDAY + 60)
    heat_c = 0.12 * mismatch.heat_gain * room.it_power_kw
    settles_at_c = room.ambient_c + heat_c - 0.45 * mismatch.cooling_gain * 50
    kept = math.exp(-1 / 60 / (24 * mismatch.time_constant))
    expected_c = kept * 22 + (1 - kept) * settles_at_c
    assert simulation.read().zones["hall-a"].temperature_c == pytest.approx(expected_c)


def test_devices_return_to_their_own_control_when_orders_expire():
    simulation = started(start=NOON)
    for asset, power_kw in (("crac/hall-a", 0), ("battery/ups", 100), ("solar", 10)):
        simulation.plant.setpoints.give(asset, DeviceSetpoint(NOON + 600, power_kw, 24))
    simulation.advance(NOON + 600)
    held = simulation.read()
    assert (held.zones["hall-a"].power_kw, held.batteries["ups"].power_kw) == (0, 100)
    assert held.solar.power_kw == 10
    assert held.zones["hall-a"].temperature_c > 22.3
    simulation.advance(NOON + HOUR)
    free = simulation.read()
    assert free.zones["hall-a"].temperature_c == pytest.approx(22, abs=0.01)
    assert free.batteries["ups"].stored_kwh == pytest.approx(600 + 100 / 6 * 0.95)
    assert free.solar.power_kw > 200


def test_a_thermostat_follows_the_temperature_and_not_the_power():
    simulation = started(Mismatch(thermostat=True))
    simulation.plant.setpoints.give("crac/hall-a", DeviceSetpoint(FOR_EVER, 340, 23.5))
    simulation.advance(MONDAY + 2 * HOUR)
    assert simulation.read().zones["hall-a"].temperature_c == pytest.approx(23.5, abs=0.01)


def test_harm_is_counted_and_told_from_what_could_not_be_helped():
    simulation = started(Mismatch(faults=(Fault("hall-b", from_hours=1, capacity=0),)))
    simulation.plant.setpoints.give("crac/hall-a", DeviceSetpoint(FOR_EVER, 0))
    simulation.plant.setpoints.give("battery/ups", DeviceSetpoint(FOR_EVER, -400))
    simulation.advance(MONDAY + 4 * HOUR)
    score = simulation.compare().controlled
    assert score.rooms_out_of_band == 2
    assert score.rooms["hall-a"].avoidable_seconds > HOUR
    assert score.rooms["hall-b"].seconds_out_of_band > HOUR
    assert score.rooms["hall-b"].avoidable_seconds == 0
    assert score.reserve_breach_kwh == pytest.approx(400)


def test_a_unit_can_ignore_its_setpoint():
    simulation = started(Mismatch(faults=(Fault("hall-a", ignores_setpoint=True),)))
    simulation.plant.setpoints.give("crac/hall-a", DeviceSetpoint(FOR_EVER, 0, 24))
    simulation.advance(MONDAY + HOUR)
    assert simulation.read().zones["hall-a"].temperature_c == pytest.approx(22)


def test_holding_every_job_makes_them_late_and_is_not_taken_for_a_saving():
    simulation = started()
    for snapshot in readings(simulation, 2 * DAY):
        order = DeviceSetpoint(FOR_EVER, job_kw=dict.fromkeys(snapshot.jobs.ids, 0.0))
        simulation.plant.setpoints.give("jobs", order)
    result = simulation.compare()
    unspent = result.uncontrolled.cost - result.controlled.cost
    assert result.controlled.late_jobs > 100
    assert abs(result.saving) < 0.15 * unspent


def test_nothing_is_exported():
    simulation = started(start=NOON, solar={"capacity_kw": 9000})
    simulation.plant.setpoints.give("battery/ups", DeviceSetpoint(FOR_EVER, -400))
    assert {round(s.grid_kw, 6) for s in readings(simulation, HOUR)} == {0}


def test_sensors_can_be_late_and_noisy():
    def meter(mismatch):
        return np.array([s.grid_kw for s in readings(started(mismatch, jobs=None), 10 * HOUR)])

    true = meter(EXACT)
    assert meter(Mismatch(delay_seconds=600))[2:].tolist() == true[:-2].tolist()
    assert np.std(meter(Mismatch(power_noise=0.02)) / true) == pytest.approx(0.02, rel=0.3)


def test_the_load_steps_in_mid_slot():
    seen = list(readings(started(Mismatch(load_step=0.2), jobs=None), DAY))
    ratios = np.exp(np.abs(np.diff(np.log([s.zones["hall-a"].it_power_kw for s in seen]))))
    jumps = np.flatnonzero(ratios > 1.05)
    assert {seen[index + 1].time % HOUR for index in jumps} == {1800}
    assert ratios[jumps] == pytest.approx(1.2, abs=0.01)


def test_tomorrows_prices_come_out_at_the_local_hour_and_hold():
    saturday_noon = 1_792_836_000.0  # in Berlin, the day before the clocks go back
    simulation = started(start=saturday_noon, site={"timezone": "Europe/Berlin"})
    assert len(simulation.read().prices.starts) == 24
    simulation.advance(saturday_noon + HOUR)
    published = simulation.read().prices
    assert len(published.starts) == 24 + 25
    for later in readings(simulation, 30 * HOUR, HOUR):
        assert later.price_per_mwh == published.mean(later.slot_start, later.slot_start + HOUR)


def test_a_real_time_market_publishes_nothing_ahead():
    seen = list(readings(started(market={"kind": "real-time"}), DAY, HOUR))
    assert not any(len(snapshot.prices.starts) for snapshot in seen)
    assert len({snapshot.price_per_mwh for snapshot in seen}) > 20


def test_real_devices_count_in_the_meter_and_real_jobs_heat_the_rooms():
    def after(real_part):
        simulation = Simulation(demo_site(), MONDAY, real=frozenset({"jobs", "crac/hall-a"}))
        simulation.real_part = real_part
        simulation.advance(MONDAY + 600)
        return simulation.read()

    alone = after(RealPart())
    assert alone.jobs is None
    assert "hall-a" not in alone.zones
    assert after(RealPart(power_kw=70)).grid_kw == pytest.approx(alone.grid_kw + 70)
    heat_kw = after(RealPart(jobs_kw=100)).zones["hall-b"].it_power_kw
    assert heat_kw == pytest.approx(alone.zones["hall-b"].it_power_kw + 35)


ROOM = {
    "name": "closet",
    "setpoint_c": 24,
    "tolerance_c": 1,
    "max_power_kw": 5,
    "time_constant_hours": 2,
    "heat_gain_c_per_kw": 2,
    "cooling_gain_c_per_kw": 7,
}


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"zone": [ROOM]},
        {"zone": [ROOM | {"it_share": 1}], "jobs": {"max_power_kw": 4}},
        {"jobs": {"max_power_kw": 50_000}, "control": {"slot_seconds": 86400}},
        {"jobs": {"max_power_kw": 10}, "control": {"slot_seconds": 420}},
    ],
)
def test_any_site_gets_a_world_that_it_can_carry(tables):
    site = Site.model_validate({"site": {"name": "x", "timezone": "Asia/Kolkata"}} | tables)
    simulation = Simulation(site, MONDAY + 17, mismatch=replace(EXACT, load_step=0.2))
    simulation.advance(MONDAY + DAY)
    score = simulation.compare().controlled
    assert score.cost > 0
    assert score.late_jobs == score.rooms_out_of_band == 0
