"""When running work is slowed, and how, in closed loop on the simulated site."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edgectl.model.saving import Cause
from edgectl.model.snapshot import LikelyPeak
from tests.support.capped_site import (
    STEADY,
    at,
    battery,
    capped_site,
    drawing,
    event,
    group,
    play,
)
from tests.support.field_faults import Loss

pytestmark = pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])

ROOM = {
    "name": "hall",
    "setpoint_c": 22,
    "tolerance_c": 2,
    "max_power_kw": 200,
    "time_constant_hours": 10,
    "heat_gain_c_per_kw": 0.2,
    "cooling_gain_c_per_kw": 0.8,
    "it_share": 1,
}
SLOW = group(lead_minutes=30, curve=[[0.1, 0.1], [1, 1]], min_speed=0.5)


def spike(per_mwh, start=1, end=2):
    return lambda hour: per_mwh if start <= hour < end else 60


def demand_charge(paid_kw):
    return {
        "demand_charge_per_kw_month": 15,
        "demand_interval_minutes": 15,
        "past_peak": [{"period": "2026-06", "kw": paid_kw}],
    }


def test_nothing_is_shed_at_usual_prices(policy):
    played = play(capped_site(policy), 2, price=spike(400))
    assert played.result.controlled.lost_work == 0
    assert not any(each.power_caps[0].controlled for each in played.run.setpoints)


@pytest.mark.parametrize(("per_mwh", "shed_kw"), [(2000, 25), (9000, 50)])
def test_a_spike_sheds_each_kw_that_pays_and_the_saving_is_net_of_lost_work(
    policy, per_mwh, shed_kw
):
    played = play(capped_site(policy), 2.3, price=spike(per_mwh))
    assert played.shed_kw(1.05, 2) == approx(shed_kw)
    assert played.shed_kw(0, 1).max() == played.shed_kw(2.2).max() == 0
    shown = played.run.totals.savings[Cause.POWER_CAPS]
    assert shown.amount > 0
    assert shown.low <= played.result.saving <= shown.high


@pytest.mark.parametrize(("start", "end"), [(1, 2), (1.5, 1.75)])
def test_a_coincident_peak_is_shed_in_and_not_around(policy, start, end):
    site = capped_site(policy, market={"coincident": {"per_kw_year": 60, "count": 4}})
    played = play(site, 2.3, likely_peaks=(LikelyPeak("p", at(start), at(end), 0.5),))
    assert played.shed_kw(start + 0.02, end) == approx(50)
    assert played.shed_kw(0, start - 0.05).max() == played.shed_kw(end + 0.1).max() == 0


def test_a_rare_short_peak_is_shaved_and_that_pays(policy):
    site = capped_site(policy, market=demand_charge(300), control={"tick_seconds": 300})
    played = play(site, 27, load_kw=lambda hour: 240 if 26.1 <= hour < 26.6 else 200)
    ours, twins = played.result.controlled, played.result.uncontrolled
    assert ours.peak_kw < twins.peak_kw - 20
    assert 0 < ours.lost_work < 0.2 * 15 * (twins.peak_kw - ours.peak_kw)


def test_a_long_peak_that_comes_daily_is_not_shaved(policy):
    site = capped_site(policy, market=demand_charge(300), control={"tick_seconds": 300})
    played = play(site, 42, load_kw=lambda hour: 240 if 9 <= hour % 24 < 17 else 200)
    assert played.shed_kw(24).max() == 0
    assert played.result.controlled.lost_work < 0.25 * 15 * 40


def test_a_cap_is_given_up_when_the_meter_shows_its_forecast_to_be_wrong(policy):
    """Each slot's decision sees only the lull at its start."""
    site = capped_site(policy, market=demand_charge(300), control={"tick_seconds": 300})
    played = play(site, 10, load_kw=lambda hour: 240 if 0.2 < hour % 1 < 0.8 else 180)
    assert played.shed_kw(0, 1).max() > 0
    assert played.result.controlled.lost_work < 0.5 * 15 * 40
    assert played.shed_kw(8).max() == 0


@pytest.mark.parametrize("fault", [None, Loss(at(0), what="price")], ids=["priced", "no price"])
def test_an_event_is_met_from_its_start_and_the_cap_is_lifted_gently(policy, fault):
    played = play(capped_site(policy), 1.3, events=event(0.4, 1, 255), fault=fault)
    assert played.grid_kw(0.4, 1) == approx(255, abs=0.5)
    assert played.shed_kw(0, 0.35).max() == played.shed_kw(1.15).max() == 0
    assert np.diff(played.power_kw(0.9)).max() <= 200 / 10 + 1e-6


@pytest.mark.parametrize("fault", [None, Loss(at(0), what="price")], ids=["priced", "no price"])
def test_an_import_limit_is_met_within_two_ticks(policy, fault):
    site = capped_site(policy, site={"import_limit_kw": 310})
    played = play(site, 1, load_kw=lambda hour: 240 if hour > 0.5 else 200, fault=fault)
    assert 1 <= (played.grid_kw() > 310.5).sum() <= 2
    assert played.shed_kw(0.8) == approx(30, abs=1)


def test_no_limit_takes_a_group_below_its_min_speed(policy):
    played = play(capped_site(policy), 0.5, events=event(0.1, 1, 210))
    assert played.power_kw(0.1) == approx(50)
    assert played.alarms == {("import_over_limit", "site")}


def test_the_battery_goes_before_work(policy):
    played = play(capped_site(policy, battery=[battery(200)]), 1.2, events=event(0.2, 1.2, 260))
    assert played.grid_kw(0.2, 1.2).max() < 260.5
    assert played.result.controlled.lost_work == 0


def test_the_battery_is_made_to_last_through_a_long_event(policy):
    """Alone, the group could not meet this limit once the battery was empty."""
    played = play(capped_site(policy, battery=[battery(100)]), 3.2, events=event(0.2, 3.2, 240))
    assert played.grid_kw(0.2, 3.2).max() < 241
    assert np.ptp(played.shed_kw(0.3, 3)) < 5
    assert played.rows()[-1].batteries["b"].stored_kwh == approx(103, abs=3)


def test_the_group_that_loses_least_goes_first(policy):
    site = capped_site(policy, group("dear", work_value_per_hour=450), group("cheap"))
    played = play(site, 1, events=event(0.1, 0.5, 380) + event(0.5, 1, 360))
    for span, cheap_kw, dear_kw in [((0.1, 0.45), 20, 0), ((0.5, 1), 25, 15)]:
        assert played.shed_kw(*span, "cheap") == approx(cheap_kw, abs=0.1)
        assert played.shed_kw(*span, "dear") == approx(dear_kw, abs=0.1)


def test_a_plan_rests_on_what_a_group_draws_and_not_on_its_rating(policy):
    played = play(capped_site(policy), 1.5, traits=drawing(lambda _: 40), events=event(0.2, 2, 230))
    assert played.grid_kw(0.2) == approx(230, abs=0.1)
    assert [each.power_caps[0].uncapped_kw for each in played.run.decisions] == approx([40, 40])


def test_no_power_is_counted_twice(policy):
    site = capped_site(policy, zone=[ROOM], jobs={"max_power_kw": 100})
    loads_kw = []

    def watch(run, result):
        loads_kw.append(run.cycle.feedback.meter.load.kw)

    played = play(site, 2.3, price=spike(9000), watch=watch)
    assert played.shed_kw(1.05, 2) == approx(50)
    assert loads_kw == approx([200] * len(loads_kw), abs=2)
    assert [each.balance.load_kw for each in played.run.decisions] == approx([300] * 3, abs=3)
    assert played.alarms == set()


@pytest.mark.parametrize("reports", [False, True])
def test_a_slow_group_begins_early_and_counts_only_for_what_it_has_shed(policy, reports):
    traits = replace(STEADY, reports_uncapped=reports)
    played = play(capped_site(policy, SLOW), 2.3, traits=traits, events=event(1.2, 2, 265))
    assert played.shed_kw(0, 0.6).max() == played.shed_kw(2.2).max() == 0
    assert played.grid_kw(1.2, 2) == approx(263, abs=2.5)
    assert played.run.decisions[1].power_caps[0].power_kw == approx(played.power_kw(1)[0])
    assert played.alarms == set()


def test_a_quick_group_stands_in_until_a_slow_one_is_down(policy):
    site = capped_site(policy, SLOW | {"work_value_per_hour": 50}, group("quick"))
    played = play(site, 1, events=event(0.1, 1, 365))
    assert played.grid_kw(0.1, 1).max() < 366
    assert played.shed_kw(0.1, 0.15, "quick").min() > 10
    assert played.shed_kw(0.7, 1, "quick").max() < 1


def test_a_slow_group_is_down_when_the_dear_hours_begin(policy):
    played = play(capped_site(policy, SLOW), 4.3, price=spike(9000, 2, 4))
    assert played.shed_kw(2, 4) == approx(50, abs=2.5)
    assert played.shed_kw(0, 1).max() == played.shed_kw(4.2).max() == 0
    assert played.result.saving > 0


def test_shadow_mode_slows_nothing_and_shows_what_control_would_save(policy):
    shadow = play(capped_site(policy, control={"shadow": True}), 2.2, price=spike(9000))
    control = play(capped_site(policy), 2.2, price=spike(9000))
    assert shadow.result.controlled.lost_work == 0
    assert shadow.run.totals.saving.low <= control.result.saving <= shadow.run.totals.saving.high
    assert shadow.alarms == set()
