"""What the site's instruments make of the truth: late, noisy, a little off, and rounded."""

from collections import deque
from collections.abc import Mapping
from random import Random

from edgectl.config.site import Site
from edgectl.model.snapshot import BatteryReading, GroupReading, Snapshot, SolarReading, ZoneReading
from edgectl.model.times import HOUR
from edgectl.simulator.mismatch import Mismatch


class Sensors:
    def __init__(self, site: Site, mismatch: Mismatch, seed: int, start: float) -> None:
        self._mismatch = mismatch
        self._habits = mismatch.habits
        self._start = start
        self._capacities_kwh = {battery.name: battery.capacity_kwh for battery in site.batteries}
        self._random = Random(seed)
        self._past: deque[Snapshot] = deque()

    def read(self, truth: Snapshot, charge_errors_kwh: Mapping[str, float]) -> Snapshot:
        self._past.append(truth)
        due = truth.time - self._mismatch.delay_seconds
        while len(self._past) > 1 and self._past[1].time <= due:
            self._past.popleft()
        late = self._past[0]
        zones = {name: self._zone(name, true, late.time) for name, true in late.zones.items()}
        return Snapshot(
            late.time,
            late.slot_start,
            grid_kw=self._power(late.grid_kw or 0.0),
            solar=self._solar(late.solar) if late.solar else None,
            zones=zones,
            jobs=late.jobs,
            batteries={
                name: self._battery(name, true, charge_errors_kwh[name])
                for name, true in late.batteries.items()
            },
            groups={name: self._group(name, true) for name, true in late.groups.items()},
        )

    def _zone(self, name: str, true: ZoneReading, moment: float) -> ZoneReading:
        return ZoneReading(
            self._temperature(true.temperature_c + self._offset_c(name, moment)),
            self._power(true.power_kw),
            self._temperature(true.ambient_c),
            self._power(true.it_power_kw or 0.0) if self._mismatch.it_sensors else None,
        )

    def _solar(self, true: SolarReading) -> SolarReading:
        return SolarReading(
            _rounded(true.power_kw, self._habits.resolution_kw),
            _rounded(true.available_kw or 0.0, self._habits.resolution_kw),
        )

    def _battery(self, name: str, true: BatteryReading, error_kwh: float) -> BatteryReading:
        capacity_kwh = self._capacities_kwh[name]
        stored_kwh = true.stored_kwh
        if error_kwh:
            stored_kwh = min(max(stored_kwh + error_kwh, 0.0), capacity_kwh)
        return BatteryReading(
            _rounded(stored_kwh, self._habits.charge_resolution * capacity_kwh),
            _rounded(true.power_kw, self._habits.resolution_kw),
        )

    def _group(self, name: str, true: GroupReading) -> GroupReading:
        power_kw = self._power(true.power_kw)
        if not self._mismatch.traits_of(name).reports_uncapped:
            return GroupReading(power_kw)
        return GroupReading(power_kw, power_kw + _rounded(true.shed_kw, self._habits.resolution_kw))

    def _offset_c(self, name: str, moment: float) -> float:
        due = self._habits.recalibration
        if due and due.zone == name and moment < self._start + due.after_hours * HOUR:
            return -due.step_c
        return 0.0

    def _temperature(self, true_c: float) -> float:
        noise_c = self._mismatch.noise_c
        read_c = self._random.gauss(true_c, noise_c) if noise_c else true_c
        return _rounded(read_c, self._habits.resolution_c)

    def _power(self, true_kw: float) -> float:
        noise = self._mismatch.power_noise
        read_kw = true_kw * self._random.gauss(1.0, noise) if noise else true_kw
        return _rounded(read_kw, self._habits.resolution_kw)


def _rounded(value: float, resolution: float) -> float:
    return round(round(value / resolution) * resolution, 9) if resolution else value
