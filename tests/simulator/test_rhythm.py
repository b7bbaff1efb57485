import numpy as np
import pytest

from edgectl.model.times import HOUR
from edgectl.simulator.habits import Habits
from edgectl.simulator.mismatch import Mismatch
from edgectl.simulator.rhythm import SendingRhythm
from tests.support.faulty_site import run_faulty
from tests.support.sites import MONDAY, demo_site

SLOW = Habits(room_period_seconds=900, meter_period_seconds=120)
IDLE = {"stored_kwh": 600, "power_kw": 0}


@pytest.mark.parametrize(("device", "seconds"), [("crac/a", 900), ("meter", 120), ("jobs", 30)])
def test_a_slow_point_is_sent_at_once_and_then_in_its_period(device, seconds):
    rhythm = SendingRhythm(SLOW, 0)
    moments = MONDAY + 30 * np.arange(240)
    sent = [moment for moment in moments if rhythm.sent(moment, device, {"power_kw": 1})]
    assert sent[0] == MONDAY
    assert set(np.diff(sent[1:])) == {seconds}


def test_every_part_of_a_round_goes_out():
    rhythm = SendingRhythm(SLOW, 0)
    assert rhythm.sent(MONDAY, "crac/a", {"power_kw": 1})
    assert rhythm.sent(MONDAY, "crac/a", {"temperature_c": 22})


@pytest.mark.parametrize(
    ("reports", "expected"),
    [("message on change", IDLE | {"power_kw": 5}), ("point on change", {"power_kw": 5})],
)
def test_a_battery_can_be_silent_until_it_changes(reports, expected):
    rhythm = SendingRhythm(Habits(battery_reports=reports), 0)
    assert rhythm.sent(MONDAY, "battery/b", IDLE) == IDLE
    assert rhythm.sent(MONDAY + HOUR, "battery/b", IDLE) is None
    assert rhythm.sent(MONDAY + 2 * HOUR, "battery/b", IDLE | {"power_kw": 5}) == expected


def test_all_is_sent_again_after_a_reconnection():
    rhythm = SendingRhythm(Habits(room_period_seconds=900, battery_reports="point on change"), 0)
    for moment in (MONDAY, MONDAY + 1):
        assert rhythm.sent(moment, "battery/b", IDLE) == IDLE
        assert rhythm.sent(moment, "crac/a", {"power_kw": 1})
        rhythm.reconnected()


def test_the_campaigns_controller_hears_nothing_between_turns():
    heard = set()

    def watch(run, result):
        heard.add(result.snapshot.grid_kw)

    site = demo_site(control={"tick_seconds": 30})
    run_faulty(site, MONDAY, 0.5, mismatch=Mismatch(habits=SLOW), watch=watch)
    assert len(heard) in (15, 16)
