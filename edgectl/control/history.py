"""The last two weeks of what the `lookahead` policy must forecast, kept under every policy."""

import math
from enum import IntEnum

import numpy as np

from edgectl.config.site import Site
from edgectl.control.fleet import Fleet
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import History, Ledger
from edgectl.model.times import DAY, HOUR

DAYS = 14


class Series(IntEnum):
    PRICE = 0  # the market's, per MWh
    LOAD = 1  # kW
    SOLAR = 2  # kW
    AMBIENT = 3  # °C
    ARRIVALS = 4  # kWh of new jobs for each hour
    ARRIVAL_WINDOWS = 5  # the same, each job weighed by the hours to its deadline


def mean_ambient_c(snapshot: Snapshot) -> float | None:
    zones = snapshot.zones.values()
    return sum(zone.ambient_c for zone in zones) / len(zones) if zones else None


def observe(
    history: History, snapshot: Snapshot, site: Site, fleet: Fleet, before: Ledger
) -> History:
    """The newest column is the step that holds the end of this slot."""
    slot = site.control.slot_seconds
    step = HOUR if slot >= HOUR else HOUR / 4
    end = math.ceil((snapshot.slot_start + slot) / step) * step
    width = round(DAYS * DAY / step)
    values = np.full((len(Series), width), np.nan)
    passed = round((end - history.end) / step)
    if (
        history.step_seconds == step
        and history.values.shape == values.shape
        and 0 <= passed < width
    ):
        values[:, : width - passed] = history.values[:, passed:]

    known, work = set(before.ids), fleet.work
    new_kwh = work.jobs.remaining_kwh * np.array([j not in known for j in work.jobs.ids], bool)
    # After a break, the jobs that are new to us did not all arrive in this slot.
    hours = slot / HOUR if history.end >= snapshot.slot_start else math.nan
    latest = (
        snapshot.price_per_mwh,
        fleet.load_kw,
        fleet.solar.available_kw if snapshot.solar else None,
        mean_ambient_c(snapshot),
        float(new_kwh.sum()) / hours,
        float(new_kwh @ work.due_hours) / hours,
    )
    column = np.array(latest, float)
    if passed == 0:  # several short slots share a step
        column = np.where(np.isnan(values[:, -1]), column, values[:, -1])
        column += np.nan_to_num(np.array(latest, float) - column) * min(slot / step, 1.0)
    values[:, -max(round(slot / step), 1) :] = column[:, None]
    return History(end, step, values)
