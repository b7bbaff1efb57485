"""How fast jobs really get on: the share of their power that they draw, and their overrun."""

import math

import numpy as np

from edgectl.control.assets.jobs.ledger import first_come_first_served
from edgectl.control.assets.jobs.memory import Finished, JobColumns, JobsMemory, Progress, Shares
from edgectl.control.estimation import constants as k
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.snapshot import Jobs
from edgectl.model.times import HOUR


def with_progress(
    memory: JobsMemory, drew_kwh: float, did_kwh: float, cluster_kw: float
) -> JobsMemory:
    def added(sums: Progress, hours: float) -> Progress:
        kept = math.exp(-drew_kwh / (hours * cluster_kw))
        return Progress(sums.drawn_kwh * kept + drew_kwh, sums.done_kwh * kept + did_kwh)

    return replace(
        memory,
        lasting=added(memory.lasting, k.EVIDENCE_HOURS),
        recent=added(memory.recent, k.RECENT_HOURS),
    )


def with_finished(memory: JobsMemory, ended: Flags, cluster_kw: float) -> JobsMemory:
    """`ended` are of the last list."""
    declared_kwh = total(memory.columns.size_kwh[ended])
    used_kwh = declared_kwh - total(memory.listed.remaining_kwh[ended])
    sums, kept = memory.finished, math.exp(-used_kwh / (k.EVIDENCE_HOURS * cluster_kw))
    finished = Finished(sums.declared_kwh * kept + declared_kwh, sums.used_kwh * kept + used_kwh)
    return replace(memory, finished=finished)


def with_shares(
    memory: JobsMemory, shares: Floats, counted: Flags, seconds: float, cluster_kw: float
) -> JobsMemory:
    """`shares` are what the jobs draw now, of which only the `counted` say anything."""
    if not (seconds and some(counted)):
        return memory
    columns, sums = memory.columns, memory.shares
    watched = columns.watched_seconds + seconds * counted
    weight = counted * seconds / within(watched, seconds, 2 * k.LASTING_SECONDS)
    share = columns.share + weight * (shares - columns.share)
    # A few minutes of a job may be all checkpoint, so it is weighed by how long it was watched.
    given_kwh = np.where(counted, columns.steady_kw, 0.0) * seconds / HOUR
    known = np.minimum(watched / k.LASTING_SECONDS, 1.0)
    given_kwh *= known
    more_jobs = total(known - np.minimum(columns.watched_seconds / k.LASTING_SECONDS, 1.0))
    kept = math.exp(-total(given_kwh) / (k.EVIDENCE_HOURS * cluster_kw))
    return replace(
        memory,
        columns=replace(columns, share=share, watched_seconds=watched),
        caution=memory.caution * math.exp(-more_jobs / k.FIRST_JOBS),
        shares=Shares(
            given_kwh=sums.given_kwh * kept + total(given_kwh),
            drawn_kwh=sums.drawn_kwh * kept + total(given_kwh * share),
            squared_kwh=sums.squared_kwh * kept + total(given_kwh * share**2),
        ),
    )


def excess(memory: JobsMemory, unlisted_kwh: float, cluster_kw: float) -> float:
    """The share that jobs draw beyond the work that they get done.

    `unlisted_kwh` has been drawn since the list was made.
    """

    def of(sums: Progress) -> float:
        drawn_kwh = sums.drawn_kwh - unlisted_kwh
        return (drawn_kwh - sums.done_kwh) / max(sums.done_kwh, drawn_kwh / 2, 1e-9)

    enough = memory.recent.drawn_kwh > k.RECENT_HOURS * cluster_kw / 2
    return max(of(memory.lasting), (of(memory.recent) - k.RECENT_NOISE) * enough, 0.0)


def overrun(memory: JobsMemory, excess: float) -> float:
    slowness = (1 + excess) / max(memory.shares.least, k.LEAST_SHARE) - 1
    return max(k.OVERRUN_SAFETY * slowness, memory.caution * (1 / k.FIRST_SHARE - 1))


def overruns(memory: JobsMemory, columns: JobColumns) -> Floats:
    """For each job. One that is slower than the rest is allowed its own."""
    known = np.minimum(columns.watched_seconds / k.LASTING_SECONDS, 1.0)
    own = known * (1 / np.maximum(columns.share, k.LEAST_SHARE) - 1)
    return np.maximum(k.OVERRUN_SAFETY * own, memory.overrun)


def behind_kwh(
    columns: JobColumns, jobs: Jobs, fell_kwh: Floats, hours: Floats, cluster_kw: float
) -> Floats:
    """A job falls behind only while we hold it. Otherwise it does as it would have without us.

    `hours` are those that have passed, at each job's pace.
    """
    held, behind = columns.sent_kw < jobs.max_power_kw * 0.999, columns.behind_kwh
    if not some(hours) or not (some(held) or some(behind)):
        return behind
    left_kwh = np.maximum(jobs.remaining_kwh + fell_kwh - behind, 0.0)
    wanted_kw = np.minimum(jobs.max_power_kw, left_kwh / hours)
    done_kwh = first_come_first_served(jobs, wanted_kw, cluster_kw) * hours
    done_kwh = np.where(held, done_kwh, np.minimum(done_kwh, np.maximum(fell_kwh, 0.0)))
    behind = np.where(held | (behind > 0), behind + done_kwh - fell_kwh, 0.0)
    return within(behind, 0.0, jobs.remaining_kwh)
