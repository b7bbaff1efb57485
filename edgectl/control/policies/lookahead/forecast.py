"""A light forecast, learned on site: the usual day, plus today's departure from it, fading."""

import math
from dataclasses import dataclass

import numpy as np

from edgectl.control.estimation.history import (
    Series,
    by_day,
    departures,
    faded,
    hours_ahead,
    lately,
    over_steps,
    seen_mean,
    usual_day,
)
from edgectl.control.policies.expected_prices import expected_prices
from edgectl.control.policies.lookahead.noise import (
    drift_variance,
    level_kw,
    noise_of,
    swing_scatter_kw,
)
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceCurve
from edgectl.model.state import History
from edgectl.model.times import DAY

_BUSY_CARRIES_OVER = 0.5  # of what the last day's arrivals lay above the mean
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
    scatter_kw: Floats  # of the load and the sun, about their usual day, for hours on end
    noise_kw: float  # the same, from one interval to the next


def forecast(history: History, edges: Floats, prices: PriceCurve, now: Floats) -> Forecast:
    """`now` holds the present price, load, solar and ambient temperature."""
    days = by_day(history)
    ahead_hours = hours_ahead(edges)
    price, published = expected_prices(history, edges, prices, now[Series.PRICE])

    weather = slice(Series.LOAD, Series.ARRIVALS)
    stand_in = seen_mean(days[weather], now[weather])
    day = usual_day(days[weather], stand_in)
    usual, strays = over_steps(day, history, edges), departures(days[weather], day)
    # With no other day to hold it against, a rise may be the hour's own, and is not carried on.
    today = np.nan_to_num(strays[:, -1])
    today[:, -1] += np.nan_to_num(now[weather] - days[weather, -1, -1])
    noise = noise_of(history)
    present = today[:, -1].copy()
    present[0] = level_kw(today[0], noise)
    lasting = np.median(today[:, lately(history)], axis=1)  # a short peak has not lasted
    expected = usual + faded(present[:, None], lasting[:, None], ahead_hours, _FADE_HOURS)
    expected[:, 0] = now[weather]
    load_kw, solar_kw, ambient_c = expected
    daylight = (usual[1] > 1e-6) | (ahead_hours == 0)

    arrivals_kw, window_hours = _arrivals(history)
    sun_variance = over_steps(usual_day(strays[1:2] ** 2, np.zeros(1)), history, edges)[0]
    return Forecast(
        price,
        float(edges[published]),
        np.maximum(load_kw, 0.0),
        np.maximum(solar_kw, 0.0) * daylight,
        ambient_c - now[Series.AMBIENT],
        arrivals_kw,
        window_hours,
        over_steps(usual_day(days[Series.SWING :], np.zeros(1)), history, edges)[0],
        np.sqrt(drift_variance(strays[0], stand_in[0], noise) + sun_variance),
        math.hypot(noise.size_kw, swing_scatter_kw(history)),
    )


def _arrivals(history: History) -> tuple[float, float]:
    """The pace at which work will arrive, and its mean window. Busy days come in spells."""
    width = round(DAY / history.step_seconds)
    arrivals = history.values[Series.ARRIVALS : Series.FIXED]
    watched = arrivals[0] == arrivals[0]
    mean_kw, windows = (arrivals[:, watched].sum(1) / max(watched.sum(), width)).tolist()
    if mean_kw <= 0:
        return 0.0, 0.0
    last_day_kw = float(np.nansum(arrivals[0, -width:])) / width
    return mean_kw + _BUSY_CARRIES_OVER * max(last_day_kw - mean_kw, 0.0), windows / mean_kw
