"""How far jobs overrun what they declare, how far behind they are, and whether they run as told."""

import math
from dataclasses import replace

import numpy as np

from edgectl.config.site import Control, Site
from edgectl.control.assets.jobs.ledger import carried, first_come_first_served, rows_of
from edgectl.control.assets.jobs.work import job_sizes_kwh
from edgectl.control.estimation.signals import clamp, extended, extremes, toward
from edgectl.control.estimation.trust import SUSPECT, UNRESPONSIVE, Finding, Moment
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.feedback import Feedback, SchedulerFeedback
from edgectl.model.snapshot import Jobs, Snapshot
from edgectl.model.times import HOUR

_FIRST_OVERRUN = 0.25
_FIRST_EVIDENCE_HOURS = 2.0  # of the cluster's power: the weight given to that first guess
_EVIDENCE_HOURS = 24.0  # of the cluster's power: older evidence fades
_RECENT_HOURS, _RECENT_NOISE = 0.25, 0.3  # the same for a sudden change, and how far it scatters
_OVERRUN_SAFETY = 1.5
_WEAK = 0.8  # of what jobs have been drawing of their setpoints
_LEAST_SHARE = 0.25
_SEVERAL = 3
_LEAPT = Finding(SUSPECT, "has a list in which work vanished faster than it could be done")


def cautious_feedback(site: Site) -> Feedback:
    """For a plant that has not been watched yet: jobs are taken to overrun until seen not to."""
    evidence_kwh = _FIRST_EVIDENCE_HOURS * site.jobs.max_power_kw if site.jobs else 1.0
    return Feedback(
        drawn_kwh=evidence_kwh * (1 + _FIRST_OVERRUN),
        progress_kwh=evidence_kwh,
        overrun=_OVERRUN_SAFETY * _FIRST_OVERRUN,
    )


def ended_jobs_kw(feedback: Feedback, snapshot: Snapshot, site: Site) -> float:
    """Jobs that ended since the last tick are gone from the readings, but their heat is not."""
    before, hours = feedback.jobs, site.control.elapsed(feedback.jobs_time, snapshot.time) / HOUR
    if snapshot.jobs is None or not hours or snapshot.jobs.ids == before.ids:
        return 0.0
    ended = rows_of(snapshot.jobs.ids, before.ids) < 0
    return total(np.minimum(before.remaining_kwh / hours, before.max_power_kw)[ended])


def lead_seconds(control: Control) -> float:
    """Time enough to find that a job does not run as told, and to hand it back."""
    return min(
        control.patience_seconds + 2 * control.tick_seconds,
        max(control.slot_seconds / 4, control.reaction_seconds),
    )


def ordered_kw(scheduler: SchedulerFeedback, jobs: Jobs) -> float:
    """By the jobs' setpoints. One under its own control counts for what it draws."""
    return total(np.where(np.isnan(scheduler.sent_kw), jobs.power_kw, scheduler.sent_kw))


def observe_jobs(
    feedback: Feedback, jobs: Jobs, age: float, site: Site, at: Moment
) -> tuple[Feedback, Finding | None]:
    before, last = feedback.jobs, feedback.scheduler
    row = rows_of(before.ids, jobs.ids)
    sent_kw = carried(last.sent_kw, row, np.nan) if at.in_force else np.full(len(row), np.nan)
    hours = site.control.elapsed(feedback.jobs_time, at.now) / HOUR
    passed_hours = max(at.now - (feedback.jobs_time or at.now), 0.0) / HOUR
    stayed, fell_kwh = row >= 0, carried(before.remaining_kwh, row, 0.0) - jobs.remaining_kwh

    lasting = feedback.drawn_kwh, feedback.progress_kwh
    recent = last.recent_drawn_kwh, last.recent_progress_kwh
    # Work that vanishes from several jobs at once was not done.
    leapt = stayed & (
        fell_kwh
        > 2 * jobs.max_power_kw * (passed_hours + (age + site.control.stale_after_seconds) / HOUR)
    )
    if hours and some(stayed):
        drew_kwh, did_kwh = total(jobs.power_kw[stayed]) * hours, total(fell_kwh[stayed & ~leapt])
        lasting = _with_evidence(lasting, drew_kwh, did_kwh, _EVIDENCE_HOURS * site.cluster_kw)
        recent = _with_evidence(recent, drew_kwh, did_kwh, _RECENT_HOURS * site.cluster_kw)
    unlisted_kwh = total(jobs.power_kw) * age / HOUR  # drawn since the list was made
    excess = _excess(lasting[0] - unlisted_kwh, lasting[1])
    if recent[0] > _RECENT_HOURS * site.cluster_kw / 2:
        excess = max(excess, _excess(recent[0] - unlisted_kwh, recent[1]) - _RECENT_NOISE)
    pace = 1.0 / (1 + max(excess, 0.0))

    behind_kwh = _behind_kwh(
        carried(last.behind_kwh, row, 0.0),
        jobs,
        sent_kw,
        fell_kwh * stayed,
        pace * last.share * passed_hours,
        site,
    )
    was_waiting = ~jobs.interruptible & (carried(before.power_kw, row, 1.0) <= 0)
    scheduler, finding = _judged(
        replace(
            last,
            sent_kw=sent_kw,
            earlier_kw=carried(last.earlier_kw, row, np.nan),
            behind_kwh=behind_kwh,
        ),
        jobs,
        np.maximum(jobs.power_kw, np.minimum(fell_kwh / (hours or math.inf), jobs.max_power_kw)),
        was_waiting,
        age,
        site,
        at,
    )
    return replace(
        feedback,
        jobs=jobs,
        sizes_kwh=job_sizes_kwh(feedback, jobs),
        jobs_time=at.now,
        drawn_kwh=lasting[0],
        progress_kwh=lasting[1],
        overrun=_OVERRUN_SAFETY * (max(excess, 0.0) + 1 / scheduler.share - 1),
        scheduler=replace(scheduler, recent_drawn_kwh=recent[0], recent_progress_kwh=recent[1]),
    ), _LEAPT if leapt.sum() >= _SEVERAL else finding


def _with_evidence(
    sums: tuple[float, float], drew_kwh: float, did_kwh: float, memory_kwh: float
) -> tuple[float, float]:
    fading = math.exp(-drew_kwh / memory_kwh)
    return sums[0] * fading + drew_kwh, sums[1] * fading + did_kwh


def _excess(drawn_kwh: float, progress_kwh: float) -> float:
    return (drawn_kwh - progress_kwh) / max(progress_kwh, drawn_kwh / 2, 1e-9)


def _behind_kwh(
    behind_kwh: Floats, jobs: Jobs, sent_kw: Floats, fell_kwh: Floats, hours: float, site: Site
) -> Floats:
    """A job falls behind only while we hold it. Otherwise it does as it would have without us."""
    held = sent_kw < jobs.max_power_kw * 0.999
    if not hours or not (some(held) or some(behind_kwh)):
        return behind_kwh
    left_kwh = np.maximum(jobs.remaining_kwh + fell_kwh - behind_kwh, 0.0)
    wanted_kw = np.minimum(jobs.max_power_kw, left_kwh / hours)
    done_kwh = first_come_first_served(jobs, wanted_kw, site.cluster_kw) * hours
    done_kwh = np.where(held, done_kwh, np.minimum(done_kwh, np.maximum(fell_kwh, 0.0)))
    behind_kwh = np.where(held | (behind_kwh > 0), behind_kwh + done_kwh - fell_kwh, 0.0)
    return within(behind_kwh, 0.0, jobs.remaining_kwh)


def _judged(
    last: SchedulerFeedback,
    jobs: Jobs,
    working_kw: Floats,
    was_waiting: Flags,
    age: float,
    site: Site,
    at: Moment,
) -> tuple[SchedulerFeedback, Finding | None]:
    """Together the jobs must draw what they were lately given, and so must each that is pressed."""
    sent_kw, power_kw, patience = last.sent_kw, jobs.power_kw, at.control.patience_seconds + age
    afresh = SchedulerFeedback(sent_kw, sent_kw, last.behind_kwh, share=last.share)
    if not some(told := sent_kw == sent_kw):
        return afresh, None
    lasting = told & (jobs.remaining_kwh > jobs.max_power_kw * at.control.tick_seconds / HOUR)
    steady_kw, divisible = np.fmin(sent_kw, last.earlier_kw), lasting & jobs.interruptible
    # A newcomer runs until it is told otherwise, and a late list shows that for some ticks more.
    most_kw = total(sent_kw[divisible]) + total(jobs.max_power_kw[~told])
    orders = last.orders or ((at.now, 0.0, site.cluster_kw),)
    orders = extended(orders, at.now, total(steady_kw[divisible]), most_kw, 2 * patience)
    low_kw, high_kw = extremes(orders, at.now - patience)
    drawn_kw, noise_kw, share = total(power_kw[divisible]), 0.02 * site.cluster_kw, last.share
    worked_kw = total(working_kw[divisible])  # A job may get on as told while it draws less.
    weak = worked_kw < _WEAK * share * low_kw - noise_kw
    strays = last.strays + 1 if weak or drawn_kw > high_kw / _WEAK + noise_kw else 0
    if low_kw > noise_kw and strays != 1:
        ratio = clamp(worked_kw / low_kw, _LEAST_SHARE, 1.0)
        share = ratio if weak else toward(share, ratio, at.seconds, HOUR / 2)

    pressed = lasting & (jobs.slack_seconds(at.now) < 2 * lead_seconds(at.control))
    stalled = some(pressed & (working_kw < _WEAK * last.share * steady_kw))
    stalled_seconds = last.stalled_seconds + at.seconds if stalled else 0.0
    started = was_waiting & (power_kw > 0)
    escapes = 0 if some(started & (sent_kw > 0)) else last.escapes + some(started & told)

    if strays > 1 or stalled_seconds > 0.99 * patience or escapes >= _SEVERAL:
        finding = Finding(UNRESPONSIVE, "has a scheduler that does not follow its setpoints")
        return replace(afresh, share=share), finding
    counts = strays, stalled_seconds, escapes
    return SchedulerFeedback(sent_kw, sent_kw, last.behind_kwh, orders, share, *counts), None
