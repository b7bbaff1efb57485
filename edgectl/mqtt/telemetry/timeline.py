"""Price lists, joined into one timeline.

Each price keeps its own times, so a hole stays a hole. Where lists overlap, the newer one counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edgectl.model.arrays import Floats
from edgectl.model.prices import PriceCurve
from edgectl.model.times import DAY

KEPT_BEHIND_SECONDS = 2 * DAY
KEPT_AHEAD_SECONDS = 14 * DAY
_MOST_INTERVALS = 20_000
_STEADY_GAPS = 3  # so many equal gaps in a row are the list's spacing, and not holes


class Quote(NamedTuple):
    """An entry of a price list. An end or a price that is not known is NaN."""

    start: float
    end: float
    per_mwh: float


def curve_of(quotes: Sequence[Quote], usual_seconds: float, longest_seconds: float) -> PriceCurve:
    """Puts a list in order and gives an end to each price that lacks one.

    A lone price lasts `usual_seconds`, and none is taken to last over `longest_seconds`.
    """
    if not quotes:
        return PriceCurve()
    starts, ends, prices = np.array(sorted({q.start: q for q in quotes}.values())).T
    # A start such as 10:00:01 means 10:00:00.
    if (np.round(starts) % 60 == 1).all() and not (np.round(ends) % 60 == 1).any():
        starts = np.round(starts) - 1
    if np.isnan(ends).any():
        lengths = np.minimum(_lengths(starts, usual_seconds), longest_seconds)
        ends = np.where(np.isnan(ends), starts + lengths, ends)
    # An end such as 12:59:59 means 13:00:00.
    ends = np.where(np.isin(np.round(ends - starts) % 60, 59), np.ceil(ends / 60) * 60, ends)
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    known = ~np.isnan(prices)
    return PriceCurve(starts[known], ends[known], prices[known])


def overlay(old: PriceCurve, new: PriceCurve, now: float) -> PriceCurve:
    """The two curves as one, less the old prices that are long past or far ahead.

    The new ones all stay, since it may be our clock that is wrong.
    """
    knots = np.unique(np.concatenate((old.starts, old.ends, new.starts, new.ends)))
    starts, ends = knots[:-1], knots[1:]
    newer = _prices_at(new, starts)
    prices = np.where(np.isnan(newer), _prices_at(old, starts), newer)
    near = (ends > now - KEPT_BEHIND_SECONDS) & (starts < now + KEPT_AHEAD_SECONDS)
    keep = np.flatnonzero((near & ~np.isnan(prices)) | ~np.isnan(newer))
    if len(keep) > _MOST_INTERVALS:
        distance = np.maximum(starts[keep] - now, now - ends[keep])
        keep = np.sort(keep[np.argsort(distance)[:_MOST_INTERVALS]])
    return PriceCurve(starts[keep], ends[keep], prices[keep])


def _prices_at(curve: PriceCurve, moments: Floats) -> Floats:
    if not len(curve.starts):
        return np.full(len(moments), np.nan)
    index = np.searchsorted(curve.starts, moments, side="right") - 1
    return np.where((index >= 0) & (moments < curve.ends[index]), curve.per_mwh[index], np.nan)


def _lengths(starts: Floats, usual_seconds: float) -> Floats:
    """Each price lasts for the spacing around it. A wider gap than that holds a hole."""
    gaps = np.diff(starts).round(3)
    if not len(gaps):
        return np.array([usual_seconds])
    run = np.concatenate(([0], np.cumsum(np.diff(gaps) != 0)))
    steady = np.flatnonzero(np.bincount(run)[run] >= _STEADY_GAPS)
    if not len(steady):
        return np.full(len(starts), gaps.min())
    places = np.arange(len(gaps))
    before = steady[(np.searchsorted(steady, places, side="right") - 1).clip(min=0)]
    after = steady[np.searchsorted(steady, places).clip(max=len(steady) - 1)]
    lengths = np.minimum(gaps, np.minimum(gaps[before], gaps[after]))
    return np.append(lengths, lengths[-1])
