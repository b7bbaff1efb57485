"""The loop: `step` decides a slot, and `tick` guards it and publishes.

Whatever goes wrong in either, the devices get their baseline in the same tick.
"""

import threading
import time
from dataclasses import replace

import structlog

from edgectl.clock import Clock
from edgectl.config.whole import Config
from edgectl.control.baseline import baseline_setpoints
from edgectl.control.feedback import cautious_feedback
from edgectl.control.guard import guard
from edgectl.daemon.alarms import AlarmBoard, pause_alarms, signal_alarms
from edgectl.daemon.bulletin import Bulletin
from edgectl.daemon.decider import Decider
from edgectl.daemon.faults import gateway_alarms
from edgectl.daemon.inbox import Inbox
from edgectl.daemon.links import Links
from edgectl.daemon.outlet import LIFE_TICKS, Outlet
from edgectl.daemon.pulse import Pulse
from edgectl.daemon.readiness import Readiness
from edgectl.daemon.slots import SlotBook
from edgectl.model.decision import Mode
from edgectl.model.health import Health
from edgectl.model.setpoints import Alarm, Setpoints
from edgectl.model.snapshot import SITE, Snapshot
from edgectl.model.state import State
from edgectl.model.times import Instant
from edgectl.outputs.native import health_payload, status_message
from edgectl.store.archive import Archive
from edgectl.store.store import Store

_STOP_SECONDS = 2.0

log = structlog.get_logger()


class Controller:
    def __init__(
        self, config: Config, clock: Clock, store: Store, inbox: Inbox, links: Links
    ) -> None:
        self._started = clock.now()
        with Archive(store.directory) as archive:
            self._book = SlotBook(config, store, archive, self._started.wall)
            state = archive.recall(State) or State(feedback=cautious_feedback(config))
        self.pulse = Pulse(config, clock)
        self._config, self._clock, self._store = config, clock, store
        self._inbox, self._links = inbox, links
        self._feedback = state.feedback
        self._readiness = Readiness(config, clock)
        self._decider = Decider(config, self._book, self._readiness, state)
        self._outlet = Outlet(config, links.control, inbox.readings, clock.speed)
        self._bulletin = Bulletin(config.topic_prefix, links.control)
        self._board = AlarmBoard()
        self._lock = threading.Lock()
        self._stopped = False
        self._was_ready = False
        self._failure: Alarm | None = None

    def step(self) -> None:
        with self._lock:
            now = self._clock.now()
            if self._stopped:
                return
            self._decider.turn(now.wall)
            snapshot = self._look(now)
            if not self._decider.due(now.wall):
                return
            slot, feedback = self._decider.begin(), self._feedback
        outcome = self._decider.attempt(snapshot, feedback)
        with self._lock:
            orders = self._inbox.desk.orders
            if not self._stopped and self._decider.finish(slot, outcome, now.wall, orders):
                self._bulletin.post_decision(self._book.slot)
        self.tick()
        self._store.keep_good_copy(occasion=dict(orders.pauses))

    def tick(self) -> bool:
        """Says whether a step is due."""
        with self._lock:
            if self._stopped:
                return False
            began, now = time.perf_counter(), self._clock.now()
            snapshot, failure = None, None
            try:
                snapshot, setpoints = self._control(now)
            except Exception as error:
                if not self._failure:
                    log.exception("the tick failed")
                failure = Alarm("tick_failed", SITE, f"The tick failed: {error!r:.200}")
                setpoints = baseline_setpoints(self._config, self._feedback)
                self._outlet.send(setpoints, self._book.slot, now)
            self._failure = failure
            self._report(now, snapshot, setpoints, time.perf_counter() - began)
            return self._decider.due(now.wall)

    def wanted(self) -> str | None:
        """The job, "step" or "tick", that should not wait for its turn. It never blocks."""
        if self._inbox.desk.pending or self._links.reconnected.is_set():
            return "tick"
        waiting = not (self._was_ready and self._book.slot.decision)
        if not waiting or self._failure or not self._lock.acquire(blocking=False):
            return None
        try:
            self._look(now := self._clock.now())
            if self._decider.due(now.wall):
                return "step"
            back = self._readiness.ready and not self._was_ready
            return "tick" if back and self._book.slot.decision else None
        finally:
            self._lock.release()

    def stop(self) -> bool:
        """Hands the devices back, even past a hung tick. Says whether all work has ended."""
        idle = self._lock.acquire(timeout=_STOP_SECONDS)
        self._stopped = True
        now, config = self._clock.now(), self._config
        baseline = baseline_setpoints(config, self._feedback)
        self._outlet.send(baseline, self._book.slot, now, last=True)
        last = replace(self.pulse.last, time=now.wall, ticking=False, mode=Mode.FALLBACK)
        self._bulletin.post("health", health_payload(last))
        self._links.control.publish(status_message(config.topic_prefix, online=False))
        self._links.control.flush(_STOP_SECONDS)
        if idle:
            state = replace(self._decider.state, feedback=self._feedback)
            self._store.remember(state, self._inbox.desk.orders)
            self._lock.release()
        return idle and not self._decider.busy

    def _look(self, now: Instant) -> Snapshot:
        price_is_due = self._inbox.readings.price_wait_seconds(now) > 0
        snapshot = self._inbox.snapshot(now)
        self._readiness.observe(snapshot, now, price_is_due=price_is_due)
        return snapshot

    def _control(self, now: Instant) -> tuple[Snapshot, Setpoints]:
        desk, last_tick = self._inbox.desk, self.pulse.last.last_tick
        self._decider.turn(now.wall)
        if self._links.reconnected.is_set():
            self._links.reconnected.clear()
            self._bulletin.repost(self._book.slot if self._book.current(now.wall) else None)
        desk.serve(now.wall, self._bulletin)
        snapshot = self._look(now)
        self._was_ready = self._readiness.ready
        slot, decision = self._decider.to_follow(now.wall)
        if not self._links.control.connected:
            decision = None  # the devices are on their own, and must not be judged as ours
        setpoints, self._feedback = guard(snapshot, decision, self._feedback, self._config)
        self._outlet.send(setpoints, slot, now)
        for request in self._inbox.readings.requests(now):
            self._links.control.publish(request)
        self._decider.ticked(now.wall)
        self._book.meter(self._feedback.last_tally)
        longest = LIFE_TICKS * self._config.control.tick_seconds
        since = max(last_tick or now.wall, now.wall - longest)
        desk.book(since, snapshot, None if self._config.control.shadow else decision, setpoints)
        desk.report(now.wall, self._bulletin)
        return snapshot, setpoints

    def _report(
        self, now: Instant, snapshot: Snapshot | None, setpoints: Setpoints, seconds: float
    ) -> None:
        readings, last, book = self._inbox.readings, self.pulse.last, self._book
        signals, uptime = readings.signals(now), now.monotonic - self._started.monotonic
        alarms = [
            *([self._failure] if self._failure else []),
            *self._decider.alarms(),
            *gateway_alarms(self._links, self._store, book, now.wall, uptime),
            *setpoints.alarms,
            *pause_alarms(self._inbox.desk.orders.paused(now.wall)),
            *signal_alarms(() if self._readiness.starting else signals),
        ]
        self._board.update(alarms, now.wall)
        self._bulletin.post("alarms", self._board.payload())
        health = Health(
            time=now.wall,
            ticking=not self._failure and not self._decider.hung and self._links.alive,
            connected=self._links.connected,
            mode=Mode.FALLBACK if self._outlet.blocked else setpoints.mode,
            last_tick=last.last_tick if self._failure else now.wall,
            ticks=last.ticks + (not self._failure),
            tick_duration_seconds=seconds,
            alarms=self._board.standing,
            signals=signals,
            messages=readings.counts(),
            today=book.today(now.wall),
            overall=book.overall,
            record=book.record,
            snapshot=snapshot,
            setpoints=setpoints,
        )
        self._bulletin.post("health", health_payload(health))
        self.pulse.beat(health)
