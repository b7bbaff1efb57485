from dataclasses import dataclass

import numpy as np
import pytest

from edgectl.control.state import State
from edgectl.model.decision import Decision, Limit, Mode
from edgectl.model.state import History
from edgectl.store.codec import UnreadableError, decode, encode
from tests.support.decisions import decided


def test_a_real_decision_and_state_come_back_whole():
    decision, state = decided()
    for value in (decision, state):
        assert encode(decode(type(value), encode(value))) == encode(value)
    again = decode(Decision, encode(decision))
    assert again.mode is Mode.OPTIMISING
    assert isinstance(again.zones[0].limit, Limit)
    assert again.jobs.jobs.ids == decision.jobs.jobs.ids
    assert again.jobs.jobs.interruptible.dtype == bool


def test_a_table_keeps_its_shape_and_its_holes():
    table = np.array([[1.5, np.nan, 0.1], [np.inf, -0.0, 3.0]]).T
    values = decode(History, encode(History(values=table))).values
    np.testing.assert_array_equal(values, table, strict=True)
    assert values.flags.writeable


def test_a_missing_field_takes_its_default_and_an_unknown_one_is_dropped():
    @dataclass
    class Older:
        queue_kwh: float
        retired: int

    state = decode(State, encode(Older(-3.0, 1)))
    assert (state.queue_kwh, state.peak) == (-3.0, State().peak)


@pytest.mark.parametrize("blob", [b"", b"junk", encode([1]), encode({"time": 1})])
def test_anything_else_is_unreadable(blob):
    with pytest.raises(UnreadableError):
        decode(Decision, blob)
