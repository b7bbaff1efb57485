"""The site's equipment behind one meter. Simulated solar and batteries export nothing."""

import math
from calendar import monthrange
from collections import defaultdict
from collections.abc import Mapping

from edgectl.config.site import Site
from edgectl.model.snapshot import (
    JOBS,
    SOLAR,
    BatteryReading,
    Snapshot,
    SolarReading,
    ZoneReading,
    battery_asset,
    power_cap_asset,
    zone_asset,
)
from edgectl.model.times import DAY, HOUR
from edgectl.simulator.devices import Room, SimulatedBattery
from edgectl.simulator.groups import simulated_group
from edgectl.simulator.messages import HeldSetpoints
from edgectl.simulator.mismatch import Fault, Mismatch
from edgectl.simulator.scheduler import Scheduler
from edgectl.simulator.world import Conditions, World


class Bill:
    """Energy, wear and lost work. A run pays its share, by time, of a demand charge."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._usage_cost = 0.0
        self._peaks_kw: dict[tuple[int, int], float] = defaultdict(float)
        self._seconds: dict[tuple[int, int], float] = defaultdict(float)
        self._month = (0, 0)
        self._interval_end = 0.0
        self._interval_kwh = 0.0
        minutes = site.market.demand_interval_minutes
        self._interval_seconds = 60 * minutes if minutes else site.control.slot_seconds

    @property
    def peak_kw(self) -> float:
        """The highest mean import of any demand interval."""
        return max(self._peaks_kw.values(), default=0.0)

    @property
    def cost(self) -> float:
        kw_months = sum(
            max(peak_kw, self._paid_kw(*month))
            * self._seconds[month]
            / (monthrange(*month)[1] * DAY)
            for month, peak_kw in self._peaks_kw.items()
        )
        return self._usage_cost + kw_months * self._site.market.demand_charge_per_kw_month

    def add(
        self, moment: float, seconds: float, grid_kw: float, price_per_mwh: float, wear: float
    ) -> None:
        length = self._interval_seconds
        if moment >= self._interval_end:
            local = self._site.local(moment)
            self._month = local.year, local.month
            self._interval_end = self._site.interval_start(moment, length) + length
            self._interval_kwh = 0.0
        bought_kwh = max(grid_kw, 0.0) * seconds / HOUR
        self._usage_cost += bought_kwh * price_per_mwh / 1000 + wear
        self._interval_kwh += bought_kwh
        self._seconds[self._month] += seconds
        interval_kw = self._interval_kwh * HOUR / length
        self._peaks_kw[self._month] = max(self._peaks_kw[self._month], interval_kw)

    def _paid_kw(self, year: int, month: int) -> float:
        peaks = self._site.market.past_peak
        return max((peak.kw for peak in peaks if peak.period == f"{year}-{month:02}"), default=0.0)


class Plant:
    def __init__(self, site: Site, world: World, mismatch: Mismatch, real: frozenset[str]) -> None:
        """The assets named in `real` are left out."""
        self.setpoints = HeldSetpoints()
        self.bill = Bill(site)
        self.rooms = [
            Room(zone, world.own_it_kw(zone), mismatch)
            for zone in site.zones
            if zone_asset(zone.name) not in real
        ]
        self.storage = [
            SimulatedBattery(battery, mismatch.habits)
            for battery in site.batteries
            if battery_asset(battery.name) not in real
        ]
        self.groups = [
            simulated_group(group, mismatch.traits_of(group.name), world.seed)
            for group in site.power_caps
            if power_cap_asset(group.name) not in real
        ]
        self.scheduler: Scheduler | None = None
        if site.jobs and JOBS not in real:
            self.scheduler = Scheduler(
                site.jobs.max_power_kw,
                mismatch.overrun_shows,
                mismatch.habits,
                capped=site.jobs.on_expiry == "capped",
            )
        self._true_power = mismatch.true_power
        self._has_solar = site.solar is not None and SOLAR not in real
        self._solar_limit_kw = 0.0

    @property
    def owed_kwh(self) -> float:
        """What has been put off: unfinished work and its cooling, warmth, and spent charge."""
        work_kwh = self._true_power * self.scheduler.owed_kwh if self.scheduler else 0.0
        rooms_kwh = sum(room.owed_kwh + work_kwh * room.cooling_per_job_kwh for room in self.rooms)
        return work_kwh + rooms_kwh + sum(battery.owed_kwh for battery in self.storage)

    def advance(
        self, moment: float, seconds: float, conditions: Conditions, faults: Mapping[str, Fault]
    ) -> None:
        valid = self.setpoints.valid
        jobs_kw = conditions.real_jobs_kw
        if self.scheduler:
            jobs_kw += self._true_power * self.scheduler.advance(
                moment, seconds, valid(JOBS, moment)
            )
        wear = 0.0
        for group in self.groups:
            wear += group.advance(moment, seconds, valid(group.asset, moment))
            jobs_kw += group.power_kw
        demand_kw = conditions.load_kw + conditions.real_kw + jobs_kw + conditions.unmetered_kw
        for room in self.rooms:
            order = valid(room.asset, moment)
            room.advance(seconds, conditions, jobs_kw, order, faults.get(room.zone.name))
            demand_kw += room.unit_kw(conditions) + room.servers_kw
        for battery in self.storage:
            wear += battery.advance(seconds, conditions, demand_kw, valid(battery.asset, moment))
            demand_kw += battery.power_kw
        if self._has_solar:
            limit = valid(SOLAR, moment)
            self._solar_limit_kw = limit.power_kw if limit else math.inf
        grid_kw = demand_kw - self._solar_kw(conditions, demand_kw)
        self.bill.add(moment, seconds, grid_kw, conditions.price_per_mwh, wear)

    def observe(self, moment: float, conditions: Conditions) -> Snapshot:
        """What perfect instruments would read. Prices are not the plant's to tell."""
        jobs = self.scheduler.listing() if self.scheduler else None
        listed_kw = float(jobs.power_kw.sum()) if jobs else 0.0
        jobs_kw = conditions.real_jobs_kw + self._true_power * listed_kw
        groups = {each.group.name: each.reading(moment) for each in self.groups}
        jobs_kw += sum(reading.power_kw for reading in groups.values())
        demand_kw = conditions.load_kw + conditions.real_kw + jobs_kw + conditions.unmetered_kw
        demand_kw += sum(room.unit_kw(conditions) + room.servers_kw for room in self.rooms)
        batteries = {}
        for battery in self.storage:
            power_kw = max(battery.power_kw, -max(demand_kw, 0.0))
            batteries[battery.battery.name] = BatteryReading(battery.stored_kwh, power_kw)
            demand_kw += power_kw
        solar_kw = self._solar_kw(conditions, demand_kw)
        zones = {
            room.zone.name: ZoneReading(
                room.temperature_c,
                room.unit_kw(conditions),
                conditions.ambient_c,
                room.it_power_kw(conditions, jobs_kw) + room.servers_kw,
            )
            for room in self.rooms
        }
        return Snapshot(
            moment,
            moment,
            grid_kw=demand_kw - solar_kw,
            solar=SolarReading(solar_kw, conditions.solar_kw) if self._has_solar else None,
            zones=zones,
            jobs=jobs,
            batteries=batteries,
            groups=groups,
        )

    def _solar_kw(self, conditions: Conditions, demand_kw: float) -> float:
        return max(min(self._solar_limit_kw, conditions.solar_kw, demand_kw), 0.0)
