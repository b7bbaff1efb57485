"""What a group would draw with no cap. Checkpoints interrupt that, and a cap hides it."""

from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import toward
from edgectl.model import record, replace


@record
class WantedPower:
    kw: float = 0.0  # between its checkpoints
    dip_seconds: float = 0.0  # for which it has been seen well below that
    highest_kw: float = 0.0  # of about the last day
    most_kw: float = 0.0  # to which it may have risen since it was last seen

    def seen(self, kw: float, seconds: float) -> "WantedPower":
        """A rise counts at once, and a fall when it has outlasted a checkpoint.

        `seconds` is zero across a break, after which only the new sample is known.
        """
        dips = seconds > 0 and kw < (1 - k.GATE) * self.kw
        dip_seconds = self.dip_seconds + seconds if dips else 0.0
        if 0 < dip_seconds <= k.LAG_SECONDS:
            return replace(self, dip_seconds=dip_seconds)
        level_kw = kw
        if seconds and abs(kw - self.kw) <= k.GATE * self.kw:
            level_kw = toward(self.kw, kw, seconds, k.CLEARING_SECONDS)
        highest_kw = max(toward(self.highest_kw, level_kw, seconds, k.STEP_SECONDS), level_kw)
        return WantedPower(level_kw, 0.0, highest_kw, level_kw)

    def hidden(self, drawn_kw: float, seconds: float) -> "WantedPower":
        """It is taken to want what it did, but a larger job may have begun unseen."""
        if drawn_kw > self.kw:
            return self.seen(drawn_kw, seconds)
        most_kw = toward(self.most_kw, self.highest_kw, seconds, k.HIDDEN_SECONDS)
        return replace(self, dip_seconds=0.0, most_kw=most_kw)
