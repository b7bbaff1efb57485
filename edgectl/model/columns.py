"""Dataclasses that hold a table by its columns: arrays and tuples, or another such dataclass."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from edgectl.model.arrays import Indices

T = TypeVar("T")


def selected(table: T, rows: Indices) -> T:
    """These rows, in this order. A field that is no column stays as it is."""
    columns: Any = table
    if isinstance(columns, np.ndarray):
        columns = columns[rows]
    elif isinstance(columns, tuple):
        columns = tuple(map(columns.__getitem__, rows.tolist()))
    elif is_dataclass(columns):
        parts = {each.name: selected(getattr(table, each.name), rows) for each in fields(columns)}
        columns = replace(columns, **parts)  # type: ignore[type-var]
    result: T = columns
    return result


def joined(tables: Sequence[T]) -> T:
    """One after the other. A field that is no column is taken from the first."""
    columns: Any = tables[0]
    parts: Sequence[Any] = tables
    if isinstance(columns, np.ndarray):
        columns = np.concatenate(parts)
    elif isinstance(columns, tuple):
        columns = tuple(chain.from_iterable(parts))
    elif is_dataclass(columns):
        names = [each.name for each in fields(columns)]
        whole = {name: joined([getattr(part, name) for part in parts]) for name in names}
        columns = replace(columns, **whole)  # type: ignore[type-var]
    result: T = columns
    return result
