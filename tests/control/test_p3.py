import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from edgectl import drift_plus_penalty
from edgectl.control.policies.queue import paper_queue, v_max
from edgectl.model.state import Extremes

energy = st.integers(0, 3000).map(float)
quick = settings(derandomize=True, deadline=None, max_examples=300)


@quick
@given(st.integers(-2000, 2000), st.integers(0, 900), st.integers(-200, 200), *[energy] * 4)
def test_p3_agrees_with_a_linear_program(queue, v, cents, demand, sun, charge, discharge):
    price = cents / 100
    flows = drift_plus_penalty(queue, v, price, demand, sun, charge, discharge)
    x = np.array(
        [
            flows.grid_to_load,
            flows.grid_to_battery,
            flows.renewable_to_load,
            flows.renewable_to_battery,
            flows.battery_to_load,
        ]
    )
    cost = np.array([0, queue + v * price, -v * price, queue, -(queue + v * price)])
    limits = np.array([[0, 1, 0, 1, 0], [0, 0, 0, 0, 1], [0, 0, 1, 1, 0]])
    best = min(
        linprog(cost, limits, [up, down, sun], [[1, 0, 1, 0, 1]], [demand]).fun
        for up, down in ((charge, 0), (0, discharge))
    )
    assert cost @ x == pytest.approx(best, abs=1e-4)
    assert (x >= 0).all()
    assert (limits @ x <= np.array([charge, discharge, sun]) + 1e-9).all()
    assert x[0] + x[2] + x[4] == pytest.approx(demand)
    assert (x[1] + x[3]) * x[4] == 0


@settings(quick, max_examples=60)
@given(st.floats(0.01, 1), st.sampled_from([-0.8, 0.0, 0.5]), st.integers(0, 2**32 - 1))
def test_theorem_1_keeps_the_bounds_with_no_projection(share, lowest_price, seed):
    known = Extremes(2000, 3000, 200, 200, lowest_price, 1.5)
    v, random = share * v_max(known), np.random.default_rng(seed)
    stored = random.uniform(2000, 3000)
    # Long runs at one extreme are what drives a queue to its bounds.
    for price in random.choice([lowest_price, 0.7, 1.5], 20).repeat(15):
        queue = paper_queue(stored, v, known)
        hour = random.uniform([0, 0, 100, 100], [2000, 3000, 200, 200])
        stored += drift_plus_penalty(queue.queue_kwh, v, price, *hour).net_charge
        assert queue.guarantee == "theorem"
        assert 2000 - 1e-6 <= stored <= 3000 + 1e-6


def test_v_max_is_the_papers_and_narrows_for_negative_prices():
    assert v_max(Extremes(2000, 3000, 200, 200, 0.5, 1.5)) == pytest.approx(400)
    assert v_max(Extremes(2000, 3000, 200, 200, -0.5, 1.5)) == pytest.approx(300)
    assert paper_queue(0, 10, Extremes(-20, 20, 200, 200, 0, 1)).guarantee == "projection"


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1.0])
def test_a_bad_amount_is_named(bad):
    with pytest.raises(ValueError, match="demand"):
        drift_plus_penalty(0, 1, 1, bad, 0, 0, 0)
