"""The log of slots. Each slot has one number and one decision, however often the daemon starts.

Only the present slot is ever opened: slots that were missed are not made up for, and while the
clock is behind the last one in the log, none is opened at all.
"""

import math
from datetime import datetime, time
from typing import Protocol

from edgectl.config.site import Site
from edgectl.model.decision import Decision, Mode
from edgectl.model.feedback import Tally
from edgectl.model.health import SlotRecord, Totals
from edgectl.store.archive import Archive, Slot

NO_SLOT = Slot(0, 0.0, 0.0)


class SlotStore(Protocol):
    @property
    def has_gap(self) -> bool: ...

    def save(self, slot: Slot, *values: object) -> None: ...

    def meter(self, outcome: Tally) -> None: ...


class NoStore:
    """For a run that is never resumed."""

    has_gap = False

    def save(self, slot: Slot, *values: object) -> None:
        pass

    def meter(self, outcome: Tally) -> None:
        pass


class SlotLog:
    def __init__(self, site: Site, store: SlotStore, last: Slot | None = None) -> None:
        self._site = site
        self._store = store
        self.slot = last or NO_SLOT
        self._metered: float | None = None
        self._superseded = bool(self.slot.decision and not self._fits(self.slot.decision))

    def behind(self, now: float) -> bool:
        return now < self.slot.start

    def current(self, now: float) -> bool:
        """Whether the slot in hand is the one for this moment."""
        slot, length = self.slot, self._site.control.slot_seconds
        same = now < slot.end == slot.start + length and slot.start == self._site.slot_start(now)
        doubtful = self._store.has_gap and not slot.decision  # one may have been sent unsaved
        return same and not self._superseded and not doubtful

    def turn(self, now: float) -> Slot | None:
        """Opens the present slot if that is due, and then returns the one before."""
        if self.current(now) or self.behind(now):
            return None
        before, start = self.slot, self._site.slot_start(now)
        length = self._site.control.slot_seconds
        # Numbers that the disk does not know of may have been given out, at most one to a slot.
        lost = math.ceil((start - before.start) / length) if self._store.has_gap else 0
        if before.decision is None and before.end > before.start:
            self.commit(self.fallback(before.end, "The slot ended before it could be decided."))
        self.slot = Slot(before.sequence + 1 + max(lost, 0), start, start + length)
        self._superseded = False
        self._store.save(self.slot)
        return before

    def commit(self, decision: Decision, *remembered: object) -> None:
        decided = Slot(self.slot.sequence, self.slot.start, self.slot.end, decision)
        self._store.save(decided, *remembered)
        self.slot = decided

    def fallback(self, now: float, reason: str) -> Decision:
        slot, control = self.slot, self._site.control
        return Decision(
            now, slot.start, slot.end, Mode.FALLBACK, control.policy, control.shadow, (reason,)
        )

    def meter(self, tally: Tally) -> None:
        """Notes what was measured in a slot that is over, once."""
        if tally.slot_start != self._metered and (tally.watched_seconds or tally.seconds):
            self._metered = tally.slot_start
            self._store.meter(tally)

    def _fits(self, decision: Decision) -> bool:
        """A decision made in the other mode, or for equipment that is gone, cannot be followed."""
        site = self._site
        return (
            decision.shadow == site.control.shadow
            and {zone.name for zone in decision.zones} <= {zone.name for zone in site.zones}
            and {each.name for each in decision.batteries} <= {each.name for each in site.batteries}
            and {each.name for each in decision.power_caps}
            <= {each.name for each in site.power_caps}
            and (decision.jobs is None or site.jobs is not None)
        )


class RunningTotals:
    """Stands between the log of slots and the store. Shadow mode has sums of its own."""

    def __init__(self, site: Site, store: SlotStore, archive: Archive, now: float) -> None:
        self._site, self._store = site, store
        self._measured = archive.last_measured()
        self.record = archive.latest()
        self.overall = archive.totals(shadow=site.control.shadow)
        self._midnight = self._last_midnight(now)
        self._today = archive.totals(self._midnight, shadow=site.control.shadow)

    @property
    def has_gap(self) -> bool:
        return self._store.has_gap

    def save(self, slot: Slot, *values: object) -> None:
        self._store.save(slot, *values)
        if decision := slot.decision:
            self.record = SlotRecord(slot.sequence, decision, None)

    def meter(self, outcome: Tally) -> None:
        self._store.meter(outcome)
        if (start := outcome.slot_start) != self._measured:
            self.overall = self.overall.plus(outcome)
            if (midnight := self._last_midnight(start)) >= self._midnight:
                self._today, self._midnight = self.today(start).plus(outcome), midnight

    def today(self, now: float) -> Totals:
        return self._today if self._last_midnight(now) == self._midnight else Totals()

    def _last_midnight(self, now: float) -> float:
        return datetime.combine(self._site.local(now), time(), self._site.timezone).timestamp()
