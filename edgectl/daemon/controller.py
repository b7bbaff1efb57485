"""What the daemon does around each cycle: commands before it, and alarms and health after it.

Whatever goes wrong in a step or a tick, the devices get their baseline in the same tick.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import structlog

from edgectl.config.root import Config
from edgectl.control.accounting.saving import balance_cost
from edgectl.control.safety.baseline import baseline_setpoints
from edgectl.control.state import State, cautious_feedback
from edgectl.daemon.alarms import ActiveAlarms, gateway_alarms, pause_alarms, signal_alarms
from edgectl.daemon.cycle import Cycle
from edgectl.daemon.slots import RunningTotals, SlotLog
from edgectl.daemon.transport import MqttTransport
from edgectl.daemon.watchdog import Watchdog
from edgectl.model.checks import Check
from edgectl.model.decision import Mode
from edgectl.model.health import Health
from edgectl.model.setpoints import LIFE_TICKS, Alarm, Setpoints
from edgectl.model.snapshot import SITE, Snapshot
from edgectl.model.times import Instant
from edgectl.mqtt.outputs.native import flexibility_payload, health_payload
from edgectl.store.archive import Archive
from edgectl.store.store import Store
from edgectl.system.clock import Clock

_STOP_SECONDS = 2.0

log = structlog.get_logger()


class Controller:
    def __init__(self, config: Config, clock: Clock, store: Store, mqtt: MqttTransport) -> None:
        self._started = clock.now()
        with Archive(store.directory) as archive:
            self._totals = RunningTotals(config, store, archive, self._started.wall)
            slots = SlotLog(config, self._totals, archive.last_slot())
            state = archive.recall(State) or State(feedback=cautious_feedback(config))
        self.watchdog = Watchdog(config, clock)
        self._config, self._clock, self._store, self._mqtt = config, clock, store, mqtt
        self._cycle = Cycle(config, clock, mqtt, slots, state)
        self._alarms = ActiveAlarms()
        self._was_ready = False
        self._checks: Sequence[Check] = ()
        self._failure: Alarm | None = None

    def step(self) -> None:
        commands = self._mqtt.commands
        if self._cycle.step(lambda: (commands.orders,)):
            pauses = dict(commands.orders.pauses)
            self.tick()
            self._store.keep_good_copy(occasion=pauses)

    def tick(self) -> bool:
        """Says whether a step is due."""
        with self._cycle.lock:
            if self._cycle.stopped:
                return False
            began, now = time.perf_counter(), self._clock.now()
            snapshot, failure = None, None
            try:
                snapshot, setpoints = self._control(now)
            except Exception as error:
                if not self._failure:
                    log.exception("the tick failed")
                failure = Alarm("tick_failed", SITE, f"The tick failed: {error!r:.200}")
                setpoints = self._cycle.hand_back(now)
            self._failure = failure
            self._report(now, snapshot, setpoints, time.perf_counter() - began)
            return self._cycle.due(now.wall)

    def wanted(self) -> str | None:
        """The job, "step" or "tick", that should not wait for its turn. It never blocks."""
        cycle = self._cycle
        if self._mqtt.commands.pending or self._mqtt.reconnected.is_set():
            return "tick"
        waiting = not (self._was_ready and cycle.slots.slot.decision)
        if not waiting or self._failure or not cycle.lock.acquire(blocking=False):
            return None
        try:
            cycle.look(now := self._clock.now())
            if cycle.due(now.wall):
                return "step"
            back = cycle.readiness.ready and not self._was_ready
            return "tick" if back and cycle.slots.slot.decision else None
        finally:
            cycle.lock.release()

    def stop(self) -> bool:
        """Hands the devices back, even past a hung tick. Says whether all work has ended."""
        cycle, mqtt, config = self._cycle, self._mqtt, self._config
        idle = cycle.lock.acquire(timeout=_STOP_SECONDS)
        cycle.stopped = True
        now, baseline = self._clock.now(), baseline_setpoints(config, cycle.feedback)
        mqtt.writer.send(baseline, cycle.slots.slot, now, last=True)
        last = replace(self.watchdog.last, time=now.wall, ticking=False, mode=Mode.FALLBACK)
        mqtt.publisher.post("health", health_payload(last) | {"shadow": config.control.shadow})
        mqtt.publisher.post("flexibility", flexibility_payload(None, now.wall))
        mqtt.publisher.tell_status(online=False)
        mqtt.control.flush(_STOP_SECONDS)
        if idle:
            self._store.remember(cycle.state, mqtt.commands.orders)
            cycle.lock.release()
        return idle and not cycle.busy

    def _control(self, now: Instant) -> tuple[Snapshot, Setpoints]:
        cycle, mqtt, control = self._cycle, self._mqtt, self._config.control
        if mqtt.reconnected.is_set():
            mqtt.reconnected.clear()
            mqtt.publisher.repost(cycle.slots.slot if cycle.slots.current(now.wall) else None)
        relays = mqtt.readings.snapshot(now).relays if self._config.demand_response.preset else {}
        mqtt.commands.serve(now.wall, mqtt.publisher, relays)
        snapshot, _, setpoints, believed = cycle.tick(now)
        self._was_ready, self._checks = cycle.readiness.ready, believed.belief.checks
        for request in mqtt.readings.requests(now):
            mqtt.control.publish(request)
        last_tick = self.watchdog.last.last_tick or now.wall
        since = max(last_tick, now.wall - LIFE_TICKS * control.tick_seconds)
        metered = replace(believed, grid_kw=cycle.feedback.meter.import_kw)
        mqtt.commands.meter_events(since, metered, cycle.feedback.baseline, setpoints)
        mqtt.commands.report(now.wall, mqtt.publisher)
        # A cap hides what a group would draw, so that is reported from the estimate.
        return replace(snapshot, groups=believed.groups), setpoints

    def _report(
        self, now: Instant, snapshot: Snapshot | None, setpoints: Setpoints, seconds: float
    ) -> None:
        cycle, mqtt, last, totals = self._cycle, self._mqtt, self.watchdog.last, self._totals
        signals, uptime = mqtt.readings.signals(now), now.monotonic - self._started.monotonic
        alarms = [
            *([self._failure] if self._failure else []),
            *cycle.alarms(),
            *gateway_alarms(mqtt, self._store, cycle.slots, now.wall, uptime),
            *setpoints.alarms,
            *pause_alarms(mqtt.commands.orders.paused(now.wall)),
            *signal_alarms(() if cycle.readiness.starting else signals),
        ]
        self._alarms.update(alarms, now.wall)
        mqtt.publisher.post("alarms", self._alarms.payload())
        mqtt.publisher.post("flexibility", flexibility_payload(setpoints.sheddable, now.wall))
        health = Health(
            time=now.wall,
            ticking=not self._failure and not cycle.hung and mqtt.alive,
            connected=mqtt.both_connected,
            mode=Mode.FALLBACK if mqtt.writer.blocked else setpoints.mode,
            last_tick=last.last_tick if self._failure else now.wall,
            ticks=last.ticks + (not self._failure),
            tick_duration_seconds=seconds,
            alarms=self._alarms.standing,
            signals=signals,
            messages=mqtt.readings.counts(),
            today=totals.today(now.wall).plus(cycle.feedback.tally),
            overall=totals.overall.plus(cycle.feedback.tally),
            balance_cost=balance_cost(cycle.feedback),
            record=totals.record,
            snapshot=snapshot,
            checks=self._checks,
            setpoints=setpoints,
        )
        mqtt.publisher.post(
            "health", health_payload(health) | {"shadow": self._config.control.shadow}
        )
        self.watchdog.feed(health)
