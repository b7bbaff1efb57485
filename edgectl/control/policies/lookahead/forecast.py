"""A light forecast, learned on site: the usual day, plus today's departure from it, fading.

Published prices are used as they are, and the forecast takes over where they end.
"""

from dataclasses import dataclass

import numpy as np

from edgectl.control.history import DAYS, Series
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceCurve
from edgectl.model.state import History
from edgectl.model.times import DAY, HOUR

_FADE_HOURS = {Series.LOAD: 12.0, Series.SOLAR: 3.0, Series.AMBIENT: 24.0}


@dataclass(frozen=True, slots=True)
class Forecast:
    """One value for each step."""

    price_per_mwh: Floats
    published_until: float
    load_kw: Floats
    solar_kw: Floats
    ambient_change_c: Floats
    arrivals_kw: Floats
    arrival_window_hours: float


def _usual_day(history: History) -> Floats:
    """For each series, the median at each time of day, starting from the history's end."""
    days = np.sort(history.values.reshape(len(Series), DAYS, -1), axis=1)
    known = np.maximum((~np.isnan(days)).sum(1, keepdims=True), 1)
    middle = np.take_along_axis(days, np.concatenate(((known - 1) // 2, known // 2), 1), 1).mean(1)
    return np.where(np.isnan(middle), np.nan_to_num(history.values[:, -1:]), middle)


def _over_steps(day: Floats, history: History, edges: Floats) -> Floats:
    """The mean over each step of rows that repeat daily."""
    width = day.shape[1]
    place = (edges - history.end) / history.step_seconds
    days, column = np.divmod(np.floor(place).astype(np.intp), width)
    total = day.cumsum(1)
    integral = days * total[:, -1:] + total[:, column] - day[:, column] * (1 - place % 1)
    return np.diff(integral) / np.diff(place)


def forecast(
    history: History, edges: Floats, prices: PriceCurve, now: dict[Series, float]
) -> Forecast:
    day = _usual_day(history)
    usual = _over_steps(day, history, edges)
    middles = (edges[1:] + edges[:-1]) / 2
    ahead_hours = (middles - middles[0]) / HOUR

    def fading(series: Series) -> Floats:
        row: Floats = usual[series]
        return row + (now[series] - row[0]) * np.exp(-ahead_hours / _FADE_HOURS[series])

    price = prices.means(edges)
    price[0] = now[Series.PRICE]
    unknown = np.isnan(price)
    published = int(unknown.argmax()) if unknown.any() else len(price)
    guess = _price_beyond(
        history, day[Series.PRICE], usual[Series.PRICE], price[:published], ahead_hours
    )
    arrivals_kw, windows = np.nansum(history.values[Series.ARRIVALS :], axis=1)
    watched = max(int((~np.isnan(history.values[Series.ARRIVALS])).sum()), 1)
    return Forecast(
        np.where(unknown, guess, price),
        float(edges[published]),
        np.maximum(fading(Series.LOAD), 0.0),
        np.maximum(fading(Series.SOLAR), 0.0) * ((usual[Series.SOLAR] > 0) | (ahead_hours == 0)),
        fading(Series.AMBIENT) - now[Series.AMBIENT],
        np.full(len(price), arrivals_kw / watched),
        windows / arrivals_kw if arrivals_kw > 0 else 0.0,
    )


def _price_beyond(
    history: History, day: Floats, usual: Floats, known: Floats, ahead_hours: Floats
) -> Floats:
    since = np.maximum(ahead_hours - ahead_hours[len(known) - 1], 0.0)
    return usual + (known[-1] - usual[len(known) - 1]) * np.exp(-since / 3.0)
