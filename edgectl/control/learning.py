"""What a slot's first readings add to the state, before the policy looks at it."""

from dataclasses import replace

import numpy as np

from edgectl.config.site import Site
from edgectl.control.fleet import Fleet
from edgectl.control.history import observe
from edgectl.control.policies.queue import prices_a_day, remember, widen
from edgectl.control.tariff import Tariff
from edgectl.model.arrays import Floats
from edgectl.model.decision import VirtualBattery
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import Peak, State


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
    """The month's peak goes by the meter where it was read, and otherwise by the last decision."""
    slots: dict[float, float] = {}
    if state.expectation:
        slots[state.expectation.slot_start] = state.expectation.purchase_kw
    if not site.control.shadow:
        for tally in (state.feedback.last_tally, state.feedback.tally):
            if tally.mean_kw is not None and tally.seconds >= site.control.slot_seconds / 2:
                slots[tally.slot_start] = tally.mean_kw
    return Tariff(site).peak_at(snapshot.slot_start, state.peak, slots)
