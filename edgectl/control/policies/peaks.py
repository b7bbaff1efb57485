"""What each demand charge already costs, and the lowest cap on import that the site could hold."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.battery.storage import Batteries
from edgectl.control.estimation.history import Series, by_day
from edgectl.control.policies.choice import Situation
from edgectl.control.tariff.demand import paid_peaks_kw
from edgectl.control.tariff.rates import Charge, Tariff, period_after
from edgectl.model.arrays import Flags, Floats, total
from edgectl.model.state import History
from edgectl.model.times import DAY, HOUR

KEPT_DAYS = 35
_LIKELY_DAYS = 2.0  # a peak is likely if this many of the period's remaining days should reach it
_PACE_SHARE = 0.9  # jobs can be spread flatter than each evenly up to its own deadline
_CLOSE_KW = 0.5


class BatteryPool(NamedTuple):
    """All the batteries as one, in the energy that they can deliver."""

    held_kwh: float
    most_kwh: float
    charge_kw: float
    discharge_kw: float
    round_trip: float

    @classmethod
    def of(cls, batteries: Batteries) -> "BatteryPool":
        out, reserve_kwh = batteries.discharge_efficiency, batteries.reserve_kwh
        charge_kw = total(batteries.charge_kw)
        return cls(
            total(np.maximum(batteries.stored_kwh - reserve_kwh, 0.0) * out),
            total((batteries.capacity_kwh - reserve_kwh) * out),
            charge_kw,
            total(batteries.discharge_kw),
            total(batteries.charge_kw * batteries.charge_efficiency * out) / max(charge_kw, 1e-9),
        )

    def after(self, held_kwh: float, spare_kw: list[float], hours: list[float]) -> float:
        """What it holds after giving what is lacking and taking what is spare; −1 if it can't."""
        _, most_kwh, charge_kw, discharge_kw, round_trip = self
        for kw, span in zip(spare_kw, hours, strict=True):
            if kw >= 0:
                held_kwh = min(held_kwh + min(kw, charge_kw) * span * round_trip, most_kwh)
            elif (held_kwh := held_kwh + kw * span) < -1e-6 or kw < -discharge_kw - 1e-6:
                return -1.0
        return max(held_kwh, 0.0)


def peak_reserve_kwh(storage: BatteryPool, spare_kw: Floats, hours: Floats) -> float:
    """What must be held at the end of the first step, to keep the caps in the later ones."""
    kwh = 0.0
    for kw, span in zip(spare_kw[:0:-1].tolist(), hours[:0:-1].tolist(), strict=True):
        gain_kw = min(kw, storage.charge_kw) * storage.round_trip if kw > 0 else kw
        kwh = min(max(kwh - gain_kw * span, 0.0), storage.most_kwh)
    return kwh


def lowest_cap_kw(
    storage: BatteryPool,
    demand_kw: Floats,
    hours: Floats,
    inside: Flags,
    others_kw: Floats | float,
    least_kw: float,
    *,
    daily: bool,
) -> float:
    """For the steps `inside`, beside other caps. With `daily`, it could be held day after day."""
    spans = hours.tolist()

    def holds(cap_kw: float) -> bool:
        spare_kw = (np.minimum(np.where(inside, cap_kw, math.inf), others_kw) - demand_kw).tolist()
        held_kwh = storage.after(storage.most_kwh if daily else storage.held_kwh, spare_kw, spans)
        return held_kwh >= 0 and (
            not daily or storage.after(held_kwh, spare_kw, spans) >= held_kwh - 1e-6
        )

    high_kw = float(demand_kw[inside].max(initial=0.0))
    low_kw = max(least_kw, high_kw - storage.discharge_kw)
    if low_kw >= high_kw or holds(low_kw):
        return low_kw
    while high_kw - low_kw > _CLOSE_KW:
        middle_kw = (low_kw + high_kw) / 2
        low_kw, high_kw = (low_kw, middle_kw) if holds(middle_kw) else (middle_kw, high_kw)
    return high_kw


def pace_share(inside: Flags) -> float:
    """How much of the jobs' even pace stays in a window. The narrower it is, the more can leave."""
    return float(inside.mean())


def with_last_day(
    caps_kw: Mapping[str, tuple[float, ...]], history: History, tariff: Tariff, batteries: Batteries
) -> dict[str, tuple[float, ...]]:
    """For each charge on its own, the lowest cap of each recent day, with hindsight."""
    day = by_day(history)[:, -1]
    fixed_kw, pace_kw = day[Series.FIXED], day[Series.PACE]
    seen, hours = ~np.isnan(fixed_kw + pace_kw), np.full(len(fixed_kw), history.step_seconds / HOUR)
    if not tariff.charges or seen.mean() < 0.9:
        return dict(caps_kw)
    windows = tariff.in_window(history.end + history.step_seconds * np.arange(-len(hours), 1.0))
    found = {}
    for charge in tariff.charges:
        inside = windows[charge.row, seen] > 0.5
        cap_kw = lowest_cap_kw(
            BatteryPool.of(batteries),
            fixed_kw[seen] + _PACE_SHARE * pace_share(inside) * pace_kw[seen],
            hours[seen],
            inside,
            math.inf,
            0.0,
            daily=True,
        )
        found[charge.name] = (*caps_kw.get(charge.name, ()), cap_kw)[-KEPT_DAYS:]
    return found


class Standing(NamedTuple):
    """A charge in one billing period."""

    charge: Charge
    steps: Flags  # those that lie in the period and touch the charge's window
    per_kw: float  # with what a new highest peak costs later through a ratchet
    paid_kw: float  # billed already, or likely to be reached whatever is done
    seconds: float  # left of the period
    billed_kw: float


def standings(situation: Situation, edges: Floats, of_last: float = 0.0) -> list[Standing]:
    """Those of the present period come first, the widest window first.

    `of_last` of the last period's peak is taken as likely, as far as jobs could cause it again.
    """
    tariff, state, snapshot = situation.tariff, situation.state, situation.snapshot
    windows, period, found = tariff.in_window(edges) > 0, tariff.period_of(snapshot.slot_start), []
    start, last = float(edges[0]), snapshot.bill_ends or math.inf
    while start < min(edges[-1], last):
        end = min(tariff.period_start(period_after(period)), last)
        own = (start <= edges[:-1]) & (edges[:-1] < end)
        for charge in sorted(tariff.charges, key=lambda charge: -windows[charge.row].sum()):
            peaks_kw = paid_peaks_kw(charge, tariff, state.demand, state.peak)
            billed_kw = charge.billed_kw(period, peaks_kw)
            paid_kw = max(
                billed_kw,
                _likely_kw(
                    situation,
                    charge,
                    end - start,
                    of_last * peaks_kw.get(period_after(period, -1), 0.0),
                ),
            )
            per_kw = tariff.per_kw(charge, period)
            if paid_kw >= charge.looked_back_kw(period, peaks_kw):
                per_kw *= 1 + charge.ratchet_share * charge.ratchet_periods / 2
            steps = own & windows[charge.row]
            found.append(Standing(charge, steps, per_kw, paid_kw, end - start, billed_kw))
        start, period = end, period_after(period)
    return found


def _likely_kw(situation: Situation, charge: Charge, seconds: float, last_kw: float) -> float:
    """One bad day is no reason to expect another, and nor is a load that has since gone."""
    days_kw = sorted(situation.state.daily_caps_kw.get(charge.name, ()), reverse=True)
    rank = math.ceil((len(days_kw) + 1) * _LIKELY_DAYS * DAY / seconds) - 1
    if rank >= len(days_kw):
        return 0.0
    fleet, fixed_kw = situation.fleet, by_day(situation.state.history)[Series.FIXED, -3:]
    busiest_kw = fleet.jobs.ledger.busiest_kw * (1 + total(fleet.rooms.per_job_kw))
    again_kw = min(last_kw, days_kw[len(days_kw) // 2] + busiest_kw)
    return min(
        max(days_kw[rank], again_kw), float(np.fmax.reduce(fixed_kw, axis=None)) + busiest_kw
    )
