"""Learns by how much jobs overrun what they declare."""

import math
from dataclasses import replace

import numpy as np

from edgectl.config.site import Site
from edgectl.control.assets.jobs.ledger import rows_of
from edgectl.control.assets.jobs.work import job_sizes_kwh
from edgectl.model.arrays import total
from edgectl.model.snapshot import Jobs, Snapshot
from edgectl.model.state import Feedback
from edgectl.model.times import HOUR

_FIRST_OVERRUN = 0.25
_FIRST_EVIDENCE_HOURS = 2.0  # of the cluster's power: the weight given to that first guess
_EVIDENCE_HOURS = 24.0  # of the cluster's power: older evidence fades
_OVERRUN_SAFETY = 1.5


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


def watch_jobs(feedback: Feedback, jobs: Jobs, now: float, site: Site) -> Feedback:
    """Compare what the jobs drew with how far their declared work fell."""
    before = feedback.jobs
    hours = site.control.elapsed(feedback.jobs_time, now) / HOUR
    row = rows_of(before.ids, jobs.ids)
    stayed = row >= 0
    drawn_kwh, progress_kwh = feedback.drawn_kwh, feedback.progress_kwh
    if hours and stayed.any():
        drew_kwh = float(jobs.power_kw[stayed].sum()) * hours
        fell_kwh = float((before.remaining_kwh[row[stayed]] - jobs.remaining_kwh[stayed]).sum())
        fading = math.exp(-drew_kwh / (_EVIDENCE_HOURS * site.cluster_kw))
        drawn_kwh = drawn_kwh * fading + drew_kwh
        progress_kwh = progress_kwh * fading + fell_kwh
    excess = (drawn_kwh - progress_kwh) / max(progress_kwh, drawn_kwh / 2, 1e-9)
    return replace(
        feedback,
        jobs=jobs,
        sizes_kwh=job_sizes_kwh(feedback, jobs),
        jobs_time=now,
        drawn_kwh=drawn_kwh,
        progress_kwh=progress_kwh,
        overrun=_OVERRUN_SAFETY * max(excess, 0.0),
    )
