"""A battery's charge, held against its power, and its power, held against its setpoints."""

from dataclasses import replace

from edgectl.config.assets import Battery
from edgectl.config.site import Control
from edgectl.control.assets.battery.storage import gain_kwh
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
from edgectl.model.feedback import BatteryFeedback, Filtered
from edgectl.model.setpoints import LIFE_TICKS
from edgectl.model.snapshot import BatteryReading
from edgectl.model.times import DAY, HOUR

_LEAP = 0.02  # of the capacity, on top of what its full power could do
_LEAP_SAMPLES = 4
_MISMATCH = 0.03  # of the capacity
_COUNTING_ERROR = 0.2  # of the energy that has passed
_MOVED = 0.003  # of the capacity
_TAPERING, _NEARLY_FULL, _FULL = 0.7, 0.9, 0.98  # from which it may take less, and then nothing
_LEAST_SHARE = 0.2
_PROBE, _ASTRAY = 0.02, 0.05  # of its rating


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
    if not at.seconds and at.now != last.time:  # Nothing was counted while the daemon was away.
        kwh, change_kwh = reading.stored_kwh, reading.stored_kwh - last.reading_kwh
        learned = replace(learned, reading_kwh=kwh, stored_kwh=last.stored_kwh + change_kwh)
    hours = at.control.elapsed(last.time, at.now) / HOUR
    gained_kwh = gain_kwh(battery, learned.power.value, hours)
    learned, finding = _with_reading(learned, battery, reading.stored_kwh, gained_kwh, age, at)
    learned = _with_count(learned, last, battery, gained_kwh, hours, age, at)
    learned = replace(learned, measured=at.now - age, time=at.now)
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


def with_unproven_discharge(
    learned: BatteryFeedback, battery: Battery, reading: BatteryReading, age: float, at: Moment
) -> BatteryReading:
    """One that shows nothing of its discharge is asked for no more, so that other load is shed."""
    low_kw, high_kw = extremes(learned.orders, at.now - age - at.control.tick_seconds / 2)
    rating_kw, limit_kw = battery.max_power_kw, reading.discharge_limit_kw
    if high_kw >= -_ASTRAY * rating_kw or learned.power.value < -_PROBE * rating_kw:
        return reading
    return replace(
        reading, discharge_limit_kw=-low_kw if limit_kw is None else min(-low_kw, limit_kw)
    )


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


def _with_reading(
    learned: BatteryFeedback,
    battery: Battery,
    read_kwh: float,
    gained_kwh: float,
    age: float,
    at: Moment,
) -> tuple[BatteryFeedback, Finding | None]:
    """The reading's change is held against the energy that the power accounts for."""
    size_kwh, change_kwh = battery.capacity_kwh, read_kwh - learned.reading_kwh
    is_new, offset_kwh, finding = at.is_new(age, learned.measured), learned.offset_kwh, None
    above_kwh = max(read_kwh - learned.stored_kwh - gained_kwh, 0.0)
    # A reading that is late or coarse catches up at once, so only the rest can be a leap.
    owed_kwh = gained_kwh - learned.mismatch_kwh
    leap_kwh = beyond(change_kwh, min(owed_kwh, 0.0), max(owed_kwh, 0.0))
    unwatched = min(abs(at.now - age - learned.measured), at.control.stale_after_seconds)
    if abs(leap_kwh) > _LEAP * size_kwh + battery.max_power_kw * unwatched / HOUR:
        leaps = counted(learned.leaps, leap_kwh) if is_new else learned.leaps
        if abs(leaps) < _LEAP_SAMPLES:
            return replace(learned, leaps=leaps, mismatch_kwh=-owed_kwh), None
        leap_kwh, change_kwh = change_kwh - owed_kwh, owed_kwh
        offset_kwh = min(above_kwh, offset_kwh + max(leap_kwh, 0.0))
        if abs(leap_kwh) > 2 * _MISMATCH * size_kwh:
            finding = Finding(SUSPECT, f"has a charge that leapt by {leap_kwh:+.0f} kWh")

    forgiven_kwh = _COUNTING_ERROR * min(abs(gained_kwh), abs(change_kwh))
    mismatch_kwh = toward(learned.mismatch_kwh, 0.0, at.seconds, DAY / 4) + change_kwh - gained_kwh
    mismatch_kwh = beyond(mismatch_kwh, -forgiven_kwh, forgiven_kwh)
    lately_kw = max(map(abs, (*extremes(learned.orders, 0.0), learned.power.value)))
    late_kwh = lately_kw * (age + at.control.stale_after_seconds) / HOUR
    if abs(mismatch_kwh) > _MISMATCH * size_kwh + late_kwh:
        mismatch_kwh, offset_kwh = 0.0, above_kwh
        finding = Finding(SUSPECT, "has a charge that does not match its power")
    elif offset_kwh and change_kwh > 0 >= gained_kwh and mismatch_kwh > 0:
        offset_kwh = min(above_kwh, offset_kwh + change_kwh)  # one that has lied goes on rising
    return replace(
        learned, reading_kwh=read_kwh, leaps=0, offset_kwh=offset_kwh, mismatch_kwh=mismatch_kwh
    ), finding


def _with_count(
    learned: BatteryFeedback,
    last: BatteryFeedback,
    battery: Battery,
    gained_kwh: float,
    hours: float,
    age: float,
    at: Moment,
) -> BatteryFeedback:
    """The count follows the reading down at once, and up only by a share of what has passed."""
    size_kwh, read_kwh, power_kw = battery.capacity_kwh, learned.reading_kwh, learned.power.value
    patience, change_kwh = at.control.patience_seconds + age, read_kwh - last.reading_kwh
    least_kw, offset_kwh = extremes(learned.orders, at.now - patience)[0], learned.offset_kwh
    if abs(power_kw) < least_kw / 10 and read_kwh > _FULL * size_kwh:
        offset_kwh = 0.0  # It takes no more, so it is as full as it says.
    stored_kwh = learned.stored_kwh + (
        max(gained_kwh, 0.0) if learned.sent_kw is None else gained_kwh
    )
    lacking_kwh = read_kwh - offset_kwh - stored_kwh
    slack_kwh = learned.slack_kwh + _COUNTING_ERROR * abs(change_kwh) * (change_kwh * power_kw > 0)
    # While it discharges, a late reading is too high.
    raised_kwh = min(lacking_kwh, slack_kwh * (least_kw >= -_PROBE * battery.max_power_kw / 2))

    # What was ordered out counts as spent until the charge is seen to move.
    ordered_kwh = gain_kwh(battery, learned.sent_kw or 0.0, hours)
    unseen_kwh, moved_kwh = learned.unseen_kwh, learned.moved_kwh + change_kwh
    if ordered_kwh < 0:
        unseen_kwh = max(unseen_kwh + gained_kwh - ordered_kwh, 0.0)
    if abs(moved_kwh) > _MOVED * size_kwh:
        in_flight_kwh = -gain_kwh(battery, min(least_kw, 0.0), patience / HOUR)
        unseen_kwh, moved_kwh = min(unseen_kwh, in_flight_kwh), 0.0
    return replace(
        learned,
        stored_kwh=stored_kwh + raised_kwh,
        offset_kwh=offset_kwh,
        slack_kwh=slack_kwh - max(raised_kwh, 0.0) if lacking_kwh > raised_kwh else 0.0,
        unseen_kwh=unseen_kwh,
        moved_kwh=moved_kwh,
    )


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
    tapering = _TAPERING if share > _LEAST_SHARE / 2 else _NEARLY_FULL
    excused = 0 <= share < 1 and (
        learned.reading_kwh > tapering * battery.capacity_kwh if asked_kw > 0 else exporting
    )
    astray = abs(power_kw - asked_kw) > max(_ASTRAY * rating_kw, 0.2 * abs(asked_kw))
    # A small setpoint that never shows adds up.
    astray |= (
        asked_kw < 0
        and share < _LEAST_SHARE
        and learned.unseen_kwh > 3 * _MOVED * battery.capacity_kwh
    )
    astray &= not excused
    learned = replace(learned, strays=learned.strays + 1 if backwards or astray else 0)
    if learned.strays < 2:
        return learned, None
    if _LEAST_SHARE <= share < 1:
        return learned, Finding(UNRESPONSIVE, f"gives only {share:.0%} of its setpoint", share)
    return learned, Finding(UNRESPONSIVE, "does not follow its setpoint")
