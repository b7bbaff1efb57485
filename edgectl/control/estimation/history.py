"""The site's last two weeks, and the day that they lead one to expect."""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from edgectl.model.arrays import Floats, some
from edgectl.model.state import History
from edgectl.model.times import DAY, HOUR

DAYS = 14
_HALF_LIFE_DAYS = 4.0
_WEIGHTS = 0.5 ** (np.arange(DAYS + 2)[::-1] / _HALF_LIFE_DAYS)
_LASTING_HOURS, _PASSING_HOURS = 6.0, 2.0
_SINGLE_SLOTS = 12
MOST_STEPS = 64
_UNSEEN_LOAD = 1.25  # times the highest seen


class Series(IntEnum):
    PRICE = 0  # the market's, per MWh
    LOAD = 1  # kW
    SOLAR = 2  # kW
    AMBIENT = 3  # °C
    ARRIVALS = 4  # kWh of new jobs for each hour
    ARRIVAL_WINDOWS = 5  # the same, each job weighed by the hours to its deadline
    FIXED = 6  # kW of import with no jobs and rooms at rest, in the step's highest interval
    PACE = 7  # kW of jobs with their cooling, if each were spread evenly up to its deadline
    SWING = 8  # kW by which that highest interval lay above the step's mean


def with_slot(
    history: History, slot_start: float, slot: int, latest: Sequence[float | None]
) -> History:
    """The newest column is the step that holds the end of this slot."""
    step = HOUR if slot >= HOUR else HOUR / 4
    end = math.ceil((slot_start + slot) / step) * step
    width, passed = round(DAYS * DAY / step), round((end - history.end) / step)
    if history.step_seconds == step and history.values.shape[1:] == (width,) and passed >= 0:
        values = _values_until(history, end)
    else:
        values = np.full((len(Series), width), np.nan)
    column = np.array(latest, float)
    if passed == 0:  # several short slots share a step
        column = np.where(np.isnan(values[:, -1]), column, values[:, -1])
        column += np.nan_to_num(np.array(latest, float) - column) * min(slot / step, 1.0)
    values[:, -max(round(slot / step), 1) :] = column[:, None]
    return History(end, step, values)


def filled(own: History, other: History) -> History:
    """With the other's steps wherever it has seen no load. On another grid, it is the other."""
    if own.step_seconds != other.step_seconds or own.values.shape[1:] != other.values.shape[1:]:
        return other
    end = max(own.end, other.end)
    values, others = _values_until(own, end), _values_until(other, end)
    gaps = np.isnan(values) & np.isnan(values[Series.LOAD])
    return History(end, own.step_seconds, np.where(gaps, others, values))


def _values_until(history: History, end: float) -> Floats:
    width = history.values.shape[1]
    passed = min(round((end - history.end) / history.step_seconds), width)
    values = np.full((len(Series), width), np.nan)
    values[: len(history.values), : width - passed] = history.values[:, passed:]
    return values


def with_load_corrected(history: History, slot_start: float, slot: int, more_kw: float) -> History:
    """For a slot whose load turned out to be this much more than at its start."""
    if not history.step_seconds or not 0 < history.end - slot_start <= max(
        slot, history.step_seconds
    ):
        return history
    values, steps = history.values.copy(), slot / history.step_seconds
    values[[Series.LOAD, Series.FIXED], -max(round(steps), 1) :] += more_kw * min(steps, 1.0)
    return History(history.end, history.step_seconds, values)


def by_day(history: History) -> Floats:
    """A table for each series, with a row for each day. Each row ends as the history does."""
    return history.values.reshape(len(history.values), DAYS, -1)


def usual_day(days: Floats, latest: Floats) -> Floats:
    """For each series, the mean at each time of day, recent days counting most."""
    known = days == days
    weights = _WEIGHTS[-days.shape[1] :]
    weight = weights @ known
    mean: Floats = weights @ np.where(known, days, 0.0) / np.maximum(weight, 1e-9)
    return np.where(weight > 0, mean, latest[:, None])


def departures(days: Floats, day: Floats) -> Floats:
    """How far each day lay from the usual one of the others. NaN where no other was seen.

    `day` is the usual day of them all, which each has drawn towards itself.
    """
    weights = _WEIGHTS[-days.shape[1] :]
    weight = (weights @ (days == days))[:, None]
    others = weight - weights[:, None]
    apart: Floats = (days - day[:, None]) * weight / np.where(others > 1e-9, others, np.nan)
    return apart


def lately(history: History) -> slice:
    """The steps over which a departure from the usual day must have held, to count as lasting."""
    return slice(-round(_LASTING_HOURS * HOUR / history.step_seconds), None)


def faded(now: Floats, lasting: Floats, hours: Floats, slowly: Floats | float) -> Floats:
    """A departure from the usual day: what has lasted fades slowly, and the rest soon."""
    return lasting * np.exp(-hours / slowly) + (now - lasting) * np.exp(-hours / _PASSING_HOURS)


def hours_ahead(edges: Floats) -> Floats:
    """From the middle of the first step to the middle of each."""
    hours: Floats = (edges[1:] + edges[:-1] - edges[0] - edges[1]) / (2 * HOUR)
    return hours


def seen_mean(days: Floats, otherwise: Floats) -> Floats:
    """Of each series' last day. It stands in for times of day that have not been seen yet."""
    known = days[:, -1] == days[:, -1]
    count = known.sum(axis=1)
    return np.where(
        count, np.where(known, days[:, -1], 0.0).sum(axis=1) / np.maximum(count, 1), otherwise
    )


def over_steps(day: Floats, history: History, edges: Floats) -> Floats:
    """The mean over each step of rows that repeat daily."""
    place = (edges - history.end) / history.step_seconds
    days, column = np.divmod(np.floor(place).astype(np.intp), day.shape[1])
    total = day.cumsum(1)
    integral = days * total[:, -1:] + total[:, column] - day[:, column] * (1 - place % 1)
    means: Floats = (integral[:, 1:] - integral[:, :-1]) / (place[1:] - place[:-1])
    return means


def recent_at(history: History, series: Series, times: Floats) -> Floats:
    """The mean of the last three days at these times of day. NaN where none was seen."""
    days = by_day(history)[series, -3:]
    values = days[
        :, ((times - history.end) // history.step_seconds).astype(np.intp) % days.shape[1]
    ]
    means: Floats = (values[0] + values[1] + values[2]) / 3
    return means if not some(means != means) else np.where(means == means, means, values[2])


def _last_week(history: History) -> Floats:
    """The load and the outdoor temperature, by day."""
    if not history.step_seconds:
        return np.full((2, 1, 1), np.nan)
    return by_day(history)[Series.LOAD : Series.ARRIVALS : 2, -7:]


def highest_of_late(history: History, load_kw: float, ambient_c: float) -> tuple[float, float]:
    """The last week's load and outdoor temperature, with a margin if some time of day is unseen."""
    days = _last_week(history)
    most_kw, most_c = np.fmax(np.fmax.reduce(days, axis=(1, 2)), (load_kw, ambient_c)).tolist()
    return most_kw * (_UNSEEN_LOAD if math.isnan(days[0, -1].sum()) else 1.0), most_c


def highest_by_step(history: History, edges: Floats, unseen: tuple[float, float]) -> Floats:
    """The same for each step, by its time of day."""
    day = np.fmax.reduce(_last_week(history), axis=1)
    day = np.where(day == day, day, np.array(unseen)[:, None])
    return (
        over_steps(day, history, edges)
        if history.step_seconds
        else day.repeat(len(edges) - 1, axis=1)
    )


def edges_from(now: float, slot_start: float, slot_seconds: int, hours: float) -> Floats:
    """The first step is what is left of this slot."""
    offset = round(slot_start / slot_seconds) % math.ceil(HOUR / slot_seconds)
    edges = slot_start + _edges(offset, slot_seconds, hours)
    edges[0] = now
    return edges


@lru_cache(maxsize=64)
def _edges(offset: int, slot_seconds: int, hours: float) -> Floats:
    long_step = math.ceil(HOUR / slot_seconds)
    slots = list(range(_SINGLE_SLOTS + 1 if long_step > 1 else 2))
    # Double the steps until they meet the hours on which markets change their prices.
    while (offset + slots[-1]) % long_step:
        to_the_hour = -(offset + slots[-1]) % long_step
        slots.append(slots[-1] + min(2 * (slots[-1] - slots[-2]), to_the_hour))
    last = max(math.ceil(hours * HOUR / slot_seconds), 4)
    slots += range(slots[-1] + long_step, last + 1, long_step)
    return np.array(slots[: MOST_STEPS + 1], float) * slot_seconds
