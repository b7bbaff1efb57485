"""No single fault makes a drawn site less safe than its uncontrolled twin, and
no sound site's ordinary life is taken for a fault.
"""

from dataclasses import replace
from functools import cache

import pytest

from tests.support.campaign import draw, findings, outcome
from tests.support.campaign_report import KEPT_SAVING
from tests.support.field_faults import NoFault
from tests.support.group_findings import without_true_alarms
from tests.support.sound_days import sound_day

QUICK, DRAWS = 8, 1000
SOUND_DAYS = 100


@pytest.mark.parametrize(
    "seed", [*range(QUICK), *(pytest.param(n, marks=pytest.mark.soak) for n in range(QUICK, DRAWS))]
)
def test_one_fault_does_no_harm(seed):
    drawn = draw(seed)
    assert list(findings(drawn, drawn.run())) == [], (drawn.fault, drawn.mismatch.habits)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.soak) for n in range(2, 100))]
)
def test_with_no_fault_there_is_no_alarm(seed):
    drawn = replace(draw(seed, with_habits=False), fault=NoFault())
    run = drawn.run()
    assert (list(findings(drawn, run)), without_true_alarms(drawn, run)) == ([], {})


@cache
def sound_outcome(seed):
    return outcome(sound_day(seed))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, SOUND_DAYS))]
)
def test_a_sound_day_gives_no_finding_and_no_alarm(seed):
    day = sound_outcome(seed)
    assert (day.findings, day.alarms) == ([], {}), day.drawn.mismatch.habits


@pytest.mark.soak
def test_sound_days_keep_their_saving():
    days = [sound_outcome(seed) for seed in range(SOUND_DAYS)]
    plain = sum(outcome(day.drawn.without_habits()).saving for day in days)
    assert sum(day.saving for day in days) >= KEPT_SAVING * plain


@pytest.mark.parametrize("seed", [3030, 3284])
def test_a_room_whose_sensor_froze_stays_in_its_band_when_it_is_tried_again(seed):
    drawn = draw(seed, with_groups=False)
    assert (drawn.fault.field, drawn.fault.kind) == ("temperature_c", "frozen")
    assert list(findings(drawn, drawn.run())) == []


def test_a_job_that_starts_at_the_time_that_it_was_given_is_no_disobedience():
    assert replace(sound_day(601), hours=6).run().alarms == {}
