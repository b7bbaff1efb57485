"""Holds each `[[source]]` and `[[output]]` against the equipment that the site has."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from edgectl.config.field_devices import FieldDevice, FieldPoint
from edgectl.config.mapping import PRICE_SHAPES, Output, Source
from edgectl.config.signals import JOB_LIST, PRICE_LIST, PRICE_NOW, Signal, signal_name, signals_of
from edgectl.config.site import Site
from edgectl.config.units import SHARE
from edgectl.model.snapshot import JOBS, SOLAR, battery_asset, power_cap_asset, zone_asset

HEARTBEAT = "heartbeat"
GRID = "grid"
EVERY_ZONE = "crac.*."


class OutputPoint(NamedTuple):
    asset: str
    field: str
    unit: str = ""  # none for a flag, a count or a list
    rating: float = 0.0


def setpoints_of(site: Site) -> dict[str, OutputPoint]:
    """What an `[[output]]` can send, by name."""
    found = [OutputPoint(GRID, "purchase_kw", "kW")]
    for zone in site.zones:
        found.append(OutputPoint(zone_asset(zone.name), "temperature_c", "°C"))
        if not zone.thermostat:
            found.append(OutputPoint(zone_asset(zone.name), "power_kw", "kW", zone.max_power_kw))
    if site.jobs:
        found += [
            OutputPoint(JOBS, "jobs"),
            OutputPoint(JOBS, "power_kw", "kW", site.jobs.max_power_kw),
        ]
    if site.solar:
        found.append(OutputPoint(SOLAR, "limit_kw", "kW", site.solar.capacity_kw))
    for battery in site.batteries:
        found.append(
            OutputPoint(battery_asset(battery.name), "power_kw", "kW", battery.max_power_kw)
        )
    for group in site.power_caps:
        found += [
            OutputPoint(power_cap_asset(group.name), "limit_kw", "kW", group.max_power_kw),
            OutputPoint(power_cap_asset(group.name), "share", SHARE, 1.0),
        ]
    found += [OutputPoint(asset, "controlled") for asset in (GRID, *site.assets)]
    named = {signal_name(setpoint.asset, setpoint.field): setpoint for setpoint in found}
    return named | {HEARTBEAT: OutputPoint(GRID, HEARTBEAT)}


def signals_fed(source: Source, signals: Mapping[str, Signal]) -> list[Signal]:
    """Raises ValueError for a name that the site lacks."""
    found: list[Signal] = []
    for name in source.signal:
        if name in signals:
            found.append(signals[name])
            continue
        field = name.removeprefix(EVERY_ZONE) if name.startswith(EVERY_ZONE) else None
        zones = [s for s in signals.values() if s.field == field and s.subject.startswith("crac/")]
        if not zones:
            raise _unknown("signal", name, signals)
        found += zones
    return list(dict.fromkeys(found))


def check_wiring(site: Site, sources: Sequence[Source], outputs: Sequence[Output]) -> None:
    """Raises ValueError, which names the table and the key at fault."""
    signals, setpoints = signals_of(site) if sources else {}, setpoints_of(site) if outputs else {}
    taken: dict[object, int] = {}
    for place, source in enumerate(sources, 1):
        try:
            _check_source(source, signals_fed(source, signals))
            single = source.signal in ((PRICE_NOW,), (JOB_LIST,))
            if (
                first := taken.setdefault(source.signal if single else repr(source), place)
            ) < place:
                raise ValueError(f"signal repeats source[{first}], so a value would count twice")
        except ValueError as error:
            raise ValueError(f"source[{place}].{error}") from None
    for place, output in enumerate(outputs, 1):
        try:
            _check_output(output, setpoints, site.topic_prefix)
        except ValueError as error:
            raise ValueError(f"output[{place}].{error}") from None


def check_field_devices(
    site: Site, sources: Sequence[Source], kinds: Mapping[str, Sequence[FieldDevice]]
) -> None:
    """Each signal has one sender, since two would take turns on its topic."""
    if not any(kinds.values()):
        return
    signals, setpoints = signals_of(site), setpoints_of(site)
    senders = {
        each.name: "a [[source]]" for source in sources for each in signals_fed(source, signals)
    }
    for kind, devices in kinds.items():
        labels, batteries = [device.label for device in devices], dict[str, int]()
        for number, device in enumerate(devices, 1):
            if not device.all_points or labels.count(device.label) > 1:
                raise ValueError(
                    f"{kind}[{number}] should have points, and be the only table for its device"
                )
            asset = getattr(device, "sunspec", None) or ""
            if asset.startswith("battery.") and batteries.setdefault(asset, number) != number:
                raise ValueError(f"{kind}[{number}].sunspec should name a [[battery]] of its own")
            if device.poll_seconds * 2 > site.control.stale_after_seconds:
                raise ValueError(
                    f"{kind}[{number}].poll_seconds should be at most half of stale_after_seconds"
                )
            for place, point in enumerate(device.all_points, 1):
                try:
                    for name in _checked_point(point, signals, setpoints):
                        if (sender := senders.setdefault(name, f"[[{kind}]]")) != f"[[{kind}]]":
                            raise ValueError(f"signal {name} is also read by {sender}; keep one")
                except ValueError as error:
                    raise ValueError(f"{kind}[{number}].point[{place}].{error}") from None


def _checked_point(
    point: FieldPoint, signals: Mapping[str, Signal], setpoints: Mapping[str, OutputPoint]
) -> list[str]:
    """The names of the signals that it feeds."""
    if point.setpoint is None:
        fed = signals_fed(source := point.source("point"), signals)
        if fed[0].name in (PRICE_LIST, JOB_LIST):
            raise ValueError(f"signal should be a number, and {fed[0].name} is a list")
        _check_source(source, fed)
        return [signal.name for signal in fed]
    if point.setpoint == JOB_LIST:
        raise ValueError(f"setpoint should be a number, and {JOB_LIST} is a list")
    keys = point.model_dump(
        include={"setpoint", "unit", "scale", "invert", "baseline"}, exclude_unset=True
    )
    _check_output(Output(topic="point", **keys), setpoints, "edgectl/")
    return []


def _check_source(source: Source, fed: Sequence[Signal]) -> None:
    first = fed[0]
    if len(fed) > 1 and any(
        s.field != first.field or not s.subject.startswith("crac/") for s in fed
    ):
        raise ValueError('signal should be one field of several zones: "crac.*.ambient_c"')
    line = source.conversion(first.unit, first.rating)
    if source.unit == "%" and (len(fed) > 1 or first.field == "it_power_kw"):
        raise ValueError('unit = "%" needs one signal, of an asset with a size')
    if source.sleeps and first.subject != SOLAR:
        raise ValueError("sleeps is for solar, since for any other signal missing is not zero")
    if line.counter and source.on_change:
        raise ValueError("on_change does not suit an energy counter, whose rate needs readings")
    if source.format in PRICE_SHAPES and first.name != PRICE_LIST:
        raise ValueError(f'signal should be "{PRICE_LIST}" with format = "{source.format}"')
    if first.name in (PRICE_LIST, JOB_LIST) and source.format not in ("json", *PRICE_SHAPES):
        raise ValueError(f'format = "{source.format}" gives numbers, and {first.name} is a list')
    if first.name == JOB_LIST and source.model_fields_set & {"scale", "invert"}:
        raise ValueError("scale and invert do not apply to a list of jobs")


def _check_output(output: Output, setpoints: Mapping[str, OutputPoint], prefix: str) -> None:
    if (setpoint := setpoints.get(output.setpoint)) is None:
        raise _unknown("setpoint", output.setpoint, setpoints)
    if output.conversion(setpoint.unit, setpoint.rating).counter:
        raise ValueError('unit should be "W", "kW", "MW" or "%", since a setpoint is a power')
    if not setpoint.unit and output.model_fields_set & {"scale", "invert", "baseline"}:
        raise ValueError(f"scale, invert and baseline do not apply to {output.setpoint}")
    if setpoint.field == "jobs" and output.format != "json":
        raise ValueError('format should be "json" for a list of jobs')
    if output.topic.startswith((prefix, "$")):
        raise ValueError(f"topic should be the device's own, not one under {prefix} or $")


def _unknown(key: str, name: str, known: Iterable[str]) -> ValueError:
    names = list(known)
    near = get_close_matches(name, names, n=3, cutoff=0.6) or names[:3]
    examples = " or ".join(f'"{other}"' for other in near)
    return ValueError(f"{key} should be one that the site has, such as {examples}, not {name!r}")
