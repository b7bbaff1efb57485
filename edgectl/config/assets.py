"""The flexible equipment of a site."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from edgectl.config.section import Name, NonNegative, Number, Positive, Section

Efficiency = Annotated[float, Field(strict=True, gt=0, le=1)]


class Zone(Section):
    name: Name
    setpoint_c: Annotated[float, Field(strict=True, ge=-30, le=60)]  # θ_r
    tolerance_c: Annotated[float, Field(strict=True, ge=0, le=20)]  # Δ
    max_power_kw: Positive  # p_m
    time_constant_hours: Positive
    heat_gain_c_per_kw: NonNegative  # c
    cooling_gain_c_per_kw: Positive  # b
    it_share: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0
    ramp_seconds: NonNegative | None = None  # to cross the whole range; None: a 12th of a slot
    dead_band_c: NonNegative = 0.1
    dead_band_kw: NonNegative | None = None  # None: 2% of max_power_kw


class Battery(Section):
    name: Name
    capacity_kwh: Positive
    reserve_kwh: NonNegative = 0.0
    initial_kwh: Number | None = None  # where a backtest or a simulation starts
    max_power_kw: Positive
    max_charge_kw: NonNegative | None = None  # these two: None is max_power_kw
    max_discharge_kw: NonNegative | None = None
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_cost_per_mwh: NonNegative = 0.0

    @property
    def start_kwh(self) -> float:
        return self.reserve_kwh if self.initial_kwh is None else self.initial_kwh

    @property
    def charge_kw(self) -> float:
        return self.max_power_kw if self.max_charge_kw is None else self.max_charge_kw

    @property
    def discharge_kw(self) -> float:
        return self.max_power_kw if self.max_discharge_kw is None else self.max_discharge_kw

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        if max(self.charge_kw, self.discharge_kw) > self.max_power_kw:
            raise ValueError("max_charge_kw and max_discharge_kw should be at most max_power_kw")
        if self.reserve_kwh > self.capacity_kwh:
            raise ValueError("reserve_kwh should be at most capacity_kwh")
        if not self.reserve_kwh <= self.start_kwh <= self.capacity_kwh:
            raise ValueError("initial_kwh should lie between reserve_kwh and capacity_kwh")
        return self


class Solar(Section):
    capacity_kw: NonNegative


class Cluster(Section):
    max_power_kw: Positive
    on_expiry: Literal["run-all", "capped", "timed"] = "run-all"  # what the scheduler then does
