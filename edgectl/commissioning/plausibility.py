"""Readings that pass one by one, but look like a wrong unit or sign when seen together."""

from collections.abc import Iterator

from edgectl.config.site import Site
from edgectl.model.snapshot import Snapshot

_TOLERANCE = 1.1


def reading_warnings(site: Site, snapshot: Snapshot) -> Iterator[str]:
    yield from _balance(site, snapshot)
    price = snapshot.price_per_mwh
    if price is not None and 0 < abs(price) < 1:
        yield f'A price of {price:g} per MWh is rare. If it is per kWh, set unit = "per kWh".'
    for zone in site.zones:
        if (room := snapshot.zones.get(zone.name)) is None:
            continue
        if abs(room.temperature_c - zone.setpoint_c) > zone.tolerance_c:
            fahrenheit = abs((room.temperature_c - 32) / 1.8 - zone.setpoint_c) < 10
            cure = ' If the sensor gives °F, set unit = "°F".' if fahrenheit else ""
            yield f"Zone {zone.name} reads {room.temperature_c:g} °C, outside its band.{cure}"
        if room.power_kw > _TOLERANCE * zone.max_power_kw:
            yield f"Zone {zone.name} draws {room.power_kw:g} kW, more than its max_power_kw."
        if room.it_power_kw is None and not zone.it_share and zone.heat_gain_c_per_kw:
            yield f"Zone {zone.name} has neither it_power_kw nor it_share, so it counts as empty."


def _balance(site: Site, snapshot: Snapshot) -> Iterator[str]:
    if snapshot.grid_kw is None or (site.solar and not snapshot.solar):
        return
    if len(snapshot.batteries) < len(site.batteries):
        return
    load_kw = snapshot.grid_kw + (snapshot.solar.power_kw if snapshot.solar else 0.0)
    load_kw -= sum(battery.power_kw for battery in snapshot.batteries.values())
    jobs_kw = float(snapshot.jobs.power_kw.sum()) if snapshot.jobs else 0.0
    it_kw = sum(room.it_power_kw or 0.0 for room in snapshot.zones.values())
    parts_kw = sum(room.power_kw for room in snapshot.zones.values()) + max(it_kw, jobs_kw)
    if parts_kw > _TOLERANCE * load_kw + 1:
        yield (
            f"Cooling and IT draw {parts_kw:.4g} kW, but meter, solar and batteries supply only "
            f"{load_kw:.4g} kW. Check each unit and sign; import and charging are positive."
        )
