"""Why a cluster gives the saving that it does: how full it was, and what its jobs are like."""

from collections.abc import Iterator

import numpy as np

from edgectl.config.site import Site
from edgectl.model.times import HOUR
from edgectl.model.trace import JobList, Outcome
from edgectl.system.text import counted

_NOTABLE_SHARE = 0.2
_LONG_HOURS = 24.0


def cluster_notes(site: Site, jobs: JobList, idle: Outcome) -> Iterator[str]:
    if jobs.interruptible.all():
        return
    yield from _of_the_log(site, jobs)
    size_kw, used_kw = site.cluster_kw, float(idle.jobs_kw.mean())
    if load := jobs.cluster:
        used_kw, size_kw = used_kw + float(load.other_kw.mean()), float(load.size_kw.mean())
    if used_kw > size_kw / 2:
        yield (
            f"The cluster is {used_kw / size_kw:.0%} busy. Work can move only into the room that "
            "cheap hours have left, and a job waits only if there will be room for it in time."
        )
    whole_kwh = jobs.energy_kwh * ~jobs.interruptible
    long_kwh = whole_kwh[jobs.energy_kwh >= _LONG_HOURS * jobs.max_power_kw].sum()
    if (share := long_kwh / jobs.energy_kwh.sum()) > _NOTABLE_SHARE:
        yield (
            f"Jobs of a day or more hold {share:.0%} of the flexible work. They run through dear "
            "and cheap hours whenever they start."
        )


def _of_the_log(site: Site, jobs: JobList) -> Iterator[str]:
    log, load, requests = jobs.log, jobs.cluster, jobs.requests
    if not (log and load and requests):
        return
    if other := int((~log.flexible).sum()):
        kwh = log.power_kw * (log.end - log.start)
        yield (
            f"The cluster's other work, {counted(other, 'job')} with "
            f"{kwh[~log.flexible].sum() / kwh.sum():.0%} of its energy, is never delayed. It "
            "counts as a part of the site's load."
        )
    else:
        yield (
            "The log has only flexible jobs, so the cluster's backlog is read from their waits. "
            "If other work shares the cluster, the saving can be several times too high: give the "
            "whole cluster's log, and mark these jobs in [slurm]."
        )
    if load.peak_kw > 1.001 * site.cluster_kw:
        yield (
            f"The log's jobs drew up to {load.peak_kw:,.0f} kW together, more than "
            "jobs.max_power_kw. If the cluster is larger than that, raise the key to its size."
        )
    if full := float((load.waiting_kw > 0).mean()):
        yield (
            f"Work waited for room in {full:.0%} of the slots. A delay saves nothing there, since "
            "the waiting work takes the job's place."
        )
    if (margin_hours := float(load.margin_seconds.mean()) / HOUR) >= 0.1:
        yield (
            f"To allow for waits, jobs are let go {margin_hours:.1f} h before their last start, on "
            "average."
        )
    used = (requests.seconds / np.maximum(requests.limit_seconds, 1e-9))[requests.recorded]
    if len(used) and (median := float(np.median(used))) < 1 - _NOTABLE_SHARE:
        yield (
            f"The median job used {median:.0%} of its time limit. Starts are priced by run times "
            "learned from earlier jobs, and room is booked for the whole limit."
        )
