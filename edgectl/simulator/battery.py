"""A real battery. It leaves its backup reserve to the controller, so that a breach would show."""

from edgectl.config.assets import Battery
from edgectl.model.snapshot import battery_asset
from edgectl.model.times import HOUR
from edgectl.simulator.messages import DeviceSetpoint


class SimulatedBattery:
    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.asset = battery_asset(battery.name)
        self.stored_kwh = self.lowest_kwh = battery.start_kwh
        self.power_kw = 0.0

    @property
    def owed_kwh(self) -> float:
        """The purchase that would bring it back to where it started."""
        missing_kwh = self.battery.start_kwh - self.stored_kwh
        if missing_kwh > 0:
            return missing_kwh / self.battery.charge_efficiency
        return missing_kwh * self.battery.discharge_efficiency

    def advance(self, seconds: float, demand_kw: float, order: DeviceSetpoint | None) -> float:
        """Follows the order without exporting, and returns the cost of the wear."""
        battery, hours = self.battery, seconds / HOUR
        room_kw = (battery.capacity_kwh - self.stored_kwh) / battery.charge_efficiency / hours
        held_kw = self.stored_kwh * battery.discharge_efficiency / hours
        lowest_kw = -min(battery.max_power_kw, held_kw, max(demand_kw, 0.0))
        wanted_kw = order.power_kw if order else 0.0
        self.power_kw = max(min(wanted_kw, battery.max_power_kw, room_kw), lowest_kw)
        if self.power_kw >= 0:
            self.stored_kwh += self.power_kw * hours * battery.charge_efficiency
            return 0.0
        self.stored_kwh = max(
            self.stored_kwh + self.power_kw * hours / battery.discharge_efficiency, 0.0
        )
        self.lowest_kwh = min(self.lowest_kwh, self.stored_kwh)
        return -self.power_kw * hours * battery.wear_cost_per_mwh / 1000
