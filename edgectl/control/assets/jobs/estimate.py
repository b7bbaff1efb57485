"""The jobs' list, held against their setpoints. A job may draw less than it is given, not more."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edgectl.config.site import Control
from edgectl.control.assets.contract import Observation
from edgectl.control.assets.jobs import pace
from edgectl.control.assets.jobs.ledger import carried, rows_of
from edgectl.control.assets.jobs.memory import JobColumns, JobsMemory
from edgectl.control.assets.jobs.replay import after_a_break, replayed
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.columns import reordered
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
from edgectl.control.estimation.trust import Trust
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, Indices, some, total
from edgectl.model.setpoints import Setpoints
from edgectl.model.snapshot import JOBS, Jobs, Snapshot
from edgectl.model.times import HOUR

_DISOBEYS = "has a scheduler that does not follow its setpoints"
HELD_POWER = Test("power of held jobs", "kW", UNRESPONSIVE, _DISOBEYS)
EARLY_STARTS = Test("starts against a hold", "jobs", UNRESPONSIVE, _DISOBEYS)
PACE = Test("pace under setpoints", "%", UNRESPONSIVE, "runs slower under setpoints than alone")
VANISHED = Test(
    "work that vanished", "jobs", SUSPECT, "has a list in which work vanishes too fast to be done"
)
_TESTS = HELD_POWER, EARLY_STARTS, PACE, VANISHED
_STALLED = "had a job that ran far slower than it was told to"
_UNLISTED = "had a list in which work vanished"


class _Listing(NamedTuple):
    """The present list beside the last."""

    jobs: Jobs
    row: Indices  # of each job in the last list
    age: float
    hours: float  # between the two; zero across a break
    passed_hours: float  # the same, breaks included
    fell_kwh: Floats  # each job's remaining work
    working_kw: Floats  # by its power or by that fall, whichever is more
    leapt: Flags  # it fell faster than it could have been done
    lasting: Flags  # it has more than a tick's work left


def lead_seconds(control: Control) -> float:
    """Time enough to find that a job does not run as told, and to hand it back."""
    return min(
        control.patience_seconds + 2 * control.tick_seconds,
        max(control.slot_seconds / 4, control.reaction_seconds),
    )


def ordered_kw(sent_kw: Floats, jobs: Jobs) -> float:
    """By the jobs' setpoints. One under its own control counts for what it draws."""
    return total(np.where(np.isnan(sent_kw), jobs.power_kw, sent_kw))


def draw(memory: JobsMemory, raw: Snapshot, at: Moment) -> AssetDraw:
    if raw.jobs is None or not at.site.jobs:
        return AssetDraw()
    jobs = _possible(raw.jobs)
    read_kw = expected_kw = total(jobs.power_kw)
    if at.in_force:
        sent_kw = carried(memory.columns.sent_kw, rows_of(memory.listed.ids, jobs.ids), np.nan)
        expected_kw = ordered_kw(sent_kw, jobs)
    return AssetDraw.between(read_kw, expected_kw, raw.ages.get(JOBS, 0.0))._replace(
        jobs_kw=read_kw
    )


def observe(
    memory: JobsMemory, snapshot: Snapshot, trusts: Mapping[str, Trust], at: Moment
) -> Observation[JobsMemory]:
    held_kw = _held_kw(memory, at)
    if snapshot.jobs is None or not at.site.jobs:
        subjects = [JOBS] * bool(at.site.jobs)
        unread = [residuals_of(test, [Residual()] * len(subjects)) for test in _TESTS]
        snapshot = replace(snapshot, belief=replace(snapshot.belief, held_kw=held_kw))
        return Observation(memory, snapshot, 0.0, FilterReport(subjects, unread))

    listing = _listing(memory, _possible(snapshot.jobs), snapshot.ages.get(JOBS, 0.0), at)
    if not listing.hours:
        row = rows_of(listing.jobs.ids, memory.listed.ids)
        memory = after_a_break(memory, carried(listing.jobs.remaining_kwh, row, np.nan), at)
    learned = _learned(_carried_over(memory, listing, at), listing, at)
    learned = replayed(learned, listing.hours * HOUR, at)
    trust = trusts.get(JOBS)
    learned, slower = _against_its_own_pace(learned, listing, trust)
    learned, stalled = _stalling(learned, listing, at)
    vanished = _vanished(listing, at)
    samples = _held_power(learned, listing, at), _early_starts(memory, learned, listing), slower
    pressed = listing.jobs.slack_seconds(at.now) < 3 * learned.lead_seconds
    report = FilterReport(
        [JOBS],
        residuals=[
            residuals_of(test, [sample])
            for test, sample in zip(_TESTS, (*samples, vanished), strict=True)
        ],
        unsafe={
            _STALLED: np.array([stalled]),
            _UNLISTED: np.array([vanished.measured > vanished.high]),
        },
        unready=np.array([bool(trust and trust.doubts) and some(pressed)]),
    )
    belief = replace(snapshot.belief, held_kw=held_kw, ended_kw=_ended_kw(memory, listing))
    believed = replace(snapshot, jobs=listing.jobs, belief=belief)
    return Observation(learned, believed, total(listing.jobs.power_kw), report)


def commanded(memory: JobsMemory, setpoints: Setpoints) -> JobsMemory:
    told, now, last_at = setpoints.jobs, memory.time or 0.0, memory.columns.start_at
    sent_kw, start_at = np.full(len(memory.listed), np.nan), np.full(len(memory.listed), now)
    if told and told.controlled:
        sent_kw, start_at = told.power_kw, told.start_at
    # A start that has just come due may be under way, whatever is ordered now.
    start_at = np.where((now - k.LAG_SECONDS < last_at) & (last_at <= now), last_at, start_at)
    return replace(memory, columns=replace(memory.columns, sent_kw=sent_kw, start_at=start_at))


def _possible(jobs: Jobs) -> Jobs:
    return replace(jobs, power_kw=np.minimum(jobs.power_kw, jobs.max_power_kw / (1 - k.GAIN_ERROR)))


def _held_kw(memory: JobsMemory, at: Moment) -> float:
    """By how much the jobs' power may rise, if they are handed back."""
    sent_kw = total(memory.columns.sent_kw)
    if not at.in_force or math.isnan(sent_kw):
        return 0.0
    return min(total(memory.listed.max_power_kw), at.site.cluster_kw) - sent_kw


def _ended(memory: JobsMemory, listing: _Listing) -> Flags:
    """For each job of the last list."""
    ended = np.ones(len(memory.listed), bool)
    ended[listing.row[listing.row >= 0]] = False
    return ended


def _ended_kw(memory: JobsMemory, listing: _Listing) -> float:
    """Jobs that ended since the last tick are gone from the readings, but their heat is not."""
    before, ended = memory.listed, _ended(memory, listing)
    if not listing.hours or not some(ended):
        return 0.0
    mean_kw = np.minimum(before.remaining_kwh / listing.hours, before.max_power_kw)
    return total(mean_kw[ended])


def _listing(memory: JobsMemory, jobs: Jobs, age: float, at: Moment) -> _Listing:
    row = rows_of(memory.listed.ids, jobs.ids)
    hours = at.control.elapsed(memory.time, at.now) / HOUR
    passed_hours = max(at.now - (memory.time or at.now), 0.0) / HOUR
    fell_kwh = (carried(memory.listed.remaining_kwh, row, 0.0) - jobs.remaining_kwh) * (row >= 0)
    # A list that comes seldom shows at once the work of all the time between.
    unlisted_hours = passed_hours + (age + memory.age_seconds + k.LAG_SECONDS) / HOUR
    falling_kw = np.minimum(fell_kwh / (hours or math.inf), jobs.max_power_kw)
    return _Listing(
        jobs,
        row,
        age,
        hours,
        passed_hours,
        fell_kwh,
        working_kw=np.maximum(jobs.power_kw, falling_kw),
        leapt=fell_kwh > 2 * jobs.max_power_kw * unlisted_hours,
        lasting=jobs.remaining_kwh > jobs.max_power_kw * at.control.tick_seconds / HOUR,
    )


def _carried_over(memory: JobsMemory, listing: _Listing, at: Moment) -> JobsMemory:
    """In the order of the present list, with what each job has been given, and since when."""
    jobs = listing.jobs
    columns = memory.columns
    if jobs.ids != memory.listed.ids:
        if listing.hours:
            memory = pace.with_finished(memory, _ended(memory, listing), at.site.cluster_kw)
        columns = reordered(columns, listing.row, JobColumns.blank(len(jobs)))
    sent_kw = columns.sent_kw if at.in_force else np.full(len(jobs), np.nan)
    given_kw = np.where(np.isnan(sent_kw), jobs.max_power_kw, sent_kw)
    steady = np.abs(given_kw - columns.steady_kw) <= k.POWER_NOISE * jobs.max_power_kw
    steady &= (np.isnan(sent_kw) == np.isnan(columns.earlier_kw)) & (columns.steady_since <= at.now)
    columns = replace(
        columns,
        size_kwh=np.maximum(columns.size_kwh, jobs.remaining_kwh),
        sent_kw=sent_kw,
        earlier_kw=sent_kw,
        steady_kw=np.where(steady, columns.steady_kw, given_kw),
        steady_since=np.where(steady, columns.steady_since, at.now - at.seconds),
    )
    return replace(
        memory,
        listed=jobs,
        columns=columns,
        time=at.now,
        age_seconds=listing.age,
        lead_seconds=lead_seconds(at.control),
    )


def _steady_for(seconds: float, learned: JobsMemory, listing: _Listing, at: Moment) -> Flags:
    return listing.lasting & (at.now - learned.columns.steady_since >= seconds + listing.age)


def _shares_now(learned: JobsMemory, listing: _Listing) -> Floats:
    columns = learned.columns
    given_kw = np.fmin(columns.sent_kw, columns.steady_kw)
    return np.where(given_kw > 0, np.minimum(listing.working_kw / (given_kw + 1e-12), 1.0), 1.0)


def _learned(memory: JobsMemory, listing: _Listing, at: Moment) -> JobsMemory:
    jobs, cluster_kw, stayed = listing.jobs, at.site.cluster_kw, listing.row >= 0
    if listing.hours and some(stayed):
        drew_kwh = total(jobs.power_kw[stayed]) * listing.hours
        did_kwh = total(listing.fell_kwh[~listing.leapt])
        memory = pace.with_progress(memory, drew_kwh, did_kwh, cluster_kw)
    columns = memory.columns
    # A job that does not run at all, or that a full cluster may be holding back, says nothing.
    roomy = total(columns.steady_kw) <= cluster_kw * (1 + 1e-6)
    steady = _steady_for(k.LAG_SECONDS, memory, listing, at)
    counted = steady & (jobs.power_kw > 0) & roomy
    counted &= columns.steady_kw > k.LEAST_GAIN * jobs.max_power_kw
    shares = _shares_now(memory, listing)
    memory = pace.with_shares(memory, shares, counted, listing.hours * HOUR, cluster_kw)

    excess = pace.excess(memory, total(jobs.power_kw) * listing.age / HOUR, cluster_kw)
    columns = memory.columns
    share = np.where(columns.watched_seconds > 0, columns.share, memory.shares.mean)
    hours = listing.passed_hours * np.maximum(share, k.LEAST_SHARE) / (1 + excess)
    behind_kwh = pace.behind_kwh(columns, jobs, listing.fell_kwh, hours, cluster_kw)
    free = steady & np.isnan(columns.sent_kw)
    free_share = np.where(free, np.minimum(columns.free_share, shares), columns.free_share)
    return replace(
        memory,
        columns=replace(columns, behind_kwh=behind_kwh, free_share=free_share),
        overrun=pace.overrun(memory, excess),
    )


def _held_power(learned: JobsMemory, listing: _Listing, at: Moment) -> Residual:
    jobs, sent_kw = listing.jobs, learned.columns.sent_kw
    held = jobs.interruptible & (sent_kw < (1 - k.GAIN_ERROR) ** 2 * jobs.max_power_kw)
    held &= _steady_for(k.LAG_SECONDS, learned, listing, at)
    drawn_kw, rated_kw = total(jobs.power_kw[held]), total(jobs.max_power_kw[held])
    most_kw = total(sent_kw[held]) / (1 - k.GAIN_ERROR) + k.POWER_NOISE * rated_kw
    # In a full cluster they would have waited anyway.
    telling = drawn_kw > most_kw or total(jobs.power_kw) < (1 - k.GAIN_ERROR) * at.site.cluster_kw
    return Residual(drawn_kw, high=most_kw, seconds=at.seconds * (some(held) and telling))


def _early_starts(before: JobsMemory, learned: JobsMemory, listing: _Listing) -> Residual:
    """A job that runs whole cannot be called back, so each that starts unbidden is an attempt."""
    jobs, sent_kw = listing.jobs, learned.columns.sent_kw
    was_waiting = ~jobs.interruptible & (carried(before.listed.power_kw, listing.row, 1.0) <= 0)
    started = was_waiting & (jobs.power_kw > 0)
    due = learned.columns.start_at <= (learned.time or 0.0)
    if some(started & (sent_kw > 0)):
        return Residual(0.0, high=0.0, seconds=k.LASTING_SECONDS)
    early = float(np.count_nonzero(started & (sent_kw == 0) & ~due))
    return Residual(early, high=0.0, seconds=k.LASTING_SECONDS * bool(early))


def _vanished(listing: _Listing, at: Moment) -> Residual:
    """One job's estimate may be corrected. Several at once is a list that is wrong."""
    count = float(np.count_nonzero(listing.leapt))
    return Residual(count, high=k.LEAP_SAMPLES - 1.0)


def _stalling(learned: JobsMemory, listing: _Listing, at: Moment) -> tuple[JobsMemory, bool]:
    """A slow job and a weak scheduler look alike, so the jobs are let go to see.

    That is done only for one that has no time to lose, or that does next to nothing.
    """
    jobs, columns, shares = listing.jobs, learned.columns, _shares_now(learned, listing)
    pressed = listing.lasting & (jobs.slack_seconds(at.now) < 2 * learned.lead_seconds)
    short = pressed & (shares < (1 - k.GAIN_ERROR) * columns.free_share)
    # A whole job that was let start may queue for nodes, which is no doing of its setpoint's.
    given = (columns.sent_kw > k.POWER_NOISE * jobs.max_power_kw) & (
        jobs.interruptible | (jobs.power_kw > 0)
    )
    idling = given & jobs.interruptible & (shares < k.LEAST_GAIN * columns.free_share)
    idle_seconds = (columns.idle_seconds + at.seconds) * idling
    learned = replace(learned, columns=replace(columns, idle_seconds=idle_seconds))
    idle = idle_seconds > k.LASTING_SECONDS
    short = (short & given) | idle
    seconds = learned.stalled_seconds + at.seconds if some(short) else 0.0
    if seconds < at.control.patience_seconds + listing.age:
        return replace(learned, stalled_seconds=seconds), False
    row = int(short.argmax())
    share = columns.share[row] if columns.watched_seconds[row] and not idle[row] else shares[row]
    return replace(learned, stalled_seconds=0.0, stalled=(jobs.ids[row], float(share))), True


def _against_its_own_pace(
    learned: JobsMemory, listing: _Listing, trust: Trust | None
) -> tuple[JobsMemory, Residual]:
    """Whether the job that was let go has run faster for it."""
    if learned.stalled is None:
        return learned, Residual()
    job, share = learned.stalled
    if trust is None or trust.until is None or trust.accused or job not in listing.jobs.ids:
        return replace(learned, stalled=None), Residual()
    alone = float(_shares_now(learned, listing)[listing.jobs.ids.index(job)])
    least = 100 * (1 - k.GAIN_ERROR) * alone
    return learned, Residual(100 * share, least, seconds=listing.hours * HOUR)
