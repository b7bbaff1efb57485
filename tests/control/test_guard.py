from dataclasses import replace

import pytest

from edgectl.control.guard import guard
from edgectl.control.state import Feedback, cautious_feedback
from edgectl.control.step import decide
from edgectl.model.decision import Mode
from edgectl.model.snapshot import Event
from tests.support.cases import BATTERY, HOUR, MONDAY, USUAL, jobs_of, site_of, snapshot_of

SITE = site_of(battery=[BATTERY])
TICK = 30 / HOUR


def guarded(price, first, then):
    """The setpoints for `then`, after a decision and a tick on `first`."""
    snapshot = snapshot_of(SITE, price, **first)
    decision, _ = decide(snapshot, USUAL, SITE)
    feedback = guard(snapshot, decision, Feedback(), SITE).feedback
    return guard(snapshot_of(SITE, price, **then), decision, feedback, SITE)[0]


def test_with_no_decision_everything_is_at_its_baseline():
    snapshot = snapshot_of(SITE, jobs=jobs_of(("a", 9, 100, 300)))
    setpoints, *_ = guard(snapshot, None, cautious_feedback(SITE), SITE)
    assert setpoints.mode is Mode.FALLBACK
    assert (setpoints.zones[0].temperature_c, setpoints.zones[0].controlled) == (22, False)
    assert setpoints.zones[0].power_kw == pytest.approx(122.5)
    assert (setpoints.jobs.power_kw[0], setpoints.solar.limit_kw) == (100, 500)
    assert setpoints.batteries[0].power_kw == 0


def test_a_room_that_overheats_in_mid_slot_gets_full_power_at_once_and_an_alarm():
    snapshot = snapshot_of(SITE, 900)
    decision, feedback = decide(snapshot, USUAL, SITE)[0], Feedback()
    for tick, room in enumerate([22, 23, 24, 25]):
        hotter = snapshot_of(SITE, 900, hours=tick * TICK, room=room)
        setpoints, feedback, _ = guard(hotter, decision, feedback, SITE)
    assert setpoints.zones[0].power_kw == 400
    assert setpoints.zones[0].temperature_c <= 24
    assert [alarm.kind for alarm in setpoints.alarms] == ["room_out_of_band"]


def test_a_job_that_arrives_in_mid_slot_runs_if_it_must_and_waits_if_it_may():
    jobs = jobs_of(("urgent", 1, 100, 50), ("easy", 20, 100, 50))
    setpoints = guarded(900, {}, {"hours": 0.5, "jobs": jobs})
    assert setpoints.jobs.power_kw == pytest.approx([100, 0])


def test_a_job_that_is_listed_with_nothing_left_runs_on():
    assert guarded(900, {}, {"hours": 0.5, "jobs": jobs_of(("a", 9, 80, 0))}).jobs.power_kw == [80]


def test_an_event_that_arrives_in_mid_slot_holds_from_the_next_tick():
    jobs = {"jobs": jobs_of(("a", 20, 400, 900))}
    events = (Event("e", MONDAY, MONDAY + HOUR, 1150),)
    assert guarded(1, jobs, jobs | {"hours": TICK}).purchase_kw > 1800
    assert guarded(1, jobs, jobs | {"hours": TICK, "events": events}).purchase_kw <= 1150.001


def test_a_battery_slows_before_it_meets_its_reserve():
    setpoints = guarded(900, {"stored": 205}, {"hours": 1 - TICK, "stored": 205})
    assert 0 < -setpoints.batteries[0].power_kw * 4 * TICK < 5 * 0.95


def test_a_room_whose_sensor_goes_silent_is_handed_back_while_the_rest_go_on():
    setpoints = guarded(900, {}, {"hours": TICK, "zones": {}})
    assert setpoints.mode is Mode.DEGRADED
    assert (setpoints.zones[0].temperature_c, setpoints.zones[0].controlled) == (22, False)
    assert setpoints.batteries[0].power_kw < 0


def test_one_wild_reading_costs_a_room_nothing():
    feedback = Feedback()
    for tick, room in enumerate([22, 22, 35, 22]):
        true = snapshot_of(SITE, hours=tick * TICK)
        told = replace(true, zones={"hall": replace(true.zones["hall"], temperature_c=room)})
        feedback = guard(told, None, feedback, SITE).feedback
    model, margins = feedback.rooms.model, feedback.rooms.margins
    assert (model.estimate_c[0], margins.warm_c[0]) == pytest.approx((22, 1), abs=1e-3)
    assert model.bias_c == pytest.approx([0], abs=1e-6)


def test_the_temperature_setpoint_moves_at_its_ramp():
    snapshot = snapshot_of(SITE, 900)
    decision, feedback, sent = decide(snapshot, USUAL, SITE)[0], Feedback(), []
    for tick in range(3):
        moment = replace(snapshot, time=MONDAY + 30 * tick)
        setpoints, feedback, _ = guard(moment, decision, feedback, SITE)
        sent.append(setpoints.zones[0].temperature_c)
    assert sent == pytest.approx([22.1, 22.125, 22.15])
