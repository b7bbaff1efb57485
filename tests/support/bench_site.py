"""A plant of a few lines under the real cycle, for faults whose right result is known on paper."""

from dataclasses import replace
from functools import reduce
from types import SimpleNamespace

import numpy as np

from edgectl.daemon.cycle import Cycle, Transport
from edgectl.daemon.slots import NoStore, SlotLog
from edgectl.model.health import Totals
from edgectl.model.snapshot import BatteryReading, Jobs, Snapshot, SolarReading, ZoneReading
from edgectl.model.state import Ledger
from edgectl.system.clock import ManualClock
from tests.support.cases import BATTERY, HOUR, MONDAY, USUAL, site_of

DEAR, CHEAP = 300.0, 5.0


def site(limit=None, **tables):
    bare = {"zone": [], "jobs": None, "solar": None, "site": {"import_limit_kw": limit}}
    return site_of(**bare | tables)


def battery_site(limit=None, **tables):
    return site(limit, battery=[BATTERY], **tables)


def reading(kind, **values):
    """Sensors of the room or the battery that report these values, or functions of the truth."""

    def sensors(snapshot):
        [(name, true)] = getattr(snapshot, kind).items()
        told = {k: v(getattr(true, k)) if callable(v) else v for k, v in values.items()}
        return replace(snapshot, **{kind: {name: replace(true, **told)}})

    return sensors


def meter(change):
    return lambda snapshot: replace(snapshot, grid_kw=change(snapshot.grid_kw))


class Bench(Transport):
    """A test sets the plant's fields between runs. `sensors` edits readings, `devices` orders."""

    def __init__(
        self, site, price=60.0, load=500.0, stored=600.0, sun=0.0, jobs=None, watched_hours=0
    ):
        self.site, self.price, self.load, self.sun = site, price, load, sun
        self.stored, self.room, self.jobs, self.events = stored, 22.0, jobs or Jobs(), ()
        self.sensors, self.devices = lambda snapshot: snapshot, lambda orders: orders
        self.rows, self.alarms, self.decisions, self.outcomes = [], set(), [], {}
        self.setpoints, self.cost, self._clock = None, 0.0, ManualClock(MONDAY)
        state = replace(USUAL, ledger=Ledger(watched_hours=watched_hours))
        self.cycle = Cycle(site, self._clock, self, SlotLog(site, NoStore()), state)
        self._advance({}, 1e-9)

    @property
    def totals(self):
        return reduce(Totals.plus, self.outcomes.values(), Totals())

    @property
    def claimed(self):
        return self.totals.saving.amount

    def snapshot(self, now):
        site, row = self.site, self.rows[-1]
        true = Snapshot(
            now.wall,
            site.slot_start(now.wall),
            self.price,
            grid_kw=row.grid,
            solar=SolarReading(row.solar) if site.solar else None,
            zones={zone.name: ZoneReading(self.room, row.cooling, 20.0) for zone in site.zones},
            jobs=self.jobs if site.jobs else None,
            batteries={
                each.name: BatteryReading(self.stored, row.battery) for each in site.batteries
            },
            events=self.events,
        )
        return self.sensors(true)

    def announce(self, slot):
        self.decisions.append(slot.decision)

    def send(self, setpoints, slot, now):
        self.setpoints = setpoints
        self.alarms.update((alarm.kind, alarm.subject) for alarm in setpoints.alarms)

    def run(self, minutes, alive=True):
        """Returns the true state at each tick."""
        tick, first = self.site.control.tick_seconds, len(self.rows)
        for _ in range(round(60 * minutes / tick)):
            if alive:
                self.cycle.step()
                assert not self.cycle.failure, self.cycle.failure
                self.cycle.tick(self._clock.now())
            for tally in (self.cycle.feedback.last_tally, self.cycle.feedback.tally):
                self.outcomes[tally.slot_start] = tally
            self._advance(self.devices(self._orders()) if alive else {}, tick / HOUR)
            self._clock.time += tick
        return SimpleNamespace(
            **{
                name: np.array([vars(row)[name] for row in self.rows[first:]])
                for name in vars(self.rows[0])
            }
        )

    def _orders(self):
        told = self.setpoints
        kinds = {"cooling": told.zones, "battery": told.batteries}
        orders = {kind: s.power_kw for kind, some in kinds.items() for s in some if s.controlled}
        if told.solar and told.solar.controlled:
            orders["solar"] = told.solar.limit_kw
        if told.jobs and told.jobs.controlled:
            orders["jobs"] = dict(zip(told.jobs.ids, told.jobs.power_kw, strict=True))
        return orders

    def _advance(self, orders, hours):
        jobs, given = self.jobs, orders.get("jobs", {})
        wanted = np.array(
            [given.get(*job) for job in zip(jobs.ids, jobs.max_power_kw, strict=True)]
        )
        wanted = np.minimum(wanted, jobs.remaining_kwh / hours)
        power = np.clip(self.site.cluster_kw - (wanted.cumsum() - wanted), 0, wanted)
        self.jobs = replace(jobs, power_kw=power).after(power, hours)[0]
        it, cooling = self.load + power.sum(), 0.0
        for zone in self.site.zones:
            heat = zone.heat_gain_c_per_kw * zone.it_share * it
            own = (heat - 2) / zone.cooling_gain_c_per_kw + 60 * (self.room - 22)
            cooling = float(np.clip(orders.get("cooling", own), 0, zone.max_power_kw))
            settles = 20 + heat - zone.cooling_gain_c_per_kw * cooling
            self.room += (settles - self.room) * hours / zone.time_constant_hours
        battery = orders.get("battery", 0.0)
        self.stored += battery * hours * (0.95 if battery > 0 else 1 / 0.95)
        solar = min(self.sun, orders.get("solar", self.sun))
        grid = float(it + cooling + battery - solar)
        self.cost += max(grid, 0) * hours * (self.price or 0) / 1000
        state = {"room": self.room, "stored": self.stored, "jobs": power.sum()}
        self.rows.append(
            SimpleNamespace(grid=grid, cooling=cooling, battery=battery, solar=solar, **state)
        )
