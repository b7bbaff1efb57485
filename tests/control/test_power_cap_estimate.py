"""What is believed of a group: through its ordinary life, under a cap, and when something fails."""

from dataclasses import replace

import pytest
from pytest import approx

from tests.support.capped_site import STEADY, at, capped_site, drawing, event, group, play
from tests.support.field_faults import Loss, ReceiverFault, Restart, SensorFault

POLICIES = ["lyapunov", "lookahead"]
UNRESPONSIVE = {("unit_unresponsive", "power_cap/g")}


def dear(hour):
    return 9000


def reading_fault(kind, start, end=99, size=0.0):
    return SensorFault(at(start), at(end), "power_cap/g", "power_kw", kind, size)


@pytest.mark.parametrize("reports", [False, True])
def test_checkpoints_neither_deepen_a_cap_nor_lift_it(reports):
    traits = drawing(lambda hour: 30 if 60 * hour % 15 > 12 else 100, reports_uncapped=reports)
    played = play(capped_site("lyapunov"), 2, traits=traits, price=dear)
    assert played.power_kw(0.1)[played.power_kw(0.1) != 30] == approx(50)
    shown = played.run.totals.saving
    assert shown.low <= played.result.saving <= shown.high
    assert played.alarms == set()


def test_a_cap_is_lifted_when_the_job_under_it_has_ended():
    traits = drawing(lambda hour: 30 if 0.5 < hour < 0.9 else 100)
    played = play(capped_site("lyapunov"), 1.2, traits=traits, events=event(0.1, 2, 270))
    assert not played.run.setpoints[50].power_caps[0].controlled
    assert (played.grid_kw(0.1) > 271).sum() <= 2
    assert played.alarms <= {("import_over_limit", "site")}


def test_a_large_job_that_begins_unseen_under_a_cap_is_not_held_down_for_good():
    traits = drawing(lambda hour: 50 if 0.3 < hour < 1.2 else 160)
    played = play(
        capped_site("lyapunov"), 3, traits=traits, price=lambda hour: 60 + 9000 * (hour >= 1)
    )
    assert played.power_kw(1.05, 1.1).max() < 35
    assert played.power_kw(2.5).min() > 0.4 * 160


def test_a_report_of_a_larger_job_raises_the_floor_at_once():
    traits = drawing(lambda hour: 40 if hour < 0.5 else 190, reports_uncapped=True)
    played = play(capped_site("lyapunov"), 0.8, traits=traits, price=dear)
    assert played.power_kw(0.52) == approx(95)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("kind", ["deaf", "weak"])
def test_a_group_that_does_not_follow_is_found_and_made_up_for(policy, kind):
    site = capped_site(policy, group(), group("other"))
    fault = ReceiverFault(at(0), asset="power_cap/g", kind=kind, share=0.3)
    played = play(site, 1, events=event(0.2, 1, 360), fault=fault)
    assert (played.grid_kw(0.2, 1) > 362).sum() <= 2
    assert played.alarms == UNRESPONSIVE


def test_a_receiver_that_keeps_its_cap_is_found():
    fault = ReceiverFault(at(0), asset="power_cap/g", kind="stuck")
    traits = replace(STEADY, reports_uncapped=True)
    played = play(
        capped_site("lyapunov"), 1, traits=traits, events=event(0.1, 0.3, 260), fault=fault
    )
    assert played.alarms == UNRESPONSIVE


def test_a_group_that_reads_too_low_is_found_and_no_longer_slowed():
    played = play(
        capped_site("lyapunov"), 2, fault=reading_fault("offset", 0, size=-30), price=dear
    )
    assert played.alarms == UNRESPONSIVE
    assert (played.power_kw() < 45).sum() <= 30


@pytest.mark.parametrize("span", [(0, 0.1), (0.2, 0.6)], ids=["late", "lost"])
def test_a_reading_that_comes_or_goes_is_no_change_of_load(span):
    site = capped_site("lyapunov", group(), group("other"), site={"import_limit_kw": 405})
    played = play(site, 1, fault=reading_fault("silent", *span))
    assert played.result.controlled.lost_work == 0
    assert played.alarms == set()


def test_a_reading_that_falls_to_zero_does_not_accuse_the_meter():
    site = capped_site("lyapunov", group(), group("other"))
    played = play(site, 1, events=event(0.6, 1, 370), fault=reading_fault("zero", 0.2))
    assert played.grid_kw(0.6, 1).max() < 371
    assert played.alarms == set()


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("minutes", [1.5, 10])
def test_a_restart_under_a_cap_does_not_take_the_cap_for_the_demand(policy, minutes):
    fault = Restart(at(0.5), at(0.5 + minutes / 60))
    traits = replace(STEADY, lag_seconds=90)
    played = play(capped_site(policy), 1.2, traits=traits, fault=fault, price=dear)
    assert played.power_kw(1) == approx(50, abs=1)


def test_a_cap_expires_when_the_gateway_dies():
    played = play(capped_site("lyapunov"), 0.8, fault=Loss(at(0.5), what="gateway"), price=dear)
    assert played.shed_kw(0.4, 0.5) == approx(50)
    assert played.shed_kw(0.6).max() == 0
