"""What a slot's first readings add to the state, before the policy looks at it."""

import math

import numpy as np

from edgectl.config.site import Site
from edgectl.control.estimation.history import with_load_corrected, with_slot
from edgectl.control.policies.peaks import with_last_day
from edgectl.control.policies.queue import prices_a_day, remember, widen
from edgectl.control.safety.fleet import Fleet, fixed_import_kw, mean_ambient_c
from edgectl.control.state import State
from edgectl.control.tariff.demand import known_peaks_kw
from edgectl.control.tariff.rates import tariff_of
from edgectl.model import replace
from edgectl.model.arrays import Floats, total
from edgectl.model.decision import VirtualBattery
from edgectl.model.snapshot import Snapshot
from edgectl.model.state import History, Ledger
from edgectl.model.times import DAY, HOUR


def observe(
    history: History, snapshot: Snapshot, site: Site, fleet: Fleet, before: Ledger
) -> History:
    slot, known, work = site.control.slot_seconds, set(before.ids), fleet.work
    new_kwh = work.jobs.expected_kwh * np.array([j not in known for j in work.jobs.ids], bool)
    # After a break, the jobs that are new to us did not all arrive in this slot.
    hours = slot / HOUR if history.end >= snapshot.slot_start else math.nan
    latest = (
        snapshot.price_per_mwh,
        fleet.load_kw,
        fleet.solar.available_kw if snapshot.solar else None,
        mean_ambient_c(snapshot),
        total(new_kwh) / hours,
        float(new_kwh @ work.window_hours) / hours,
        fixed_import_kw(fleet, snapshot),
        total(fleet.jobs.ledger.pace_kw) * (1 + total(fleet.rooms.per_job_kw)),
        snapshot.swing_kw,
    )
    return with_slot(history, snapshot.slot_start, slot, latest)


def learn(
    state: State,
    snapshot: Snapshot,
    site: Site,
    fleet: Fleet,
    battery: VirtualBattery,
    price_per_mwh: float,
) -> State:
    prices = state.recent_prices if len(state.recent_prices) else _first_prices(snapshot, site)
    history = observe(_as_measured(state, snapshot, site), snapshot, site, fleet, state.ledger)
    caps_kw = state.daily_caps_kw
    if history.end // DAY > state.history.end // DAY:
        caps_kw = with_last_day(caps_kw, history, tariff_of(site), fleet.batteries)
    return replace(
        state,
        extremes=widen(state.extremes, battery, price_per_mwh, site.market),
        recent_prices=remember(prices, price_per_mwh, site.control.slot_seconds),
        history=history,
        daily_caps_kw=caps_kw,
    )


def _as_measured(state: State, snapshot: Snapshot, site: Site) -> History:
    """The history, with the last slot's mean load in place of the one that its decision saw."""
    last, slot = state.expectation, site.control.slot_seconds
    if last is None or last.load_kw is None or last.slot_start >= snapshot.slot_start:
        return state.history
    for tally in (state.feedback.tally, state.feedback.last_tally):
        if tally.slot_start == last.slot_start and tally.load_kwh and tally.seconds > slot / 2:
            more_kw = tally.load_kwh * HOUR / tally.seconds - last.load_kw
            return with_load_corrected(state.history, last.slot_start, slot, more_kw)
    return state.history


def _first_prices(snapshot: Snapshot, site: Site) -> Floats:
    """With no past to learn from, up to a day of the published prices stands in for it."""
    slot, count = site.control.slot_seconds, prices_a_day(site.control.slot_seconds)
    edges = snapshot.slot_start + slot * np.arange(-count, count + 1.0)
    prices = np.delete(tariff_of(site).paid_per_mwh(snapshot.prices.means(edges), edges), count)
    return prices[~np.isnan(prices)][:count]


def month_peak_kw(state: State, site: Site, moment: float) -> float:
    tariff = tariff_of(site)
    peaks_kw = known_peaks_kw(tariff.tracked[0], tariff, state.demand, state.peak)
    return peaks_kw.get(tariff.period_of(moment), 0.0)
