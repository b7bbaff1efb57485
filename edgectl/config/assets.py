"""The flexible equipment of a site."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from edgectl.config.section import Name, NonNegative, Number, Positive, Section

Efficiency = Annotated[float, Field(strict=True, gt=0, le=1)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Points = tuple[tuple[float, float], ...]


class Zone(Section):
    name: Name
    setpoint_c: Annotated[float, Field(strict=True, ge=-30, le=60)]  # θ_r
    tolerance_c: Annotated[float, Field(strict=True, ge=0, le=20)]  # Δ
    max_power_kw: Positive  # p_m
    time_constant_hours: Positive
    heat_gain_c_per_kw: NonNegative  # c
    cooling_gain_c_per_kw: Positive  # b
    it_share: Share = 0.0
    thermostat: StrictBool = False  # its unit takes a temperature, and never a power
    base_cooling_kw: Number = 0.0
    site_kw_per_c: Number | None = None  # s; None: −1/b
    move_cost_kwh_per_c: NonNegative = 0.0  # m
    fitted: StrictBool = False
    refit_days: Annotated[float, Field(strict=True, ge=0, le=3650)] = 14.0
    max_rate_c_per_hour: Positive | None = None
    ramp_seconds: NonNegative | None = None  # to cross the whole range
    dead_band_c: NonNegative = 0.1
    dead_band_kw: NonNegative | None = None  # None: 2% of max_power_kw

    @cached_property
    def rate_c_per_hour(self) -> float:
        """The fastest that a price may move the room."""
        if self.max_rate_c_per_hour is not None:
            return self.max_rate_c_per_hour
        if self.ramp_seconds is None:
            return 1.5 if self.thermostat else 3.0  # A thermostat starts each ramp with a kick.
        return 2 * self.tolerance_c * 3600 / self.ramp_seconds if self.ramp_seconds else math.inf

    @model_validator(mode="after")
    def _believable(self) -> Self:
        if 0 < self.refit_days < 2:
            raise ValueError("refit_days should be 2 or more, since a check takes a day, or else 0")
        if abs(self.site_kw_per_c or 0.0) > self.max_power_kw / 2:
            raise ValueError("site_kw_per_c should be under half of max_power_kw. Is it in kW?")
        return self


class Battery(Section):
    name: Name
    capacity_kwh: Positive
    reserve_kwh: NonNegative = 0.0
    refill_hours: NonNegative = 24.0  # the longest that a demand charge may make a refill take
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


class PowerCap(Section):
    """A group of running work that can be slowed."""

    name: Name
    max_power_kw: Positive
    work_value_per_hour: Positive  # at full speed
    min_speed: Share = 0.5
    curve: Annotated[tuple[tuple[Share, Share], ...], Field(min_length=1, max_length=100)] = (
        (0.4, 0.35),
        (0.6, 0.65),
        (0.8, 0.85),
        (1.0, 1.0),
    )
    lead_minutes: Annotated[float, Field(strict=True, ge=0, le=10080)] = 0.0  # to come down

    @field_validator("curve")
    @classmethod
    def _rises_to_full_speed(cls, curve: Points) -> Points:
        points = tuple(sorted({*curve, (1.0, 1.0)}))
        if any(b[0] == a[0] or b[1] < a[1] for a, b in pairwise(points)) or not points[0][0]:
            raise ValueError(
                "should have pairs of power and speed, in which each power above 0 comes once, "
                "the speed does not fall as the power rises, and full power is [1, 1]"
            )
        return points


class Solar(Section):
    capacity_kw: NonNegative


class Cluster(Section):
    max_power_kw: Positive
    on_expiry: Literal["run-all", "capped", "timed"] = "run-all"  # what the scheduler then does
    least_gain: NonNegative | None = None  # for which a whole job waits; None: 1% of the mean job
