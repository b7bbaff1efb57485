"""The daemon's cycle and the simulated site in closed loop, in one process and with no MQTT."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from edgectl.config.site import Site
from edgectl.control.state import State, cautious_feedback
from edgectl.daemon.cycle import Cycle, Transport
from edgectl.daemon.slots import NoStore, SlotLog
from edgectl.model.decision import Decision
from edgectl.model.setpoints import Setpoints, ZoneSetpoint
from edgectl.model.snapshot import JOBS, SOLAR, Snapshot, battery_asset, power_cap_asset, zone_asset
from edgectl.model.times import DAY, Instant
from edgectl.simulator.messages import DeviceSetpoint, HeldSetpoints
from edgectl.simulator.mismatch import EXACT, Mismatch
from edgectl.simulator.score import TwinComparison
from edgectl.simulator.simulation import Simulation
from edgectl.store.archive import Slot
from edgectl.system.clock import ManualClock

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
    decision: Decision | None
    setpoints: Setpoints
    state: State


@dataclass(frozen=True, slots=True)
class Run(TwinComparison):
    travel: Mapping[str, Travel]
    alarms: frozenset[tuple[str, str]]  # the kind and subject of each that was ever raised
    state: State


class DirectTransport(Transport):
    """Hands readings and setpoints across with no messages in between."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._read = simulation.read()

    def snapshot(self, now: Instant) -> Snapshot:
        if self._read.time != now.wall:
            self._read = self._simulation.read()
        return self._read

    def announce(self, slot: Slot) -> None:
        pass

    def send(self, setpoints: Setpoints, slot: Slot, now: Instant) -> None:
        control, held = self._simulation.site.control, self._simulation.plant.setpoints
        if not control.shadow:
            _give(held, setpoints, now.wall + _VALID_TICKS * control.tick_seconds)


def run_loop(
    site: Site,
    days: float,
    mismatch: Mismatch = EXACT,
    *,
    seed: int = 0,
    start: float = _START,
    watch: Callable[[Tick], None] | None = None,
) -> Run:
    """From a start with no state."""
    simulation = Simulation(site, start, seed, mismatch)
    clock, state = ManualClock(start), State(feedback=cautious_feedback(site))
    cycle = Cycle(site, clock, DirectTransport(simulation), SlotLog(site, NoStore()), state)
    travel = {zone.name: Travel() for zone in site.zones}
    alarms: set[tuple[str, str]] = set()
    tick_seconds = site.control.tick_seconds
    for tick in range(1, round(days * DAY / tick_seconds) + 1):
        clock.time = simulation.time
        cycle.step()
        if cycle.failure:
            raise RuntimeError(cycle.failure)
        snapshot, decision, setpoints, _ = cycle.tick(clock.now())
        for zone in setpoints.zones:
            travel[zone.name].add(zone)
        alarms.update((alarm.kind, alarm.subject) for alarm in setpoints.alarms)
        if watch:
            watch(Tick(simulation, snapshot, decision, setpoints, cycle.state))
        simulation.advance(start + tick * tick_seconds)
    end = simulation.compare()
    return Run(
        end.controlled,
        end.uncontrolled,
        end.mean_price_per_mwh,
        travel,
        frozenset(alarms),
        cycle.state,
    )


def _give(held: HeldSetpoints, setpoints: Setpoints, valid_until: float) -> None:
    for zone in setpoints.zones:
        order = DeviceSetpoint(valid_until, zone.power_kw, zone.temperature_c)
        held.give(zone_asset(zone.name), order if zone.controlled else None)
    for battery in setpoints.batteries:
        order = DeviceSetpoint(valid_until, battery.power_kw)
        held.give(battery_asset(battery.name), order if battery.controlled else None)
    for cap in setpoints.power_caps:
        order = DeviceSetpoint(valid_until, cap.limit_kw, share=cap.share)
        held.give(power_cap_asset(cap.name), order if cap.controlled else None)
    if solar := setpoints.solar:
        held.give(SOLAR, DeviceSetpoint(valid_until, solar.limit_kw) if solar.controlled else None)
    if jobs := setpoints.jobs:
        starts = zip(jobs.ids, jobs.start_at.tolist(), strict=True)
        order = DeviceSetpoint(
            valid_until,
            job_kw=dict(zip(jobs.ids, jobs.power_kw.tolist(), strict=True)),
            job_start_at={job: start for job, start in starts if not math.isnan(start)},
        )
        held.give(JOBS, order if jobs.controlled else None)
