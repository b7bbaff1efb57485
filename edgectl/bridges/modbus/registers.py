"""Numbers in registers."""

import math
import struct
from collections.abc import Sequence

from edgectl.bridges.field.driver import PointReading

_CODES = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I",
    "int64": "q", "uint64": "Q", "float32": "f", "float64": "d",
}  # fmt: skip


def limits_of(kind: str) -> tuple[float, float]:
    if kind.startswith("float"):
        return -3.4e38, 3.4e38
    bits = 8 * struct.calcsize(f">{_CODES[kind]}")
    return (0, 2**bits - 1) if kind.startswith("u") else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def number_in(
    words: Sequence[int],
    kind: str,
    *,
    low_first: bool = False,
    absent: Sequence[float] | None = None,
) -> float | None:
    """None for "not available". Devices mark that with the ends of the type's range, or NaN."""
    ordered = words[::-1] if low_first else words
    value: float = struct.unpack(f">{_CODES[kind]}", struct.pack(f">{len(words)}H", *ordered))[0]
    marks = [end for end in limits_of(kind) if end] if absent is None else absent
    unusable = not math.isfinite(value) or any(
        math.isclose(value, mark, rel_tol=1e-7 * kind.startswith("float")) for mark in marks
    )
    return None if unusable else value


def reading_of(value: float | None) -> PointReading:
    return PointReading(value, fault='the device says "not available"' if value is None else None)


def words_for(value: float, kind: str, *, low_first: bool = False) -> tuple[int, ...]:
    """Raises ValueError for a number that the type cannot hold."""
    low, high = limits_of(kind)
    number = value if kind.startswith("float") else round(value)
    if not low <= number <= high:
        raise ValueError(f"does not fit the type {kind}; check the point's type, unit and scale")
    data = struct.pack(f">{_CODES[kind]}", number)
    words = struct.unpack(f">{len(data) // 2}H", data)
    return words[::-1] if low_first else words
