"""Numbers and times, as devices write them."""

import re
from datetime import datetime, tzinfo
from math import inf, isfinite
from typing import Any

from edgectl.mqtt.telemetry.payload import says_nothing
from edgectl.mqtt.telemetry.refusals import Reason, Refusal, shown

_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)", re.A | re.I
)
_FLAGS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
_LONGEST_NUMBER = 64
_LAST_EPOCH_SECONDS = 1e11  # a larger number counts milli-, micro- or nanoseconds


def read_number(value: Any) -> float:
    """A finite number, written as such or as text. Raises `Refusal`."""
    if type(value) is float:
        number = value
    elif type(value) is int:
        number = float(value) if value.bit_length() < 1000 else inf
    elif isinstance(value, str) and _is_number(value):
        number = float(value)
    elif value is None or (isinstance(value, str) and says_nothing(value.encode(errors="replace"))):
        raise Refusal(Reason.NO_VALUE, f"the value is {shown(value)}")
    else:
        cure = "; set path to pick one" if isinstance(value, dict | list) else ""
        raise Refusal(Reason.MISTYPED, f"the value is {shown(value)}, not a number{cure}")
    if not isfinite(number):
        raise Refusal(Reason.NOT_FINITE, f"the value is {shown(value)}")
    return number


def read_flag(value: Any) -> float:
    """1 or 0, from the ways in which devices say yes and no. Raises `Refusal`."""
    word = str(value)[:_LONGEST_NUMBER].strip().lower() if isinstance(value, str | bool) else ""
    number = _FLAGS[word] if word in _FLAGS else read_number(value)
    if number not in (0, 1):
        raise Refusal(Reason.IMPLAUSIBLE, f"the value is {shown(value)}; it should be 1 or 0")
    return number


def read_time(value: Any, zone: tzinfo, near: float | None = None) -> float:
    """ISO 8601, or Unix time in any usual unit. Raises `Refusal`.

    A time with no offset is in `zone`. Of the two moments that it names when the clocks go back,
    the one closer to `near` is taken; without `near` it is refused.
    """
    if type(value) in (int, float) or (isinstance(value, str) and _is_number(value)):
        seconds = read_number(value)
        for _ in range(4):
            if 0 <= seconds < _LAST_EPOCH_SECONDS:
                return seconds
            seconds /= 1000
    try:
        moment = datetime.fromisoformat(value)
        if moment.tzinfo:
            return moment.timestamp()
        first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    except (TypeError, ValueError, OverflowError):
        cause = f"the time is {shown(value)}, which is neither ISO 8601 nor Unix time"
        raise Refusal(Reason.MISTYPED, cause) from None
    if near is None and first != second:
        cause = f"the time {shown(value)} falls in a change of the clocks, and has no offset"
        raise Refusal(Reason.AMBIGUOUS, cause)
    return first if near is None or abs(first - near) <= abs(second - near) else second


def _is_number(text: str) -> bool:
    return len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text.strip()) is not None
