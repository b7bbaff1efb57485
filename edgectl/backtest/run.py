"""Feeds a trace to the daemon's own decision function, showing it only what was known by then."""

from collections.abc import Callable
from datetime import datetime, time, timedelta

import numpy as np

from edgectl.backtest.backlog import Backlog
from edgectl.backtest.outcome import settle
from edgectl.backtest.plant import plant_of, warmed
from edgectl.config.site import Site
from edgectl.control.step import decide
from edgectl.model.arrays import Floats, total
from edgectl.model.outcome import Operation, Outcome
from edgectl.model.prices import PriceCurve
from edgectl.model.snapshot import BatteryReading, Event, Snapshot, SolarReading, ZoneReading
from edgectl.model.state import State
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Trace


def published_until(site: Site, now: float) -> float:
    """A day-ahead market has published today's prices, and from `published_at` tomorrow's."""
    if site.market.kind == "real-time":
        return now + site.control.slot_seconds
    local = site.local(now)
    days = 2 if local.time() >= site.market.published_at else 1
    return datetime.combine(local.date() + timedelta(days), time(), site.timezone).timestamp()


class Replay:
    """The modelled plant, stepped one slot at a time."""

    def __init__(self, site: Site, trace: Trace, jobs: JobList) -> None:
        self._site, self._trace = site, trace
        self.backlog = Backlog(site, trace, jobs)
        self._hours = site.control.slot_seconds / HOUR
        self._plant = plant_of(site, trace)
        self._cells = self._plant.cells
        self._temperature_c = self._plant.rooms.temperature_c
        self._ends = trace.starts + site.control.slot_seconds

    def snapshot(self, slot: int, events: tuple[Event, ...] = ()) -> Snapshot:
        """The readings at the slot's start, before any new setpoint has been carried out."""
        site, trace = self._site, self._trace
        jobs = self.backlog.admit(slot)
        now, ambient_c = float(trace.starts[slot]), float(trace.ambient_c[slot])
        solar_kw = float(trace.solar_kw[slot])
        known = slice(
            slot, max(int(self._ends.searchsorted(published_until(site, now), "right")), slot + 1)
        )
        temperatures = zip(site.zones, self._temperature_c.tolist(), strict=True)
        levels = zip(self._cells.names, self._cells.stored_kwh.tolist(), strict=True)
        return Snapshot(
            now,
            now,
            float(trace.price_per_mwh[slot]),
            PriceCurve(trace.starts[known], self._ends[known], trace.price_per_mwh[known]),
            float(trace.load_kw[slot]) + total(jobs.power_kw) - solar_kw,
            SolarReading(solar_kw) if site.solar or solar_kw else None,
            {zone.name: ZoneReading(value, 0.0, ambient_c) for zone, value in temperatures},
            jobs,
            {name: BatteryReading(stored_kwh, 0.0) for name, stored_kwh in levels},
            events,
        )

    def carry_out(self, slot: int, cooling_kw: Floats, jobs_kw: Floats, cells_kw: Floats) -> None:
        rooms, hours = self._plant.rooms, self._hours
        settles_at_c = self._plant.uncooled_c[slot] - rooms.cooling_gain * cooling_kw
        settles_at_c += rooms.job_gain * total(self.backlog.run(jobs_kw))
        self._temperature_c = warmed(rooms, self._temperature_c, settles_at_c, hours)
        if len(cells_kw):
            self._cells = self._cells._replace(stored_kwh=self._cells.after(cells_kw, hours))


def run_policy(
    site: Site,
    trace: Trace,
    jobs: JobList,
    policy: str,
    progress: Callable[[int], None] | None = None,
    events: tuple[Event, ...] = (),
) -> Outcome:
    """`jobs` has been through `align_jobs`."""
    control = site.control.model_copy(update={"policy": policy, "shadow": False})
    site = site.model_copy(update={"control": control})
    count = len(trace.starts)
    replay, state = Replay(site, trace, jobs), State()
    solar_kw, virtual_kwh = np.zeros(count), np.zeros((count, 3))
    cooling_kw, battery_kw = (
        np.zeros((count, len(site.zones))),
        np.zeros((count, len(site.batteries))),
    )
    fallbacks = 0
    for slot in range(count):
        decision, state = decide(replay.snapshot(slot, events), state, site)
        assert decision.balance
        assert decision.battery
        battery = decision.battery
        jobs_kw = decision.jobs.power_kw if decision.jobs else np.zeros(0)
        solar_kw[slot] = decision.balance.solar_used_kw
        virtual_kwh[slot] = battery.stored_kwh, battery.min_kwh, battery.max_kwh
        cooling_kw[slot] = [zone.power_kw for zone in decision.zones]
        battery_kw[slot] = [cell.power_kw for cell in decision.batteries]
        fallbacks += decision.policy != policy
        replay.carry_out(slot, cooling_kw[slot], jobs_kw, battery_kw[slot])
        if progress:
            progress(slot + 1)
    runs = replay.backlog.runs()
    operation = Operation(solar_kw, cooling_kw, battery_kw, *runs, virtual_kwh, fallbacks)
    return settle(site, trace, jobs, policy, operation)
