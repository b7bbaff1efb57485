"""The one test: a cumulative sum of the time for which readings lie outside their range.

Evidence grows while they do, and clears quickly when they are seen not to. At 1 it raises an alarm,
and the asset is handed back until it is retried or is seen to be sound.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import overload

import numpy as np

from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import clamp
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import FilterReport, Residuals
from edgectl.model import record, replace
from edgectl.model.arrays import some
from edgectl.model.checks import Check

_LONGEST_DOUBLING = 10


@record
class Doubt:
    evidence: float
    alarm: str
    cause: str
    raised: bool = False


@record
class Trust:
    """The standing of an asset, or of the meter. One that is not in doubt has none."""

    doubts: Mapping[str, Doubt] = field(default_factory=dict)  # by quantity
    until: float | None = None  # it is handed back until then, and until it is ready
    cause: str = ""
    accused: bool = False  # ... for an alarm, and not only for safety's sake
    failures: int = 0  # retries in a row that failed

    @property
    def alarms(self) -> list[Doubt]:
        return [doubt for doubt in self.doubts.values() if doubt.raised]


_SOUND = Trust()


def judged(trusts: Mapping[str, Trust], report: FilterReport, at: Moment) -> dict[str, Trust]:
    """The standing of those of the report's subjects that are in doubt."""
    failing = [residuals.failing for residuals in report.residuals]
    notable = np.logical_or.reduce([*failing, *report.unsafe.values()])
    if not (trusts or some(notable)):
        return {}
    if trusts:
        notable |= np.array([subject in trusts for subject in report.subjects], bool)
    standing = {}
    for row in np.flatnonzero(notable).tolist():
        subject = report.subjects[row]
        trust = _judged(
            trusts.get(subject, _SOUND), report, row, [bool(each[row]) for each in failing], at
        )
        if trust.doubts or trust.until is not None:
            standing[subject] = trust
    return standing


def _judged(trust: Trust, report: FilterReport, row: int, failing: list[bool], at: Moment) -> Trust:
    danger = next((cause for cause, flags in report.unsafe.items() if flags[row]), None)
    doubts, unready = {}, report.unready is not None and bool(report.unready[row])
    for residuals, fails in zip(report.residuals, failing, strict=True):
        test = residuals.test
        doubt = trust.doubts.get(test.quantity) or Doubt(0.0, test.alarm, test.cause)
        change = _change(residuals, row, fails, at.seconds * (trust.until is None))
        if fails and danger:
            change = max(change, k.ATTEMPT)
        if evidence := clamp(doubt.evidence + change, 0.0, 1.0):
            doubts[test.quantity] = replace(
                doubt, evidence=evidence, raised=doubt.raised or evidence == 1
            )
        unready |= fails and bool(residuals.seconds[row])
    trust = replace(trust, doubts=doubts)
    if not trust.alarms:
        trust = Trust(doubts) if trust.accused else replace(trust, failures=0)

    usable = report.usable is not None and bool(report.usable[row])
    proven = next((doubt for doubt in doubts.values() if doubt.evidence == 1), None)
    if proven and not (usable or trust.accused):
        wait = k.FIRST_RETRY_SECONDS * 2 ** min(trust.failures, _LONGEST_DOUBLING)
        until = at.now + min(wait, k.LONGEST_RETRY_SECONDS)
        return Trust(doubts, until, proven.cause, accused=True, failures=trust.failures + 1)
    if danger and not trust.accused:
        return replace(trust, until=at.now + k.LASTING_SECONDS, cause=danger)
    # A wait beyond the longest comes from a clock that has since been set back.
    if trust.until is None or unready or 0 < trust.until - at.now <= k.LONGEST_RETRY_SECONDS:
        return trust
    retried = {
        quantity: replace(doubt, evidence=min(doubt.evidence, k.RETRY_EVIDENCE))
        for quantity, doubt in doubts.items()
    }
    return Trust(retried, failures=trust.failures)


def _change(residuals: Residuals, row: int, fails: bool, fading_seconds: float) -> float:
    """No one sample counts for more than an attempt, however long it stands."""
    seconds = float(residuals.seconds[row])
    if not seconds:
        return -fading_seconds / k.FADING_SECONDS
    if not fails:
        return -seconds / k.CLEARING_SECONDS
    lasting_seconds = np.broadcast_to(residuals.lasting_seconds, residuals.seconds.shape)[row]
    return min(seconds / float(lasting_seconds), k.ATTEMPT)


class Checks(Sequence[Check]):
    """A tick's tests as records, which are made only when someone looks."""

    def __init__(self, reports: Sequence[FilterReport], trusts: Mapping[str, Trust]) -> None:
        self._reports, self._trusts = reports, trusts

    @overload
    def __getitem__(self, index: int) -> Check: ...

    @overload
    def __getitem__(self, index: slice) -> Sequence[Check]: ...

    def __getitem__(self, index: int | slice) -> Check | Sequence[Check]:
        return self._records[index]

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Check]:
        return iter(self._records)

    @cached_property
    def _records(self) -> list[Check]:
        return [
            check
            for report in self._reports
            for residuals in report.residuals
            for check in self._of(report.subjects, residuals)
        ]

    def _of(self, subjects: Sequence[str], residuals: Residuals) -> Iterator[Check]:
        """A test that expects nothing just now is left out, unless it has evidence."""
        test = residuals.test
        rows = zip(
            subjects,
            residuals.measured.tolist(),
            residuals.low.tolist(),
            residuals.high.tolist(),
            strict=True,
        )
        for subject, measured, low, high in rows:
            doubt = self._trusts.get(subject, _SOUND).doubts.get(test.quantity)
            if measured == measured and (doubt or low > -np.inf or high < np.inf):
                yield Check(
                    subject,
                    test.quantity,
                    test.unit,
                    measured,
                    expected_low=low if low > -np.inf else None,
                    expected_high=high if high < np.inf else None,
                    evidence=doubt.evidence if doubt else 0.0,
                    doubt=doubt.cause if doubt else None,
                )
