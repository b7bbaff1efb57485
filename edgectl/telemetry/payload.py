"""JSON within stated limits. The limits are checked on the bytes, before anything is built."""

from codecs import BOM_UTF8
from typing import Any

import numpy as np
from pydantic_core import from_json

from edgectl.telemetry.refusals import Reason, Refusal, shown

MAX_BYTES = 1 << 20
MAX_JOB_LIST_BYTES = 4 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_STEP = np.zeros(256, np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_WORDS_FOR_NOTHING = {b"", b"unavailable", b"unknown", b"none", b"null"}


def parse_json(payload: bytes, max_bytes: int = MAX_BYTES) -> Any:
    """Raises `Refusal`. NaN and infinity are read, so that one such value spoils only itself."""
    check_size(payload, max_bytes)
    if len(payload) > 2 * MAX_DEPTH:
        _check_shape(payload)
    try:
        return from_json(payload.removeprefix(BOM_UTF8), cache_strings="keys")
    except ValueError as error:
        if says_nothing(payload):
            raise Refusal(Reason.NO_VALUE, f"the payload is {shown(payload)}") from None
        raise Refusal(Reason.MALFORMED, f"{shown(payload)} is not JSON: {error}") from None


def check_size(payload: bytes, max_bytes: int) -> None:
    if len(payload) > max_bytes:
        cause = f"the payload has {len(payload):,} bytes; the limit is {max_bytes:,}"
        raise Refusal(Reason.TOO_LARGE, cause)


def says_nothing(text: bytes) -> bool:
    return len(text) < 20 and text.strip().lower() in _WORDS_FOR_NOTHING


def is_shallow(payload: bytes) -> bool:
    """Whether there are too few brackets to pass the limit on nesting."""
    return payload.count(b"{") + payload.count(b"[") <= MAX_DEPTH


def _check_shape(payload: bytes) -> None:
    if len(payload) > MAX_VALUES:
        values = payload.count(b",") + payload.count(b"{") + payload.count(b"[")
        if values > MAX_VALUES:
            raise Refusal(Reason.TOO_LARGE, f"the payload has over {MAX_VALUES:,} values")
    if not is_shallow(payload) and _depth(payload) > MAX_DEPTH:
        raise Refusal(Reason.TOO_DEEP, f"the payload nests deeper than {MAX_DEPTH} levels")


def _depth(payload: bytes) -> int:
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quoted = np.logical_xor.accumulate(marks == ord('"'))
    steps = _STEP[marks[~quoted]]
    return int(steps[steps != 0].cumsum(dtype=np.int32).max(initial=0))
