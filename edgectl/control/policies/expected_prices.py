"""Prices that are not published yet: the usual day, plus the latest departure from it, fading.

They are averaged on an arcsinh scale, which takes either sign and keeps one spike from ruling the
week.
"""

import numpy as np

from edgectl.control.estimation.history import (
    DAYS,
    Series,
    departures,
    faded,
    hours_ahead,
    lately,
    over_steps,
    usual_day,
)
from edgectl.control.tariff.rates import Tariff
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceCurve
from edgectl.model.state import History
from edgectl.model.times import HOUR

_FADE_HOURS = 30.0
_SCATTER_HOURS, _MOST_VARIANCE = 0.5, 3.0
_NEIGHBOURS = np.arange(-2, 3)


def _scale_of(prices: Floats) -> float:
    seen = prices[prices == prices]
    return max(float(np.abs(seen).sum()) / (2 * len(seen)), 1.0)


def has_daily_shape(history: History, tariff: Tariff) -> bool:
    """Whether the price paid has been nearer to other days' at that time than to its day's mean."""
    market = history.values[Series.PRICE]
    edges = history.end + history.step_seconds * np.arange(-len(market), 1.0)
    paid = tariff.paid_per_mwh(market, edges)
    days = np.arcsinh(paid / _scale_of(paid)).reshape(1, DAYS, -1)
    known = days == days
    sums = np.where(known, days, 0.0).sum(axis=2, keepdims=True)
    shapes = days - sums / np.maximum(known.sum(axis=2, keepdims=True), 1)
    misses = departures(shapes, usual_day(shapes, np.zeros(1)))
    tried = misses == misses
    return bool(misses[tried] @ misses[tried] < shapes[tried] @ shapes[tried])


def expected_prices(
    history: History, edges: Floats, curve: PriceCurve, now: float
) -> tuple[Floats, int]:
    """Each step's market price, and how many steps are published before the first that is not."""
    price = curve.means(edges)
    price[0] = now
    unknown = np.isnan(price)
    if not unknown.any():
        return price, len(price)
    last = int(unknown.argmax()) - 1
    past = history.values[Series.PRICE]
    coming = curve.means(
        history.end + history.step_seconds * np.arange(2 * len(past) // DAYS + 1, dtype=float)
    )
    scale = _scale_of(past)
    days = np.arcsinh(np.concatenate((past, coming)) / scale).reshape(1, DAYS + 2, -1)
    latest = np.arcsinh(price[last : last + 1] / scale)
    day = usual_day(days, latest)
    if history.step_seconds < HOUR:  # one quarter of an hour says little without its neighbours
        day = day[:, (np.arange(day.shape[1])[:, None] + _NEIGHBOURS) % day.shape[1]].mean(2)
    usual = over_steps(day, history, edges)[0]
    strays = (days - day[:, None]).ravel()
    strays = strays[strays == strays]
    ahead_hours = hours_ahead(edges)
    since = np.abs(ahead_hours - ahead_hours[last])
    rise, lasting = latest - usual[last], strays[lately(history)].mean()
    # A sudden rise is often the start of a spike, while a sudden dip passes.
    departure = faded(rise, np.maximum(rise, lasting), since, _FADE_HOURS)
    # Where prices scatter, their mean lies above the middle of this scale.
    variance = over_steps(usual_day((days - day[:, None]) ** 2, np.zeros(1)), history, edges)[0]
    variance = np.minimum(variance, _MOST_VARIANCE) * -np.expm1(-since / _SCATTER_HOURS)
    middle = np.where(unknown, scale * np.sinh(usual + departure), price)
    return middle * np.exp(unknown * variance / 2), last + 1
