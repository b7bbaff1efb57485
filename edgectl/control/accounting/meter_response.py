"""What a kW in the jobs' list is on the meter. Most schedulers know only a node's rating.

The change of the import is regressed on the change of the listed power. Each change is between
the means of two spans with one between them, so that a reading that is a little late does no harm.
The list misses moments, as when a job ends between two of them. So the change between the spans on
either side is the instrument, and only changes that last count.
"""

import math

import numpy as np

from edgectl.control.estimation.filters import clamp
from edgectl.model import replace
from edgectl.model.baseline import MeterResponse, PowerSums
from edgectl.model.times import DAY, HOUR

_SPAN_SECONDS = 300.0
_SPANS = 5
_MEMORY_SECONDS = 14 * DAY
_FIRST_ERROR = 0.25  # of a listed power, until the meter has been seen to answer
_LEAST_ERROR = 0.03  # what a meter's own accuracy and the tick's sampling leave
_LEAST_CHANGES = 4
_LONGEST_SECONDS = 3 * HOUR  # over which spans are compared, where readings are few
_BOUNDS = 0.1, 1.5  # above 1 it includes cooling that no zone describes


def with_sample(
    response: MeterResponse, listed_kw: float, metered_kw: float, now: float
) -> MeterResponse:
    start, recent = now // _SPAN_SECONDS * _SPAN_SECONDS, response.recent
    if not recent or recent[-1].start != start:
        response = _with_change(response)
        recent = (*recent[1 - _SPANS :], PowerSums(start))
    last = recent[-1]
    sums = PowerSums(
        start, last.count + 1, last.listed_kw + listed_kw, last.metered_kw + metered_kw
    )
    return replace(response, recent=(*recent[:-1], sums))


def gain_and_error(response: MeterResponse) -> tuple[float, float]:
    """The meter's kW for each listed one, and its standard error as a share of it."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = response.products.tolist()
    if response.count < _LEAST_CHANGES or xz <= 0:
        return 1.0, _FIRST_ERROR
    slope = yz / xz
    scatter = max(yy - 2 * slope * xy + slope**2 * xx, 0.0) / (response.count - 1)
    variance = 2 * scatter * zz / xz**2  # Each span is in two changes.
    weight = _FIRST_ERROR**2 / (_FIRST_ERROR**2 + variance)
    gain = clamp(1 + weight * (slope - 1), *_BOUNDS)
    return gain, math.hypot(math.sqrt(weight * variance) / gain, _LEAST_ERROR)


def _with_change(response: MeterResponse) -> MeterResponse:
    recent = response.recent
    if len(recent) < _SPANS or not 0 < recent[-1].start - recent[0].start <= _LONGEST_SECONDS:
        return response
    listed = [span.listed_kw / span.count for span in recent]
    metered = [span.metered_kw / span.count for span in recent]
    changes = np.array([listed[3] - listed[1], metered[3] - metered[1], listed[4] - listed[0]])
    kept = 1 - _SPAN_SECONDS / _MEMORY_SECONDS
    products = response.products * kept + np.outer(changes, changes)
    return replace(response, count=response.count * kept + 1, products=products)
