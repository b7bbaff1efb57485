"""Names for the array types."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


def no_flags() -> Flags:
    return np.zeros(0, bool)


def no_floats() -> Floats:
    return np.zeros(0)


def total(values: Floats) -> float:
    """The sum. For the short arrays of most sites, numpy's own costs several times as much."""
    return sum(values.tolist(), 0.0) if len(values) < 128 else float(np.add.reduce(values))


def some(values: Floats | Flags) -> bool:
    """Whether any is other than zero, likewise quicker than numpy's `any`."""
    return bool(np.count_nonzero(values))


def within(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Likewise for `clip`."""
    return np.minimum(np.maximum(values, low), high)
