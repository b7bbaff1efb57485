import numpy as np
import pytest
from pydantic import ValidationError

from edgectl.control.tariff.rates import Tariff
from edgectl.model.prices import PriceCurve
from edgectl.model.snapshot import LikelyPeak
from tests.support.cases import HOUR, MONDAY, site_of


def paid(site, first_hour, hours, market=0.0, peaks=()):
    edges = MONDAY + HOUR * (first_hour + np.arange(hours + 1.0))
    return Tariff(site).paid_per_mwh(np.full(hours, market), edges, peaks).tolist()


def test_rates_go_by_season_day_holiday_and_the_first_that_holds():
    peak = {"start": "16:00", "end": "21:00", "days": "weekdays"}
    rates = [
        peak | {"first_day": "06-03", "last_day": "09-30", "per_mwh": 300},
        peak | {"per_mwh": 200},
    ]
    market = {"rate": [*rates, {"per_mwh": 90}], "holidays": ["06-04", "2026-06-05"]}
    site = site_of(market=market)
    assert paid(site, 0, 8 * 24)[17::24] == [200, 200, 300, 90, 90, 90, 90, 300]


def test_a_window_keeps_its_local_hour_when_the_clocks_change():
    market = {"adder": [{"start": "08:00", "end": "09:00", "per_mwh": 7}]}
    site, first = site_of(site={"timezone": "Europe/Berlin"}, market=market), 24 * 145
    assert np.flatnonzero(paid(site, first, 48)).tolist() == [6, 24 + 7]  # 24 and 25 October


def test_fees_are_shares_and_a_likely_peak_adds_its_worth_times_its_chance():
    market = {"price_fee_percent": 10, "fee_percent": 20, "adder_per_mwh": 5}
    site = site_of(market=market | {"coincident": {"per_kw_year": 68, "count": 4}})
    peak = LikelyPeak("p", MONDAY + HOUR, MONDAY + 3 * HOUR, 0.5)
    usual, added = (110 + 5) * 1.2, 17_000 / 2 * 0.5 * 1.2
    assert paid(site, 0, 4, 100.0, [peak]) == pytest.approx(
        [usual, usual + added, usual + added, usual]
    )


def test_a_billing_period_begins_on_its_day():
    tariff = Tariff(site_of(market={"billing_day": 15}))
    assert [tariff.period_of(MONDAY + day * 24 * HOUR) for day in (13, 14)] == [
        "2026-05",
        "2026-06",
    ]


@pytest.mark.parametrize(
    ("market", "words"),
    [
        ({"kind": "tariff"}, "needs a urdb_file"),
        ({"kind": "tariff", "rate": [{"days": "weekdays", "per_mwh": 1}]}, "00:00 on sat"),
        ({"kind": "tariff", "rate": [{"last_day": "10-15", "per_mwh": 1}]}, "from 16 October"),
        ({"kind": "tariff", "rate": [{"per_mwh": 1}], "export": {"limit_kw": 1}}, "needs per_mwh"),
        ({"demand_interval_minutes": 7}, "divide an hour"),
        ({"past_peak": [{"period": "2026-05", "kw": 1, "charge": "x"}]}, "'all hours'"),
        ({"rate": [{"days": "workdays", "per_mwh": 1}]}, "weekdays"),
    ],
)
def test_a_tariff_that_leaves_something_open_is_refused(market, words):
    with pytest.raises(ValidationError, match=words):
        site_of(market=market)


def test_adders_go_by_local_time_and_may_run_over_midnight():
    night = {"start": "22:00", "end": "06:30", "per_mwh": 20}
    market = {"adder_per_mwh": 5, "adder": [night]}
    site = site_of(site={"timezone": "Europe/Berlin"}, market=market)
    assert paid(site, 0, 24) == [25] * 4 + [15] + [5] * 15 + [25] * 4


@pytest.mark.parametrize("bad", [13, "13", "13:00Z", "noon"])
def test_a_time_of_day_is_never_guessed(bad):
    with pytest.raises(ValidationError, match="local time of day"):
        site_of(market={"published_at": bad})


def test_a_month_ends_at_local_midnight():
    site = site_of(site={"timezone": "America/Chicago"})
    assert Tariff(site).period_start("2026-07") == MONDAY + (30 * 24 + 5) * HOUR


def test_slots_start_on_the_local_hour():
    site = site_of(site={"timezone": "Asia/Kolkata"})
    assert site.local(site.slot_start(MONDAY)).minute == 0


def test_a_hole_in_the_prices_stays_unknown():
    curve = PriceCurve(np.array([0.0, 10, 30]), np.array([10.0, 20, 40]), np.array([1.0, 3, 7]))
    means = curve.means(np.array([-5.0, 0, 15, 25, 30, 40, 41]))
    np.testing.assert_allclose(means, [np.nan, 25 / 15, np.nan, np.nan, 7, np.nan], atol=1e-6)
