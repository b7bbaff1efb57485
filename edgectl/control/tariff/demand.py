"""The utility's intervals as they run, the peaks that they have set, and what those cost."""

import math
from collections.abc import Mapping
from dataclasses import replace
from statistics import median

import numpy as np

from edgectl.config.market import ALL_HOURS
from edgectl.control.tariff.rates import Charge, Tariff, period_after
from edgectl.model.feedback import Demand, Interval, MeterFeedback
from edgectl.model.state import Peak
from edgectl.model.times import HOUR

_WHOLE = 0.9  # of an interval. Of less, only the energy that was seen is certain.
_KEPT_PERIODS = 61
_STEP = 0.08  # of the load: it has moved so far if the jump was true
_LATE_REACTIONS = 2.0


def booked(demand: Demand, tariff: Tariff, start: float, end: float, kw: float) -> Demand:
    """With this mean import added. An interval sets its peak when it is over."""
    running, peaks = dict(demand.running), demand.peaks_kw
    for length in {charge.interval_seconds for charge in tariff.tracked}:
        interval, moment = running.get(str(length)), start
        while moment < end:
            if interval and not interval.start <= moment < interval.start + length:
                peaks, interval = _closed(peaks, tariff, interval, length), None
            interval = interval or Interval(tariff.site.interval_start(moment, length))
            until = min(end, interval.start + length)
            kwh, seconds = (
                interval.kwh + kw * (until - moment) / HOUR,
                interval.seconds + until - moment,
            )
            interval, moment = Interval(interval.start, kwh, seconds), until
        if interval and end >= interval.start + length:
            peaks, interval = _closed(peaks, tariff, interval, length), Interval(end)
        if interval:
            running[str(length)] = interval
    return replace(demand, running=running, peaks_kw=peaks)


def metered(
    demand: Demand,
    tariff: Tariff,
    meter: MeterFeedback,
    now: float,
    seconds: float,
    more_kw: float = 0.0,
) -> Demand:
    """With the time since the last tick. A jump that has proved true is booked from its start."""
    if not seconds or meter.import_kw is None:
        return demand
    kw, doubted_kw = max(meter.import_kw + more_kw, 0.0), meter.reading_kw - meter.import_kw
    if doubted_kw:
        if not demand.withheld_kwh:
            demand = replace(
                demand, load_before_kw=median(meter.recent_kw[:-1] or (meter.load_kw or 0.0,))
            )
        demand = replace(demand, withheld_kwh=demand.withheld_kwh + doubted_kw * seconds / HOUR)
    elif kwh := demand.withheld_kwh:
        moved_kw = ((meter.load_kw or 0.0) - demand.load_before_kw) * math.copysign(1.0, kwh)
        stepped = moved_kw > _STEP * max(demand.load_before_kw, 1.0)
        running = {
            key: replace(
                each, kwh=each.kwh + stepped * kwh * min(each.seconds / (2 * seconds), 1.0)
            )
            for key, each in demand.running.items()
        }
        demand = replace(demand, running=running, withheld_kwh=0.0)
    return booked(demand, tariff, now - seconds, now, kw)


def settled(demand: Demand, tariff: Tariff, now: float) -> Demand:
    """With the peaks of intervals that are over, though no tick has ended them yet."""
    peaks = demand.peaks_kw
    for length, interval in demand.running.items():
        if interval.start + int(length) <= now:
            peaks = _closed(peaks, tariff, interval, int(length))
    return replace(demand, peaks_kw=peaks)


def _closed(
    peaks: Mapping[str, Mapping[str, float]], tariff: Tariff, interval: Interval, length: int
) -> Mapping[str, Mapping[str, float]]:
    kw = interval.kwh * HOUR / (interval.seconds if interval.seconds >= _WHOLE * length else length)
    period = tariff.period_of(interval.start)
    for charge in tariff.tracked:
        own = peaks.get(charge.name, {})
        higher = charge.interval_seconds == length and kw > own.get(period, 0.0)
        if higher and tariff.counts(charge, np.array([interval.start]))[0]:
            peaks = {
                **peaks,
                charge.name: dict(sorted({**own, period: kw}.items())[-_KEPT_PERIODS:]),
            }
    return peaks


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


def running_cap_kw(
    caps_kw: Mapping[str, float], tariff: Tariff, demand: Demand, now: float, jump_kw: float = 0.0
) -> float:
    """The import from now on that leaves each running interval's mean at its charge's cap.

    A peak that is already set is paid for, so no cap lies below it. `jump_kw` is a rise in load
    that must still fit, though it is answered late.
    """
    allowed_kw, reaction = math.inf, tariff.site.control.reaction_seconds
    for charge in tariff.charges:
        length = charge.interval_seconds
        start = tariff.site.interval_start(now, length)
        left = start + length - now
        now_counts, next_counts = tariff.counts(charge, np.array([start, start + length])).tolist()
        if charge.name not in caps_kw or not (now_counts or (next_counts and left <= reaction)):
            continue
        paid_kw = charge.billed_kw(tariff.period_of(now), known_peaks_kw(charge, tariff, demand))
        cap_kw, interval = max(caps_kw[charge.name], paid_kw), demand.running.get(str(length))
        cap_kw -= jump_kw * min(_LATE_REACTIONS * reaction / length, 1.0)
        if now_counts and interval and interval.start == start:
            spare_kw = (cap_kw * interval.seconds - interval.kwh * HOUR) / max(left, reaction)
            cap_kw += min(spare_kw, 0.0) if left <= reaction else spare_kw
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
