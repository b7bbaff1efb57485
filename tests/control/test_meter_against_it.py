"""The meter held against the IT sensors, while a unit hunts and the readings are taken apart."""

import math

import pytest

from edgectl.config.site import Control
from edgectl.control.estimation.meter import Parts, disagreement_kw, observe_meter
from edgectl.control.estimation.trust import Moment
from edgectl.model.feedback import MeterFeedback

CONTROL = Control(tick_seconds=120, stale_after_seconds=600)


def cooling_kw(tick):
    return 30 + 16 * math.sin(0.8 * tick + 3.5) * (tick % 40 < 16)


def it_kw(tick):
    return 68 + 5 * math.sin(0.8 * tick + 4) * (tick % 40 < 16)


@pytest.mark.parametrize("unread_ticks", [0, 1, 30])
@pytest.mark.parametrize("offset_kw", [0, 30])
def test_only_a_lasting_step_of_the_meter_alone_is_a_disagreement(offset_kw, unread_ticks):
    meter, found = MeterFeedback(), set()
    for tick in range(300):
        at, read_kw = Moment(CONTROL, 1e9 + 120 * tick, 120.0, True), cooling_kw(tick)
        parts = Parts(read_kw, min(read_kw, 30), max(read_kw, 30), 30, 119, -it_kw(tick), 0, False)
        if tick < unread_ticks:
            parts = Parts(16, 16, 16, 16, 0, None, 0, False)
        ahead = tick + (tick % 3 == 0)
        grid_kw = cooling_kw(ahead) + it_kw(ahead) + 0.1 * (tick % 2) + offset_kw * (tick >= 220)
        meter = observe_meter(meter, grid_kw, 0.0, parts, at)
        if disagreement_kw(meter, parts, at):
            found.add(tick)
    assert min(found, default=None) in (range(220, 240) if offset_kw else [None])


def test_a_load_that_recovers_while_a_unit_draws_less_than_it_was_told_is_no_disagreement():
    meter = MeterFeedback()
    for tick in range(60):
        load_kw, read_kw = 60 if 30 <= tick < 32 else 70, 30 if tick < 32 else 4
        at, parts = (
            Moment(CONTROL, 1e9 + 120 * tick, 120.0, True),
            Parts(read_kw, read_kw, 30, 30, 0, -70, 0, False),
        )
        meter = observe_meter(meter, load_kw + read_kw + 0.1 * (tick % 2), 0.0, parts, at)
        assert not disagreement_kw(meter, parts, at)


def test_one_wild_sample_at_the_start_is_not_learned():
    meter = MeterFeedback()
    for tick in range(12):
        at, read_kw = Moment(CONTROL, 1e9 + 120 * tick, 120.0, True), 10 if tick == 1 else 48
        parts = Parts(read_kw, read_kw, 48, 48, 0, -70, 0, False)
        meter = observe_meter(meter, 118 + 0.1 * (tick % 2), 0.0, parts, at)
    assert meter.usual_rest_kw == pytest.approx(0, abs=0.2)
