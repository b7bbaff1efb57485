import math
from collections import Counter
from dataclasses import fields, replace

import numpy as np
import pytest

from edgectl.model.times import DAY, HOUR
from edgectl.simulator.habit_mix import draw_habits
from edgectl.simulator.habits import (
    NO_HABITS,
    ChargeDrift,
    Habits,
    Humidifier,
    Offices,
    Recalibration,
)
from edgectl.simulator.messages import DeviceSetpoint
from edgectl.simulator.mismatch import Mismatch
from edgectl.simulator.pulses import Pulses
from edgectl.simulator.simulation import Simulation
from tests.support.sites import MONDAY, demo_site

LOAD_KW = 1000.0
BURSTS = Pulses(0.4, 15, 75)
BUSY = Habits(
    bursts=BURSTS,
    swings=Pulses(-0.3, 4, 8),
    steps=Pulses(0.15, 900, 900),
    offices=Offices(0.18, 0.5, 10),
    chiller=Pulses(0.1, 600, 600),
    checkpoints=Pulses(0.45, 120, 240),
    job_draw=(0.6, 0.9),
    humidifier=Humidifier("hall-a", Pulses(0.2, 600, 600)),
    self_tests=Pulses(0.8, 180, 1800),
    efficiency_error=-0.03,
)


def started(habits, seed=0, **tables):
    site = demo_site(site={"load_kw": LOAD_KW}, **tables)
    return Simulation(site, MONDAY, seed, Mismatch(habits=habits))


def readings(simulation, seconds, step=30):
    seen = []
    for _ in range(round(seconds / step)):
        simulation.advance(simulation.time + step)
        seen.append(simulation.read())
    return seen


def beside_none(habits, seconds, read, step=30, **tables):
    """What `read` takes from each snapshot, with the habits and with none."""
    return (
        np.array([read(each) for each in readings(started(own, **tables), seconds, step)])
        for own in (habits, NO_HABITS)
    )


def order_battery(simulation, power_kw):
    simulation.plant.setpoints.give("battery/ups", DeviceSetpoint(math.inf, power_kw))


def test_plant_and_twin_meet_the_same_life():
    simulation = started(BUSY)
    for _ in range(360):
        (snapshot,) = readings(simulation, 60, 60)
        assert snapshot.grid_kw == simulation.truth(simulation.twin).grid_kw
    result = simulation.compare()
    assert result.controlled == result.uncontrolled
    assert result.controlled.rooms_out_of_band == 0


def test_life_depends_on_the_seed_and_not_on_the_steps():
    def load_shares(seed, step):
        lived, calm = (
            readings(started(habits, seed, jobs=None), 2 * HOUR, step)
            for habits in (BUSY, NO_HABITS)
        )
        return [
            ours.zones["hall-b"].it_power_kw / plain.zones["hall-b"].it_power_kw
            for ours, plain in zip(lived, calm, strict=True)
        ]

    assert load_shares(0, 20)[2::3] == load_shares(0, 60)
    assert load_shares(0, 60) != pytest.approx(load_shares(1, 60))


def test_the_bill_of_long_steps_is_that_of_a_meter_read_every_second():
    fine, coarse = started(BUSY), started(BUSY)
    metered = sum(s.grid_kw * s.price_per_mwh for s in readings(fine, 2 * HOUR, 1)) / HOUR / 1000
    coarse.advance(fine.time)
    wear = (600 - coarse.plant.storage[0].stored_kwh) * 0.92 * 8 / 1000
    assert coarse.compare().controlled.cost - wear == pytest.approx(metered, rel=0.003)


def test_sensors_read_a_burst_whole_or_not_at_all():
    lived, calm = beside_none(
        Habits(bursts=BURSTS), 6 * HOUR, lambda s: s.zones["hall-a"].it_power_kw, jobs=None
    )
    assert set((lived / calm).round(6)) == {1.0, 1.4}
    assert (lived / calm).mean() == pytest.approx(1 + BURSTS.mean, abs=0.015)


def test_the_crest_is_the_import_during_a_burst():
    simulation = started(Habits(bursts=BURSTS), jobs=None)
    spare_kw = []
    for _ in range(100):
        (snapshot,) = readings(simulation, 30)
        spare_kw.append(simulation.crest_kw(simulation.plant) - snapshot.grid_kw)
    assert min(spare_kw) == 0
    assert max(spare_kw) == pytest.approx(0.4 * LOAD_KW, rel=0.1)


def test_offices_show_on_the_meter_alone():
    habits = Habits(offices=Offices(0.18, 1, 2))
    lived, calm = beside_none(habits, 4 * HOUR, lambda s: s.grid_kw, step=1800)
    assert lived - calm == pytest.approx([0, 0, 180, 180, 180, 0, 0, 0])
    lived, calm = beside_none(habits, 4 * HOUR, lambda s: s.zones, step=1800)
    assert lived.tolist() == calm.tolist()


def test_a_humidifier_draws_and_does_not_cool():
    def read(snapshot):
        room = snapshot.zones["hall-a"]
        return room.temperature_c, room.power_kw, snapshot.grid_kw

    lived, calm = beside_none(Habits(humidifier=BUSY.humidifier), 2 * HOUR, read)
    assert {tuple(row) for row in (lived - calm).round(6)} == {(0, 0, 0), (0, 68, 68)}


def test_a_jobs_progress_follows_its_draw():
    simulation = started(Habits(checkpoints=BUSY.checkpoints, job_draw=(0.7, 0.7)))
    seen = [s.jobs for s in readings(simulation, 2 * HOUR, 5) if s.jobs]
    name = seen[0].ids[0]
    rows = [(jobs, jobs.ids.index(name)) for jobs in seen if name in jobs.ids]
    drawn_kw = np.array([jobs.power_kw[place] for jobs, place in rows])
    left_kwh = np.array([jobs.remaining_kwh[place] for jobs, place in rows])
    assert set((drawn_kw / seen[0].max_power_kw[0]).round(6)) - {0} == {0.7, 0.385}
    assert left_kwh[0] - left_kwh[-1] == pytest.approx(drawn_kw[1:].sum() * 5 / HOUR, rel=0.01)


def test_a_self_test_ignores_the_setpoint():
    simulation = started(Habits(self_tests=BUSY.self_tests))
    order_battery(simulation, 50)
    assert {s.batteries["ups"].power_kw for s in readings(simulation, 2 * HOUR)} == {50, -320}


def test_self_tests_stop_short_of_the_reserve():
    simulation = started(Habits(self_tests=BUSY.self_tests))
    simulation.advance(MONDAY + DAY)
    assert 424 <= simulation.plant.storage[0].lowest_kwh < 450


def test_a_battery_keeps_what_its_true_efficiency_allows():
    simulation = started(Habits(efficiency_error=-0.03))
    order_battery(simulation, 100)
    simulation.advance(MONDAY + HOUR)
    assert simulation.read().batteries["ups"].stored_kwh == pytest.approx(692)


@pytest.mark.parametrize(("power_kw", "hours"), [(100, 4), (400, 600 / 380)])
def test_the_charge_reading_drifts_until_it_is_recalibrated_or_full(power_kw, hours):
    simulation = started(Habits(charge_drift=ChargeDrift(-0.03, 4)))
    order_battery(simulation, power_kw)

    def error_kwh(moment):
        simulation.advance(moment)
        return (
            simulation.read().batteries["ups"].stored_kwh - simulation.plant.storage[0].stored_kwh
        )

    assert error_kwh(MONDAY + HOUR) == pytest.approx(-0.06 * power_kw)
    assert error_kwh(MONDAY + hours * HOUR - 120) < -20
    assert error_kwh(MONDAY + hours * HOUR + 120) == pytest.approx(0, abs=0.3)


def test_a_rooms_reading_steps_to_the_truth():
    habits = Habits(recalibration=Recalibration("hall-a", 1.2, 0.3))
    lived, calm = beside_none(habits, 2 * HOUR, lambda s: s.zones["hall-a"].temperature_c, 1800)
    assert lived - calm == pytest.approx([-0.3, -0.3, 0, 0])


def test_coarse_sensors_round_and_change_nothing_else():
    def read(snapshot):
        room = snapshot.zones["hall-a"]
        return room.ambient_c, room.power_kw, snapshot.grid_kw, snapshot.batteries["ups"].stored_kwh

    coarse = replace(BUSY, resolution_c=0.5, resolution_kw=5, charge_resolution=0.01)
    rounded, true = (
        np.array([read(each) for each in readings(started(habits), HOUR)])
        for habits in (coarse, BUSY)
    )
    steps = np.array([0.5, 5, 5, 12])
    assert rounded == pytest.approx((true / steps).round() * steps)


def test_a_seed_draws_one_mix_and_the_seeds_draw_every_habit():
    site = demo_site()
    mixes = [draw_habits(site, seed) for seed in range(200)]
    assert mixes[7] == draw_habits(site, 7)
    assert all(mix.names for mix in mixes)
    counts = Counter(name for mix in mixes for name in mix.names)
    assert min(counts[each.name] for each in fields(Habits)) > 25


def test_a_site_gets_only_habits_of_what_it_has():
    site = demo_site(jobs=None, zone=[], battery=[])
    names = {name for seed in range(100) for name in draw_habits(site, seed).names}
    assert names.isdisjoint({"checkpoints", "humidifier", "self_tests", "battery_reports"})
