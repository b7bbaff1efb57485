"""The estimate's checks in a facility engineer's words, for `explain` and the page."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from edgectl.model.checks import Check
from edgectl.mqtt.outputs.native import number
from edgectl.system.text import counted

_MOST_EXPLAINED = 20
_INDENT = "  "


def by_concern(checks: Iterable[Check]) -> list[Check]:
    """The doubted first, then those nearest to an alarm. Equals keep their order."""
    return sorted(checks, key=lambda check: (check.doubt is None, -alarm_share(check)))


def alarm_share(check: Check) -> float:
    """How far the evidence has come toward an alarm, from 0 to 1."""
    return min(check.evidence, 1.0) if check.evidence > 0 else 0.0


def measured_words(check: Check) -> str:
    if not math.isfinite(check.measured):
        return "no reading"
    return _with_unit(_figure(check.measured, check), check)


def expected_words(check: Check) -> str:
    low, high = (
        None if bound is None else _figure(bound, check)
        for bound in (_finite(check.expected_low), _finite(check.expected_high))
    )
    if low and high:
        return _with_unit(low if low == high else f"{low} to {high}", check)
    if low or high:
        return _with_unit(f"at least {low}" if low else f"at most {high}", check)
    return "any value"


def evidence_words(check: Check) -> str:
    share = alarm_share(check)
    if share >= 1:
        return "enough for an alarm"
    if share == 0:
        return "none"
    percent = min(max(round(100 * share), 1), 99)  # neither nothing nor an alarm
    return f"{percent}% of the way to an alarm"


def doubt_words(check: Check) -> str | None:
    if check.doubt is None:
        return None
    return f"{check.subject} {check.doubt.rstrip('.')}."


def check_lines(checks: Sequence[Check]) -> Iterator[str]:
    ordered = by_concern(checks)
    doubted = sum(check.doubt is not None for check in ordered)
    yield (
        "Readings at the decision, against what sound equipment would show "
        f"({doubted or 'none'} of {len(ordered):,} doubted):"
    )
    for check in ordered[:_MOST_EXPLAINED]:
        line = (
            f"{_INDENT}{check.subject}, {check.quantity}: {measured_words(check)}; "
            f"expected {expected_words(check)}."
        )
        if doubt := doubt_words(check):
            line += f" Doubted: {doubt}"
        if alarm_share(check):
            line += f" The evidence is {evidence_words(check)}."
        yield line
    if len(ordered) > _MOST_EXPLAINED:
        yield f"{_INDENT}--json lists {counted(len(ordered) - _MOST_EXPLAINED, 'more check')}."


def check_payload(check: Check) -> dict[str, Any]:
    return {
        "subject": check.subject,
        "quantity": check.quantity,
        "unit": check.unit,
        "measured": number(check.measured),
        "expected_low": number(check.expected_low),
        "expected_high": number(check.expected_high),
        "evidence": number(check.evidence),
        "doubt": check.doubt,
    }


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _figure(value: float, check: Check) -> str:
    """A room moves by hundredths of a degree between checks."""
    digits = 2 if check.unit == "°C" else 1
    return f"{value:z,.{digits}f}"


def _with_unit(figures: str, check: Check) -> str:
    return f"{figures} {check.unit}".rstrip()
