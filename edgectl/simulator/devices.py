"""The simulated rooms and batteries."""

import math

from edgectl.config.assets import Battery, Zone
from edgectl.model.snapshot import battery_asset, zone_asset
from edgectl.model.times import HOUR
from edgectl.simulator.habits import Habits
from edgectl.simulator.messages import DeviceSetpoint
from edgectl.simulator.mismatch import Fault, Mismatch
from edgectl.simulator.world import Conditions

_THERMOSTAT_SECONDS = 180.0  # the time constant with which a unit closes in on its target
_BAND_SLACK_C = 0.01
_AT_LIMIT = 0.02  # a unit within this share of either end of its range can do no more
_SELF_TEST_SPARE = 0.02  # of the capacity: what a self-test must leave above the reserve
_DRIFT_THROUGHPUT = 0.5  # of the capacity: over which a charge reading's error reaches its size
_FULL = 1 - 1e-9


class Room:
    """With its cooling unit: τ·dθ/dt = ambient + c·IT power − b·cooling power − θ."""

    def __init__(self, zone: Zone, own_it_kw: float, mismatch: Mismatch) -> None:
        self.zone = zone
        self.asset = zone_asset(zone.name)
        self.temperature_c = self.coldest_c = self.hottest_c = zone.setpoint_c
        self.power_kw = 0.0
        self.seconds_out_of_band = 0.0
        self.avoidable_seconds = 0.0  # of those, the ones in which the unit could have done more
        self._own_it_kw = own_it_kw
        self._tau_hours = zone.time_constant_hours * mismatch.time_constant
        self._heat_gain = zone.heat_gain_c_per_kw * mismatch.heat_gain
        self._cooling_gain = zone.cooling_gain_c_per_kw * mismatch.cooling_gain
        self._thermostat = mismatch.thermostat or zone.thermostat
        humidifier = mismatch.habits.humidifier
        self._humidifies = humidifier is not None and humidifier.zone == zone.name
        self._servers_kw_per_c = 0.0
        if zone.site_kw_per_c is not None:
            self._servers_kw_per_c = zone.site_kw_per_c + 1 / zone.cooling_gain_c_per_kw

    @property
    def owed_kwh(self) -> float:
        """The cooling that would bring the room back to its setpoint."""
        return (self.temperature_c - self.zone.setpoint_c) * self._tau_hours / self._cooling_gain

    @property
    def cooling_per_job_kwh(self) -> float:
        return self.zone.it_share * self._heat_gain / self._cooling_gain

    @property
    def servers_kw(self) -> float:
        """What their fans and their leakage add because the room is off its setpoint."""
        return self._servers_kw_per_c * (self.temperature_c - self.zone.setpoint_c)

    def unit_kw(self, conditions: Conditions) -> float:
        """What the unit draws: its cooling, and a humidifier that cools nothing."""
        if self._humidifies:
            return self.power_kw + conditions.humidifier * self.zone.max_power_kw
        return self.power_kw

    def it_power_kw(self, conditions: Conditions, jobs_kw: float) -> float:
        shared_kw = self.zone.it_share * (conditions.load_kw + jobs_kw)
        return shared_kw + self._own_it_kw * conditions.activity

    def advance(
        self,
        seconds: float,
        conditions: Conditions,
        jobs_kw: float,
        order: DeviceSetpoint | None,
        fault: Fault | None,
    ) -> None:
        uncooled_c = conditions.ambient_c + self._heat_gain * self.it_power_kw(conditions, jobs_kw)
        uncooled_c += self._cooling_gain * self.zone.base_cooling_kw
        moved = -math.expm1(-seconds / HOUR / self._tau_hours)
        if fault and fault.ignores_setpoint:
            order = None
        if order and not self._thermostat:
            wanted_kw = order.power_kw
        else:
            error_c = (order.temperature_c if order else self.zone.setpoint_c) - self.temperature_c
            change_c = -error_c * math.expm1(-seconds / _THERMOSTAT_SECONDS)
            # A ripple reaches the thermostat only through the room's temperature.
            ripple_kw = conditions.ripple * self.it_power_kw(conditions, 0.0)
            felt_c = uncooled_c - self._heat_gain * ripple_kw
            wanted_kw = (felt_c - self.temperature_c - change_c / moved) / self._cooling_gain
        most_kw = self.zone.max_power_kw * (fault.capacity if fault else 1.0)
        self.power_kw = min(max(wanted_kw, 0.0), most_kw)
        settles_at_c = uncooled_c - self._cooling_gain * self.power_kw
        self.temperature_c += moved * (settles_at_c - self.temperature_c)
        self._keep_score(seconds, most_kw)

    def _keep_score(self, seconds: float, most_kw: float) -> None:
        self.coldest_c = min(self.coldest_c, self.temperature_c)
        self.hottest_c = max(self.hottest_c, self.temperature_c)
        offset_c = self.temperature_c - self.zone.setpoint_c
        if abs(offset_c) > self.zone.tolerance_c + _BAND_SLACK_C:
            self.seconds_out_of_band += seconds
            spare_kw = most_kw - self.power_kw if offset_c > 0 else self.power_kw
            if spare_kw > _AT_LIMIT * self.zone.max_power_kw:
                self.avoidable_seconds += seconds


class SimulatedBattery:
    """It leaves its backup reserve to the controller, so that a breach would show."""

    def __init__(self, battery: Battery, habits: Habits) -> None:
        self.battery = battery
        self.asset = battery_asset(battery.name)
        self.stored_kwh = self.lowest_kwh = battery.start_kwh
        self.power_kw = 0.0
        self.testing = False
        self._charge_efficiency = min(battery.charge_efficiency + habits.efficiency_error, 1.0)
        self._discharge_efficiency = min(
            battery.discharge_efficiency + habits.efficiency_error, 1.0
        )
        self._test_kw = battery.discharge_kw * habits.self_tests.size if habits.self_tests else 0.0
        self._test_was_due = False
        self._drift = habits.charge_drift.size if habits.charge_drift else 0.0
        self._throughput_kwh = 0.0  # since the last recalibration
        self._recalibrations = 0

    @property
    def owed_kwh(self) -> float:
        """The purchase that would bring it back to where it started."""
        missing_kwh = self.battery.start_kwh - self.stored_kwh
        if missing_kwh > 0:
            return missing_kwh / self._charge_efficiency
        return missing_kwh * self._discharge_efficiency

    @property
    def charge_error_kwh(self) -> float:
        """By how much its own count of the charge lies above the truth."""
        built_kwh = min(self._throughput_kwh / _DRIFT_THROUGHPUT, self.battery.capacity_kwh)
        return self._drift * built_kwh

    def advance(
        self,
        seconds: float,
        conditions: Conditions,
        demand_kw: float,
        order: DeviceSetpoint | None,
    ) -> float:
        """Follows the order without exporting, and returns the cost of the wear."""
        battery, hours = self.battery, seconds / HOUR
        room_kw = (battery.capacity_kwh - self.stored_kwh) / self._charge_efficiency / hours
        held_kw = self.stored_kwh * self._discharge_efficiency / hours
        lowest_kw = -min(battery.discharge_kw, held_kw, max(demand_kw, 0.0))
        wanted_kw = order.power_kw if order else 0.0
        self._consider_self_test(conditions.self_test_seconds)
        if self.testing:
            wanted_kw = -self._test_kw
        self.power_kw = max(min(wanted_kw, battery.charge_kw, room_kw), lowest_kw)
        moved_kwh = self.power_kw * hours
        if moved_kwh >= 0:
            self.stored_kwh += moved_kwh * self._charge_efficiency
        else:
            self.stored_kwh = max(self.stored_kwh + moved_kwh / self._discharge_efficiency, 0.0)
            self.lowest_kwh = min(self.lowest_kwh, self.stored_kwh)
        self._count(abs(moved_kwh), conditions.recalibrations)
        return max(-moved_kwh, 0.0) * battery.wear_cost_per_mwh / 1000

    def _consider_self_test(self, left_seconds: float) -> None:
        """A test is skipped whole unless it would end clear of the reserve."""
        if not left_seconds:
            self.testing = False
        elif not self._test_was_due:
            needed_kwh = self._test_kw * left_seconds / HOUR / self._discharge_efficiency
            floor_kwh = self.battery.reserve_kwh + _SELF_TEST_SPARE * self.battery.capacity_kwh
            self.testing = self.stored_kwh - needed_kwh >= floor_kwh
        self._test_was_due = left_seconds > 0

    def _count(self, moved_kwh: float, recalibrations: int) -> None:
        self._throughput_kwh += moved_kwh
        full = self.stored_kwh >= _FULL * self.battery.capacity_kwh
        if full or recalibrations != self._recalibrations:
            self._throughput_kwh = 0.0
            self._recalibrations = recalibrations
