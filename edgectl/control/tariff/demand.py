"""The utility's intervals as they run, the peaks that they have set, and what those cost."""

import math
from collections.abc import Mapping

import numpy as np

from edgectl.config.market import ALL_HOURS
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.meter import Meter
from edgectl.control.tariff.rates import Charge, Tariff, period_after
from edgectl.model import replace
from edgectl.model.feedback import ByPeriod, Demand, Interval
from edgectl.model.state import Peak
from edgectl.model.times import HOUR

_WHOLE = 0.9  # of an interval. Of less, only the energy that was seen is certain.
_KEPT_PERIODS = 61
_LATE_REACTIONS = 2.0


def booked(
    demand: Demand, tariff: Tariff, start: float, end: float, kw: float, variance_rate: float = 0.0
) -> Demand:
    """With this mean import added. An interval sets its peak when it is over.

    `variance_rate` is what each second adds to the variance of the energy, in kWh².
    """
    running = dict(demand.running)
    for length in {charge.interval_seconds for charge in tariff.tracked}:
        interval, moment = running.get(str(length)), start
        while moment < end:
            if interval and not interval.start <= moment < interval.start + length:
                demand, interval = with_interval(demand, tariff, interval, length), None
            interval = interval or Interval(tariff.site.interval_start(moment, length))
            until = min(end, interval.start + length)
            interval = Interval(
                interval.start,
                kwh=interval.kwh + kw * (until - moment) / HOUR,
                seconds=interval.seconds + until - moment,
                variance=interval.variance + variance_rate * (until - moment),
            )
            moment = until
        if interval and end >= interval.start + length:
            demand, interval = with_interval(demand, tariff, interval, length), Interval(end)
        if interval:
            running[str(length)] = interval
    return replace(demand, running=running)


def metered(demand: Demand, tariff: Tariff, meter: Meter, now: float, seconds: float) -> Demand:
    """With the time since the last tick, as the meter reads it."""
    if not seconds or meter.import_kw is None:
        return demand
    kw = max(meter.import_kw, 0.0)
    return booked(demand, tariff, now - seconds, now, kw, variance_rate(meter))


def variance_rate(meter: Meter) -> float:
    """A sample of a restless load is no mean, so each second adds this to its interval's doubt."""
    return (meter.load.residual_kw / HOUR) ** 2 * meter.period_seconds if meter.load else 0.0


def settled(demand: Demand, tariff: Tariff, now: float) -> Demand:
    """With the peaks of intervals that are over, though no tick has ended them yet."""
    for length, interval in demand.running.items():
        if interval.start + int(length) <= now:
            demand = with_interval(demand, tariff, interval, int(length))
    return demand


def with_interval(demand: Demand, tariff: Tariff, interval: Interval, length: int) -> Demand:
    """With the peaks that this interval, which is over, has set."""
    hours = (interval.seconds if interval.seconds >= _WHOLE * length else length) / HOUR
    kw, doubt_kw = interval.kwh / hours, k.PAID_SIGMAS * math.sqrt(interval.variance) / hours
    period = tariff.period_of(interval.start)
    for charge in tariff.tracked:
        peak_kw = demand.peaks_kw.get(charge.name, {}).get(period, 0.0)
        sure_kw = peak_kw - demand.doubts_kw.get(charge.name, {}).get(period, 0.0)
        higher = charge.interval_seconds == length and (kw > peak_kw or kw - doubt_kw > sure_kw)
        if higher and tariff.counts(charge, np.array([interval.start]))[0]:
            peak_kw, sure_kw = max(peak_kw, kw), max(sure_kw, kw - doubt_kw)
            demand = replace(
                demand,
                peaks_kw=_with(demand.peaks_kw, charge, period, peak_kw),
                doubts_kw=_with(demand.doubts_kw, charge, period, peak_kw - sure_kw),
            )
    return demand


def _with(table: ByPeriod, charge: Charge, period: str, kw: float) -> ByPeriod:
    periods = sorted({**table.get(charge.name, {}), period: kw}.items())
    return {**table, charge.name: dict(periods[-_KEPT_PERIODS:])}


def known_peaks_kw(
    charge: Charge, tariff: Tariff, demand: Demand, older: Peak | None = None
) -> dict[str, float]:
    """By period: the highest of what was measured, configured, or kept by format 1."""
    peaks = dict(demand.peaks_kw.get(charge.name, {}))
    others = list(tariff.given_peaks_kw(charge).items())
    if older and older.month and charge.name == ALL_HOURS:
        others += [
            (older.month, older.kw),
            (period_after(older.month, -1), older.previous_kw or 0.0),
        ]
    for period, kw in others:
        peaks[period] = max(peaks.get(period, 0.0), kw)
    return peaks


def paid_peaks_kw(
    charge: Charge, tariff: Tariff, demand: Demand, older: Peak | None = None
) -> dict[str, float]:
    """The same, as far as the samples bear them out. Only that much is free to reach again."""
    doubts_kw = demand.doubts_kw.get(charge.name, {})
    sure_kw = {
        period: kw - doubts_kw.get(period, 0.0)
        for period, kw in demand.peaks_kw.get(charge.name, {}).items()
    }
    return known_peaks_kw(charge, tariff, Demand(peaks_kw={charge.name: sure_kw}), older)


def running_cap_kw(
    caps_kw: Mapping[str, float],
    tariff: Tariff,
    demand: Demand,
    now: float,
    excess_kw: float,
    jump_kw: float = 0.0,
) -> float:
    """The import from now on that leaves each running interval's mean at its charge's cap.

    A peak that is already set is paid for, so no cap lies below it.
    The load is `excess_kw` above its level just now. `jump_kw` is a further rise that must still
    fit, though it is answered late.
    """
    allowed_kw, reaction = math.inf, tariff.site.control.reaction_seconds
    for charge in tariff.charges:
        length = charge.interval_seconds
        start = tariff.site.interval_start(now, length)
        left = start + length - now
        now_counts, next_counts = tariff.counts(charge, np.array([start, start + length])).tolist()
        if charge.name not in caps_kw or not (now_counts or (next_counts and left <= reaction)):
            continue
        paid_kw = charge.billed_kw(tariff.period_of(now), paid_peaks_kw(charge, tariff, demand))
        cap_kw, interval = max(caps_kw[charge.name], paid_kw), demand.running.get(str(length))
        cap_kw -= jump_kw * min(_LATE_REACTIONS * reaction / length, 1.0)
        if now_counts and interval and interval.start == start:
            spare_kw = (cap_kw * interval.seconds - interval.kwh * HOUR) / max(left, reaction)
            cap_kw += min(spare_kw, 0.0) if left <= reaction else spare_kw
        cap_kw -= excess_kw * min(_LATE_REACTIONS * reaction / left, 1.0)
        allowed_kw = min(allowed_kw, cap_kw)
    return allowed_kw


def accrued(demand: Demand, tariff: Tariff, now: float, seconds: float) -> tuple[Demand, float]:
    """What the charges have grown by, each counted for the share of its period that was watched."""
    period = tariff.period_of(now)
    before = demand if demand.period == period else Demand()
    watched = before.watched_seconds + seconds
    whole = sum(
        tariff.per_kw(charge, period)
        * charge.billed_kw(period, known_peaks_kw(charge, tariff, demand))
        for charge in tariff.charges
    )
    cost = whole * min(watched / tariff.period_seconds(period), 1.0)
    return replace(demand, period=period, watched_seconds=watched, cost=cost), cost - before.cost
