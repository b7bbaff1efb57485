"""The jobs with no control: the work that really ran, moved back by the time that it was held.

A job's declared size plays no part, so one that ends early leaves nothing behind. Work goes only
where the cluster would have had room for it.
"""

import math

import numpy as np

from edgectl.control.assets.contract import EarlierUse
from edgectl.control.assets.jobs.memory import JobsMemory, ReplayedWork
from edgectl.control.assets.jobs.work import area
from edgectl.control.estimation import constants as k
from edgectl.control.estimation.moment import Moment
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.times import DAY, HOUR

_LONGEST_STEP_SECONDS = 300.0
LONGEST_DELAY_SECONDS = 7 * DAY  # work that was held for longer counts as held for this long
_FULL = 0.99


def replayed(memory: JobsMemory, seconds: float, at: Moment) -> JobsMemory:
    """With the `seconds` that have passed since the last list."""
    delay = memory.columns.delay_seconds
    if not seconds:
        return memory
    jobs, taken = memory.listed, _seconds_taken(memory, seconds, at.site.cluster_kw)
    late = (delay > 0) | (taken < seconds)
    oldest = at.now - seconds - float(delay.max(initial=0.0))
    edges, used_kwh = _grid(memory.replay, oldest, at)
    hours = np.diff(np.maximum(edges, at.now - seconds)) / HOUR
    used_kwh += total(jobs.power_kw[~late]) * hours
    if not some(late):
        return replace(
            memory, replay=ReplayedWork(float(edges[0]), used_kwh, step_seconds=_step(at))
        )

    most_kwh = _step_kwh(memory, at)
    starts = _with_room(at.now - seconds - delay, edges, used_kwh < _FULL * most_kwh)
    ends = np.minimum(starts + taken, at.now)
    running = late & (jobs.power_kw > 0)
    drawn_kwh = jobs.power_kw[running] * seconds / HOUR
    wanted_kwh = _spread(drawn_kwh, starts[running], ends[running], edges)
    moved_kwh = _queued(wanted_kwh, np.maximum(most_kwh - used_kwh, 0.0))
    delay = np.minimum(at.now - ends, LONGEST_DELAY_SECONDS) * late
    late_kw = total(jobs.power_kw[late])
    replay = ReplayedWork(
        float(edges[0]), used_kwh + moved_kwh, moved_kwh - late_kw * hours, late_kw, _step(at)
    )
    columns = replace(memory.columns, delay_seconds=delay * (delay > 1e-3))
    return replace(memory, columns=columns, replay=replay)


def after_a_break(memory: JobsMemory, left_kwh: Floats, at: Moment) -> JobsMemory:
    """Work that was held is taken to have been let go when the last list was seen.

    `left_kwh` is what each job of that list has left now, or NaN if it has ended.
    """
    jobs, delay, since = memory.listed, memory.columns.delay_seconds, memory.time or at.now
    if not (some(delay) and 0 < at.now - since < LONGEST_DELAY_SECONDS):
        return replace(memory, replay=replace(memory.replay, moved_kwh=np.zeros(0), late_kw=0.0))
    rate_kw = jobs.max_power_kw * _shares(memory)
    expected_kwh = jobs.remaining_kwh * memory.finished.used_share
    done_kwh = np.where(np.isnan(left_kwh), expected_kwh, jobs.remaining_kwh - left_kwh)
    done_kwh = within(done_kwh, 0.0, rate_kw * (at.now - since) / HOUR) * (delay > 0)
    taken = done_kwh / rate_kw * HOUR
    edges, used_kwh = _grid(memory.replay, since - float(delay.max()), at)
    most_kwh = np.full(len(used_kwh), _step_kwh(memory, at))
    ran_kwh = _queued(_spread(done_kwh, np.full(len(jobs), since), since + taken, edges), most_kwh)
    wanted_kwh = _spread(done_kwh, since - delay, since - delay + taken, edges)
    moved_kwh = _queued(wanted_kwh, np.maximum(most_kwh - used_kwh, 0.0))
    replay = ReplayedWork(
        float(edges[0]), used_kwh + moved_kwh, moved_kwh - ran_kwh, step_seconds=_step(at)
    )
    return replace(memory, replay=replay)


def earlier_use(memory: JobsMemory, now: float) -> EarlierUse:
    """When the late work of this tick would have run, and what is expected of the work that waits.

    Jobs are expected to need the share of their declared size that those before them did.
    """
    replay, jobs, delay = memory.replay, memory.listed, memory.columns.delay_seconds
    edges = np.minimum(
        replay.start + replay.step_seconds * np.arange(len(replay.moved_kwh) + 1), now
    )
    rate_kw = jobs.max_power_kw * _shares(memory)
    expected_kwh = jobs.remaining_kwh * memory.finished.used_share
    skipped_kwh = rate_kw * delay / HOUR
    return EarlierUse(
        edges=edges,
        moved_kwh=replay.moved_kwh,
        late_kw=replay.late_kw,
        expected_kw=total(rate_kw[(delay > 0) & (skipped_kwh < expected_kwh)]),
        waiting_kwh=np.minimum(skipped_kwh, expected_kwh),
        waiting_since=now - delay,
    )


def _step(at: Moment) -> float:
    """In seconds. A price holds for a slot, so no step is longer."""
    return min(_LONGEST_STEP_SECONDS, at.control.slot_seconds)


def _step_kwh(memory: JobsMemory, at: Moment) -> float:
    """What a full cluster draws in a step."""
    return at.site.cluster_kw * memory.shares.mean * _step(at) / HOUR


def _shares(memory: JobsMemory) -> Floats:
    columns = memory.columns
    shares = np.where(columns.watched_seconds > 0, columns.share, memory.shares.mean)
    return np.maximum(shares, k.LEAST_GAIN)


def _seconds_taken(memory: JobsMemory, seconds: float, cluster_kw: float) -> Floats:
    """How long each job would have taken, with no control, over what it has just done.

    A wait that is not edgectl's doing would have been the same. In a full cluster any wait may be
    its doing, once some work has been held.
    """
    jobs, columns = memory.listed, memory.columns
    given = np.fmin(columns.sent_kw / jobs.max_power_kw, 1.0)
    if not (some(given < 1) or some(columns.delay_seconds)):
        return seconds * given
    done = jobs.power_kw / (jobs.max_power_kw * _shares(memory))
    if total(given * jobs.max_power_kw) > cluster_kw * (1 + 1e-6):
        return seconds * done
    return seconds * np.maximum(given, np.minimum(done, 1.0))


def _grid(replay: ReplayedWork, start: float, at: Moment) -> tuple[Floats, Floats]:
    """The edges of the steps from then, the last of which is now, and what each holds."""
    step = _step(at)
    first = math.floor(start / step)
    count = math.ceil(at.now / step) - first
    edges = np.minimum((first + np.arange(count + 1.0)) * step, at.now)
    used_kwh, skipped = np.zeros(count), first - round(replay.start / step)
    if replay.step_seconds != step:
        return edges, used_kwh
    if skipped >= 0:
        kept = replay.used_kwh[skipped : skipped + count]
        used_kwh[: len(kept)] = kept
    elif -skipped < count:
        kept = replay.used_kwh[: count + skipped]
        used_kwh[-skipped : len(kept) - skipped] = kept
    return edges, used_kwh


def _with_room(moments: Floats, edges: Floats, has_room: Flags) -> Floats:
    """Each moment, or the start of the first later step in which the cluster had room."""
    last = len(has_room) - 1
    next_free = np.minimum.accumulate(np.where(has_room, np.arange(last + 1), last)[::-1])[::-1]
    steps = np.clip(edges.searchsorted(moments, "right") - 1, 0, last)
    return np.maximum(moments, edges[next_free[steps]])


def _spread(kwh: Floats, starts: Floats, ends: Floats, edges: Floats) -> Floats:
    """Each amount evenly over its span, summed by step."""
    if not len(kwh):
        return np.zeros(len(edges) - 1)
    starts, ends = np.minimum(starts, ends - 1e-3) - edges[0], ends - edges[0]
    summed = np.interp(edges - edges[0], *area(starts, ends, kwh / (ends - starts)))
    return np.diff(summed)


def _queued(wanted_kwh: Floats, room_kwh: Floats) -> Floats:
    """What does not fit in a step waits for the next. The last takes all that is left."""
    wanted, room = wanted_kwh.cumsum(), room_kwh.cumsum()
    done = room + np.minimum.accumulate(np.minimum(wanted - room, 0.0))
    done[-1] = wanted[-1]
    return np.diff(done, prepend=0.0)
