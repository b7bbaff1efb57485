"""A battery's charge, held against its power, and its power, held against its setpoints."""

from dataclasses import replace

from edgectl.config.assets import Battery
from edgectl.config.site import Control
from edgectl.control.assets.battery import gain_kwh
from edgectl.control.estimation.signals import (
    beyond,
    clamp,
    counted,
    despiked,
    extended,
    extremes,
    toward,
)
from edgectl.control.estimation.trust import SUSPECT, UNRESPONSIVE, Finding, Moment
from edgectl.model.setpoints import LIFE_TICKS
from edgectl.model.snapshot import BatteryReading
from edgectl.model.state import BatteryFeedback, Filtered
from edgectl.model.times import DAY, HOUR

_LEAP = 0.02  # of the capacity, on top of what its full power could do
_LEAP_SAMPLES = 4
_MISMATCH = 0.03  # of the capacity
_COUNTING_ERROR = 0.2  # of the energy that has passed
_NEARLY_FULL = 0.9  # above this a battery may take less than it is given
_LEAST_SHARE = 0.2
_PROBE = 0.02  # of its rating


def observe_battery(
    last: BatteryFeedback | None,
    battery: Battery,
    reading: BatteryReading,
    age: float,
    exporting: bool,
    at: Moment,
) -> tuple[BatteryFeedback, Finding | None]:
    """With `exporting`, it may give less than it is asked for, so as not to feed the grid."""
    if last is None:
        kwh = reading.stored_kwh
        power, idle = Filtered(reading.power_kw), ((at.now, 0.0, 0.0),)
        return BatteryFeedback(kwh, kwh, at.now - age, at.now, power, orders=idle), None
    is_new, sent_kw = at.is_new(age, last.measured), last.sent_kw if at.in_force else None
    keep = 2 * (at.control.patience_seconds + age)
    learned = replace(
        last,
        sent_kw=sent_kw,
        power=despiked(
            last.power, reading.power_kw, battery.max_power_kw / 4, is_new, sent_kw or 0.0
        ),
        orders=extended(last.orders, at.now, sent_kw or 0.0, sent_kw or 0.0, keep),
    )
    learned, finding = _with_charge(learned, battery, reading.stored_kwh, age, is_new, at)
    if finding or sent_kw is None:
        return replace(learned, strays=0), finding
    return _judged(learned, battery, age, exporting, at)


def believed(
    learned: BatteryFeedback, battery: Battery, reading: BatteryReading, age: float, suspect: bool
) -> BatteryReading:
    """The least that it may hold. One that is suspect has been handed back, and so is idle."""
    power_kw = 0.0 if suspect and learned.sent_kw is None else learned.power.value
    since_kwh = gain_kwh(battery, min(power_kw, 0.0), age / HOUR)
    stored_kwh = min(learned.stored_kwh, learned.reading_kwh - learned.offset_kwh + since_kwh)
    return replace(reading, stored_kwh=max(stored_kwh - learned.unseen_kwh, 0.0), power_kw=power_kw)


def most_charge_kw(learned: BatteryFeedback, battery: Battery, control: Control) -> float:
    """Near its reserve a charge starts small, in case the battery takes the sign the wrong way."""
    rating_kw, sent_kw, power_kw = battery.max_power_kw, learned.sent_kw or 0.0, learned.power.value
    if power_kw > sent_kw / 2 > 0:
        return rating_kw
    affordable_kw = (
        (learned.stored_kwh - battery.reserve_kwh) * HOUR / (LIFE_TICKS * control.tick_seconds)
    )
    return max(
        affordable_kw, _PROBE * rating_kw, 4 * sent_kw * (power_kw > -_PROBE * rating_kw / 2)
    )


def _with_charge(
    learned: BatteryFeedback,
    battery: Battery,
    read_kwh: float,
    age: float,
    is_new: bool,
    at: Moment,
) -> tuple[BatteryFeedback, Finding | None]:
    size_kwh, power_kw, sent_kw = battery.capacity_kwh, learned.power.value, learned.sent_kw
    hours = at.control.elapsed(learned.time, at.now) / HOUR
    gained_kwh, change_kwh = gain_kwh(battery, power_kw, hours), read_kwh - learned.reading_kwh
    # A reading that is late or coarse catches up at once, so only the rest can be a leap.
    owed_kwh = gained_kwh - learned.mismatch_kwh
    leap_kwh = beyond(change_kwh, min(owed_kwh, 0.0), max(owed_kwh, 0.0))
    could_kwh = battery.max_power_kw * abs(at.now - age - learned.measured) / HOUR
    leaps, offset_kwh, finding = 0, learned.offset_kwh, None
    recent_kw = extremes(learned.orders, at.now - at.control.patience_seconds - age)
    if recent_kw[0] > 0 and abs(power_kw) < recent_kw[0] / 10 and read_kwh > 0.98 * size_kwh:
        offset_kwh = 0.0  # It takes no more, so it is as full as it says.
    if abs(leap_kwh) > _LEAP * size_kwh + could_kwh:
        leaps = counted(learned.leaps, leap_kwh) if is_new else learned.leaps
        if abs(leaps) < _LEAP_SAMPLES:
            read_kwh, change_kwh = learned.reading_kwh, 0.0
        else:
            leaps, leap_kwh, change_kwh = 0, change_kwh - owed_kwh, owed_kwh
            offset_kwh = clamp(
                read_kwh - learned.stored_kwh - gained_kwh, 0.0, offset_kwh + max(leap_kwh, 0.0)
            )
            if abs(leap_kwh) > 2 * _MISMATCH * size_kwh:
                finding = Finding(SUSPECT, f"has a charge that leapt by {leap_kwh:+.0f} kWh")

    mismatch_kwh = toward(learned.mismatch_kwh, 0.0, at.seconds, DAY / 4)
    if hours:
        forgiven_kwh = _COUNTING_ERROR * min(abs(gained_kwh), abs(change_kwh))
        mismatch_kwh = beyond(mismatch_kwh + change_kwh - gained_kwh, -forgiven_kwh, forgiven_kwh)
    late_kwh = (
        max(map(abs, (*extremes(learned.orders, 0.0), power_kw)))
        * (age + at.control.stale_after_seconds)
        / HOUR
    )
    if abs(mismatch_kwh) > _MISMATCH * size_kwh + late_kwh:
        mismatch_kwh, finding = 0.0, Finding(SUSPECT, "has a charge that does not match its power")

    stored_kwh = learned.stored_kwh + (change_kwh if sent_kw is None else gained_kwh)
    lacking_kwh = read_kwh - offset_kwh - stored_kwh
    slack_kwh = learned.slack_kwh + _COUNTING_ERROR * abs(change_kwh) * (change_kwh * power_kw > 0)
    # While it discharges a late reading is too high, and while it charges one is too low.
    raised_kwh = min(
        lacking_kwh, slack_kwh if recent_kw[0] >= -0.01 * battery.max_power_kw else 0.0
    )
    unseen_kwh = learned.unseen_kwh + gained_kwh - gain_kwh(battery, sent_kw or 0.0, hours)
    most_unseen_kwh = -gain_kwh(
        battery, min(recent_kw[0], 0.0), (at.control.patience_seconds + age) / HOUR
    )
    return replace(
        learned,
        stored_kwh=stored_kwh + raised_kwh,
        reading_kwh=read_kwh,
        measured=learned.measured if leaps and not is_new else at.now - age,
        time=at.now,
        leaps=leaps,
        offset_kwh=offset_kwh,
        mismatch_kwh=mismatch_kwh,
        slack_kwh=slack_kwh - max(raised_kwh, 0.0) if lacking_kwh > raised_kwh else 0.0,
        unseen_kwh=clamp(unseen_kwh, 0.0, most_unseen_kwh),
    ), finding


def _judged(
    learned: BatteryFeedback,
    battery: Battery,
    age: float,
    exporting: bool,
    at: Moment,
) -> tuple[BatteryFeedback, Finding | None]:
    """It follows if its power lies among the setpoints of the last few ticks."""
    rating_kw, power_kw = battery.max_power_kw, learned.power.value
    low_kw, high_kw = extremes(learned.orders, at.now - at.control.patience_seconds - age)
    asked_kw = clamp(power_kw, low_kw, high_kw)
    backwards = (learned.sent_kw or 0.0) > 0 <= low_kw and power_kw < -_PROBE * rating_kw / 2
    share = power_kw / asked_kw if asked_kw else 0.0
    excused = 0 <= share < 1 and (
        learned.reading_kwh > _NEARLY_FULL * battery.capacity_kwh if asked_kw > 0 else exporting
    )
    astray = abs(power_kw - asked_kw) > max(0.05 * rating_kw, 0.2 * abs(asked_kw)) and not excused
    learned = replace(learned, strays=learned.strays + 1 if backwards or astray else 0)
    if learned.strays < 2:
        return learned, None
    if _LEAST_SHARE <= share < 1:
        return learned, Finding(UNRESPONSIVE, f"gives only {share:.0%} of its setpoint", share)
    return learned, Finding(UNRESPONSIVE, "does not follow its setpoint")
