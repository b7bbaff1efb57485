"""What is saved on the demand charges, as far as the meter has been watched."""

import math

import numpy as np

from edgectl.control.accounting.timeline import with_peaks
from edgectl.control.estimation.moment import Moment
from edgectl.control.state import Feedback
from edgectl.control.tariff.demand import accrued, known_peaks_kw, paid_peaks_kw
from edgectl.control.tariff.rates import Tariff, tariff_of
from edgectl.model import replace
from edgectl.model.baseline import PeakSaving
from edgectl.model.saving import NO_SAVING, Cause, Saving, Savings
from edgectl.model.times import HOUR

_ERROR = 0.15  # of the difference between two peaks, each of which rests on one interval
_LONGEST_GAP_SECONDS = HOUR  # over which the import is known from its two ends


def with_demand_charges(feedback: Feedback, at: Moment) -> tuple[Feedback, float, Savings]:
    """Also by how much the charges have grown, and what more is saved on them."""
    tariff, timeline = tariff_of(at.site), feedback.baseline.timeline
    uncontrolled, step = feedback.baseline_demand, timeline.step_seconds
    if at.now // step != (at.now - at.seconds) // step:
        uncontrolled = with_peaks(uncontrolled, timeline, tariff, at.now)
    demand, cost = accrued(feedback.demand, tariff, at.now, at.seconds)
    feedback = replace(feedback, demand=demand, baseline_demand=uncontrolled)

    peaks = feedback.baseline.peaks
    if peaks.period != demand.period:
        peaks = replace(peaks, period=demand.period, booked=NO_SAVING, unseen_kw={})
    peaks = _with_gap(peaks, feedback, tariff, at)
    so_far = _saved_so_far(peaks, feedback, tariff)
    more = so_far - peaks.booked
    baseline = replace(feedback.baseline, peaks=replace(peaks, booked=so_far))
    savings = {} if more == NO_SAVING else {Cause.DEMAND_CHARGE.value: more}
    return replace(feedback, baseline=baseline), cost, savings


def _with_gap(peaks: PeakSaving, feedback: Feedback, tariff: Tariff, at: Moment) -> PeakSaving:
    """With no meter nothing shaves, so the site may then do as it would with no control."""
    import_kw, since = feedback.meter.import_kw, peaks.read_at
    baseline_kw = max(feedback.baseline.import_kw or 0.0, import_kw or 0.0)
    unseen_kw = dict(peaks.unseen_kw)
    if since is not None and (gap := at.now - since - at.seconds) > 1e-3:
        start = max(since, tariff.period_start(peaks.period))
        touched = tariff.in_window(np.array([start, at.now + 1e-3]))[:, 0] > 0
        high_kw = max(peaks.baseline_kw, baseline_kw) if gap <= _LONGEST_GAP_SECONDS else math.inf
        for charge in tariff.charges:
            if touched[charge.row]:
                share = min(gap / charge.interval_seconds, 1.0)
                kw = peaks.read_kw + (high_kw - peaks.read_kw) * share
                unseen_kw[charge.name] = max(unseen_kw.get(charge.name, 0.0), kw)
    if import_kw is None:
        return replace(peaks, unseen_kw=unseen_kw)
    return replace(
        peaks, unseen_kw=unseen_kw, read_at=at.now, read_kw=import_kw, baseline_kw=baseline_kw
    )


def _saved_so_far(peaks: PeakSaving, feedback: Feedback, tariff: Tariff) -> Saving:
    """Each charge counts for the share of its period that was watched."""
    period, seen, sure = peaks.period, 0.0, 0.0
    for charge in tariff.charges:
        demands = feedback.demand, feedback.baseline_demand
        metered_kw, uncontrolled_kw = (
            charge.billed_kw(period, known_peaks_kw(charge, tariff, each)) for each in demands
        )
        paid_kw, borne_out_kw = (
            charge.billed_kw(period, paid_peaks_kw(charge, tariff, each)) for each in demands
        )
        shaved_kw = uncontrolled_kw - metered_kw
        # The highest of many unsure intervals is too high, and a gap may hide one that is as high.
        hidden_kw = min(peaks.unseen_kw.get(charge.name, 0.0), uncontrolled_kw)
        sure_kw = min(shaved_kw, max(borne_out_kw - paid_kw, 0.0), uncontrolled_kw - hidden_kw)
        seen += tariff.per_kw(charge, period) * shaved_kw
        sure += tariff.per_kw(charge, period) * sure_kw
    share = min(feedback.demand.watched_seconds / tariff.period_seconds(period), 1.0)
    if max(abs(seen), abs(sure)) < 1e-6:
        return NO_SAVING
    return replace(Saving.of(sure * share, _ERROR), high=Saving.of(seen * share, _ERROR).high)
