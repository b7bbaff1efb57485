"""The five energy flows of a slot."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Flows:
    """Where a slot's energy comes from and where it goes, in kWh."""

    grid_to_load: float  # G_e
    grid_to_battery: float  # G_b
    renewable_to_load: float  # R_e
    renewable_to_battery: float  # R_b
    battery_to_load: float  # B_e

    @property
    def purchase(self) -> float:
        return self.grid_to_load + self.grid_to_battery

    @property
    def net_charge(self) -> float:
        """U(t): what the battery gains."""
        return self.grid_to_battery + self.renewable_to_battery - self.battery_to_load
