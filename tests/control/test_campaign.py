"""No single fault makes a drawn site less safe than its uncontrolled twin."""

from dataclasses import replace

import pytest

from tests.support.campaign import draw, findings
from tests.support.field_faults import NoFault

QUICK, DRAWS = 16, 1000


@pytest.mark.parametrize(
    "seed", [*range(QUICK), *(pytest.param(n, marks=pytest.mark.soak) for n in range(QUICK, DRAWS))]
)
def test_one_fault_does_no_harm(seed):
    drawn = draw(seed)
    assert list(findings(drawn, drawn.run())) == [], drawn.fault


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.soak) for n in range(2, 100))]
)
def test_with_no_fault_there_is_no_alarm(seed):
    drawn = replace(draw(seed), fault=NoFault())
    run = drawn.run()
    assert (list(findings(drawn, run)), run.alarms) == ([], {})
