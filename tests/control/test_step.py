from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.control.state import Feedback, State
from edgectl.control.step import decide
from edgectl.control.tariff.demand import booked
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.decision import Limit, Mode
from edgectl.model.feedback import Demand
from edgectl.model.snapshot import SITE, Event
from edgectl.model.state import Peak
from tests.support.cases import BATTERY, HOUR, MONDAY, USUAL, ZONE, jobs_of, site_of, snapshot_of

CONTROLS = [{}, {"v": 50}, {"v": 1e5}, {"policy": "lookahead"}]


@settings(derandomize=True, deadline=None, max_examples=400)
@given(
    control=st.sampled_from(CONTROLS),
    slot=st.sampled_from([2, 900, 3600]),
    price=st.floats(-500, 5000),
    load=st.floats(0, 3500),
    solar=st.floats(0, 2000),
    room=st.floats(18, 27),
    air=st.floats(-20, 45),
    stored=st.floats(200, 1000),
    tau=st.sampled_from([0.2, 3, 30]),
    rows=st.lists(st.tuples(st.floats(-1, 30), st.floats(1, 300), st.floats(0, 900)), max_size=6),
    whole=st.sets(st.sampled_from("012")),
    limit=st.none() | st.floats(500, 3000),
    charge=st.sampled_from([0, 10]),
)
def test_every_decision_keeps_the_invariants(
    control, slot, price, tau, rows, whole, limit, charge, **readings
):
    site = site_of(
        site={"import_limit_kw": limit},
        control=control | {"slot_seconds": slot},
        market={"demand_charge_per_kw_month": charge},
        zone=[ZONE | {"time_constant_hours": tau}],
        battery=[BATTERY],
    )
    jobs = jobs_of(*((str(n), *row) for n, row in enumerate(rows)), whole=whole)
    decision, _ = decide(snapshot_of(site, price, jobs=jobs, **readings), USUAL, site)
    hours, balance, flows = slot / HOUR, decision.balance, decision.flows
    (zone,), (cell,), power = decision.zones, decision.batteries, decision.jobs.power_kw
    assert decision.policy == control.get("policy", "lyapunov")

    drawn = balance.load_kw + zone.power_kw + cell.power_kw + decision.jobs.total_kw
    assert balance.purchase_kw + balance.solar_used_kw == pytest.approx(drawn, abs=1e-3)
    assert flows.purchase == pytest.approx(balance.purchase_kw * hours, abs=1e-6)
    served = flows.grid_to_load + flows.renewable_to_load + flows.battery_to_load
    assert served == pytest.approx(balance.demand_kw * hours)
    assert (flows.grid_to_battery + flows.renewable_to_battery) * flows.battery_to_load == 0
    assert balance.purchase_kw >= 0
    assert 0 <= balance.solar_used_kw <= readings["solar"]

    assert 0 <= zone.power_kw <= 400
    assert zone.target_c <= 24 + 1e-6 or zone.power_kw == pytest.approx(400)
    assert zone.target_c >= 20 - 1e-6 or zone.power_kw == pytest.approx(0)
    assert ((power >= 0) & (power <= jobs.max_power_kw + 1e-9)).all()
    assert power.sum() <= 600 + 1e-6
    assert ((power == 0) | (power == jobs.max_power_kw) | jobs.interruptible).all()
    level = readings["stored"] + cell.power_kw * hours * (0.95 if cell.power_kw > 0 else 1 / 0.95)
    assert 200 - 1e-6 <= level <= 1000 + 1e-6
    if balance.excess_kw:
        assert zone.limit in (Limit.WARM_EDGE, Limit.ZERO_POWER, Limit.FULL_POWER)
        assert cell.limit in (Limit.RESERVE, Limit.FULL_POWER)


@pytest.mark.parametrize("room", [20.5, 22.0, 23.7])
def test_the_merged_battery_delivers_exactly_what_it_promises(room):
    site = site_of(battery=[BATTERY])
    jobs = jobs_of(("a", 2, 300, 450), ("b", 20, 500, 900))
    cheap, dear = (
        decide(snapshot_of(site, price, room=room, jobs=jobs), USUAL, site)[0] for price in (0, 1e4)
    )
    battery = cheap.battery
    assert cheap.flows.net_charge == pytest.approx(battery.charge_limit_kwh)
    assert dear.flows.net_charge == pytest.approx(-battery.discharge_limit_kwh)
    assert min(battery.charge_limit_kwh, battery.discharge_limit_kwh) > 100
    assert battery.min_kwh <= battery.stored_kwh <= battery.max_kwh


def test_demand_is_the_baseline_and_not_what_the_meter_reads():
    site = site_of(battery=[BATTERY])
    idle = snapshot_of(site, jobs=jobs_of(("a", 9, 100, 300)))
    busy = snapshot_of(site, solar=400, jobs=jobs_of(("a", 9, 100, 300), running="a"))
    for snapshot in (idle, busy):
        balance = decide(snapshot, State(), site)[0].balance
        assert balance.load_kw == pytest.approx(1000)
        assert balance.demand_kw == pytest.approx(1000 + 100 + (20 + 0.1 * 1100 - 22) / 0.8)


def test_cheap_power_charges_and_dear_power_discharges():
    site = site_of(battery=[BATTERY])
    jobs = jobs_of(("a", 12, 100, 300))
    cheap, dear = (decide(snapshot_of(site, p, jobs=jobs), USUAL, site)[0] for p in (5, 300))
    assert (cheap.zones[0].limit, dear.zones[0].limit) == (Limit.COLD_EDGE, Limit.WARM_EDGE)
    assert (cheap.jobs.total_kw, dear.jobs.total_kw) == (100, 0)
    assert cheap.batteries[0].power_kw > 0 > dear.batteries[0].power_kw


def test_below_zero_buying_beats_solar_unless_the_adder_lifts_the_price():
    for adder, used in ((0, 0), (30, 400)):
        site = site_of(market={"adder_per_mwh": adder})
        decision, _ = decide(snapshot_of(site, -20, solar=400), USUAL, site)
        assert decision.balance.solar_used_kw == used


def test_spare_solar_runs_jobs_even_at_a_dear_price():
    site = site_of()
    snapshot = snapshot_of(site, 300, load=300, solar=500, jobs=jobs_of(("a", 20, 400, 400)))
    balance = decide(snapshot, USUAL, site)[0].balance
    assert balance.solar_used_kw == pytest.approx(500)
    assert balance.purchase_kw == pytest.approx(0, abs=1e-3)


def test_a_job_that_cannot_be_on_time_runs_flat_out_and_harms_no_other():
    site = site_of(jobs={"max_power_kw": 150})
    jobs = jobs_of(("doomed", 2, 100, 300), ("due", 1, 50, 50), ("easy", 20, 50, 50))
    decision, _ = decide(snapshot_of(site, 900, jobs=jobs), USUAL, site)
    assert decision.jobs.power_kw == pytest.approx([100, 50, 0])
    assert decision.jobs.shortfall_kwh == pytest.approx([100, 0, 0])
    assert any("100.0 kWh" in reason for reason in decision.reasons)


def test_jobs_give_way_to_a_room_that_they_would_overheat():
    site = site_of(zone=[ZONE | {"max_power_kw": 150, "time_constant_hours": 1}])
    decision, _ = decide(snapshot_of(site, 1, jobs=jobs_of(("a", 1, 600, 600))), USUAL, site)
    assert decision.zones[0].target_c == pytest.approx(24)
    assert decision.jobs.limit is Limit.COOLING


def test_the_queue_follows_the_plant_and_reports_the_difference():
    site = site_of(control={"v": 100})
    first, state = decide(snapshot_of(site), State(), site)
    target = first.zones[0].target_c
    agreeing, _ = decide(snapshot_of(site, hours=1, room=target), state, site)
    warmer, after = decide(snapshot_of(site, hours=1, room=target + 1), state, site)
    assert agreeing.queue.correction_kwh == pytest.approx(0, abs=1e-6)
    assert warmer.queue.correction_kwh == pytest.approx(-1 / (0.8 * -np.expm1(-0.1)))
    assert after.queue_kwh == warmer.queue.queue_kwh < agreeing.queue.queue_kwh


@pytest.mark.parametrize(
    ("change", "mode", "word"),
    [
        ({"grid_kw": None}, Mode.FALLBACK, "meter"),
        ({"price_per_mwh": None}, Mode.FALLBACK, "price"),
        ({"paused": frozenset([SITE])}, Mode.FALLBACK, "paused"),
        ({"zones": {}}, Mode.DEGRADED, "crac/hall has no fresh reading"),
        ({"paused": frozenset(["jobs"])}, Mode.DEGRADED, "jobs is paused"),
    ],
)
def test_what_is_missing_sets_the_mode_and_is_named(change, mode, word):
    site = site_of()
    decision, _ = decide(replace(snapshot_of(site), **change), State(), site)
    assert decision.mode is mode
    assert any(word in reason for reason in decision.reasons)


def test_the_months_peak_goes_by_the_meter_and_starts_again_each_month():
    site = site_of()
    _, state = decide(snapshot_of(site), State(), site)
    demand = booked(Demand(), tariff_of(site), MONDAY, MONDAY + HOUR, 2500)
    state = replace(state, feedback=Feedback(time=MONDAY + HOUR, demand=demand))
    decision, state = decide(snapshot_of(site, hours=1), state, site)
    assert decision.balance.month_peak_kw == 2500
    assert decide(snapshot_of(site, hours=30 * 24), state, site)[0].balance.month_peak_kw == 0


def test_a_peak_that_format_1_kept_still_counts():
    site = site_of(market={"demand_charge_per_kw_month": 10})
    decision = decide(snapshot_of(site), State(peak=Peak("2026-06", 2500)), site)[0]
    assert decision.balance.month_peak_kw == decision.balance.demand_cap_kw == 2500


def test_an_event_sheds_all_but_rooms_reserve_and_deadlines_and_says_what_is_left():
    site = site_of(battery=[BATTERY])
    jobs = jobs_of(("due", 1, 100, 100), ("easy", 20, 100, 100))
    events = (Event("e", MONDAY, MONDAY + HOUR, 500),)
    decision, _ = decide(snapshot_of(site, 1, stored=300, jobs=jobs, events=events), USUAL, site)
    assert decision.jobs.power_kw == pytest.approx([100, 0])
    assert decision.zones[0].target_c == pytest.approx(24)
    assert decision.batteries[0].limit is Limit.RESERVE
    assert decision.balance.excess_kw == pytest.approx(decision.balance.purchase_kw - 500)
