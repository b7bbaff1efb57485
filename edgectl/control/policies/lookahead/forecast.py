"""A light forecast, learned on site: the usual day, plus today's departure from it, fading.

Published prices are used as they are, and the forecast takes over where they end. Prices are
averaged on an arcsinh scale, which takes either sign and keeps one spike from ruling the week.
"""

import math
from dataclasses import dataclass

import numpy as np

from edgectl.control.learning import DAYS, Series
from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceCurve
from edgectl.model.state import History
from edgectl.model.times import DAY, HOUR

_HALF_LIFE_DAYS = 4.0
_WEIGHTS = 0.5 ** (np.arange(DAYS + 2)[::-1] / _HALF_LIFE_DAYS)
_PRICE_FADE_HOURS = 30.0
_NEIGHBOURS = np.arange(-2, 3)
_FADE_HOURS = np.array([[12.0], [3.0], [24.0]])  # load, solar, ambient
_SINGLE_SLOTS = 12
MOST_STEPS = 64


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


def _usual_day(days: Floats, latest: Floats) -> Floats:
    """For each series, the mean at each time of day, recent days counting most."""
    known = days == days
    weights = _WEIGHTS[-days.shape[1] :]
    weight = weights @ known
    mean: Floats = weights @ np.where(known, days, 0.0) / np.maximum(weight, 1e-9)
    return np.where(weight > 0, mean, latest[:, None])


def _over_steps(day: Floats, history: History, edges: Floats) -> Floats:
    """The mean over each step of rows that repeat daily."""
    place = (edges - history.end) / history.step_seconds
    days, column = np.divmod(np.floor(place).astype(np.intp), day.shape[1])
    total = day.cumsum(1)
    integral = days * total[:, -1:] + total[:, column] - day[:, column] * (1 - place % 1)
    means: Floats = (integral[:, 1:] - integral[:, :-1]) / (place[1:] - place[:-1])
    return means


def forecast(history: History, edges: Floats, prices: PriceCurve, now: Floats) -> Forecast:
    """`now` holds the present price, load, solar and ambient temperature."""
    width = round(DAY / history.step_seconds)
    days = history.values.reshape(len(Series), DAYS, width)
    ahead_hours = (edges[1:] + edges[:-1] - edges[0] - edges[1]) / (2 * HOUR)
    price, published = _prices(history, edges, prices, now[Series.PRICE], ahead_hours)

    weather = slice(Series.LOAD, Series.ARRIVALS)
    usual = _over_steps(_usual_day(days[weather], now[weather]), history, edges)
    departure = (now[weather] - usual[:, 0])[:, None] * np.exp(-ahead_hours / _FADE_HOURS)
    load_kw, solar_kw, ambient_c = usual + departure
    daylight = (usual[1] > 1e-6) | (ahead_hours == 0)

    arrivals = history.values[Series.ARRIVALS :]
    watched = arrivals[0] == arrivals[0]
    arrived, windows = (arrivals[:, watched].sum(1) / max(watched.sum(), width)).tolist()
    return Forecast(
        price,
        float(edges[published]),
        np.maximum(load_kw, 0.0),
        np.maximum(solar_kw, 0.0) * daylight,
        ambient_c - now[Series.AMBIENT],
        arrived,
        windows / arrived if arrived > 0 else 0.0,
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
    day = _usual_day(days, latest)
    if history.step_seconds < HOUR:  # one quarter of an hour says little without its neighbours
        day = day[:, (np.arange(day.shape[1])[:, None] + _NEIGHBOURS) % day.shape[1]].mean(2)
    usual = _over_steps(day, history, edges)[0]
    fading = np.exp(-np.abs(ahead_hours - ahead_hours[last]) / _PRICE_FADE_HOURS)
    guess = scale * np.sinh(usual + (latest - usual[last]) * fading)
    return np.where(unknown, guess, price), last + 1


def edges_from(now: float, slot_start: float, slot_seconds: int, hours: float) -> Floats:
    """The first step is what is left of this slot."""
    long_step = math.ceil(HOUR / slot_seconds)
    slots = list(range(_SINGLE_SLOTS + 1 if long_step > 1 else 2))
    # Double the steps until they meet the hours on which markets change their prices.
    offset = round(slot_start / slot_seconds)
    while (offset + slots[-1]) % long_step:
        to_the_hour = -(offset + slots[-1]) % long_step
        slots.append(slots[-1] + min(2 * (slots[-1] - slots[-2]), to_the_hour))
    last = max(math.ceil(hours * HOUR / slot_seconds), 4)
    slots += range(slots[-1] + long_step, last + 1, long_step)
    edges = slot_start + np.array(slots[: MOST_STEPS + 1], float) * slot_seconds
    edges[0] = now
    return edges
