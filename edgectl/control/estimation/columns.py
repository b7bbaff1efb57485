"""Records whose arrays hold one value for each member of a kind, such as each room."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar, cast

import numpy as np

from edgectl.model.arrays import Flags, Indices

R = TypeVar("R")


def merged(chosen: Flags, new: R, old: R) -> R:
    """The chosen members as in `new`, and the others as in `old`."""
    if (count := np.count_nonzero(chosen)) in (0, len(chosen)):
        return new if count == len(chosen) else old
    return _zipped(lambda a, b: np.where(chosen, a, b), new, old)


def reordered(known: R, row: Indices, blank: R) -> R:
    """`blank`, with each member that has a row in `known` taken from there."""
    if not (row >= 0).any():
        return blank
    return _zipped(lambda a, b: np.where(row >= 0, b[row], a), blank, known)


def _zipped(join: Callable[[Any, Any], Any], first: R, second: R) -> R:
    """What is no array is taken from the first."""
    if first is second:
        return first
    if isinstance(first, np.ndarray):
        return cast(R, join(first, second))
    if not is_dataclass(first):
        return first
    names = [field.name for field in fields(first)]
    values = [_zipped(join, getattr(first, name), getattr(second, name)) for name in names]
    return cast(R, cast(Any, type(first))(*values))
