"""What an observer is given and may find, and how long an asset at fault is then left alone."""

from typing import NamedTuple

from edgectl.config.site import Control
from edgectl.model.feedback import Trust
from edgectl.model.times import DAY, HOUR

UNRESPONSIVE, SUSPECT = "unit_unresponsive", "sensor_suspect"

FIRST_RETRY_SECONDS = HOUR / 2
_LONGEST_RETRY_SECONDS = 16 * HOUR


class Moment(NamedTuple):
    control: Control
    now: float
    seconds: float  # since the last tick; zero across a break
    in_force: bool  # whether the last tick's setpoints still hold

    def since(self, last_measured: float | None, age: float) -> float:
        """From one sample to the next, which may be many ticks. Zero across a break."""
        seconds = 0.0 if last_measured is None else self.now - age - last_measured
        longest = self.control.stale_after_seconds + self.control.reaction_seconds
        return seconds if self.seconds and 0 < seconds <= longest else 0.0

    def is_new(self, age: float, last_measured: float | None) -> bool:
        """Whether a reading of this age is another sample than the last."""
        least = self.control.tick_seconds / 100
        return last_measured is None or abs(self.now - age - last_measured) > least


class Finding(NamedTuple):
    alarm: str  # empty for one that is no fault, but a reason to let the asset rest
    cause: str  # reads after the asset's name
    share: float = 0.0


def after_finding(trust: Trust | None, finding: Finding | None, now: float) -> Trust | None:
    """Each fault that recurs within a day of its retry doubles the wait."""
    if trust and not -_LONGEST_RETRY_SECONDS <= now - trust.until < DAY:
        trust = None
    if finding is None:
        return trust
    if trust and trust.until > now:
        graver = (trust.share and not finding.share) or (finding.alarm and not trust.alarm)
        if not graver and (finding.alarm != SUSPECT or trust.alarm == SUSPECT):
            return trust
    strikes = (trust.strikes if trust else 0) + bool(finding.alarm)
    wait = FIRST_RETRY_SECONDS * 2 ** min(strikes - 1, 10) if finding.alarm else HOUR / 4
    until = now + min(wait, _LONGEST_RETRY_SECONDS)
    return Trust(finding.alarm, finding.cause, until, strikes, finding.share)


def standing(trust: Trust | None, now: float) -> Trust | None:
    return trust if trust and trust.until > now else None
