"""Turns the model's dataclasses into compressed JSON, and back by their type hints.

A field that the stored form lacks takes its default and one that the class lacks is dropped, so
adding a field with a default needs no new format. The names of fields are stored, and those of
classes and modules are not. Nothing that is read is ever executed.
"""

import base64
import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

T = TypeVar("T")


class UnreadableError(ValueError):
    """The bytes are not a stored value of the type asked for."""


def key_of(kind: Any) -> str:
    """The key that a remembered type declares for itself, which never changes."""
    return str(kind.STORED_AS)


def encode(value: object) -> bytes:
    return zlib.compress(json.dumps(value, default=_plain, separators=(",", ":")).encode(), 3)


def decode(kind: type[T], blob: bytes, upgrade: Callable[[Any], T] | None = None) -> T:
    """`upgrade` makes the value from the JSON of an older format."""
    try:
        plain = json.loads(zlib.decompress(blob))
        return upgrade(plain) if upgrade else build(kind, plain)
    except (zlib.error, ValueError, TypeError, KeyError, AttributeError) as error:
        raise UnreadableError(f"a stored {kind.__name__} cannot be read: {error}") from error


def build(kind: type[T], plain: Any) -> T:
    return cast(T, _build(kind, plain))


def _plain(value: Any) -> object:
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, np.ndarray):
        data = base64.b64encode(value.tobytes()).decode()
        return {"dtype": value.dtype.str, "shape": value.shape, "data": data}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, frozenset):
        return sorted(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def _build(hint: Any, plain: Any) -> Any:
    origin, parts = get_origin(hint), get_args(hint)
    if plain is None:
        return None
    if origin in (Union, UnionType):
        return _build(next(part for part in parts if part is not NoneType), plain)
    if origin is tuple and parts[-1] is not Ellipsis:
        return tuple(_build(part, item) for part, item in zip(parts, plain, strict=True))
    if origin in (tuple, frozenset):
        return origin(plain if parts[0] is str else (_build(parts[0], item) for item in plain))
    if origin in (Mapping, dict):
        return {key: _build(parts[1], item) for key, item in plain.items()}
    if isinstance(hint, type) and is_dataclass(hint):
        known = _hints(hint).items()
        return hint(**{name: _build(part, plain[name]) for name, part in known if name in plain})
    if isinstance(plain, dict):
        data = np.frombuffer(base64.b64decode(plain["data"]), plain["dtype"])
        return data.reshape(plain["shape"]).copy()
    return hint(plain) if isinstance(hint, type) and issubclass(hint, Enum) else plain
