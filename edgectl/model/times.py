"""Moments are seconds since the epoch inside edgectl, and RFC 3339 in UTC outside it."""

from datetime import UTC, datetime
from typing import NamedTuple

HOUR = 3600.0
DAY = 86400.0


class Instant(NamedTuple):
    """One moment on both clocks: `wall` dates things and may step, `monotonic` ages them."""

    wall: float
    monotonic: float


def rfc3339(moment: float) -> str:
    stamp = datetime.fromtimestamp(round(moment, 3), UTC)
    digits = "milliseconds" if stamp.microsecond else "seconds"
    return stamp.isoformat(timespec=digits).replace("+00:00", "Z")
