"""The site as the controller knows it: its place, its timing, its market and its equipment."""

from collections import Counter
from datetime import datetime
from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from edgectl.config.assets import Battery, Cluster, PowerCap, Solar, Zone
from edgectl.config.demand_response import DemandResponse
from edgectl.config.market import Market
from edgectl.config.section import Name, NonNegative, Number, Positive, Section
from edgectl.model.decision import Policy
from edgectl.model.snapshot import JOBS, SOLAR, battery_asset, power_cap_asset, zone_asset

_LEAD_TICKS = 4
_LONGEST_GAP_TICKS = 10
_LEAST_PATIENCE_SECONDS = 120.0


class Place(Section):
    name: Name
    timezone: str = "UTC"
    currency: Annotated[str, Field(max_length=16)] = "USD"
    import_limit_kw: Positive | None = None
    plausible_kw: Positive = 100_000.0  # a larger reading of power is refused
    load_kw: NonNegative | None = None  # for a backtest whose trace has no load
    backtest_keeps_peak: Annotated[bool, Field(strict=True)] = False  # if nothing else bounds it
    ambient_c: Number | None = None  # where neither a trace nor a sensor gives it

    def is_foreign(self, currency: str) -> bool:
        """Only a site that names its currency by a code or a sign can tell."""
        ours = {"€": "EUR", "£": "GBP"}.get(self.currency, self.currency.upper())
        named = "currency" in self.model_fields_set and len(ours) == 3 and ours.isalpha()
        return named and currency.upper() != ours

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError('should be an IANA time zone, such as "Europe/Berlin"') from None
        return name


class Control(Section):
    slot_seconds: Annotated[int, Field(strict=True, ge=2, le=86400)] = 3600
    tick_seconds: Annotated[float, Field(strict=True, ge=0.01)] = 30.0
    stale_after_seconds: Positive = 300.0
    policy: Policy = Policy.LYAPUNOV
    v: float | Literal["auto"] = "auto"
    shadow: Annotated[bool, Field(strict=True)] = False
    solve_seconds: Positive = 10.0

    @property
    def reaction_seconds(self) -> float:
        """How long a change may take to be seen, answered and carried out."""
        return _LEAD_TICKS * self.tick_seconds

    @property
    def patience_seconds(self) -> float:
        """How long a device may take to show that it follows."""
        return max(2 * self.tick_seconds, _LEAST_PATIENCE_SECONDS)

    def elapsed(self, since: float | None, now: float) -> float:
        """Zero across a break or a step of the clock: nothing is learned or booked from those."""
        longest = _LONGEST_GAP_TICKS * self.tick_seconds
        return now - since if since is not None and 0 < now - since <= longest else 0.0

    @model_validator(mode="before")
    @classmethod
    def _tick_follows_a_short_slot(cls, table: Any) -> Any:
        slot = table.get("slot_seconds") if isinstance(table, dict) else None
        if isinstance(slot, int) and 2 <= slot < 60:
            return {"tick_seconds": slot / 2} | table
        return table

    @field_validator("v", mode="before")
    @classmethod
    def _auto_or_positive(cls, v: Any) -> Any:
        if v == "auto" or (type(v) in (int, float) and 0 < v < 1e15):
            return v
        raise ValueError('should be "auto" or a number above 0')

    @model_validator(mode="after")
    def _tick_fits_the_slot(self) -> Self:
        if self.tick_seconds > self.slot_seconds:
            raise ValueError("tick_seconds should be at most slot_seconds")
        return self


class Site(Section):
    site: Place
    control: Control = Field(default_factory=Control)
    market: Market = Field(default_factory=Market)
    solar: Solar | None = None
    jobs: Cluster | None = None
    zones: tuple[Zone, ...] = Field((), alias="zone")
    batteries: tuple[Battery, ...] = Field((), alias="battery")
    power_caps: tuple[PowerCap, ...] = Field((), alias="power_cap")
    demand_response: DemandResponse = Field(default_factory=DemandResponse)

    @field_validator("zones", "batteries", "power_caps")
    @classmethod
    def _names_differ(
        cls, assets: tuple[Zone | Battery | PowerCap, ...]
    ) -> tuple[Zone | Battery | PowerCap, ...]:
        for name, count in Counter(asset.name for asset in assets).items():
            if count > 1:
                raise ValueError(f"name {name!r} is used {count} times; each should have its own")
        return assets

    @field_validator("zones")
    @classmethod
    def _shares_fit(cls, zones: tuple[Zone, ...]) -> tuple[Zone, ...]:
        total = sum(zone.it_share for zone in zones)
        if total > 1.01:
            raise ValueError(f"it_share adds up to {total:g}; the sum should be at most 1")
        return zones

    @cached_property
    def timezone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @property
    def cluster_kw(self) -> float:
        return self.jobs.max_power_kw if self.jobs else 0.0

    @property
    def topic_prefix(self) -> str:
        return f"edgectl/{self.site.name}/"

    @cached_property
    def assets(self) -> tuple[str, ...]:
        """Each asset by the name that its topics use."""
        return (
            *(zone_asset(zone.name) for zone in self.zones),
            *([JOBS] if self.jobs else []),
            *([SOLAR] if self.solar else []),
            *(battery_asset(battery.name) for battery in self.batteries),
            *(power_cap_asset(group.name) for group in self.power_caps),
        )

    def local(self, moment: float) -> datetime:
        return datetime.fromtimestamp(moment, self.timezone)

    def slot_start(self, moment: float) -> float:
        return self.interval_start(moment, self.control.slot_seconds)

    def interval_start(self, moment: float, length: int) -> float:
        """Intervals start on the local hour. Daylight saving moves none of them."""
        local = self.local(moment)
        offset, saving = local.utcoffset(), local.dst()
        shift = (offset - saving).total_seconds() % 3600 if offset and saving is not None else 0.0
        return (moment + shift) // length * length - shift
