"""The hours ahead for the Lyapunov step: published prices, and expected ones for the rest."""

import math
from typing import NamedTuple

import numpy as np

from edgectl.control.estimation.history import (
    Series,
    by_day,
    edges_from,
    over_steps,
    recent_at,
    seen_mean,
    usual_day,
)
from edgectl.control.policies.choice import Situation
from edgectl.control.policies.expected_prices import expected_prices
from edgectl.control.policies.peaks import BatteryPool, lowest_cap_kw, pace_share, standings
from edgectl.control.safety.fleet import Fleet
from edgectl.model.arrays import Floats, some, total
from edgectl.model.times import DAY, HOUR

_HOURS = 48
_JUMP_FADES_HOURS = 1.5  # A peak that lasts cannot be shaved, so a new one is taken as short.
_PACE_FADES_HOURS = 12.0


class UsualImport(NamedTuple):
    fixed_kw: Floats  # with no jobs, and the rooms at rest
    pace_kw: Floats  # the jobs, spread evenly, with their cooling
    cap_kw: Floats  # against the demand charges
    caps_kw: dict[str, float]  # the same for this period, by charge

    @property
    def demand_kw(self) -> Floats:
        return self.fixed_kw + self.pace_kw

    def jobs_room_kw(self, fleet: Fleet, cluster_kw: float) -> Floats:
        return np.minimum(
            (self.cap_kw - self.fixed_kw) / (1 + total(fleet.rooms.per_job_kw)), cluster_kw
        )


class Outlook(NamedTuple):
    """The first step is the rest of this slot."""

    start: float
    edges: Floats  # in hours from the start
    hours: Floats
    price_per_mwh: Floats  # all that is paid
    published_hours: float
    usual: UsualImport | None  # only batteries, demand charges and spare sun need it


def outlook_of(situation: Situation) -> Outlook:
    snapshot, history, slot = (
        situation.snapshot,
        situation.state.history,
        situation.site.control.slot_seconds,
    )
    edges = edges_from(
        snapshot.slot_start + slot - situation.fleet.hours * HOUR, snapshot.slot_start, slot, _HOURS
    )
    ahead = (edges - edges[0]) / HOUR
    hours = ahead[1:] - ahead[:-1]
    market, first = _market_prices(situation, edges, ahead)
    price = situation.tariff.paid_per_mwh(market, edges, snapshot.likely_peaks)
    price[0] = situation.price_per_mwh
    sunny = snapshot.solar and some(history.values[Series.FIXED] < 0)
    if not (situation.tariff.charges or situation.fleet.batteries.names or sunny):
        return Outlook(float(edges[0]), ahead, hours, price, float(ahead[first]), None)
    days = by_day(history)[Series.FIXED : Series.SWING]
    latest = days[:, -1, -1]
    fixed_kw, pace_kw = over_steps(usual_day(days, seen_mean(days, latest)), history, edges)
    fixed_kw += (situation.fixed_kw - fixed_kw[0]) * np.exp(-ahead[:-1] / _JUMP_FADES_HOURS)
    pace_kw = np.maximum(
        pace_kw + (latest[1] - pace_kw[0]) * np.exp(-ahead[:-1] / _PACE_FADES_HOURS), 0.0
    )
    caps = _caps(situation, edges, hours, fixed_kw, pace_kw)
    usual = UsualImport(fixed_kw, pace_kw, *caps)
    return Outlook(float(edges[0]), ahead, hours, price, float(ahead[first]), usual)


def _market_prices(situation: Situation, edges: Floats, ahead: Floats) -> tuple[Floats, int]:
    """Each step's price, and how many steps are published.

    The end of a published list is filled from the same hours of that list and of recent days.
    """
    snapshot, history = situation.snapshot, situation.state.history
    market = snapshot.prices.means(edges)
    market[0] = snapshot.price_per_mwh
    unknown = market != market
    if not some(unknown):
        return market, len(market)
    first = int(unknown.argmax())
    if first == 1:
        return expected_prices(history, edges, snapshot.prices, market[0])
    recent = recent_at(history, Series.PRICE, edges[:-1])
    day_before = np.interp(ahead[:-1] - 24, ahead[:first], market[:first], math.nan, math.nan)
    both = (np.fmax(recent, day_before) + np.fmin(recent, day_before)) / 2
    guess = np.where(both == both, both, total(market[:first]) / first)
    return np.where(unknown, guess, market), first


def _caps(
    situation: Situation, edges: Floats, hours: Floats, fixed_kw: Floats, pace_kw: Floats
) -> tuple[Floats, dict[str, float]]:
    """Each is what is paid for anyway, or else the lowest that the batteries can hold."""
    cap_kw, caps_kw = np.full(len(hours), math.inf), dict[str, float]()
    if not situation.tariff.charges:
        return cap_kw, caps_kw
    storage, day = BatteryPool.of(situation.fleet.batteries), edges[1:] > edges[-1] - DAY
    windows = situation.tariff.in_window(edges) > 0
    for each in standings(situation, edges):
        demand_kw = fixed_kw + pace_share(windows[each.charge.row]) * pace_kw
        kw = lowest_cap_kw(
            storage,
            demand_kw[day],
            hours[day],
            each.steps[day],
            cap_kw[day],
            each.paid_kw,
            daily=True,
        )
        kw = lowest_cap_kw(storage, demand_kw, hours, each.steps, cap_kw, kw, daily=False)
        cap_kw = np.where(each.steps, np.minimum(cap_kw, kw), cap_kw)
        caps_kw.setdefault(each.charge.name, kw)
    return cap_kw, caps_kw
