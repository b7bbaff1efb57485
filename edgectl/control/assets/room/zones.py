"""The configured zones, as columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.room import thermal
from edgectl.model.arrays import Flags, Floats
from edgectl.model.snapshot import zone_asset

_DEAD_BAND = 0.02  # of the unit's full power


@dataclass(frozen=True)
class Zones:
    each: tuple[Zone, ...]
    names: tuple[str, ...]
    assets: tuple[str, ...]
    setpoint_c: Floats  # θ_r
    tolerance_c: Floats  # Δ
    max_kw: Floats  # p_m
    time_constant_hours: Floats
    heat_gain_c_per_kw: Floats  # c
    cooling_gain_c_per_kw: Floats  # b
    it_share: Floats
    base_c: Floats
    thermostat: Flags
    site_kw_per_c: Floats  # s
    move_cost_kwh_per_c: Floats  # m
    rate_c_per_hour: Floats
    ramp_seconds: Floats  # NaN where it follows the slot
    dead_band_c: Floats
    dead_band_kw: Floats
    refit_days: Floats
    fitted: Flags

    @classmethod
    def of(cls, zones: tuple[Zone, ...]) -> "Zones":
        def column(key: str) -> Floats:
            return np.array([getattr(zone, key) for zone in zones], float)

        max_kw, dead_band_kw = column("max_power_kw"), column("dead_band_kw")
        return cls(
            each=zones,
            names=tuple(zone.name for zone in zones),
            assets=tuple(zone_asset(zone.name) for zone in zones),
            setpoint_c=column("setpoint_c"),
            tolerance_c=column("tolerance_c"),
            max_kw=max_kw,
            time_constant_hours=column("time_constant_hours"),
            heat_gain_c_per_kw=column("heat_gain_c_per_kw"),
            cooling_gain_c_per_kw=column("cooling_gain_c_per_kw"),
            it_share=column("it_share"),
            base_c=column("cooling_gain_c_per_kw") * column("base_cooling_kw"),
            fitted=column("fitted") > 0,
            thermostat=column("thermostat") > 0,
            site_kw_per_c=np.array([thermal.site_kw_per_c(zone) for zone in zones], float),
            move_cost_kwh_per_c=column("move_cost_kwh_per_c"),
            rate_c_per_hour=column("rate_c_per_hour"),
            ramp_seconds=column("ramp_seconds"),
            dead_band_c=column("dead_band_c"),
            dead_band_kw=np.where(np.isnan(dead_band_kw), _DEAD_BAND * max_kw, dead_band_kw),
            refit_days=column("refit_days"),
        )

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def row(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def widest_c(self) -> Floats:
        """All that a unit's cooling can do."""
        return self.cooling_gain_c_per_kw * self.max_kw

    @cached_property
    def kwh_per_c(self) -> Floats:
        """K: the cooling that lowers a room by a degree at once."""
        return self.time_constant_hours / self.cooling_gain_c_per_kw

    @cached_property
    def per_job_kw(self) -> Floats:
        """The cooling that each kW of jobs calls for."""
        return thermal.cooling_per_it_kw(self, self.it_share)


_latest: list[Zones] = []


def zones_of(site: Site) -> Zones:
    """The same while the site's zones stay the same."""
    zones = next((each for each in _latest if each.each is site.zones), None)
    if zones is None:
        _latest[:] = [zones := Zones.of(site.zones), *_latest[:3]]
    return zones
