"""Readings that all stay the same to the last digit come from a stuck collector, not a site."""

import math

import numpy as np

from edgectl.control.estimation import constants as k
from edgectl.control.estimation.moment import Moment
from edgectl.control.estimation.residuals import SUSPECT, Residual, Residuals, Test, residuals_of
from edgectl.model import record, replace
from edgectl.model.snapshot import Snapshot
from edgectl.model.times import HOUR

STANDSTILL = Test(
    "time since any reading changed",
    "h",
    SUSPECT,
    "and every other reading have stood still to the last digit for hours",
)


@record
class Standstill:
    digest: float = 0.0  # of all the readings
    seconds: float = 0.0  # for which it has stayed the same
    load_kw: float = 0.0
    liveliness: float = 0.0  # the share of the changes in which the fixed load has had a part


def observe_standstill(
    last: Standstill, raw: Snapshot, load_kw: float, at: Moment
) -> tuple[Standstill, Residuals]:
    """A load that has always flickered is given a third of the time."""
    if raw.grid_kw is None:
        return last, residuals_of(STANDSTILL, [Residual()])
    still = replace(last, seconds=last.seconds + at.seconds)
    if (digest := _digest(raw)) != last.digest:
        flickered = not math.isclose(load_kw, last.load_kw, rel_tol=1e-6)
        liveliness = last.liveliness + (flickered - last.liveliness) / k.SCATTER_SAMPLES
        still = Standstill(digest, 0.0, load_kw, liveliness)
    most_seconds = k.STILL_SECONDS / (3 if still.liveliness > 1 / 2 else 1)
    speaks_for = at.seconds if still.seconds else k.CLEARING_SECONDS
    sample = Residual(still.seconds / HOUR, high=most_seconds / HOUR, seconds=speaks_for)
    return still, residuals_of(STANDSTILL, [sample])


def _digest(raw: Snapshot) -> float:
    """A sum that almost any change alters. The jobs come from elsewhere, and are left out."""
    values = [raw.grid_kw or 0.0, raw.solar.power_kw if raw.solar else 0.0]
    for room in raw.zones.values():
        values += room.temperature_c, room.power_kw
    values += [group.power_kw for group in raw.groups.values()]
    for battery in raw.batteries.values():
        values += battery.stored_kwh, battery.power_kw
    return float(np.sum(np.array(values) * np.sqrt(np.arange(2.0, len(values) + 2))))
