"""Makes each slot's one decision, and knows which decision the guard may follow meanwhile.

A slot that never allows a decision gets a `fallback` one after its last tick. Only `attempt` may be
called without the controller's lock: a slow solve must not hold up a tick.
"""

import time
from dataclasses import replace

import structlog

from edgectl.config.site import Site
from edgectl.control.feedback import watch
from edgectl.control.step import decide
from edgectl.daemon.readiness import Readiness
from edgectl.daemon.slots import SlotBook
from edgectl.model.decision import Decision
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import SITE, Snapshot
from edgectl.model.state import Feedback, State
from edgectl.store.archive import Slot

HANG_SECONDS = 5.0  # real ones, on top of control.solve_seconds

log = structlog.get_logger()


class Decider:
    def __init__(self, site: Site, book: SlotBook, readiness: Readiness, state: State) -> None:
        self.state = state
        self._site = site
        self._book = book
        self._readiness = readiness
        self._began: float | None = None
        self._failure: str | None = None
        self._may_retry = True
        self._last_call = False
        self._carried: Slot | None = None

    @property
    def busy(self) -> bool:
        return self._began is not None

    @property
    def hung(self) -> bool:
        limit = self._site.control.solve_seconds + HANG_SECONDS
        return self._began is not None and time.monotonic() - self._began > limit

    def turn(self, now: float) -> None:
        """Moves on to the present slot, unless the last one's decision is about to come."""
        if (not self.busy or self.hung) and (before := self._book.turn(now)):
            # Where numbers were skipped, higher ones than the last on record may have been sent.
            slot = self._book.slot
            follows = (before.end, before.sequence + 1) == (slot.start, slot.sequence)
            self._carried = before if follows else None
            self._last_call, self._may_retry = False, True

    def due(self, now: float) -> bool:
        book = self._book
        if self.busy or book.slot.decision or not book.current(now):
            return False
        return self._last_call or (self._readiness.settled and self._may_retry)

    def ticked(self, now: float) -> None:
        last = now + self._site.control.tick_seconds >= self._book.slot.end
        self._last_call = last and not self._readiness.starting
        self._may_retry = True

    def to_follow(self, now: float) -> tuple[Slot, Decision | None]:
        """The slot to stamp the setpoints with, and its decision; None asks for the baseline."""
        slot = self._book.slot
        if self._failure or self.hung or self._book.behind(now) or not self._readiness.ready:
            self._carried = None
            return slot, None
        if slot.decision is None and self._carried and now < slot.end:
            return self._carried, self._carried.decision
        self._carried = None  # so that the numbers on the wire never go back
        return slot, slot.decision

    def alarms(self) -> list[Alarm]:
        if self.hung:
            return [Alarm("decision_hung", SITE, "The decision does not finish.")]
        return [Alarm("decision_failed", SITE, self._failure)] if self._failure else []

    def begin(self) -> Slot:
        self._began, self._may_retry = time.monotonic(), False
        return self._book.slot

    def attempt(self, snapshot: Snapshot, feedback: Feedback) -> tuple[Decision, State] | str:
        """The decision and the new state, or why there is none."""
        try:
            feedback = watch(feedback, snapshot, self._site)  # no tick may have seen these readings
            return decide(snapshot, replace(self.state, feedback=feedback), self._site)
        except Exception as error:
            if not self._failure:
                log.exception("the decision failed")
            return f"The decision failed: {error!r:.200}"

    def finish(
        self, slot: Slot, outcome: tuple[Decision, State] | str, now: float, *remembered: object
    ) -> bool:
        """Says whether the slot now has its decision."""
        self._began = None
        if slot is not self._book.slot:
            return False  # it hung for so long that its slot was given up
        if not isinstance(outcome, str):
            decision, state = outcome
            self._failure = "The decision could not be recorded."  # stands if the commit raises
            self._book.commit(decision, state, *remembered)
            self.state, self._failure = state, None
            return True
        self._failure = outcome
        if self._last_call:
            self._book.commit(self._book.fallback(now, outcome))
        return self._last_call
