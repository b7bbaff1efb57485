"""A light forecast, learned on site: the usual day, plus today's departure from it, fading.

Published prices are used as they are, and the forecast takes over where they end. Prices are
averaged on an arcsinh scale, which takes either sign and keeps one spike from ruling the week.
"""

from dataclasses import dataclass

import numpy as np

from edgectl.control.estimation.history import (
    DAYS,
    Series,
    by_day,
    over_steps,
    seen_mean,
    usual_day,
)
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceCurve
from edgectl.model.state import History
from edgectl.model.times import DAY, HOUR

_PRICE_FADE_HOURS = 30.0
_LASTING_HOURS, _PASSING_HOURS = 6.0, 2.0
_SCATTER_HOURS, _MOST_VARIANCE = 0.5, 3.0
_NEIGHBOURS = np.arange(-2, 3)
_FADE_HOURS = np.array([[12.0], [3.0], [24.0]])  # load, solar, ambient


@dataclass(frozen=True, slots=True)
class Forecast:
    """The arrays have one value for each step."""

    price_per_mwh: Floats
    published_until: float
    load_kw: Floats
    solar_kw: Floats
    ambient_change_c: Floats
    arrivals_kw: float
    arrival_window_hours: float
    swing_kw: Floats
    scatter_kw: Floats  # of the load and the sun, about their usual day


def _mean_of_known(rows: Floats) -> Floats:
    known = rows == rows
    means: Floats = np.where(known, rows, 0.0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return means


def _lately(history: History) -> slice:
    return slice(-round(_LASTING_HOURS * HOUR / history.step_seconds), None)


def _faded(now: Floats, lasting: Floats, hours: Floats, slowly: Floats | float) -> Floats:
    """A departure from the usual day: what has lasted fades slowly, and the rest soon."""
    return lasting * np.exp(-hours / slowly) + (now - lasting) * np.exp(-hours / _PASSING_HOURS)


def forecast(history: History, edges: Floats, prices: PriceCurve, now: Floats) -> Forecast:
    """`now` holds the present price, load, solar and ambient temperature."""
    width = round(DAY / history.step_seconds)
    days = by_day(history)
    ahead_hours = (edges[1:] + edges[:-1] - edges[0] - edges[1]) / (2 * HOUR)
    price, published = _prices(history, edges, prices, now[Series.PRICE], ahead_hours)

    weather = slice(Series.LOAD, Series.ARRIVALS)
    day = usual_day(days[weather], seen_mean(days[weather], now[weather]))
    usual, strays = over_steps(day, history, edges), days[weather] - day[:, None]
    lasting = _mean_of_known(strays[:, -1, _lately(history)])[:, None]
    departure = _faded((now[weather] - usual[:, 0])[:, None], lasting, ahead_hours, _FADE_HOURS)
    load_kw, solar_kw, ambient_c = usual + departure
    daylight = (usual[1] > 1e-6) | (ahead_hours == 0)

    arrivals = history.values[Series.ARRIVALS : Series.FIXED]
    watched = arrivals[0] == arrivals[0]
    arrived, windows = (arrivals[:, watched].sum(1) / max(watched.sum(), width)).tolist()
    sun_variance = over_steps(usual_day(strays[1:2] ** 2, np.zeros(1)), history, edges)[0]
    return Forecast(
        price,
        float(edges[published]),
        np.maximum(load_kw, 0.0),
        np.maximum(solar_kw, 0.0) * daylight,
        ambient_c - now[Series.AMBIENT],
        arrived,
        windows / arrived if arrived > 0 else 0.0,
        over_steps(usual_day(days[Series.SWING :], np.zeros(1)), history, edges)[0],
        np.sqrt(_mean_of_known(strays[:1].reshape(1, -1) ** 2) + sun_variance),
    )


def _prices(
    history: History, edges: Floats, curve: PriceCurve, now: float, ahead_hours: Floats
) -> tuple[Floats, int]:
    """Each step's price, and how many steps are published before the first that is not."""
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
    seen = past[past == past]
    scale = max(float(np.abs(seen).sum()) / (2 * len(seen)), 1.0)
    days = np.arcsinh(np.concatenate((past, coming)) / scale).reshape(1, DAYS + 2, -1)
    latest = np.arcsinh(price[last : last + 1] / scale)
    day = usual_day(days, latest)
    if history.step_seconds < HOUR:  # one quarter of an hour says little without its neighbours
        day = day[:, (np.arange(day.shape[1])[:, None] + _NEIGHBOURS) % day.shape[1]].mean(2)
    usual = over_steps(day, history, edges)[0]
    strays = (days - day[:, None]).ravel()
    strays = strays[strays == strays]
    since = np.abs(ahead_hours - ahead_hours[last])
    rise, lasting = latest - usual[last], strays[_lately(history)].mean()
    # A sudden rise is often the start of a spike, while a sudden dip passes.
    departure = _faded(rise, np.maximum(rise, lasting), since, _PRICE_FADE_HOURS)
    # Where prices scatter, their mean lies above the middle of this scale.
    variance = over_steps(usual_day((days - day[:, None]) ** 2, np.zeros(1)), history, edges)[0]
    variance = np.minimum(variance, _MOST_VARIANCE) * -np.expm1(-since / _SCATTER_HOURS)
    middle = np.where(unknown, scale * np.sinh(usual + departure), price)
    return middle * np.exp(unknown * variance / 2), last + 1
