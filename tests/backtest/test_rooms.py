"""The rooms in a backtest: their level and timing, their rate, and the best fixed setpoint."""

import numpy as np
import pytest

from edgectl.backtest.plant import rooms_saving
from edgectl.backtest.report.compare import compare
from edgectl.config.site import Site
from edgectl.importers.traces import Recording
from edgectl.model.trace import JobList, Trace
from tests.support.sites import MONDAY

HOURS = np.arange(5 * 24.0)
PRICES = np.where((HOURS % 24 >= 17) & (HOURS % 24 < 20), 400.0, 50.0)
FLAT = np.ones(len(HOURS))


def compared(prices=PRICES, limit_kw=None, **keys):
    zone = {"name": "a", "setpoint_c": 22, "tolerance_c": 2, "max_power_kw": 400, "it_share": 1}
    zone |= {"time_constant_hours": 5, "heat_gain_c_per_kw": 0.07, "cooling_gain_c_per_kw": 0.25}
    zone |= {"fitted": True}
    site = Site.model_validate(
        {"site": {"name": "s", "import_limit_kw": limit_kw}, "zone": [zone | keys]}
    )
    trace = Trace(MONDAY + 3600 * HOURS, prices, 500 * FLAT, 0 * FLAT, 20 * FLAT)
    return compare(site, Recording(trace, ()), JobList(), [], None, optimum=True)


@pytest.mark.parametrize("kw_per_c", [-7, 6])
def test_at_one_price_all_the_saving_is_level_and_a_fixed_setpoint_gets_it(kw_per_c):
    found = compared(80 * FLAT, site_kw_per_c=kw_per_c, time_constant_hours=0.5)
    on_paper = abs(kw_per_c) * 2 * len(HOURS) * 80 / 1000
    for outcome in list(found.outcomes.values())[1:]:
        level, timing = rooms_saving(found.site, found.trace, found.uncontrolled, outcome)
        assert found.saving(outcome) == pytest.approx(on_paper, rel=0.02), outcome.policy
        assert (level + timing)[0] == pytest.approx(found.saving(outcome))
        assert abs(timing[0]) < 0.02 * on_paper


@pytest.mark.parametrize(("keys", "c_per_hour"), [({}, 3), ({"max_rate_c_per_hour": 0.8}, 0.8)])
def test_no_policy_moves_a_room_faster_than_its_rate(keys, c_per_hour):
    found = compared(**keys)
    moves = [np.abs(np.diff(each.temperature_c[:, 0], prepend=22)).max() for each in found.policies]
    assert max(moves) == pytest.approx(c_per_hour)
    assert found.outcomes["lookahead"].cost < found.fixed.cost


def test_a_dear_move_is_not_made_and_the_servers_count_toward_the_limit():
    found = compared(move_cost_kwh_per_c=40, site_kw_per_c=-20, limit_kw=640)
    for outcome in found.policies[1:]:
        assert np.abs(np.diff(outcome.temperature_c[:, 0])).sum() <= 4
        assert outcome.slots_over_import_limit == 0


def test_an_unfitted_room_is_called_a_guess():
    assert "guess" in compared(fitted=False).lacks[0]
    assert compared().lacks == ()
