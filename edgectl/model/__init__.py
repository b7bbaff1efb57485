"""The values that pass between the layers. All are immutable, and none does I/O."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

__all__ = ["record", "replace"]

T = TypeVar("T")

_values_of: dict[type, Callable[[Any], tuple[Any, ...]]] = {}


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(kind: type[T]) -> type[T]:
    """A dataclass that mypy keeps frozen, since `frozen=True` makes each one slow to build."""
    made: Any = dataclass(slots=True, unsafe_hash=True)(kind)
    if len(names := [each.name for each in fields(made)]) > 1:
        _values_of[made] = attrgetter(*names)
    return made  # type: ignore[no-any-return]


if TYPE_CHECKING:
    from dataclasses import replace
else:

    def replace(value, /, **changes):
        """`dataclasses.replace`, several times as quick for a record. A tick makes many."""
        if (values_of := _values_of.get(type(value))) is None:
            return dataclasses.replace(value, **changes)
        copy = type(value)(*values_of(value))
        for name, changed in changes.items():
            setattr(copy, name, changed)
        return copy
