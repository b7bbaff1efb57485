"""JSON within stated limits. The limits are checked on the bytes, before anything is built."""

from codecs import BOM_UTF8
from typing import Any

import numpy as np
from pydantic_core import from_json

from edgectl.mqtt.telemetry.refusals import Reason, Refusal, shown

MAX_BYTES = 1 << 20
MAX_JOB_LIST_BYTES = 4 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000

_MARKS_PER_VALUE = 4  # the quotes of a key and of its text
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


def _check_shape(payload: bytes) -> None:
    if len(payload) > MAX_VALUES:
        values = payload.count(b",") + payload.count(b"{") + payload.count(b"[")
        if values > MAX_VALUES:
            raise _too_many_values()
    if payload.count(b"{") + payload.count(b"[") > MAX_DEPTH and _is_too_deep(payload):
        raise Refusal(Reason.TOO_DEEP, f"the payload nests deeper than {MAX_DEPTH} levels")


def _is_too_deep(payload: bytes) -> bool:
    marks = payload.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    if len(marks) > _MARKS_PER_VALUE * MAX_VALUES:
        raise _too_many_values()
    codes = np.frombuffer(marks.replace(b'""', b""), np.uint8)
    quoted = np.logical_xor.accumulate(codes == ord('"'))
    return bool(_STEP[codes[~quoted]].cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH)


def _too_many_values() -> Refusal:
    return Refusal(Reason.TOO_LARGE, f"the payload has over {MAX_VALUES:,} values")
