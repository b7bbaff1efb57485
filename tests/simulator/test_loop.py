from edgectl.model.setpoints import ZoneSetpoint
from tests.support.closed_loop import Travel, run_loop
from tests.support.sites import demo_site


def test_control_saves_and_harms_nothing():
    run = run_loop(demo_site(), 2)
    assert run.saving_share > 0.05
    assert run.controlled.rooms_out_of_band == run.controlled.late_jobs == 0
    assert run.controlled.reserve_breach_kwh < 0.01


def test_in_shadow_mode_the_plant_gets_no_order():
    run = run_loop(demo_site(control={"shadow": True}), 0.5)
    assert run.controlled == run.uncontrolled


def test_travel_sums_steps_and_counts_turns():
    travel = Travel()
    for temperature_c, power_kw in ((22, 100), (23, 60), (23, 60), (23, 50), (21, 150), (21, 140)):
        travel.add(ZoneSetpoint("a", temperature_c, power_kw, True))
    assert (travel.total_c, travel.total_kw) == (3, 160)
    assert (travel.largest_step_kw, travel.reversals) == (100, 2)
