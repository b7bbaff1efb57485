"""A battery's power, held against its setpoints, and what it may be asked for next."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edgectl.config.assets import Battery
from edgectl.config.site import Control
from edgectl.control.assets.battery.charge import (
    StateOfCharge,
    against_its_past,
    against_its_power,
    with_count,
    with_direction,
    with_reading,
)
from edgectl.control.assets.contract import Observation
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import clamp, extremes, outlier_run
from edgectl.control.estimation.meter import AssetDraw
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import (
    SUSPECT,
    UNRESPONSIVE,
    FilterReport,
    Residual,
    Test,
    residuals_of,
)
from edgectl.control.estimation.response import DeviceResponse, tolerance_kw
from edgectl.control.estimation.trust import Trust
from edgectl.model import record, replace
from edgectl.model.setpoints import LIFE_TICKS, Setpoints
from edgectl.model.snapshot import BatteryReading, Snapshot, battery_asset
from edgectl.model.times import HOUR

POWER = Test("power", "kW", UNRESPONSIVE, "does not follow its setpoint")
CHARGE = Test("charge", "kWh", SUSPECT, "has a charge that does not match its power")
LEAPS = Test("leaps of its charge", "kWh", SUSPECT, "has a charge that leapt")
DIRECTION = Test("fall while charged", "kWh", SUSPECT, "has a charge that falls when it is charged")
_DRAINING = "was discharging near its reserve while it was told to charge"


@record
class BatteryMemory:
    charge: StateOfCharge
    power_kw: float  # the last that was believed
    measured: float
    time: float
    response: DeviceResponse
    sent_kw: float | None = None
    outliers: float = 0.0
    backwards: int = 0  # samples in a row in which it discharged when told to charge
    rest_kw: float = 0.0  # what it read before it was told to
    short_seconds: float = 0.0  # for which it has been below its reserve


BatteriesMemory = Mapping[str, BatteryMemory]


class _Verdict(NamedTuple):
    power: Residual = Residual()
    charge: Residual = Residual()
    direction: Residual = Residual()
    leaps: Residual = Residual()
    draining: bool = False
    usable: bool = False  # it is only weak, or its charge has only leapt


def draw(memory: BatteriesMemory, raw: Snapshot, at: Moment) -> AssetDraw:
    draws = []
    for name, reading in raw.batteries.items():
        expected_kw = reading.power_kw
        if last := memory.get(name):
            sent_kw = last.sent_kw if at.in_force else None
            expected_kw = last.power_kw if sent_kw is None else sent_kw
        own = AssetDraw.between(
            reading.power_kw, expected_kw, raw.ages.get(battery_asset(name), 0.0)
        )
        draws.append(own._replace(supplying=reading.power_kw < 0))
    return AssetDraw.together(draws)


def observe(
    memory: BatteriesMemory, snapshot: Snapshot, trusts: Mapping[str, Trust], at: Moment
) -> Observation[BatteriesMemory]:
    known, readings, verdicts = {}, {}, []
    load_kw = snapshot.belief.load_kw or 0.0
    exporting = snapshot.grid_kw is not None and snapshot.grid_kw < k.VISIBLE_MOVE * load_kw
    for battery in at.site.batteries:
        asset, learned, verdict = battery_asset(battery.name), memory.get(battery.name), _Verdict()
        if reading := snapshot.batteries.get(battery.name):
            age = snapshot.ages.get(asset, 0.0)
            if learned is None or asset in snapshot.paused:
                learned = _first(reading, age, at)
            learned = _filtered(learned, battery, reading, age, at)
            learned, verdict = _judged(learned, battery, exporting, age, at)
            readings[battery.name] = _believed(learned, battery, reading, age, at)
        if learned:
            known[battery.name] = learned
        verdicts.append(verdict)
    report = FilterReport(
        [battery_asset(battery.name) for battery in at.site.batteries],
        residuals=[
            residuals_of(POWER, [verdict.power for verdict in verdicts]),
            residuals_of(CHARGE, [verdict.charge for verdict in verdicts]),
            residuals_of(DIRECTION, [verdict.direction for verdict in verdicts]),
            residuals_of(LEAPS, [verdict.leaps for verdict in verdicts]),
        ],
        unsafe={_DRAINING: np.array([verdict.draining for verdict in verdicts], bool)},
        usable=np.array([verdict.usable for verdict in verdicts], bool),
    )
    draw_kw = sum(reading.power_kw for reading in readings.values())
    return Observation(known, replace(snapshot, batteries=readings), draw_kw, report)


def commanded(memory: BatteriesMemory, setpoints: Setpoints) -> BatteriesMemory:
    sent_kw = {each.name: each.power_kw for each in setpoints.batteries if each.controlled}
    return {name: replace(known, sent_kw=sent_kw.get(name)) for name, known in memory.items()}


def most_charge_kw(learned: BatteryMemory, battery: Battery, control: Control) -> float:
    """Near its reserve a charge starts small, in case the battery takes the sign the wrong way."""
    rating_kw, sent_kw, power_kw = battery.max_power_kw, learned.sent_kw or 0.0, learned.power_kw
    if power_kw > k.LEAST_GAIN * sent_kw > 0 and not learned.charge.runs_backwards(battery):
        return rating_kw
    spare_kwh = learned.charge.counted_kwh - battery.reserve_kwh
    unproven_seconds = LIFE_TICKS * control.tick_seconds + k.LAG_SECONDS
    return max(spare_kwh * HOUR / unproven_seconds, k.PROBE * rating_kw)


def _first(reading: BatteryReading, age: float, at: Moment) -> BatteryMemory:
    charge = StateOfCharge(reading.stored_kwh, reading.stored_kwh)
    idle = DeviceResponse().ordered(0.0, age, at)
    return BatteryMemory(charge, reading.power_kw, at.now - age, at.now, idle)


def _filtered(
    last: BatteryMemory, battery: Battery, reading: BatteryReading, age: float, at: Moment
) -> BatteryMemory:
    sent_kw = last.sent_kw if at.in_force else None
    response = last.response.ordered(sent_kw or 0.0, age, at)
    is_new = at.newer_by(age, last.measured) > 0
    # A power that neither the last reading nor a setpoint explains must be read twice.
    low_kw, high_kw = response.lately_kw(age, at)
    expected_kw = clamp(reading.power_kw, min(low_kw, last.power_kw), max(high_kw, last.power_kw))
    outliers = last.outliers
    if is_new or not outliers:
        outliers = outlier_run(
            outliers, reading.power_kw - expected_kw, k.GATE * battery.max_power_kw
        )
    held = 0 < abs(outliers) < k.SUPPORT_SAMPLES
    power_kw = last.power_kw if held else reading.power_kw

    charge, at = last.charge, at._replace(seconds=at.control.elapsed(last.time, at.now))
    if not at.seconds and at.now != last.time:
        ordered_hours = LIFE_TICKS * at.control.tick_seconds / HOUR
        ordered_kwh = max(last.power_kw, 0.0) * (ordered_hours + age / HOUR)
        charge = charge.resumed(reading.stored_kwh, ordered_kwh)
    unwatched_seconds = min(abs(at.now - age - last.measured), k.LAG_SECONDS + age) * is_new
    charge = with_reading(charge, battery, reading.stored_kwh, power_kw, unwatched_seconds, at)
    unsampled_hours = max(abs(at.now - age - last.measured) - at.seconds, 0.0) * is_new / HOUR
    if unsampled_hours and at.seconds:
        charge = charge.less_sure(abs(power_kw - last.power_kw) * unsampled_hours)
    if min(power_kw, sent_kw or 0.0) > 0 <= low_kw and charge.leapt_kwh >= last.charge.leapt_kwh:
        charge = with_direction(charge, last.charge.reading_kwh - charge.reading_kwh, battery)
    least_sent_kw = extremes(response.orders, at.now - at.control.patience_seconds - age)[0]
    charge = with_count(charge, battery, power_kw, sent_kw, least_sent_kw, age, at)
    short = charge.counted_kwh < battery.reserve_kwh - k.CHARGE_NOISE * battery.capacity_kwh
    return replace(
        last,
        charge=charge,
        power_kw=power_kw,
        measured=at.now - age,
        time=at.now,
        response=response,
        sent_kw=sent_kw,
        outliers=outliers * held,
        short_seconds=(last.short_seconds + at.seconds) * short,
        rest_kw=last.rest_kw if (sent_kw or 0.0) > 0 else min(power_kw, 0.0),
    )


def _judged(
    learned: BatteryMemory, battery: Battery, exporting: bool, age: float, at: Moment
) -> tuple[BatteryMemory, _Verdict]:
    """With `exporting`, it may give less than it is asked for, so as not to feed the grid."""
    rating_kw, power_kw, charge = battery.max_power_kw, learned.power_kw, learned.charge
    low_kw, high_kw = learned.response.lately_kw(age, at)
    lately_kw = max(-low_kw, high_kw, abs(power_kw))
    counted = against_its_power(charge, battery, lately_kw, age, at)
    verdict = _Verdict(
        power=Residual(power_kw),
        charge=counted,
        leaps=against_its_past(charge, battery, at),
        usable=counted.low <= counted.measured <= counted.high,
    )
    if learned.sent_kw is None:
        return replace(learned, backwards=0), verdict

    asked_kw, fill = clamp(power_kw, low_kw, high_kw), charge.reading_kwh / battery.capacity_kwh
    taking = power_kw > k.LEAST_GAIN / 2 * asked_kw
    excused = fill > (k.TAPER_FROM if taking else k.FULL_FROM) if asked_kw > 0 else exporting
    least_kw = low_kw - tolerance_kw(low_kw, rating_kw)
    most_kw = high_kw + tolerance_kw(high_kw, rating_kw)
    if excused:
        least_kw, most_kw = min(least_kw, 0.0), max(most_kw, 0.0)
    elif charge.unseen_kwh > k.MISMATCH / 3 * battery.capacity_kwh and high_kw < 0:
        most_kw = min(most_kw, k.LEAST_GAIN * high_kw)  # A small setpoint that never shows adds up.
    charging = learned.sent_kw > 0 <= low_kw
    backwards = charging and power_kw < learned.rest_kw - k.PROBE * rating_kw / 2
    if backwards:
        least_kw = max(least_kw, 0.0)
    telling = not least_kw <= 0 <= most_kw or not least_kw <= power_kw <= most_kw

    response = learned.response if excused else learned.response.seen(power_kw, rating_kw, age, at)
    learned = replace(learned, response=response, backwards=(learned.backwards + 1) * backwards)
    spare_kwh = charge.counted_kwh - battery.reserve_kwh
    near_reserve = spare_kwh < abs(power_kw) * k.LAG_SECONDS / HOUR
    falling = charging and charge.runs_backwards(battery) and charge.just_fell
    weak = k.LEAST_GAIN <= power_kw / (asked_kw or math.inf) <= 1
    follows = least_kw <= power_kw <= most_kw
    return learned, verdict._replace(
        power=Residual(power_kw, least_kw, most_kw, at.seconds * telling),
        direction=_direction(charge, battery, at) if charging else Residual(),
        draining=learned.backwards >= k.SUPPORT_SAMPLES and near_reserve,
        usable=verdict.usable and (weak or follows) and not falling,
    )


def _direction(charge: StateOfCharge, battery: Battery, at: Moment) -> Residual:
    """One fall may be a recalibration, so only the time in which it goes on falling counts."""
    telling = charge.just_fell == charge.runs_backwards(battery)
    noise_kwh = k.CHARGE_NOISE * battery.capacity_kwh
    return Residual(charge.against_kwh, high=noise_kwh, seconds=at.seconds * telling)


def _believed(
    learned: BatteryMemory, battery: Battery, reading: BatteryReading, age: float, at: Moment
) -> BatteryReading:
    """The least that it may hold.

    One that shows nothing of its discharge is asked for no more, so that other load is shed.
    """
    charge, rating_kw = learned.charge, battery.max_power_kw
    since_kwh = charge.gain_kwh(battery, min(learned.power_kw, 0.0), age / HOUR)
    stored_kwh = min(charge.counted_kwh, charge.least_kwh + since_kwh) - charge.unseen_kwh
    limit_kw = reading.discharge_limit_kw
    low_kw, high_kw = extremes(learned.response.orders, at.now - age - at.control.tick_seconds / 2)
    if high_kw < -k.POWER_NOISE * rating_kw and learned.power_kw >= -k.PROBE * rating_kw:
        limit_kw = min(-low_kw, math.inf if limit_kw is None else limit_kw)
    return BatteryReading(max(stored_kwh, 0.0), learned.power_kw, reading.charge_limit_kw, limit_kw)
