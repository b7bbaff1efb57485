"""Every refusal is counted. Each kind is logged at most once a minute for each topic."""

import time
from collections.abc import Iterable
from enum import StrEnum
from itertools import islice

import structlog

_QUIET_SECONDS = 60.0
_MOST_LINES = 20  # in one quiet period, however many topics misbehave
_SHOWN_CHARACTERS = 40
_SHOWN_KEYS = 8

log = structlog.get_logger()


class Reason(StrEnum):
    MALFORMED = "malformed"
    MISTYPED = "mistyped"
    NO_VALUE = "no_value"
    NOT_FINITE = "not_finite"
    IMPLAUSIBLE = "implausible"
    AMBIGUOUS = "ambiguous"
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


def outline(value: object) -> str:
    """As `shown`, but an object comes with its first keys."""
    if not isinstance(value, dict) or not value:
        return shown(value)
    keys = ", ".join(map(shown, islice(value, _SHOWN_KEYS)))
    return f"an object with {keys}" + (", …" if len(value) > _SHOWN_KEYS else "")


class MessageCounter:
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

    def settle(self, topic: str, outcomes: Iterable[Refusal | None]) -> bool:
        """Counts at most one refusal for a message's values, and says whether any was taken."""
        taken, fault = False, None
        for refusal in outcomes:
            if refusal is None:
                taken = True
            elif fault is None or fault.reason is Reason.DUPLICATE:
                fault = refusal
        if fault and not (taken and fault.reason is Reason.DUPLICATE):
            self.refuse(topic, fault)
        return taken

    def counts(self) -> dict[str, int]:
        return {"accepted": self.accepted} | {key.value: n for key, n in self._refused.items()}
