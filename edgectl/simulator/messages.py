"""A device's side of the native messages: readings to write, and setpoints to read and hold."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from pydantic import AwareDatetime, BaseModel, ConfigDict

from edgectl.config.signals import PRICE
from edgectl.model.prices import PriceCurve
from edgectl.model.snapshot import (
    JOBS,
    METER,
    SOLAR,
    Jobs,
    Snapshot,
    battery_asset,
    power_cap_asset,
    zone_asset,
)
from edgectl.model.times import rfc3339
from edgectl.mqtt.telemetry.payload import MAX_JOB_LIST_BYTES, parse_json

Payload = dict[str, Any]

_deadline_text = lru_cache(maxsize=1024)(rfc3339)  # the same ones are written at every round


@dataclass(frozen=True, slots=True)
class DeviceSetpoint:
    valid_until: float
    power_kw: float = 0.0  # for solar and for a group, its limit
    temperature_c: float = 0.0
    job_kw: Mapping[str, float] = field(default_factory=dict)
    job_start_at: Mapping[str, float] = field(default_factory=dict)
    share: float | None = None  # a group's limit, of what it would draw with no cap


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


def readings(snapshot: Snapshot, *, with_list: bool) -> Iterator[tuple[str, Payload]]:
    """Each device, by its name under `telemetry/`, with what it reports. The meter comes last."""
    if not len(snapshot.prices.starts):
        yield PRICE, {"price_per_mwh": snapshot.price_per_mwh}
    elif with_list:
        yield PRICE, {"prices": _price_entries(snapshot.prices)}
    for name, zone in snapshot.zones.items():
        values = {
            "temperature_c": zone.temperature_c,
            "power_kw": zone.power_kw,
            "ambient_c": zone.ambient_c,
            "it_power_kw": zone.it_power_kw,
        }
        yield zone_asset(name), {key: value for key, value in values.items() if value is not None}
    for name, battery in snapshot.batteries.items():
        yield battery_asset(name), {"stored_kwh": battery.stored_kwh, "power_kw": battery.power_kw}
    for name, group in snapshot.groups.items():
        uncapped = {} if group.uncapped_kw is None else {"uncapped_kw": group.uncapped_kw}
        yield power_cap_asset(name), {"power_kw": group.power_kw, **uncapped}
    if solar := snapshot.solar:
        yield SOLAR, {"power_kw": solar.power_kw, "available_kw": solar.available_kw}
    if snapshot.jobs is not None:
        yield JOBS, {"jobs": _job_entries(snapshot.jobs)}
    yield METER, {"grid_kw": snapshot.grid_kw}


def _price_entries(prices: PriceCurve) -> list[Payload]:
    rows = zip(prices.starts.tolist(), prices.ends.tolist(), prices.per_mwh.tolist(), strict=True)
    return [
        {"start": rfc3339(start), "end": rfc3339(end), "price_per_mwh": price}
        for start, end, price in rows
    ]


def _job_entries(jobs: Jobs) -> list[Payload]:
    return [
        {
            "id": job,
            "deadline": _deadline_text(jobs.deadline.item(index)),
            "max_power_kw": jobs.max_power_kw.item(index),
            "remaining_kwh": jobs.remaining_kwh.item(index),
            "power_kw": jobs.power_kw.item(index),
            "interruptible": jobs.interruptible.item(index),
        }
        for index, job in enumerate(jobs.ids)
    ]


class _JobSetpoint(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    id: str
    power_kw: float
    start_at: AwareDatetime | None = None


class _Setpoint(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    valid_until: AwareDatetime
    controlled: bool = True
    power_kw: float | None = None
    limit_kw: float | None = None
    share: float | None = None
    temperature_c: float | None = None
    jobs: list[_JobSetpoint] | None = None


def setpoint_from(asset: str, payload: bytes) -> DeviceSetpoint | None:
    """None if the asset is handed back. Raises ValueError for what is not a whole setpoint."""
    told = _Setpoint.model_validate(parse_json(payload, MAX_JOB_LIST_BYTES))
    if not told.controlled:
        return None
    until = told.valid_until.timestamp()
    match asset.partition("/")[0], told:
        case "crac", _Setpoint(power_kw=float(power_kw), temperature_c=float(temperature_c)):
            return DeviceSetpoint(until, power_kw, temperature_c)
        case ("battery", _Setpoint(power_kw=float(kw))) | ("solar", _Setpoint(limit_kw=float(kw))):
            return DeviceSetpoint(until, kw)
        case "power_cap", _Setpoint(limit_kw=float(kw)):
            return DeviceSetpoint(until, kw, share=told.share)
        case "jobs", _Setpoint(jobs=list(jobs)):
            starts = {job.id: job.start_at.timestamp() for job in jobs if job.start_at}
            return DeviceSetpoint(
                until, job_kw={job.id: job.power_kw for job in jobs}, job_start_at=starts
            )
    raise ValueError("a value is missing")
