from collections import deque
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgectl.control.estimation.filters import Level, extended, extremes, lesser


def followed(samples):
    level, values = Level.at(np.array([float(samples[0])])), []
    for sample in samples[1:]:
        level, _ = level.after(np.array([float(sample)]), np.array([1000.0]))
        values.append(level.value[0])
    return np.array(values), level


def test_a_step_is_taken_at_its_second_sample_and_adds_no_scatter():
    values, level = followed([1000] * 5 + [1400] * 3)
    assert values[-4:].tolist() == [1000, 1000, 1400, 1400]
    assert level.variance[0] == 0


def test_one_wild_sample_moves_nothing():
    values, level = followed([1000] * 5 + [9000] + [1000] * 3)
    assert (set(values), level.variance[0]) == ({1000}, 0)


@pytest.mark.parametrize(("high", "share"), [(1400, 1 / 6), (1500, 2 / 3), (1150, 1 / 2)])
def test_a_restless_load_is_averaged(high, share):
    samples = np.where(np.random.default_rng(0).random(600) < share, high, 1000)
    values, level = followed(samples)
    assert values[100:].mean() == pytest.approx(samples.mean(), rel=0.02)
    assert values[100:].std() < samples.std() / 2
    assert np.sqrt(level.variance[0]) == pytest.approx(samples.std(), rel=0.35)


@settings(derandomize=True, max_examples=200)
@given(*[st.integers(-1000, 1000).map(float)] * 2)
def test_what_two_values_agree_on_is_the_same_for_numbers_and_arrays(first, second):
    agreed = min(first, second, key=abs) if first * second > 0 else 0
    assert lesser(first, second) == lesser(np.array([first]), np.array([second]))[0] == agreed


def test_a_window_stays_short_and_forgets_nothing_too_soon():
    window, recent = (), deque(maxlen=100)
    for now, value in enumerate(np.random.default_rng(0).normal(size=2000).tolist()):
        window = extended(window, now, value, value, 200)
        recent.append(value)
        low, high = extremes(window, now - 99)
        assert low <= min(recent) <= max(recent) <= high
    assert len(window) < 40
    assert all(a[0] < b[0] for a, b in pairwise(window))
