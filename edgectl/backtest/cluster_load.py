"""How full a recorded cluster was in each slot, from what ran and from what waited meanwhile.

Where work waited, the machine was no larger than what then ran. A job that is moved out of such a
slot leaves its place to the waiting work, and none can be moved into it.
"""

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.jobs.work import area
from edgectl.model.arrays import Flags, Floats
from edgectl.model.times import HOUR
from edgectl.model.trace import ClusterLoad, ClusterLog, Trace

_LEAST_WAIT = 0.25  # of a slot; a shorter one is the scheduler's own pace
_WAITS_KEPT, _WAITS_SECONDS = 1000, 7 * 24 * HOUR
_QUANTILE, _SAFETY = 0.95, 1.5


def cluster_load(site: Site, trace: Trace, log: ClusterLog, flexible_kw: Floats) -> ClusterLoad:
    """`flexible_kw` is what the flexible jobs draw in each slot, with no control."""
    slot = site.control.slot_seconds
    edges = np.append(trace.starts, trace.starts[-1] + slot)
    other, waited = ~log.flexible, log.start - log.eligible >= _LEAST_WAIT * slot
    next_slot = edges[0] + slot * (np.floor((log.start - edges[0]) / slot) + 1)
    other_kw = slot_means(log.start, log.end, log.power_kw * other, edges)
    waiting_kw = slot_means(log.eligible, log.start, log.power_kw * waited, edges)
    kwh = log.power_kw * (log.end - log.start) / HOUR
    ran_kw = other_kw + flexible_kw
    full = waiting_kw > 0
    if other.any():  # Work that would all have fitted waited for something else.
        full &= ran_kw + waiting_kw > _highest_of_spell(ran_kw, waiting_kw)
    peak_kw, outgrown = _peak(log, waited)
    size_kw = peak_kw if outgrown else max(peak_kw, site.cluster_kw)
    return ClusterLoad(
        peak_kw=peak_kw,
        size_kw=np.where(full, ran_kw, np.maximum(size_kw, ran_kw)),
        flexible_limit_kw=np.maximum(flexible_kw, site.cluster_kw),
        other_kw=other_kw,
        carried_kw=slot_means(
            next_slot, np.maximum(log.end, next_slot), log.power_kw * other, edges
        ),
        waiting_kw=waiting_kw * full,
        waiting_kwh=slot_means(log.eligible, log.start, kwh * waited, edges) * full,
        margin_seconds=_margins(log, waited, trace.starts),
    )


def slot_means(since: Floats, until: Floats, heights: Floats, edges: Floats) -> Floats:
    """Of the sum of these blocks, in each slot."""
    summed = np.interp(edges - edges[0], *area(since - edges[0], until - edges[0], heights))
    means: Floats = np.diff(summed) / np.diff(edges)
    return means.round(6)


def _peak(log: ClusterLog, waited: Flags) -> tuple[float, bool]:
    """The most that ever ran, and whether a job waited that would have made it more."""
    moments = np.concatenate((log.end, log.start))
    order = moments.argsort(kind="stable")
    running_kw = np.concatenate((-log.power_kw, log.power_kw))[order].cumsum()
    peak_kw = float(running_kw.max())
    halfway = (log.eligible + log.start)[waited] / 2
    beside_kw = np.append(0.0, running_kw)[moments[order].searchsorted(halfway, "right")]
    return peak_kw, bool((beside_kw + log.power_kw[waited] > peak_kw * (1 + 1e-6)).any())


def _margins(log: ClusterLog, waited: Flags, moments: Floats) -> Floats:
    """How long before its last start the bridge would let a job go, for the waits it has seen."""
    margins = np.zeros(len(moments))
    if not waited.any():
        return margins
    order = log.start.argsort(kind="stable")
    starts, waits = log.start[order], ((log.start - log.eligible) * waited)[order]
    lasts = starts.searchsorted(moments, "right")
    firsts = np.maximum(starts.searchsorted(moments - _WAITS_SECONDS), lasts - _WAITS_KEPT)
    for slot in np.flatnonzero(lasts > firsts).tolist():
        seen = waits[firsts[slot] : lasts[slot]]
        place = int(_QUANTILE * len(seen))
        margins[slot] = _SAFETY * np.partition(seen, place)[place]
    return margins


def _highest_of_spell(ran_kw: Floats, waiting_kw: Floats) -> Floats:
    """For each slot, the most that ran while work was waiting without a break."""
    waits = waiting_kw > 1e-9
    spell = np.append(False, waits[1:] != waits[:-1]).cumsum()
    highest = np.zeros(spell[-1] + 1)
    np.maximum.at(highest, spell, ran_kw)
    highest_kw: Floats = highest[spell]
    return highest_kw
