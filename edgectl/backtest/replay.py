"""The modelled plant as the control cycle's transport. It shows only what was known by then."""

import copy
import math
from datetime import datetime, time, timedelta
from typing import NamedTuple, Self

import numpy as np

from edgectl.backtest.backlog import Backlog
from edgectl.backtest.bill import swings_kw
from edgectl.backtest.events import ReplayedEvents
from edgectl.backtest.plant import plant_of
from edgectl.backtest.power_caps import RecordedGroups
from edgectl.backtest.scheduler import RecordedScheduler
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.daemon.cycle import Transport
from edgectl.model.arrays import total
from edgectl.model.decision import Decision, Limit
from edgectl.model.prices import PriceCurve
from edgectl.model.snapshot import BatteryReading, Snapshot, SolarReading, ZoneReading
from edgectl.model.times import DAY, HOUR, Instant
from edgectl.model.trace import JobList, Operation, Trace
from edgectl.store.archive import Slot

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


class SlotPowers(NamedTuple):
    """What the plant came to in one slot."""

    import_kw: float
    jobs_kw: float
    rooms_kw: float
    batteries_kw: float
    shed_kw: float  # by power caps


class Replay(Transport):
    """It follows each decision for a whole slot."""

    def __init__(
        self, site: Site, trace: Trace, jobs: JobList, events: ReplayedEvents | None = None
    ) -> None:
        self._site, self._trace, self._events = site, trace, events
        self.slot = 0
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
        site, trace, slot = self._site, self._trace, self.slot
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
        snapshot = Snapshot(
            now,
            now,
            float(trace.price_per_mwh[slot]),
            PriceCurve(trace.starts[known], self._ends[known], trace.price_per_mwh[known]),
            float(trace.load_kw[slot]) + warmth_kw + work_kw - solar_kw,
            SolarReading(solar_kw) if site.solar or solar_kw else None,
            {zone.name: ZoneReading(value, 0.0, ambient_c) for zone, value in temperatures},
            jobs,
            {name: BatteryReading(stored_kwh, 0.0) for name, stored_kwh in levels},
            likely_peaks=tuple(
                [p for p in trace.likely_peaks if p.start - _NOTICE_SECONDS <= now < p.end]
            ),
            swing_kw=self._swings_kw[slot],
            unplanned_kw=self._unplanned_kw,
            bill_ends=float(self._ends[-1]),
            groups=groups,
        )
        return self._events.seen(snapshot, site, slot) if self._events else snapshot

    def fork(self, events: ReplayedEvents) -> Self:
        """The same plant from here on, under these events. Its `operation` is of no use."""
        other = copy.copy(self)
        other._events, other._rows = events, []
        other._backlog, other._groups = self._backlog.fork(), self._groups.fork()
        other._scheduler = self._scheduler and self._scheduler.fork(other._backlog)
        return other

    def announce(self, slot: Slot) -> None:
        assert slot.decision
        self.carry_out(slot.decision)

    def carry_out(self, decision: Decision) -> SlotPowers:
        plant, before_c = self._plant, self._temperature_c
        assert decision.balance and decision.battery
        virtual = decision.battery
        cooling_kw = [zone.power_kw for zone in decision.zones]
        battery_kw = [battery.power_kw for battery in decision.batteries]
        rooms, uncooled_c = plant.rooms, plant.uncooled_c[self.slot]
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
        rooms_kw = sum(cooling_kw) + total(rooms.extra_kw(before_c, self._temperature_c))
        demand_kw = float(self._trace.load_kw[self.slot]) + jobs_kw - shed_kw + rooms_kw
        import_kw = demand_kw + sum(battery_kw) - decision.balance.solar_used_kw
        self.slot += 1
        return SlotPowers(import_kw, jobs_kw, rooms_kw, sum(battery_kw), shed_kw)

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
