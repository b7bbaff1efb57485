"""Every refusal is counted. Each kind is logged at most once a minute for each topic."""

import time
from enum import StrEnum

import structlog

_QUIET_SECONDS = 60.0
_MOST_LINES = 20  # in one quiet period, however many topics misbehave
_SHOWN_CHARACTERS = 40

log = structlog.get_logger()


class Reason(StrEnum):
    MALFORMED = "malformed"
    MISTYPED = "mistyped"
    NO_VALUE = "no_value"
    NOT_FINITE = "not_finite"
    IMPLAUSIBLE = "implausible"
    FUTURE = "future"
    DUPLICATE = "duplicate"
    OUT_OF_ORDER = "out_of_order"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    TOO_FAST = "too_fast"
    UNKNOWN_TOPIC = "unknown_topic"


class Refusal(ValueError):
    """A message, or a part of one, that is not believed. Its text gives the cause."""

    def __init__(self, reason: Reason, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


def shown(value: object) -> str:
    """A sender's value, made short and printable enough to quote."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, bytes):
        value = value[: _SHOWN_CHARACTERS + 1].decode(errors="replace")
    text = "null" if value is None else repr(value)
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…"


class Tally:
    """Counts the messages that gave a reading, and the refusals by reason."""

    def __init__(self) -> None:
        self.accepted = 0
        self._refused = dict.fromkeys(Reason, 0)
        self._logged: set[tuple[str, Reason]] = set()
        self._quiet_until = 0.0

    def refuse(self, topic: str, refusal: Refusal, times: int = 1) -> None:
        reason = refusal.reason
        self._refused[reason] += times
        real_time = time.monotonic()  # a log is read by people, however fast a simulation runs
        if real_time >= self._quiet_until:
            self._quiet_until = real_time + _QUIET_SECONDS
            self._logged.clear()
        if (topic, reason) not in self._logged and len(self._logged) < _MOST_LINES:
            self._logged.add((topic, reason))
            write = log.debug if reason is Reason.DUPLICATE else log.warning
            write(
                "reading refused",
                topic=topic[:200],
                reason=reason.value,
                cause=str(refusal),
                so_far=self._refused[reason],
            )

    def counts(self) -> dict[str, int]:
        return {"accepted": self.accepted} | {key.value: n for key, n in self._refused.items()}
