"""The jobs' baseline: what would be left of each job, had it run first come, first served."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from edgectl.model import replace
from edgectl.model.arrays import Flags, Floats, Indices, some, total
from edgectl.model.snapshot import Jobs
from edgectl.model.state import Ledger
from edgectl.model.times import HOUR

_BUSIEST_HALF_LIFE_HOURS = 14 * 24.0
_RECOVERY_HOURS = 14 * 24.0  # in which a site's tightest hour is forgotten


def rows_of(known: Sequence[str], wanted: Sequence[str]) -> Indices:
    """Where each of `wanted` stands in `known`, or −1."""
    if known == wanted:
        return np.arange(len(known))
    row_of = dict(zip(known, range(len(known)), strict=True))
    return np.fromiter(map(row_of.get, wanted, repeat(-1)), np.intp, len(wanted))


def carried(values: Floats, row: Indices, absent: float) -> Floats:
    """A column of the last list, in the order of the present one."""
    return np.append(values, absent)[row] if len(values) else np.full(len(row), absent)


def open_ledger(ledger: Ledger, jobs: Jobs, now: float, behind_kwh: Floats | None) -> Ledger:
    """The ledger in the order of `jobs`: finished jobs dropped, new ones entered.

    `behind_kwh` is how far each is behind its baseline, where that has been measured.
    """
    size = left = jobs.remaining_kwh
    pace = np.minimum(
        jobs.expected_kwh * HOUR / np.maximum(_expected_due(jobs) - now, 1.0), jobs.max_power_kw
    )
    row = rows_of(ledger.ids, jobs.ids)
    known = row >= 0
    if ledger.ids:
        size = np.maximum(ledger.size_kwh[row] * known, left)
        left = np.where(known, ledger.baseline_left_kwh[row], left)
        pace = np.where(known, ledger.pace_kw[row], pace)
    if behind_kwh is not None:
        left = jobs.remaining_kwh - behind_kwh
    return replace(
        ledger,
        ids=jobs.ids,
        size_kwh=size,
        baseline_left_kwh=left,
        pace_kw=pace,
        busiest_kw=max(ledger.busiest_kw, total(pace)),
        start_at=carried(ledger.start_at, row, np.nan),
        arrived_jobs=ledger.arrived_jobs + int(np.count_nonzero(~known)),
        arrived_kwh=ledger.arrived_kwh + total(jobs.expected_kwh[~known]),
    )


def _expected_due(jobs: Jobs) -> Floats:
    """A deadline allows for all of a job's declared size, and that moves no start."""
    unused_kwh = jobs.remaining_kwh - jobs.expected_kwh
    return jobs.deadline - unused_kwh / np.maximum(jobs.max_power_kw, 1e-9) * HOUR


def close_ledger(ledger: Ledger, baseline_kw: Floats, hours: float, cluster_kw: float) -> Ledger:
    fading = 0.5 ** (hours / _BUSIEST_HALF_LIFE_HOURS)
    recovered_kw = cluster_kw * hours / _RECOVERY_HOURS
    return replace(
        ledger,
        baseline_left_kwh=np.maximum(ledger.baseline_left_kwh - baseline_kw * hours, 0.0),
        busiest_kw=ledger.busiest_kw * fading,
        baseline_peak_kw=ledger.baseline_peak_kw * fading,
        bearable_kw=None if ledger.bearable_kw is None else ledger.bearable_kw + recovered_kw,
        watched_hours=ledger.watched_hours + hours,
        arrived_jobs=ledger.arrived_jobs * fading,
        arrived_kwh=ledger.arrived_kwh * fading,
    )


def in_turn(wanted_kw: Floats, whole: Flags, total_kw: float) -> Floats:
    """Serve each in the order given until `total_kw` is spent; a whole job gets all or nothing."""
    if total(wanted_kw) <= total_kw:
        return wanted_kw
    if not some(whole):
        return np.clip(total_kw - (np.cumsum(wanted_kw) - wanted_kw), 0.0, wanted_kw)
    granted = []
    for wanted, all_or_nothing in zip(wanted_kw.tolist(), whole.tolist(), strict=True):
        fits = wanted <= total_kw + 1e-9
        granted.append(wanted if fits else 0.0 if all_or_nothing else max(total_kw, 0.0))
        total_kw -= granted[-1]
    return np.array(granted)


def first_come_first_served(jobs: Jobs, wanted_kw: Floats, total_kw: float) -> Floats:
    """A started job that cannot be interrupted goes on, wherever it stands in the queue."""
    if total(wanted_kw) <= total_kw:
        return wanted_kw
    whole = ~jobs.interruptible
    started = wanted_kw * (whole & (jobs.power_kw > 0))
    return started + in_turn(wanted_kw - started, whole, total_kw - total(started))
