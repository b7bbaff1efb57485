"""A battery's charge: the lower of its reading and a count of its power."""

import math

from edgectl.config.assets import Battery
from edgectl.control.assets.battery.storage import gain_kwh
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.filters import beyond, clamp, outlier_run, toward
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import Residual
from edgectl.model import record, replace
from edgectl.model.times import HOUR


@record
class StateOfCharge:
    counted_kwh: float  # from its power, and never above its reading
    reading_kwh: float  # the last that was believed
    outliers: float = 0.0
    leapt_kwh: float = 0.0  # the reading's leaps, summed
    unwatched_kwh: float = 0.0  # what it gained while it was not read
    step_kwh: float | None = None  # its smallest change so far
    against_kwh: float = 0.0  # how far it has lately fallen while the battery was charged
    just_fell: bool = False  # ... in the last tick
    mismatch_kwh: float = 0.0  # its other changes, less what the power explains
    slack_kwh: float = 0.0  # by which the count may yet be raised toward the reading
    unseen_kwh: float = 0.0  # discharge that was ordered and has not shown yet
    moved_kwh: float = 0.0  # the reading's change since it was last seen to move
    passed_kwh: float = 0.0  # through the battery, and ...
    lost_kwh: float = 0.0  # ... lost on the way beyond what is configured; both fade
    just_lost_kwh: float = 0.0  # the same in the last tick
    just_leapt_kwh: float = 0.0  # a recalibration in the last tick

    @property
    def least_kwh(self) -> float:
        """A rise that no power was seen to cause counts only once the battery is seen full."""
        return self.reading_kwh - max(self.leapt_kwh + self.unwatched_kwh, 0.0)

    def coarseness_kwh(self, battery: Battery) -> float:
        return min(self.step_kwh or 0.0, k.COARSEST_CHARGE * battery.capacity_kwh)

    def runs_backwards(self, battery: Battery) -> bool:
        return self.against_kwh > k.CHARGE_NOISE * battery.capacity_kwh

    def extra_loss(self, battery: Battery) -> float:
        """The share of its throughput that it loses each way, beyond its stated efficiency."""
        sure_kwh = self.lost_kwh - k.MISMATCH * battery.capacity_kwh  # A reading may be late.
        return clamp(sure_kwh / max(self.passed_kwh, battery.capacity_kwh), 0.0, k.COUNTING_ERROR)

    def gain_kwh(self, battery: Battery, power_kw: float, hours: float) -> float:
        return gain_kwh(battery, power_kw, hours) - self.extra_loss(battery) * abs(power_kw) * hours

    def resumed(self, read_kwh: float, expected_kwh: float) -> "StateOfCharge":
        """After a time in which nothing was counted, and setpoints could add `expected_kwh`."""
        change_kwh = read_kwh - self.reading_kwh
        unwatched_kwh = max(self.unwatched_kwh + beyond(change_kwh, 0.0, expected_kwh), 0.0)
        resumed = replace(self, reading_kwh=read_kwh, unwatched_kwh=unwatched_kwh)
        return replace(resumed, counted_kwh=self.counted_kwh + resumed.least_kwh - self.least_kwh)

    def less_sure(self, kwh: float) -> "StateOfCharge":
        """The count may be off by this much, since its power changed between two samples."""
        return replace(self, mismatch_kwh=beyond(self.mismatch_kwh, -kwh, kwh))


def with_reading(
    last: StateOfCharge,
    battery: Battery,
    read_kwh: float,
    power_kw: float,
    unwatched_seconds: float,
    at: Moment,
) -> StateOfCharge:
    """The reading's change is held against the energy that the power accounts for.

    `unwatched_seconds` lie between this sample and the last, or are zero if it is the same.
    """
    size_kwh, hours = battery.capacity_kwh, at.seconds / HOUR
    change_kwh, gained_kwh = read_kwh - last.reading_kwh, last.gain_kwh(battery, power_kw, hours)
    if change_kwh:
        last = replace(last, step_kwh=min(last.step_kwh or math.inf, abs(change_kwh)))
    # A reading that is late or coarse catches up at once, so only the rest can be a leap.
    owed_kwh = gained_kwh - last.mismatch_kwh
    leap_kwh = beyond(change_kwh, min(owed_kwh, 0.0), max(owed_kwh, 0.0))
    gate_kwh = k.MISMATCH / 2 * size_kwh + battery.max_power_kw * unwatched_seconds / HOUR
    last = replace(last, just_lost_kwh=0.0, just_leapt_kwh=0.0, just_fell=False)
    outliers = last.outliers
    if unwatched_seconds or not outliers:
        outliers = outlier_run(outliers, leap_kwh, gate_kwh)
    if 0 < abs(outliers) < k.LEAP_SAMPLES:
        return replace(last, outliers=outliers, mismatch_kwh=-owed_kwh)
    if outliers:
        leap_kwh = change_kwh - owed_kwh
        return replace(
            last,
            counted_kwh=last.counted_kwh + clamp(-last.leapt_kwh, 0.0, max(leap_kwh, 0.0)),
            reading_kwh=read_kwh,
            outliers=0.0,
            leapt_kwh=last.leapt_kwh + leap_kwh,
            mismatch_kwh=0.0,
            just_leapt_kwh=leap_kwh * (abs(leap_kwh) < k.RECALIBRATION * size_kwh),
        )

    forgiven_kwh = k.COUNTING_ERROR * min(abs(gained_kwh), abs(change_kwh))
    mismatch_kwh = toward(last.mismatch_kwh, 0.0, at.seconds, k.FADING_SECONDS / 2)
    mismatch_kwh = beyond(mismatch_kwh + change_kwh - gained_kwh, -forgiven_kwh, forgiven_kwh)
    passed_kwh = abs(power_kw) * hours
    kept = 1 - passed_kwh / (2 * k.EFFICIENCY_CYCLES * size_kwh)
    lost_kwh = gain_kwh(battery, power_kw, hours) - change_kwh
    agrees = abs(mismatch_kwh) < k.MISMATCH * size_kwh + last.coarseness_kwh(battery)
    return replace(
        last,
        reading_kwh=read_kwh,
        outliers=0.0,
        # What it has leapt down by is no doubt of the reserve, and is forgotten.
        leapt_kwh=max(last.leapt_kwh, toward(last.leapt_kwh, 0.0, at.seconds, k.FADING_SECONDS)),
        mismatch_kwh=mismatch_kwh,
        slack_kwh=last.slack_kwh + k.COUNTING_ERROR * abs(change_kwh) * (change_kwh * power_kw > 0),
        moved_kwh=last.moved_kwh + change_kwh,
        passed_kwh=last.passed_kwh * kept + passed_kwh,
        lost_kwh=last.lost_kwh * kept + lost_kwh * agrees,
        just_lost_kwh=lost_kwh * agrees,
    )


def with_count(
    charge: StateOfCharge,
    battery: Battery,
    power_kw: float,
    sent_kw: float | None,
    least_sent_kw: float,
    age: float,
    at: Moment,
) -> StateOfCharge:
    """The count follows the reading down at once, and up only by a share of what has passed.

    `least_sent_kw` is the lowest of the setpoints that the reading may yet have to show.
    """
    size_kwh, hours = battery.capacity_kwh, at.seconds / HOUR
    if (
        abs(power_kw) < k.LEAST_GAIN / 2 * least_sent_kw
        and charge.reading_kwh > (1 - k.MISMATCH) * size_kwh
    ):
        # It takes no more, so it is full.
        full_kwh = min(charge.reading_kwh, size_kwh)
        charge = replace(
            charge,
            counted_kwh=full_kwh,
            leapt_kwh=charge.reading_kwh - full_kwh,
            unwatched_kwh=0.0,
            mismatch_kwh=0.0,
        )
    gained_kwh = charge.gain_kwh(battery, power_kw, hours)
    counted_kwh = charge.counted_kwh + (max(gained_kwh, 0.0) if sent_kw is None else gained_kwh)
    lacking_kwh = charge.least_kwh - counted_kwh
    # While it discharges, a late reading is too high.
    discharging = least_sent_kw < -k.PROBE * battery.max_power_kw / 2
    raised_kwh = min(lacking_kwh, 0.0 if discharging else charge.slack_kwh)

    # What was ordered out counts as spent until the charge is seen to move.
    ordered_kwh = charge.gain_kwh(battery, sent_kw or 0.0, hours)
    unseen_kwh, moved_kwh = charge.unseen_kwh, charge.moved_kwh
    if ordered_kwh < 0:
        unseen_kwh = max(unseen_kwh + gained_kwh - ordered_kwh, 0.0)
    if abs(moved_kwh) > k.CHARGE_NOISE * size_kwh:
        in_flight_hours = (at.control.patience_seconds + age) / HOUR
        in_flight_kwh = -gain_kwh(battery, min(least_sent_kw, 0.0), in_flight_hours)
        unseen_kwh, moved_kwh = min(unseen_kwh, in_flight_kwh), 0.0
    return replace(
        charge,
        counted_kwh=counted_kwh + raised_kwh,
        slack_kwh=charge.slack_kwh - max(raised_kwh, 0.0) if lacking_kwh > raised_kwh else 0.0,
        unseen_kwh=unseen_kwh,
        moved_kwh=moved_kwh,
    )


def against_its_power(
    charge: StateOfCharge, battery: Battery, lately_kw: float, age: float, at: Moment
) -> Residual:
    """`lately_kw` is the most that has lately flowed, which a late reading may not show yet."""
    expected_kwh = charge.reading_kwh - charge.mismatch_kwh
    late_kwh = lately_kw * (age + k.LAG_SECONDS) / HOUR
    tolerance_kwh = k.MISMATCH * battery.capacity_kwh + charge.coarseness_kwh(battery) + late_kwh
    low_kwh, high_kwh = expected_kwh - tolerance_kwh, expected_kwh + tolerance_kwh
    return Residual(charge.reading_kwh, low_kwh, high_kwh, at.seconds)


def against_its_past(charge: StateOfCharge, battery: Battery, at: Moment) -> Residual:
    most_kwh = k.RECALIBRATION * battery.capacity_kwh
    return Residual(charge.leapt_kwh, -most_kwh, most_kwh, at.seconds)


def with_direction(charge: StateOfCharge, fell_kwh: float, battery: Battery) -> StateOfCharge:
    """`fell_kwh` is the reading's fall while it was charged. A small rise clears any fall."""
    most_kwh = 2 * k.CHARGE_NOISE * battery.capacity_kwh
    against_kwh = clamp(charge.against_kwh + fell_kwh, 0.0, most_kwh)
    return replace(charge, against_kwh=against_kwh, just_fell=fell_kwh > 0)
