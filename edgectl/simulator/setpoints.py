"""The setpoints that devices hold. A device with no valid order is under its own control."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class DeviceSetpoint:
    valid_until: float
    power_kw: float = 0.0  # for solar, its limit
    temperature_c: float = 0.0
    job_kw: Mapping[str, float] = field(default_factory=dict)
    job_start_at: Mapping[str, float] = field(default_factory=dict)


class HeldSetpoints:
    """The latest order for each asset, by the name that its topics use."""

    def __init__(self) -> None:
        self._latest: dict[str, DeviceSetpoint | None] = {}

    def give(self, asset: str, order: DeviceSetpoint | None) -> None:
        """None hands the asset back to its own control."""
        self._latest[asset] = order

    def valid(self, asset: str, moment: float) -> DeviceSetpoint | None:
        order = self._latest.get(asset)
        return order if order and moment < order.valid_until else None
