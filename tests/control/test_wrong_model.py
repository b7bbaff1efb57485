"""The controller in closed loop with a site that is not what its configuration says."""

import pytest

from edgectl.simulator.mismatch import EXACT, WRONG
from tests.support.closed_loop import run_loop
from tests.support.sites import MISMATCHES, quick_rooms

LENGTHS = [1, pytest.param(30, marks=pytest.mark.soak)]


@pytest.mark.parametrize("days", LENGTHS)
@pytest.mark.parametrize("name", MISMATCHES)
def test_no_room_leaves_its_band_and_no_job_is_late(name, days):
    site = quick_rooms("lookahead" if name in ("weaker", "faults") else "lyapunov")
    run = run_loop(site, days, MISMATCHES[name])
    assert [room.avoidable_seconds for room in run.controlled.rooms.values()] == [0, 0, 0]
    assert run.controlled.late_jobs == 0
    assert run.controlled.reserve_breach_kwh == pytest.approx(0, abs=1e-6)
    assert run.saving > 0
    deaf = {subject for kind, subject in run.alarms if kind == "unit_unresponsive"}
    assert deaf == ({"crac/hall-a", "crac/hall-b"} if name == "faults" else set())
    assert name == "faults" or not run.alarms


def test_with_exact_readings_the_rooms_margins_shrink_to_a_tenth_of_a_degree():
    """Without jobs: one that starts between two ticks is heat that no reading showed."""
    run = run_loop(quick_rooms(tick=300).model_copy(update={"jobs": None}), 12, EXACT)
    assert run.state.feedback.rooms.margins.warm_c.max() < 0.1
    assert not run.alarms


def test_with_truly_declared_jobs_their_margin_shrinks_to_a_few_percent():
    run = run_loop(quick_rooms(tick=300).model_copy(update={"zones": ()}), 12, EXACT)
    assert run.state.feedback.jobs.overrun < 0.03
    assert not run.alarms


def test_the_dead_band_keeps_a_compressor_from_hunting():
    site = quick_rooms()
    raw = {"dead_band_kw": 0.0, "dead_band_c": 0.0, "ramp_seconds": 0.0}
    twitchy = site.model_copy(update={"zones": tuple(z.model_copy(update=raw) for z in site.zones)})
    calm, hunting = (run_loop(each, 0.25, WRONG).travel["hall-b"] for each in (site, twitchy))
    assert calm.reversals < hunting.reversals / 4
