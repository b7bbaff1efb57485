"""The signals that a site has, and the range in which each can be believed.

A signal is named as its native topic and field, with dots. The ranges leave room to spare: they
catch a wrong unit or sign, not a plant that is running hard.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from edgectl.config.assets import Battery, Zone
from edgectl.config.site import Site
from edgectl.model.snapshot import JOBS, METER, SOLAR, battery_asset, power_cap_asset, zone_asset

PRICE = "price"
EVENT = "event"
GRID_KW = "meter.grid_kw"
GRID_PRESENT = "meter.grid_present"
FLAG = "flag"  # the unit of a signal that is 1 or 0
PRICE_NOW = "price.price_per_mwh"
PRICE_LIST = "price.prices"
JOB_LIST = "jobs.jobs"

_LONGEST_LEAD_SECONDS = 30 * 86400.0
DEAR_CURRENCIES = {"AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "SGD", "USD"}


@dataclass(frozen=True, slots=True)
class Signal:
    subject: str  # the native topic, after "telemetry/"
    field: str
    unit: str
    low: float = -inf
    high: float = inf
    required: bool = True
    floor: float = -inf  # a believable reading below this is noise, and is raised to it
    rating: float = 0.0  # the asset's size, in `unit`

    @property
    def name(self) -> str:
        return signal_name(self.subject, self.field)


def signal_name(subject: str, field: str) -> str:
    return f"{subject.replace('/', '.')}.{field}"


def signals_of(site: Site) -> dict[str, Signal]:
    return {signal.name: signal for signal in _signals(site)}


def export_limit_kw(site: Site, solar_kw: float) -> float:
    """The most that a meter could show as export while the panels make `solar_kw`."""
    return 1.25 * (solar_kw + sum(battery.max_power_kw for battery in site.batteries)) + 1


def _signals(site: Site) -> Iterator[Signal]:
    most_kw = site.site.plausible_kw
    export_kw = export_limit_kw(site, site.solar.capacity_kw if site.solar else 0.0)
    yield Signal(METER, "grid_kw", "kW", -min(export_kw, most_kw), most_kw)
    yield Signal(METER, "grid_present", FLAG, 0.0, 1.0, required=False)
    dearest = 1e5 if site.site.currency.upper() in DEAR_CURRENCIES else 1e8
    yield Signal(PRICE, "price_per_mwh", "per MWh", -dearest, dearest)
    yield Signal(PRICE, "prices", "per MWh", -dearest, dearest, required=False)
    for zone in site.zones:
        yield from _zone_signals(zone, most_kw)
    if site.jobs:
        yield Signal(JOBS, "jobs", "jobs", 0.0, most_kw)
    if site.solar:
        yield _one_way(SOLAR, "power_kw", site.solar.capacity_kw, most_kw)
        yield _one_way(SOLAR, "available_kw", site.solar.capacity_kw, most_kw, required=False)
    for battery in site.batteries:
        yield from _battery_signals(battery, most_kw)
    for preset in site.demand_response.preset:
        yield Signal(f"{EVENT}/{preset.name}", "active", FLAG, 0.0, 1.0)
    for group in site.power_caps:
        subject = power_cap_asset(group.name)
        yield _one_way(subject, "power_kw", group.max_power_kw, most_kw)
        yield _one_way(subject, "uncapped_kw", group.max_power_kw, most_kw, required=False)
        yield Signal(subject, "lead_seconds", "s", 0.0, _LONGEST_LEAD_SECONDS, required=False)


def _zone_signals(zone: Zone, most_kw: float) -> Iterator[Signal]:
    subject = zone_asset(zone.name)
    yield Signal(subject, "temperature_c", "°C", -50.0, 150.0)
    yield _one_way(subject, "power_kw", zone.max_power_kw, most_kw)
    yield Signal(subject, "ambient_c", "°C", -70.0, 70.0, required=False)
    yield Signal(subject, "it_power_kw", "kW", -1.0, most_kw, False, 0.0, zone.it_share)


def _battery_signals(battery: Battery, most_kw: float) -> Iterator[Signal]:
    subject, size = battery_asset(battery.name), battery.capacity_kwh
    yield Signal(subject, "stored_kwh", "kWh", -0.05 * size, 1.5 * size, floor=0.0, rating=size)
    high = min(_with_room(battery.max_power_kw), most_kw)
    yield Signal(subject, "power_kw", "kW", -high, high, rating=battery.max_power_kw)
    for field in ("charge_limit_kw", "discharge_limit_kw"):
        yield _one_way(subject, field, battery.max_power_kw, most_kw, required=False)


def _one_way(subject: str, field: str, rating: float, most: float, required: bool = True) -> Signal:
    high = min(_with_room(rating), most)
    return Signal(subject, field, "kW", -0.05 * rating - 1, high, required, 0.0, rating)


def _with_room(rating_kw: float) -> float:
    return 5 * rating_kw + 10
