"""Events in the closed loop, judged by the plant's import against its uncontrolled twin's."""

import math

import numpy as np
import pytest

from edgectl.config.demand_response import EventTerms
from edgectl.control.safety.events import event_of, with_limits
from edgectl.model.snapshot import Event, Snapshot
from edgectl.model.times import HOUR
from tests.support.faulty_site import run_faulty
from tests.support.offer_check import BATTERY, delivered_kw, offered_kw, site_with
from tests.support.sites import MONDAY

POLICIES = pytest.mark.parametrize("policy", ["lyapunov", "lookahead"])
START = MONDAY + 17 * HOUR  # dear hours, in which a price would empty the battery
FULL = BATTERY | {"initial_kwh": 800}
SIGNED = {"commitment": [{"kw": 250, "hours": 2}]}


def called(start_hours, end_hours, **terms):
    start, end = START + start_hours * HOUR, START + end_hours * HOUR
    return event_of("e", start, end, EventTerms(**terms), START)


def imports(site, hours, *events):
    """The plant's and the twin's, for each minute; and the run."""
    run = run_faulty(site, START, hours, events=events)
    return *(np.array([each.grid_kw for each in side]) for side in (run.plant, run.twin)), run


@POLICIES
def test_a_reduction_ramps_down_holds_and_ramps_up(policy):
    site = site_with(policy, FULL | {"wear_cost_per_mwh": 900}, zone=[], jobs=None)
    ours, twins, run = imports(site, 2, called(0.5, 1.5, reduce_kw=200, ramp_minutes=20))
    shed_kw = twins - ours
    assert shed_kw[:8] == pytest.approx(0, abs=2)
    assert shed_kw[[19, 99]] == pytest.approx(100, abs=25)
    assert shed_kw[30:90] == pytest.approx(200, abs=8)
    assert run.alarms == {}


@POLICIES
def test_catching_up_is_gentle_and_a_recovery_limit_is_kept(policy):
    site = site_with(policy, FULL, zone=[], demand_response=SIGNED)
    ours, twins, _ = imports(site, 3, called(0.2, 1.5, reduce_kw=250))
    assert (ours - twins)[95:].mean() > 20
    assert ours[92:].max() <= 1.11 * twins.max()
    limit_kw = float(twins[90:150].min())
    ours = imports(
        site, 3, called(0.2, 1.5, reduce_kw=250, recovery_limit_kw=limit_kw, recovery_minutes=60)
    )[0]
    assert ours[92:149].max() <= 1.01 * limit_kw


@POLICIES
def test_each_limit_of_a_schedule_is_kept(policy):
    limits_kw = [2000, 800, 750, 2000, 850, 800, 2000, 780] * 2
    events = [
        Event(str(n), START + 900 * (n + 1), START + 900 * (n + 2), kw)
        for n, kw in enumerate(limits_kw)
    ]
    ours, _, run = imports(site_with(policy, FULL, zone=[], jobs=None), 4.25, *events)
    assert (ours[15:].reshape(-1, 15).mean(axis=1) <= 1.01 * np.array(limits_kw)).all()
    assert run.alarms == {}


@POLICIES
def test_a_commitment_is_kept_in_hand_against_the_price_and_shown(policy):
    def after_dear_hours(**more):
        run = imports(site_with(policy, FULL, zone=[], jobs=None, **more), 5)[2]
        return run.plant[-1].batteries["b"].stored_kwh, run.setpoints[-1].sheddable.expected_kw(
            2, 0
        )

    assert after_dear_hours()[1] < 100
    stored_kwh, shown_kw = after_dear_hours(demand_response=SIGNED)
    assert 250 <= shown_kw <= (stored_kwh - 200) * 0.95 / 2 + 1


def test_a_commitment_leaves_the_battery_free_outside_its_times():
    morning = {"commitment": [{"kw": 250, "hours": 2, "start": "06:00", "end": "09:00"}]}
    run = imports(site_with("lyapunov", FULL, zone=[], jobs=None, demand_response=morning), 13)[2]
    stored_kwh = [each.batteries["b"].stored_kwh for each in run.plant]
    assert min(stored_kwh) < 300
    assert stored_kwh[-1] >= 200 + 2 * 250 / 0.95


def test_a_price_does_not_spend_what_the_rest_of_an_event_needs():
    site = site_with("lyapunov", FULL, zone=[], jobs=None)
    ours, twins, _ = imports(site, 3.75, called(1.25, 3.75, reduce_kw=200))
    assert (twins - ours)[75:].reshape(-1, 15).mean(axis=1).min() >= 195


def test_batteries_fill_early_under_an_import_limit_and_a_shortfall_is_an_alarm():
    def in_the_evening(limit_kw):
        evening = {"commitment": [{"kw": 150, "hours": 2, "start": "21:00", "end": "23:00"}]}
        grid = {"name": "s", "load_kw": 900, "import_limit_kw": limit_kw}
        empty = BATTERY | {"initial_kwh": 200}
        site = site_with("lyapunov", empty, zone=[], jobs=None, site=grid, demand_response=evening)
        run = imports(site, 4.25)[2]
        return run.setpoints[-1].sheddable.expected_kw(2, 0) >= 150, (
            "commitment_short",
            "site",
        ) in run.alarms

    assert in_the_evening(1050) == (True, False)
    assert in_the_evening(930) == (False, True)


def test_without_a_meter_a_reduction_asks_for_nothing_and_a_level_stands():
    events = called(0, 1, reduce_kw=100), called(0, 1, reduce_kw=100, baseline_kw=900)
    seen = with_limits(Snapshot(START, START, events=events), site_with("lyapunov"), None)
    assert ([event.limit_kw for event in seen.events], seen.recovery_kw) == ([800], math.inf)


@pytest.mark.soak
@POLICIES
def test_an_offer_holds_on_other_events_with_a_wrong_model(policy):
    firm_kw = offered_kw(policy)
    assert sum(delivered_kw(policy, firm_kw, n) >= 0.95 * firm_kw for n in range(40, 80)) >= 38
