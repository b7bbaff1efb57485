"""The values that pass between the layers. All are immutable, and none does I/O."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def record(kind: type[T]) -> type[T]:
    """A dataclass that mypy keeps frozen, since `frozen=True` makes each one slow to build."""
    return dataclass(slots=True, unsafe_hash=True)(kind)
