"""The one test, on a device that should read between 0 and 1."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np

from edgectl.control.estimation import constants, residuals
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import FilterReport, Residual, residuals_of
from edgectl.control.estimation.trust import Checks, judged
from edgectl.model.checks import Check
from tests.support.cases import site_of

SITE = site_of()
POWER = residuals.Test("power", "kW", residuals.UNRESPONSIVE, "does not follow")


class Device:
    """A sample a minute. While it is handed back, its samples say nothing."""

    def __init__(self):
        self.trusts, self.now = {}, 0.0

    @property
    def alarmed(self):
        return bool(self.trusts and self.trusts["d"].alarms)

    @property
    def handed_back(self):
        return bool(self.trusts) and self.trusts["d"].until is not None

    def reads(self, value, minutes=1, seconds=60.0, unsafe=False):
        for _ in range(minutes):
            self.now += 60
            sample = Residual(value, 0, 1, seconds * (not self.handed_back))
            dangers = {"was in danger": np.array([unsafe])}
            self.report = FilterReport(["d"], [residuals_of(POWER, [sample])], dangers)
            self.trusts = judged(self.trusts, self.report, Moment(SITE, self.now, 60.0, True))
        return self


def test_a_failure_must_last_to_raise_an_alarm():
    device = Device().reads(5, minutes=14)
    assert not (device.alarmed or device.handed_back)
    assert device.reads(5, minutes=2).alarmed
    assert device.handed_back


def test_surprises_that_pass_leave_no_evidence():
    device = Device()
    for _ in range(50):
        assert not device.reads(5, minutes=10).alarmed
        assert device.reads(0.5, minutes=3).trusts == {}


def test_no_two_samples_raise_an_alarm_however_long_they_stand():
    device = Device().reads(5, minutes=2, seconds=3600.0)
    assert not device.alarmed
    assert device.reads(5, seconds=3600.0).alarmed


def test_retries_come_at_growing_intervals_and_the_alarm_stands_through_them():
    device, states = Device().reads(5, minutes=16), []
    for _ in range(50 * 60):
        states.append(device.reads(5).handed_back)
        assert device.alarmed
    spells = [(back, len(list(spell))) for back, spell in groupby(states)]
    assert [round(n / 30) for back, n in spells if back][:7] == [1, 2, 4, 8, 16, 32, 32]
    assert max(n for back, n in spells if not back) <= 3


def test_a_retry_that_succeeds_clears_all():
    assert Device().reads(5, minutes=16).reads(0.5, minutes=34).trusts == {}


def test_a_hand_back_for_safety_is_silent_until_the_third_in_a_row():
    device = Device()
    for _ in range(2):
        assert device.reads(5, unsafe=True).handed_back
        assert not (device.reads(5, minutes=15).handed_back or device.alarmed)
    assert device.reads(5, unsafe=True).alarmed


def test_a_clock_that_is_set_back_holds_no_asset_for_ever():
    device = Device().reads(5, minutes=16)
    device.now -= 1e6
    assert not device.reads(0.5).handed_back


def test_each_check_says_what_was_expected_and_why_it_is_doubted():
    device = Device().reads(5, seconds=90.0)
    assert list(Checks([device.report], device.trusts)) == [
        Check("d", "power", "kW", 5, 0, 1, evidence=0.1, doubt="does not follow")
    ]


def test_the_manual_gives_every_constant_its_value_and_a_reason():
    page = (Path(__file__).parents[3] / "docs/faults.md").read_text()
    listed = re.findall(r"^\| `([A-Z_]+)` \| ([\d.]+) \| \w.+ \|$", page, re.MULTILINE)
    defined = {name: value for name, value in vars(constants).items() if name.isupper()}
    assert {name: float(value) for name, value in listed} == defined
