"""The controller and the simulated site in closed loop, in one process and with no MQTT."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from edgectl.config.site import Site
from edgectl.control.feedback import cautious_feedback
from edgectl.control.feedback import watch as learn
from edgectl.control.guard import guard
from edgectl.control.step import decide
from edgectl.model.decision import Decision, Mode
from edgectl.model.setpoints import Setpoints, ZoneSetpoint
from edgectl.model.snapshot import JOBS, SOLAR, Snapshot, battery_asset, zone_asset
from edgectl.model.state import State
from edgectl.model.times import DAY
from edgectl.simulator.mismatch import EXACT, Mismatch
from edgectl.simulator.orders import Order, Orders
from edgectl.simulator.score import Comparison
from edgectl.simulator.simulation import Simulation

_START = datetime(2026, 6, 1, tzinfo=UTC).timestamp()
_VALID_TICKS = 3


@dataclass(slots=True)
class Travel:
    """How much one cooling unit's setpoints have moved."""

    total_c: float = 0.0
    total_kw: float = 0.0
    largest_step_kw: float = 0.0
    reversals: int = 0  # of the power's direction
    _rising: bool | None = None
    _last: ZoneSetpoint | None = None

    def add(self, setpoint: ZoneSetpoint) -> None:
        last, self._last = self._last or setpoint, setpoint
        step_kw = setpoint.power_kw - last.power_kw
        self.total_c += abs(setpoint.temperature_c - last.temperature_c)
        self.total_kw += abs(step_kw)
        self.largest_step_kw = max(self.largest_step_kw, abs(step_kw))
        if step_kw:
            self.reversals += self._rising == (step_kw < 0)
            self._rising = step_kw > 0


@dataclass(frozen=True, slots=True)
class Tick:
    simulation: Simulation
    snapshot: Snapshot
    decision: Decision
    setpoints: Setpoints
    state: State


@dataclass(frozen=True, slots=True)
class Run(Comparison):
    travel: Mapping[str, Travel]
    alarms: frozenset[tuple[str, str]]  # the kind and subject of each that was ever raised
    state: State


def run_loop(
    site: Site,
    days: float,
    mismatch: Mismatch = EXACT,
    *,
    seed: int = 0,
    start: float = _START,
    watch: Callable[[Tick], None] | None = None,
) -> Run:
    """Decides each slot and guards each tick, as the daemon does, from a start with no state."""
    simulation = Simulation(site, start, seed, mismatch)
    state = State(feedback=cautious_feedback(site))
    decision: Decision | None = None
    travel = {zone.name: Travel() for zone in site.zones}
    alarms: set[tuple[str, str]] = set()
    tick_seconds = site.control.tick_seconds
    for tick in range(1, round(days * DAY / tick_seconds) + 1):
        snapshot = simulation.read()
        if not decision or decision.mode is Mode.FALLBACK or snapshot.time >= decision.slot_end:
            seen = replace(state, feedback=learn(state.feedback, snapshot, site))
            decision, decided = decide(snapshot, seen, site)
            state = replace(decided, feedback=state.feedback)
        setpoints, feedback = guard(snapshot, decision, state.feedback, site)
        state = replace(state, feedback=feedback)
        if not site.control.shadow:
            _give(simulation.plant.orders, setpoints, snapshot.time + _VALID_TICKS * tick_seconds)
        for zone in setpoints.zones:
            travel[zone.name].add(zone)
        alarms.update((alarm.kind, alarm.subject) for alarm in setpoints.alarms)
        if watch:
            watch(Tick(simulation, snapshot, decision, setpoints, state))
        simulation.advance(start + tick * tick_seconds)
    end = simulation.compare()
    return Run(
        end.controlled, end.uncontrolled, end.mean_price_per_mwh, travel, frozenset(alarms), state
    )


def _give(orders: Orders, setpoints: Setpoints, valid_until: float) -> None:
    for zone in setpoints.zones:
        order = Order(valid_until, zone.power_kw, zone.temperature_c)
        orders.give(zone_asset(zone.name), order if zone.controlled else None)
    for battery in setpoints.batteries:
        order = Order(valid_until, battery.power_kw)
        orders.give(battery_asset(battery.name), order if battery.controlled else None)
    if solar := setpoints.solar:
        orders.give(SOLAR, Order(valid_until, solar.limit_kw) if solar.controlled else None)
    if jobs := setpoints.jobs:
        starts = zip(jobs.ids, jobs.start_at.tolist(), strict=True)
        order = Order(
            valid_until,
            job_kw=dict(zip(jobs.ids, jobs.power_kw.tolist(), strict=True)),
            job_start_at={job: start for job, start in starts if not math.isnan(start)},
        )
        orders.give(JOBS, order if jobs.controlled else None)
