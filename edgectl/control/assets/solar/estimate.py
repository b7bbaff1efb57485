"""What the panels could make, which a curtailed inverter hides, and whether it follows."""

from collections.abc import Mapping
from dataclasses import field

import numpy as np

from edgectl.control.assets.contract import Observation
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import clamp, extremes, outlier_run
from edgectl.control.estimation.meter import AssetDraw
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import (
    UNRESPONSIVE,
    FilterReport,
    Residual,
    Test,
    residuals_of,
)
from edgectl.control.estimation.response import DeviceResponse, tolerance_kw
from edgectl.control.estimation.trust import Trust
from edgectl.model import record, replace
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import SOLAR, Snapshot, SolarReading

POWER = Test("power", "kW", UNRESPONSIVE, "does not follow its limit")
_FREED = "made more, once it was let go, than it had under a limit that allowed that"


@record
class SolarMemory:
    power_kw: float | None = None  # the last that was believed
    measured: float = 0.0
    outliers: float = 0.0
    uncurtailed_kw: float = 0.0  # what it last made with no limit in its way
    uncurtailed_at: float = 0.0
    sent_kw: float | None = None
    response: DeviceResponse = field(default_factory=DeviceResponse)


def draw(memory: SolarMemory, raw: Snapshot, at: Moment) -> AssetDraw:
    if not (raw.solar and at.site.solar):
        return AssetDraw()
    age, available_kw = raw.ages.get(SOLAR, 0.0), raw.solar.available_kw
    power_kw = _filtered(memory, raw.solar, at.site.solar.capacity_kw, age, at).power_kw or 0.0
    curtailed = memory.sent_kw is not None and power_kw > (1 - k.POWER_NOISE) * memory.sent_kw
    if available_kw is None or not curtailed:
        available_kw = memory.uncurtailed_kw * curtailed
    return AssetDraw.between(-raw.solar.power_kw, -power_kw, age)._replace(
        sun_kw=max(available_kw, power_kw), supplying=power_kw > 0
    )


def observe(
    memory: SolarMemory, snapshot: Snapshot, trusts: Mapping[str, Trust], at: Moment
) -> Observation[SolarMemory]:
    if not (snapshot.solar and at.site.solar):
        subjects = [SOLAR] * bool(at.site.solar)
        unread = FilterReport(subjects, [residuals_of(POWER, [Residual()] * len(subjects))])
        return Observation(memory, snapshot, 0.0, unread)
    reading, capacity_kw = snapshot.solar, at.site.solar.capacity_kw
    age = snapshot.ages.get(SOLAR, 0.0)
    learned = _filtered(memory, reading, capacity_kw, age, at)
    limit_kw = capacity_kw if learned.sent_kw is None else learned.sent_kw
    learned = replace(learned, response=learned.response.ordered(limit_kw, age, at))
    learned, available_kw = _available(learned, reading, capacity_kw, age, at)
    power_kw = learned.power_kw or 0.0

    # Handed back, it makes at once what its limit had already allowed.
    allowed_kw = memory.response.orders[-1][1] if memory.response.orders else capacity_kw
    shortfall_kw = min(reading.power_kw, allowed_kw) - (memory.power_kw or 0.0)
    freed = learned.sent_kw is None and allowed_kw < capacity_kw
    freed = freed and shortfall_kw > k.POWER_NOISE * capacity_kw
    if freed:
        sample = Residual(memory.power_kw or 0.0, min(reading.power_kw, allowed_kw))
    else:
        sample = _against_its_limit(learned, reading, capacity_kw, age, at)
    report = FilterReport([SOLAR], [residuals_of(POWER, [sample])], {_FREED: np.array([freed])})
    believed = replace(snapshot, solar=SolarReading(power_kw, max(available_kw, power_kw)))
    return Observation(learned, believed, -power_kw, report)


def commanded(memory: SolarMemory, setpoints: Setpoints) -> SolarMemory:
    limit = setpoints.solar
    return replace(memory, sent_kw=limit.limit_kw if limit and limit.controlled else None)


def _filtered(
    last: SolarMemory, reading: SolarReading, capacity_kw: float, age: float, at: Moment
) -> SolarMemory:
    """A jump that its limit does not explain must be read twice."""
    sent_kw = last.sent_kw if at.in_force else None
    last_kw = reading.power_kw if last.power_kw is None else last.power_kw
    limited_kw = min(capacity_kw if sent_kw is None else sent_kw, last.uncurtailed_kw)
    expected_kw = clamp(reading.power_kw, min(last_kw, limited_kw), max(last_kw, limited_kw))
    outliers = last.outliers
    if at.newer_by(age, last.measured) > 0 or not outliers:
        outliers = outlier_run(outliers, reading.power_kw - expected_kw, 2 * k.GATE * capacity_kw)
    held = 0 < abs(outliers) < k.SUPPORT_SAMPLES
    return replace(
        last,
        power_kw=last_kw if held else reading.power_kw,
        measured=at.now - age,
        outliers=outliers * held,
        sent_kw=sent_kw,
    )


def _available(
    learned: SolarMemory, reading: SolarReading, capacity_kw: float, age: float, at: Moment
) -> tuple[SolarMemory, float]:
    power_kw, noise_kw = learned.power_kw or 0.0, k.POWER_NOISE * capacity_kw
    orders = learned.response.orders
    limit_kw = extremes(orders, at.now - age - at.control.tick_seconds / 2)[0]
    if limit_kw >= capacity_kw or power_kw < limit_kw - k.PROBE * capacity_kw:
        learned = replace(learned, uncurtailed_kw=power_kw, uncurtailed_at=at.now)
        earlier_kw = extremes(orders, at.now - age - at.control.patience_seconds)[0]
        rising = earlier_kw < power_kw + noise_kw
        return learned, reading.available_kw if rising and reading.available_kw else power_kw
    if reading.available_kw is not None:
        return learned, reading.available_kw
    # Now and then a little more is counted on, and so asked for, to see if it comes.
    due = at.now - learned.uncurtailed_at > 2 * max(
        k.LAG_SECONDS, at.control.patience_seconds + age
    )
    probing = due or power_kw > learned.uncurtailed_kw + noise_kw
    probe_kw = power_kw + k.SUN_PROBE * capacity_kw * probing
    return learned, min(max(learned.uncurtailed_kw, probe_kw), capacity_kw)


def _against_its_limit(
    learned: SolarMemory, reading: SolarReading, capacity_kw: float, age: float, at: Moment
) -> Residual:
    power_kw = learned.power_kw or 0.0
    if learned.sent_kw is None:
        return Residual(power_kw)
    low_kw, high_kw = learned.response.lately_kw(age, at)
    least_kw = min(low_kw, reading.available_kw or 0.0)
    least_kw -= tolerance_kw(least_kw, capacity_kw) + k.POWER_NOISE * capacity_kw
    most_kw = high_kw + k.POWER_NOISE * capacity_kw
    binding = max(reading.available_kw or learned.uncurtailed_kw, power_kw) > most_kw
    telling = binding or least_kw > 0
    return Residual(power_kw, max(least_kw, 0.0), most_kw, at.seconds * telling)
