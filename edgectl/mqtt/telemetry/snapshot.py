"""Freezes the signals into a Snapshot. An asset with a signal missing or stale is left out."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

from edgectl.config.signals import GRID_KW, export_limit_kw, signal_name
from edgectl.config.site import Site
from edgectl.model.health import SignalStatus
from edgectl.model.snapshot import (
    SOLAR,
    BatteryReading,
    Snapshot,
    SolarReading,
    ZoneReading,
    battery_asset,
    zone_asset,
)
from edgectl.model.times import Instant
from edgectl.mqtt.telemetry.gauge import impossible_export
from edgectl.mqtt.telemetry.signal_table import SignalTable

_PASSING_CLOUD = 0.25  # the share of its capacity by which solar may lag behind the meter


class SnapshotBuilder:
    def __init__(self, site: Site, table: SignalTable, now: Instant) -> None:
        self._site = site
        self._table = table
        self._now = now

    def snapshot(self) -> Snapshot:
        table, now = self._table, self._now
        grid_kw = table.gauges[GRID_KW].read(now)
        return Snapshot(
            time=now.wall,
            slot_start=self._site.slot_start(now.wall),
            price_per_mwh=table.prices.price(now),
            prices=table.prices.curve,
            grid_kw=None if self._exports_too_much(grid_kw) else grid_kw,
            solar=self._solar(),
            zones=dict(self._zones()),
            jobs=table.jobs.channel.read(now) if table.jobs else None,
            batteries=dict(self._batteries()),
        )

    def statuses(self) -> Iterator[SignalStatus]:
        table, now = self._table, self._now
        yield self._meter_status()
        yield from table.prices.statuses(now)
        needs_ambient = self._shared_ambient_c() is None
        for name, gauge in table.gauges.items():
            if needs_ambient and gauge.signal.field == "ambient_c":
                status = gauge.status(now)
                cure = "or map one sensor to crac.*.ambient_c, or set [site] ambient_c"
                yield replace(status, required=True, problem=f"{status.problem}; {cure}")
            elif gauge.in_use and name != GRID_KW:
                yield gauge.status(now)
        if table.jobs:
            yield table.jobs.status(now)

    def _read(self, subject: str, field: str) -> float | None:
        return self._table.gauges[signal_name(subject, field)].read(self._now)

    def _meter_status(self) -> SignalStatus:
        status = self._table.gauges[GRID_KW].status(self._now)
        if status.fresh and status.value and self._exports_too_much(status.value):
            return replace(
                status, fresh=False, problem=f"refused: {impossible_export(status.value)}"
            )
        return status

    def _exports_too_much(self, grid_kw: float | None) -> bool:
        """Catches a reversed meter that the ratings alone would let pass, as at night."""
        if grid_kw is None or not self._site.solar or (solar := self._solar()) is None:
            return False
        lag_kw = _PASSING_CLOUD * self._site.solar.capacity_kw
        return -grid_kw > export_limit_kw(self._site, solar.power_kw + lag_kw)

    def _solar(self) -> SolarReading | None:
        if not self._site.solar or (power_kw := self._read(SOLAR, "power_kw")) is None:
            return None
        available_kw = self._read(SOLAR, "available_kw")
        return SolarReading(power_kw, None if available_kw is None else max(available_kw, power_kw))

    def _shared_ambient_c(self) -> float | None:
        values = (self._read(zone_asset(zone.name), "ambient_c") for zone in self._site.zones)
        known = [value for value in values if value is not None]
        return fmean(known) if known else self._site.site.ambient_c

    def _zones(self) -> Iterator[tuple[str, ZoneReading]]:
        shared_c = self._shared_ambient_c()
        for zone in self._site.zones:
            asset = zone_asset(zone.name)
            room_c, power_kw = self._read(asset, "temperature_c"), self._read(asset, "power_kw")
            own_c = self._read(asset, "ambient_c")
            ambient_c = shared_c if own_c is None else own_c
            if room_c is not None and power_kw is not None and ambient_c is not None:
                it_power_kw = self._read(asset, "it_power_kw")
                yield zone.name, ZoneReading(room_c, power_kw, ambient_c, it_power_kw)

    def _batteries(self) -> Iterator[tuple[str, BatteryReading]]:
        for battery in self._site.batteries:
            asset = battery_asset(battery.name)
            stored_kwh, power_kw = self._read(asset, "stored_kwh"), self._read(asset, "power_kw")
            if stored_kwh is not None and power_kw is not None:
                yield battery.name, BatteryReading(min(stored_kwh, battery.capacity_kwh), power_kw)
