"""The jobs' baseline: what would be left of each job, had it run first come, first served."""

from dataclasses import replace

import numpy as np

from edgectl.model.arrays import Flags, Floats
from edgectl.model.snapshot import Jobs
from edgectl.model.state import Ledger
from edgectl.model.times import HOUR

_BUSIEST_HALF_LIFE_HOURS = 14 * 24.0


def open_ledger(ledger: Ledger, jobs: Jobs, now: float) -> Ledger:
    """The ledger in the order of `jobs`: finished jobs dropped, new ones entered."""
    known = dict(zip(ledger.ids, range(len(ledger.ids)), strict=True))
    row = np.array([known.get(name, -1) for name in jobs.ids], np.intp)

    def carried(old: Floats, new: Floats) -> Floats:
        return np.where(row >= 0, old[row], new) if known else new

    left = jobs.remaining_kwh
    pace = np.minimum(left * HOUR / np.maximum(jobs.deadline - now, 1.0), jobs.max_power_kw)
    pace = carried(ledger.pace_kw, pace)
    return Ledger(
        jobs.ids,
        np.maximum(carried(ledger.size_kwh, left), left),
        carried(ledger.baseline_left_kwh, left),
        pace,
        max(ledger.busiest_kw, float(pace.sum())),
    )


def close_ledger(ledger: Ledger, baseline_kw: Floats, hours: float) -> Ledger:
    return replace(
        ledger,
        baseline_left_kwh=np.maximum(ledger.baseline_left_kwh - baseline_kw * hours, 0.0),
        busiest_kw=ledger.busiest_kw * 0.5 ** (hours / _BUSIEST_HALF_LIFE_HOURS),
    )


def in_turn(wanted_kw: Floats, whole: Flags, total_kw: float) -> Floats:
    """Serve each in the order given until `total_kw` is spent; a whole job gets all or nothing."""
    if wanted_kw.sum() <= total_kw:
        return wanted_kw
    if not whole.any():
        return np.clip(total_kw - (np.cumsum(wanted_kw) - wanted_kw), 0.0, wanted_kw)
    granted = []
    for wanted, all_or_nothing in zip(wanted_kw.tolist(), whole.tolist(), strict=True):
        fits = wanted <= total_kw + 1e-9
        granted.append(wanted if fits else 0.0 if all_or_nothing else max(total_kw, 0.0))
        total_kw -= granted[-1]
    return np.array(granted)


def first_come_first_served(jobs: Jobs, wanted_kw: Floats, total_kw: float) -> Floats:
    """A started job that cannot be interrupted goes on, wherever it stands in the queue."""
    whole = ~jobs.interruptible
    started = wanted_kw * (whole & (jobs.power_kw > 0))
    return started + in_turn(wanted_kw - started, whole, total_kw - float(started.sum()))
