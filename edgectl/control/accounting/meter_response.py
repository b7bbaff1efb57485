"""What a kW in the jobs' list is on the meter. Most schedulers know only a node's rating.

The change of the import is regressed on the change of the listed power. Each change is between
the means of two spans with one between them, so that a reading that is a little late does no harm.
"""

import math

from edgectl.control.estimation.filters import clamp
from edgectl.model import replace
from edgectl.model.baseline import MeterResponse, PowerSums
from edgectl.model.times import DAY

_SPAN_SECONDS = 300.0
_MEMORY_SECONDS = 14 * DAY
_FIRST_ERROR = 0.25  # of a listed power, until the meter has been seen to answer
_LEAST_ERROR = 0.03  # what a meter's own accuracy and the tick's sampling leave
_LEAST_CHANGES = 4
_BOUNDS = 0.1, 1.5  # above 1 it includes cooling that no zone describes


def with_sample(
    response: MeterResponse, listed_kw: float, metered_kw: float, now: float
) -> MeterResponse:
    start, recent = now // _SPAN_SECONDS * _SPAN_SECONDS, response.recent
    if not recent or recent[-1].start != start:
        response = _with_change(response)
        recent = (*recent[-2:], PowerSums(start))
    last = recent[-1]
    sums = PowerSums(
        start, last.count + 1, last.listed_kw + listed_kw, last.metered_kw + metered_kw
    )
    return replace(response, recent=(*recent[:-1], sums))


def gain_and_error(response: MeterResponse) -> tuple[float, float]:
    """The meter's kW for each listed one, and its standard error as a share of it."""
    squares = response.listed_squares
    if response.count < _LEAST_CHANGES or not squares:
        return 1.0, _FIRST_ERROR
    slope = response.products / squares
    scatter = max(response.metered_squares - slope * response.products, 0.0) / (response.count - 1)
    variance = 2 * scatter / squares  # Each span is in two changes.
    weight = _FIRST_ERROR**2 / (_FIRST_ERROR**2 + variance)
    gain = clamp(1 + weight * (slope - 1), *_BOUNDS)
    return gain, math.hypot(math.sqrt(weight * variance) / gain, _LEAST_ERROR)


def _with_change(response: MeterResponse) -> MeterResponse:
    if len(response.recent) < 3:
        return response
    first, _, last = response.recent
    listed_kw = last.listed_kw / last.count - first.listed_kw / first.count
    metered_kw = last.metered_kw / last.count - first.metered_kw / first.count
    if not 0 < last.start - first.start <= 2 * 3600:
        return response
    kept = 1 - _SPAN_SECONDS / _MEMORY_SECONDS
    return replace(
        response,
        count=response.count * kept + 1,
        listed_squares=response.listed_squares * kept + listed_kw**2,
        products=response.products * kept + listed_kw * metered_kw,
        metered_squares=response.metered_squares * kept + metered_kw**2,
    )
