"""What a slot's first readings add to the state, before the policy looks at it."""

import math
from dataclasses import replace
from enum import IntEnum

import numpy as np

from edgectl.config.site import Site
from edgectl.control.fleet import Fleet
from edgectl.control.policies.queue import prices_a_day, remember, widen
from edgectl.control.tariff import Tariff
from edgectl.model.arrays import Floats
from edgectl.model.decision import VirtualBattery
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import History, Ledger, Peak, State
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


def learn(
    state: State,
    snapshot: Snapshot,
    site: Site,
    fleet: Fleet,
    battery: VirtualBattery,
    price_per_mwh: float,
) -> State:
    prices = state.recent_prices if len(state.recent_prices) else _first_prices(snapshot, site)
    history = state.history
    if site.control.policy == "lookahead":
        history = observe(history, snapshot, site, fleet, state.ledger)
    return replace(
        state,
        extremes=widen(state.extremes, battery, price_per_mwh, site.market),
        recent_prices=remember(prices, price_per_mwh, site.control.slot_seconds),
        history=history,
        peak=billed_peak(state, snapshot, site),
    )


def _first_prices(snapshot: Snapshot, site: Site) -> Floats:
    """With no past to learn from, up to a day of the published prices stands in for it."""
    slot, count = site.control.slot_seconds, prices_a_day(site.control.slot_seconds)
    edges = snapshot.slot_start + slot * np.arange(-count, count + 1.0)
    prices = np.delete(Tariff(site).paid_per_mwh(snapshot.prices.means(edges), edges), count)
    return prices[~np.isnan(prices)][:count]


def billed_peak(state: State, snapshot: Snapshot, site: Site) -> Peak:
    """The month's peak goes by the meter. For a modelled plant, that is the last decision."""
    slots: dict[float, float] = {}
    if state.expectation and (site.control.shadow or state.feedback.time is None):
        slots[state.expectation.slot_start] = state.expectation.purchase_kw
    if not site.control.shadow:
        for tally in (state.feedback.last_tally, state.feedback.tally):
            if tally.mean_kw is not None and tally.seconds >= site.control.slot_seconds / 2:
                slots[tally.slot_start] = tally.mean_kw
    return Tariff(site).peak_at(snapshot.slot_start, state.peak, slots)
