import numpy as np
import pytest
from pydantic import ValidationError

from edgectl.control.tariff import Tariff
from edgectl.model.prices import PriceCurve
from tests.support.cases import HOUR, MONDAY, site_of


def test_adders_go_by_local_time_and_may_run_over_midnight():
    night = {"start": "22:00", "end": "06:30", "per_mwh": 20}
    market = {"adder_per_mwh": 5, "adder": [night]}
    site = site_of(site={"timezone": "Europe/Berlin"}, market=market)
    by_hour = [
        Tariff(site).adder_per_mwh(MONDAY + h * HOUR, MONDAY + (h + 1) * HOUR) for h in range(24)
    ]
    assert by_hour == [25] * 4 + [15] + [5] * 15 + [25] * 4


@pytest.mark.parametrize("bad", [13, "13", "13:00Z", "noon"])
def test_a_time_of_day_is_never_guessed(bad):
    with pytest.raises(ValidationError, match="local time of day"):
        site_of(market={"published_at": bad})


def test_a_month_ends_at_local_midnight():
    site = site_of(site={"timezone": "America/Chicago"})
    assert Tariff(site).period_end(MONDAY + 12 * HOUR) == MONDAY + (30 * 24 + 5) * HOUR


def test_slots_start_on_the_local_hour():
    site = site_of(site={"timezone": "Asia/Kolkata"})
    assert site.local(site.slot_start(MONDAY)).minute == 0


def test_a_hole_in_the_prices_stays_unknown():
    curve = PriceCurve(np.array([0.0, 10, 30]), np.array([10.0, 20, 40]), np.array([1.0, 3, 7]))
    means = curve.means(np.array([-5.0, 0, 15, 25, 30, 40, 41]))
    np.testing.assert_allclose(means, [np.nan, 25 / 15, np.nan, np.nan, 7, np.nan], atol=1e-6)
