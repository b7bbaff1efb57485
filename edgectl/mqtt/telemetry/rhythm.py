"""How often one sender reports, learned from the gaps between its messages.

The usual interval is the gap that a third of the recent ones lie under. Lost messages and outages
only make gaps longer, so it takes a low one; an extra message makes a short gap, so not the lowest.
"""

from array import array
from math import inf

from edgectl.model.health import RhythmKind
from edgectl.model.times import HOUR
from edgectl.system.text import span

TOGETHER_SECONDS = 2.0  # messages closer than this are one report: a batch, or a second delivery
LONGEST_SECONDS = 1.1 * HOUR  # an hourly sender, with its jitter; a longer gap is an outage
OVERDUE_INTERVALS = 2.5  # one message is lost, and the next is half an interval late

_SHORTEST_SECONDS = 2 * TOGETHER_SECONDS  # any faster sender shows gaps of up to this
_GAPS_KEPT = 16
_GAPS_TO_SETTLE = 4  # the fewest that have quartiles
_STEADY_SPREAD = 1.5  # between the gaps' quartiles


class Rhythm:
    __slots__ = ("_gaps", "_usual", "heard", "interval", "repeat_gap", "repeated", "steady")

    def __init__(self) -> None:
        self.heard = -inf  # when the last report began, on the monotonic clock
        self.interval: float | None = None
        self.steady = False  # whether it keeps time, as a sender of changes seldom does
        self.repeated = False  # whether the last report had the value of the one before
        self.repeat_gap = inf  # the shortest gap after which it has repeated a value
        self._usual = inf
        self._gaps = array("f")

    def hear(self, moment: float, same_value: bool) -> None:
        """A report has come, at least `TOGETHER_SECONDS` after the last."""
        gap = moment - self.heard
        self.heard = moment
        self.repeated = same_value and gap <= LONGEST_SECONDS
        if gap > LONGEST_SECONDS:
            return
        if same_value and gap < self.repeat_gap:
            self.repeat_gap = gap
        self._add(gap)
        # A sender of changes that repeats itself only after a long silence has that as a heartbeat.
        has_heartbeat = self._usual < self.repeat_gap < inf
        self.interval = self.repeat_gap if has_heartbeat else self._usual

    @property
    def overdue_seconds(self) -> float:
        """0 while it is unknown, or too fast to be measured."""
        if self.interval is None or self.interval <= _SHORTEST_SECONDS:
            return 0.0
        return OVERDUE_INTERVALS * self.interval

    def interrupt(self) -> None:
        """The gap that is now running is not the sender's, and teaches nothing."""
        self.heard = -inf

    def _add(self, gap: float) -> None:
        gaps = self._gaps
        settled = len(gaps) >= _GAPS_TO_SETTLE
        if len(gaps) == _GAPS_KEPT:
            del gaps[0]
        gaps.append(gap)
        ordered = sorted(gaps)
        count = len(ordered)
        self.steady = (
            count >= _GAPS_TO_SETTLE
            and ordered[(3 * count - 1) // 4] <= _STEADY_SPREAD * ordered[count // 4]
        )
        usual = ordered[(count - 1) // 3]
        # While any recent gap is at the old pace, the long ones are outages.
        if not (settled and ordered[0] <= OVERDUE_INTERVALS * self._usual < usual):
            self._usual = usual


def every(interval: float) -> str:
    """A learned interval in words, no finer than it is known."""
    if interval <= _SHORTEST_SECONDS:
        return f"every {span(_SHORTEST_SECONDS)} or faster"
    return f"every {span(round(interval) if interval < 120 else 30 * round(interval / 30))}"


def rhythm_words(kind: RhythmKind | None, interval: float | None, limit: float | None) -> str:
    match kind:
        case RhythmKind.LEARNED if interval:
            return every(interval)
        case RhythmKind.STATED if interval:
            return f"every {span(interval)} (stated)"
        case RhythmKind.STATED if limit:
            return f"within {span(limit)} (stated)"
        case RhythmKind.ON_CHANGE:
            return "on change (stated)"
        case RhythmKind.SEEMS_ON_CHANGE:
            return "on change, it seems"
        case RhythmKind.UNKNOWN:
            return "not known yet"
    return ""
