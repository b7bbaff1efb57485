"""Runs a policy over a trace on the daemon's own cycle, showing it only what was known by then."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np

from edgectl.backtest.backlog import Backlog, uncontrolled_jobs
from edgectl.backtest.bill import export_prices, swings_kw
from edgectl.backtest.plant import plant_of, settle
from edgectl.backtest.power_caps import RecordedGroups
from edgectl.backtest.scheduler import RecordedScheduler
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.control.state import State
from edgectl.control.tariff.rates import tariff_of
from edgectl.daemon.cycle import Cycle, Transport
from edgectl.daemon.slots import NoStore, SlotLog
from edgectl.model.arrays import Floats, total
from edgectl.model.decision import Decision, Limit, Policy
from edgectl.model.prices import PriceCurve
from edgectl.model.snapshot import BatteryReading, Event, Snapshot, SolarReading, ZoneReading
from edgectl.model.times import DAY, HOUR, Instant
from edgectl.model.trace import JobList, Operation, Outcome, Trace
from edgectl.store.archive import Slot
from edgectl.system.clock import ManualClock

_NOTICE_SECONDS = 12 * HOUR  # that a listed coincident peak is taken to have been given


def published_until(site: Site, now: float) -> float:
    """A day-ahead market has published today's prices, and from `published_at` tomorrow's."""
    if site.market.kind == "real-time":
        return now + site.control.slot_seconds
    if site.market.kind == "tariff":
        return now + 2 * DAY
    local = site.local(now)
    days = 2 if local.time() >= site.market.published_at else 1
    return datetime.combine(local.date() + timedelta(days), time(), site.timezone).timestamp()


class Replay(Transport):
    """The modelled plant as the cycle's transport. It follows each decision for a whole slot."""

    def __init__(self, site: Site, trace: Trace, jobs: JobList, events: tuple[Event, ...]) -> None:
        self._site, self._trace, self._events = site, trace, events
        self._backlog = Backlog(site, trace, jobs)
        self._scheduler = None
        if jobs.cluster:
            hours = site.control.slot_seconds / HOUR
            self._scheduler = RecordedScheduler(self._backlog, jobs, hours)
        self._groups = RecordedGroups(site, trace)
        self._unplanned_kw = 0.0
        self._plant = plant_of(site, trace)
        self._batteries = self._plant.batteries
        self._temperature_c = self._plant.rooms.temperature_c
        self._ends = trace.starts + site.control.slot_seconds
        until = [published_until(site, start) for start in trace.starts.tolist()]
        self._published = self._ends.searchsorted(until, "right").tolist()
        self._swings_kw = swings_kw(trace).max(axis=1).tolist()
        self._rows: list[list[float]] = []
        self._fallbacks = self._expiry_slots = 0

    def snapshot(self, moment: Instant) -> Snapshot:
        """The readings at the slot's start, before any new setpoint has been carried out."""
        site, trace, slot = self._site, self._trace, len(self._rows)
        now, ambient_c = moment.wall, float(trace.ambient_c[slot])
        jobs = self._scheduler.listing(slot, now) if self._scheduler else self._backlog.admit(slot)
        solar_kw = float(trace.solar_kw[slot])
        known = slice(slot, max(self._published[slot], slot + 1))
        temperatures = zip(site.zones, self._temperature_c.tolist(), strict=True)
        levels = zip(self._batteries.names, self._batteries.stored_kwh.tolist(), strict=True)
        rooms = self._plant.rooms
        warmth_kw = (
            0.0 if rooms.plain else total(rooms.extra_kw(self._temperature_c, self._temperature_c))
        )
        groups = self._groups.readings
        work_kw = total(jobs.power_kw) - sum(group.shed_kw for group in groups.values())
        return Snapshot(
            now,
            now,
            float(trace.price_per_mwh[slot]),
            PriceCurve(trace.starts[known], self._ends[known], trace.price_per_mwh[known]),
            float(trace.load_kw[slot]) + warmth_kw + work_kw - solar_kw,
            SolarReading(solar_kw) if site.solar or solar_kw else None,
            {zone.name: ZoneReading(value, 0.0, ambient_c) for zone, value in temperatures},
            jobs,
            {name: BatteryReading(stored_kwh, 0.0) for name, stored_kwh in levels},
            self._events,
            likely_peaks=tuple(
                [p for p in trace.likely_peaks if p.start - _NOTICE_SECONDS <= now < p.end]
            ),
            swing_kw=self._swings_kw[slot],
            unplanned_kw=self._unplanned_kw,
            bill_ends=float(self._ends[-1]),
            groups=groups,
        )

    def announce(self, slot: Slot) -> None:
        decision, plant = slot.decision, self._plant
        assert decision and decision.balance and decision.battery
        virtual = decision.battery
        cooling_kw = [zone.power_kw for zone in decision.zones]
        battery_kw = [battery.power_kw for battery in decision.batteries]
        rooms, uncooled_c = plant.rooms, plant.uncooled_c[len(self._rows)]
        read_shed_kw = sum(group.shed_kw for group in self._groups.readings.values())
        shed_kw = self._groups.run(decision.power_caps)
        jobs_kw = self._run_jobs(decision)
        more_kw = jobs_kw - decision.jobs.total_kw if self._scheduler and decision.jobs else 0.0
        planned_kw = sum(cooling_kw) - sum(g.uncapped_kw - g.power_kw for g in decision.power_caps)
        if heat_kw := more_kw + read_shed_kw - shed_kw:  # At ticks, cooling follows what runs.
            cooling_kw = rooms.with_jobs(np.array(cooling_kw), heat_kw).tolist()
        self._unplanned_kw = more_kw + sum(cooling_kw) - shed_kw - planned_kw
        settling_c = thermal.settling_c(rooms, uncooled_c, np.array(cooling_kw))
        settling_c = thermal.uncooled_c(rooms, settling_c, jobs_kw - shed_kw)
        self._temperature_c = thermal.moved_c(self._temperature_c, settling_c, plant.retention)
        if battery_kw:
            stored_kwh = self._batteries.after(
                np.array(battery_kw), jobs_kw, self._site.control.slot_seconds / HOUR
            )
            self._batteries = self._batteries._replace(stored_kwh=stored_kwh)
        levels = virtual.stored_kwh, virtual.min_kwh, virtual.max_kwh
        self._rows.append([decision.balance.solar_used_kw, *levels, *cooling_kw, *battery_kw])
        self._expiry_slots += decision.jobs is not None and decision.jobs.limit is Limit.EXPIRY
        self._fallbacks += decision.policy != self._site.control.policy

    def _run_jobs(self, decision: Decision) -> float:
        planned = decision.jobs
        if self._scheduler is None or planned is None:
            return total(self._backlog.run(planned.power_kw if planned else np.zeros(0)))
        assert decision.balance
        cap_kw, allowed_kw = decision.balance.import_cap_kw, math.inf
        if planned.limit is Limit.BASELINE:
            return self._scheduler.run(planned.power_kw, ~planned.jobs.interruptible, allowed_kw)
        if planned.limit is Limit.COOLING:
            allowed_kw = planned.total_kw
        elif cap_kw is not None:
            spare_kw = max(cap_kw - decision.balance.purchase_kw, 0.0)
            allowed_kw = planned.total_kw + spare_kw / (1 + total(self._plant.rooms.per_job_kw))
        return self._scheduler.run(planned.power_kw, planned.start_at <= decision.time, allowed_kw)

    def operation(self) -> Operation:
        parts = np.hsplit(np.array(self._rows), [1, 4, 4 + len(self._site.zones)])
        solar_kw, virtual_kwh, cooling_kw, battery_kw = parts
        runs = self._backlog.runs()
        return Operation(
            solar_kw[:, 0],
            cooling_kw,
            battery_kw,
            *runs,
            virtual_kwh,
            self._fallbacks,
            self._expiry_slots,
            np.array(self._scheduler.other.displaced_kw) if self._scheduler else 0.0,
            np.array(self._groups.shed_kw),
        )


def run_policy(
    site: Site,
    trace: Trace,
    jobs: JobList,
    policy: str,
    progress: Callable[[int], None] | None = None,
    events: tuple[Event, ...] = (),
) -> Outcome:
    """`jobs` has been through `align_jobs`."""
    site = _in_control(site, policy)
    replay = Replay(site, trace, jobs, events)
    _run_through(site, trace, replay, progress)
    return settle(site, trace, jobs, policy, replay.operation())


def watched(site: Site, trace: Trace, jobs: JobList) -> State:
    """The state of a controller that has seen the trace go by, and moved nothing."""
    site = _in_control(site, Policy.NONE.value)
    return _run_through(site, trace, Replay(site, trace, jobs, ()), None)


def _in_control(site: Site, policy: str) -> Site:
    control = site.control.model_copy(update={"policy": policy, "shadow": False})
    return site.model_copy(update={"control": control})


def _run_through(
    site: Site, trace: Trace, replay: Replay, progress: Callable[[int], None] | None
) -> State:
    clock = ManualClock(float(trace.starts[0]))
    state = State(history=trace.lesson.history, daily_caps_kw=trace.lesson.daily_caps_kw)
    cycle = Cycle(site, clock, replay, SlotLog(site, NoStore()), state, exact=True)
    for done, start in enumerate(trace.starts.tolist(), 1):
        clock.time = start
        if not cycle.step() or cycle.failure:
            raise RuntimeError(cycle.failure or f"slot {done} was not decided")
        if progress:
            progress(done)
    return cycle.state


def run_uncontrolled(site: Site, trace: Trace, jobs: JobList) -> Outcome:
    """What the policy `none` comes to, worked out directly, since every backtest needs it."""
    count, (jobs_kw, backlog) = len(trace.starts), uncontrolled_jobs(site, trace, jobs)
    cooling_kw = plant_of(site, trace).cooling_at_setpoint_kw(jobs_kw)
    operation = Operation(
        trace.solar_kw, cooling_kw, np.zeros((count, len(site.batteries))), *backlog.runs()
    )
    return settle(site, trace, jobs, "none", _using_the_sun(site, trace, operation, jobs_kw))


def run_fixed_setpoints(site: Site, trace: Trace, jobs: JobList, uncontrolled: Outcome) -> Outcome:
    """No control, but with each thermostat turned to the cheaper edge of its band for good."""
    plant, jobs_kw = plant_of(site, trace), uncontrolled.jobs_kw
    rooms, dear = plant.rooms, np.sign(uncontrolled.price_per_mwh.mean()) or 1.0
    target_c = rooms.setpoint_c - np.sign(rooms.site_kw_per_c) * dear * rooms.reach_c
    operation = replace(
        uncontrolled.operation, cooling_kw=plant.cooling_to_hold_kw(target_c, jobs_kw)
    )
    return settle(
        site, trace, jobs, "fixed setpoint", _using_the_sun(site, trace, operation, jobs_kw)
    )


def _using_the_sun(site: Site, trace: Trace, operation: Operation, jobs_kw: Floats) -> Operation:
    plant, rooms_kw = plant_of(site, trace), operation.cooling_kw
    if not plant.rooms.plain:
        rooms_kw = rooms_kw + plant.extra_kw(plant.temperatures_c(rooms_kw, jobs_kw))
    demand_kw = np.maximum(trace.load_kw + jobs_kw + rooms_kw.sum(1), 0.0)
    demand_kw += tariff_of(site).export_limit_kw * (export_prices(site, trace) >= 0)
    return replace(operation, solar_used_kw=np.minimum(trace.solar_kw, demand_kw))
