"""What is put off must be safe to let go: when its setpoints expire, a scheduler runs everything.

The jobs that are behind then draw their full power, on top of what the site would draw anyway.
"""

import math

import numpy as np

from edgectl.control.assets.jobs.ledger import in_turn
from edgectl.control.assets.jobs.work import Work
from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, total
from edgectl.model.snapshot import Jobs
from edgectl.model.state import Ledger

_BUSIER = 1.2  # than the busiest hour seen
_BUSIER_AT_FIRST = 2.5  # a few hours say little of how busy the jobs can get
_LEARNING_HOURS = 24.0


def baseline_running_kw(work: Work, ledger: Ledger, cluster_kw: float) -> float:
    """The rating of the jobs that would be running now with no control."""
    return min(total(work.jobs.max_power_kw[ledger.baseline_left_kwh > 1e-6]), cluster_kw)


def with_headroom(ledger: Ledger, work: Work, bearable_kw: float, cluster_kw: float) -> Ledger:
    """`bearable_kw` is the job power that the rooms and the import limit can take for good."""
    if ledger.bearable_kw is not None:
        bearable_kw = min(bearable_kw, ledger.bearable_kw)
    running_kw = baseline_running_kw(work, ledger, cluster_kw)
    return replace(
        ledger,
        baseline_peak_kw=max(ledger.baseline_peak_kw, running_kw),
        bearable_kw=bearable_kw if bearable_kw < cluster_kw else None,
    )


def queueing_hours(jobs: Jobs, behind_kwh: Floats | None, cluster_kw: float) -> Floats | None:
    """How long each job would then wait in a full cluster, behind work that was put off."""
    if behind_kwh is None or total(jobs.max_power_kw) <= cluster_kw:
        return None
    crowding = np.maximum(1 - cluster_kw / np.maximum(jobs.max_power_kw.cumsum(), 1e-9), 0.0)
    hours: Floats = (behind_kwh.cumsum() - behind_kwh) / cluster_kw * np.sqrt(crowding)
    return hours


def not_to_hold(work: Work, ledger: Ledger, bearable_kw: float, cluster_kw: float) -> Flags | None:
    """The jobs that must run. Those already behind are held first, then those with most time."""
    if ledger.bearable_kw is not None:
        bearable_kw = min(bearable_kw, ledger.bearable_kw)
    if bearable_kw >= cluster_kw:
        return None
    jobs = work.jobs
    unknown = math.exp(-ledger.watched_hours / _LEARNING_HOURS)
    busier = _BUSIER + (_BUSIER_AT_FIRST - _BUSIER) * unknown
    spare_kw = bearable_kw - busier * ledger.baseline_peak_kw
    behind = jobs.remaining_kwh > ledger.baseline_left_kwh + 1e-6
    order = np.lexsort((-work.laxity_hours, ~behind))
    must_run = np.empty(len(order), bool)
    must_run[order] = in_turn(jobs.max_power_kw[order], np.ones(len(order), bool), spare_kw) <= 0
    return must_run
