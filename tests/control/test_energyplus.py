"""From a step test to control, on buildings that share no equation with edgectl."""

import pytest

from tests.support.commissioned import CASES, commission_and_control
from tests.support.energyplus import INSTALLED

pytestmark = [pytest.mark.soak, pytest.mark.skipif(not INSTALLED, reason="make soak installs it")]


@pytest.mark.parametrize("case", CASES)
def test_control_is_safe_gentle_no_dearer_than_a_fixed_setpoint_and_honest(case):
    for result in commission_and_control(CASES[case]):
        assert (result.alarms, result.furthest_c <= 2.05) == ({}, True), result
        assert result.supply_swing_c <= 5, result
        assert result.saved >= result.saved_by_fixed - 0.0005, result
        assert result.saved / 2 <= result.claimed <= 1.1 * result.saved + 0.001, result
