"""The one control cycle: `step` decides a slot, and `tick` guards it and sends setpoints.

The daemon, the in-process simulation and the backtest all drive it, each with its own clock,
transport and store. A slot that never allows a decision gets a `fallback` one after its last tick.
When an asset that the decision left out comes back, the rest of the slot is planned again. That
plan is followed, but the slot keeps its decision and its number.
"""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import structlog

from edgectl.config.site import Site
from edgectl.control.estimate import estimate
from edgectl.control.estimation.meter import is_accused
from edgectl.control.guard import Guarded, guard
from edgectl.control.safety.baseline import back_since, baseline_setpoints
from edgectl.control.shadow import decide_for_twin, guard_twin, without_twin
from edgectl.control.state import Feedback, State
from edgectl.control.step import decide
from edgectl.daemon.readiness import Readiness
from edgectl.daemon.slots import SlotLog
from edgectl.model.decision import Decision, Mode
from edgectl.model.setpoints import Alarm, Setpoints
from edgectl.model.snapshot import METER, SITE, Snapshot
from edgectl.model.times import Instant
from edgectl.store.archive import Slot
from edgectl.system.clock import TimeSource

HANG_SECONDS = 5.0  # real ones, on top of control.solve_seconds
_MOST_NAMED = 10

log = structlog.get_logger()


class Transport(ABC):
    @property
    def connected(self) -> bool:
        """Whether setpoints can reach the devices."""
        return True

    def price_is_due(self, now: Instant) -> bool:
        """Whether the snapshot's price is the last slot's, and the new one is about to come."""
        return False

    def nodes_are_due(self, now: Instant) -> bool:
        """Whether a group's reading may still lack nodes that have yet to report."""
        return False

    @abstractmethod
    def snapshot(self, now: Instant) -> Snapshot: ...

    @abstractmethod
    def announce(self, slot: Slot) -> None:
        """The slot's decision has been made and stored."""

    def send(self, setpoints: Setpoints, slot: Slot, now: Instant) -> None:
        raise NotImplementedError("this transport follows whole decisions, and has no ticks")


class TickResult(NamedTuple):
    snapshot: Snapshot
    decision: Decision | None  # the one that was followed
    setpoints: Setpoints
    believed: Snapshot


class _Revision(NamedTuple):
    sequence: int = 0  # of its slot
    assets: frozenset[str] = frozenset()  # those that it is for
    decision: Decision | None = None
    due: bool = False


class Cycle:
    """`step` takes `lock` itself, and lets go of it while it solves. All else is called under it.

    With `exact`, the readings and the model are taken to be true, so nothing is learned of them.
    """

    def __init__(
        self,
        site: Site,
        clock: TimeSource,
        transport: Transport,
        slots: SlotLog,
        state: State,
        *,
        exact: bool = False,
    ) -> None:
        self.lock = threading.Lock()
        self.slots = slots
        self.readiness = Readiness(site, clock)
        self.feedback = state.feedback if site.control.shadow else without_twin(state.feedback)
        self.failure: str | None = None
        self.stopped = False
        self._site, self._clock, self._transport = site, clock, transport
        self._state, self._exact = state, exact
        self._began: float | None = None
        self._may_retry = True
        self._last_call = False
        self._carried: Slot | None = None
        self._revision = _Revision()

    @property
    def state(self) -> State:
        return replace(self._state, feedback=self.feedback)

    @property
    def busy(self) -> bool:
        return self._began is not None

    @property
    def hung(self) -> bool:
        limit = self._site.control.solve_seconds + HANG_SECONDS
        return self._began is not None and time.monotonic() - self._began > limit

    def step(self, remembered: Callable[[], tuple[object, ...]] = tuple) -> bool:
        """Says whether a decision was due. What `remembered` gives is stored with it."""
        with self.lock:
            if self.stopped:
                return False
            self.turn((now := self._clock.now()).wall)
            snapshot = self.look(now)
            if not self.due(now.wall):
                return False
            self._began, self._may_retry = time.monotonic(), False
            slot, feedback = self.slots.slot, self.feedback
            self._revision = self._revision._replace(due=False)
        outcome = self._attempt(snapshot, feedback)
        with self.lock:
            if not self.stopped and self._finish(slot, outcome, now.wall, *remembered()):
                self._transport.announce(self.slots.slot)
        return True

    def tick(self, now: Instant) -> TickResult:
        self.turn(now.wall)
        snapshot = self.look(now)
        slot, decision = self.to_follow(now.wall)
        if not self._transport.connected:
            decision = None  # the devices are on their own, and must not be judged as ours
        unsound = (
            self.failure
            or self.hung
            or self.slots.behind(now.wall)
            or not self._transport.connected
        )
        hand_back = bool(unsound) or (decision is None and self.readiness.starting)
        # Nodes that have yet to report would be learned as fixed load, and then count twice.
        too_early = decision is None and self.readiness.gathering
        seen = replace(snapshot, grid_kw=None) if too_early else snapshot
        setpoints, self.feedback, believed = self._guarded(seen, decision, hand_back)
        if decision and slot is self.slots.slot:
            self._ask_for_revision(slot, back_since(decision, believed, self._site))
        self._transport.send(setpoints, slot, now)
        last = now.wall + self._site.control.tick_seconds >= self.slots.slot.end
        self._last_call, self._may_retry = last and not self.readiness.starting, True
        self.slots.meter(self.feedback.last_tally)
        return TickResult(snapshot, decision, setpoints, believed)

    def hand_back(self, now: Instant) -> Setpoints:
        setpoints = baseline_setpoints(self._site, self.feedback)
        self._transport.send(setpoints, self.slots.slot, now)
        return setpoints

    def look(self, now: Instant) -> Snapshot:
        price_is_due = self._transport.price_is_due(now)
        nodes_are_due = self._transport.nodes_are_due(now)
        snapshot = self._transport.snapshot(now)
        accused = is_accused(self.feedback.trust.get(METER))
        metered = not accused and snapshot.grid_present is not False
        self.readiness.observe(
            snapshot, now, price_is_due=price_is_due, nodes_are_due=nodes_are_due, metered=metered
        )
        return snapshot

    def turn(self, now: float) -> None:
        """Moves on to the present slot, unless the last one's decision is about to come."""
        if (not self.busy or self.hung) and (before := self.slots.turn(now)):
            # Where numbers were skipped, higher ones than the last on record may have been sent.
            slot = self.slots.slot
            follows = (before.end, before.sequence + 1) == (slot.start, slot.sequence)
            self._carried = before if follows else None
            self._last_call, self._may_retry = False, True

    def due(self, now: float) -> bool:
        slots = self.slots
        if self.busy or not slots.current(now):
            return False
        if slots.slot.decision:
            return self._revision.due and self._revision.sequence == slots.slot.sequence
        return self._last_call or (self.readiness.settled and self._may_retry)

    def to_follow(self, now: float) -> tuple[Slot, Decision | None]:
        """The slot to stamp the setpoints with, and its decision; None asks for the baseline."""
        slot = self.slots.slot
        if self.failure or self.hung or self.slots.behind(now) or not self.readiness.ready:
            self._carried = None
            return slot, None
        if slot.decision is None and self._carried and now < slot.end:
            return self._carried, self._latest_plan(self._carried)
        self._carried = None  # so that the numbers on the wire never go back
        return slot, self._latest_plan(slot)

    def alarms(self) -> list[Alarm]:
        if self.hung:
            return [Alarm("decision_hung", SITE, "The decision does not finish.")]
        return [Alarm("decision_failed", SITE, self.failure)] if self.failure else []

    def _guarded(self, raw: Snapshot, decision: Decision | None, hand_back: bool) -> Guarded:
        site, state, notes = self._site, self.state, self._revision_notes(decision)
        if site.control.shadow:
            return guard_twin(raw, decision, state, site, hand_back=hand_back, notes=notes)
        return guard(
            raw,
            decision,
            state.feedback,
            site,
            state.ledger,
            state.peak_headroom,
            hand_back=hand_back,
            notes=notes,
        )

    def _latest_plan(self, slot: Slot) -> Decision | None:
        revised = self._revision.decision if self._revision.sequence == slot.sequence else None
        return revised or slot.decision

    def _ask_for_revision(self, slot: Slot, back: set[str]) -> None:
        """Once in a slot for each asset, so that one that comes and goes keeps no solver busy."""
        last = self._revision if self._revision.sequence == slot.sequence else _Revision()
        if not back <= last.assets:
            self._revision = _Revision(slot.sequence, last.assets | back, last.decision, due=True)

    def _revision_notes(self, followed: Decision | None) -> tuple[str, ...]:
        if followed is None or followed is not self._revision.decision:
            return ()
        names = ", ".join(sorted(self._revision.assets)[:_MOST_NAMED])
        return (f"The rest of the slot was planned again, to use {names} once more.",)

    def _attempt(self, snapshot: Snapshot, feedback: Feedback) -> tuple[Decision, State] | str:
        """The decision and the new state, or why there is none."""
        try:
            if self._exact:
                return decide(snapshot, self._state, self._site)
            if self._site.control.shadow:
                return decide_for_twin(
                    snapshot, replace(self._state, feedback=feedback), self._site
                )
            # No tick may have seen these readings.
            snapshot, feedback = estimate(snapshot, feedback, self._site)
            return decide(snapshot, replace(self._state, feedback=feedback), self._site)
        except Exception as error:
            if not self.failure:
                log.exception("the decision failed")
            return f"The decision failed: {error!r:.200}"

    def _finish(
        self, slot: Slot, outcome: tuple[Decision, State] | str, now: float, *remembered: object
    ) -> bool:
        """Says whether the slot has just got its decision."""
        self._began = None
        if slot is not self.slots.slot:
            return False  # it hung for so long that its slot was given up
        if slot.decision:
            if not isinstance(outcome, str) and outcome[0].mode is not Mode.FALLBACK:
                self._revision = self._revision._replace(decision=outcome[0])
            return False
        if not isinstance(outcome, str):
            decision, state = outcome
            self.failure = "The decision could not be recorded."  # stands if the commit raises
            self.slots.commit(decision, state, *remembered)
            self._state, self.failure = state, None
            return True
        self.failure = outcome
        if self._last_call:
            self.slots.commit(self.slots.fallback(now, outcome))
        return self._last_call
