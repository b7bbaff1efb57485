"""What a site's past teaches: its usual day, and the peaks that it could have held.

The past is replayed with no control, so the lesson is what a daemon would have learned by watching.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from edgectl.backtest.backlog import align_jobs
from edgectl.backtest.metered import with_fixed_load
from edgectl.backtest.run import watched
from edgectl.config.site import Site
from edgectl.control.estimation.history import Series
from edgectl.control.policies.peaks import KEPT_DAYS
from edgectl.importers.traces import Recording
from edgectl.importers.workloads import SubmittedJobs
from edgectl.model.times import DAY
from edgectl.model.trace import Lesson, Trace
from edgectl.monitoring.moments import shown
from edgectl.system.errors import InputError


def past_of(site: Site, trace: Trace, moment: float) -> Trace:
    """The slots that are over by then, as far back as the controller remembers."""
    ends = trace.starts + site.control.slot_seconds
    last = int(ends.searchsorted(moment, "right"))
    if last * site.control.slot_seconds < DAY:
        raise InputError(
            f"the files begin at {shown(trace.starts[0], site.timezone)} and have less than a day "
            f"before {shown(moment, site.timezone)}. The usual day is learned from one at least"
        )
    first = int(trace.starts.searchsorted(ends[last - 1] - (KEPT_DAYS + 1) * DAY))
    return part_of(trace, slice(first, last))


def lesson_of(
    site: Site, past: Recording, submitted: SubmittedJobs, assumed: Collection[Series] = ()
) -> Lesson:
    """Nothing is learned of the series that were `assumed` for want of a file."""
    trace = past.trace
    jobs = align_jobs(site, trace, submitted.jobs)[0]
    if past.metered:
        trace = with_fixed_load(site, trace, jobs)
    state = watched(site, trace, jobs)
    values = state.history.values.copy()
    values[list(assumed)] = np.nan
    return Lesson(replace(state.history, values=values), state.daily_caps_kw)


def scored_since(
    site: Site, recording: Recording, submitted: SubmittedJobs, moment: float
) -> Recording:
    """The slots from that moment on, with the lesson of those before it."""
    trace, zone = recording.trace, site.timezone
    first = int(trace.starts.searchsorted(moment))
    if first == len(trace.starts):
        raise InputError(
            f"--since {shown(moment, zone)} leaves nothing to score: the files' last slot begins "
            f"at {shown(trace.starts[-1], zone)}"
        )
    scored = part_of(trace, slice(first, None))
    past = past_of(site, trace, min(float(scored.starts[0]), moment + site.control.slot_seconds))
    note = (
        f"The usual day was learned from {shown(past.starts[0], zone)} to "
        f"{shown(scored.starts[0], zone)}, which is not scored."
    )
    lesson = lesson_of(site, replace(recording, trace=past), submitted)
    return replace(recording, trace=replace(scored, lesson=lesson, notes=(*trace.notes, note)))


def part_of(trace: Trace, slots: slice) -> Trace:
    return replace(
        trace,
        starts=trace.starts[slots],
        price_per_mwh=trace.price_per_mwh[slots],
        load_kw=trace.load_kw[slots],
        solar_kw=trace.solar_kw[slots],
        ambient_c=trace.ambient_c[slots],
        load_swing_kw=None if trace.load_swing_kw is None else trace.load_swing_kw[slots],
        solar_swing_kw=None if trace.solar_swing_kw is None else trace.solar_swing_kw[slots],
        groups_kw=None if trace.groups_kw is None else trace.groups_kw[slots],
    )
