"""Each queue's shift, from the prices in its asset's own window. All of it is closed-form.

A job takes the cheapest hours before its deadline. A battery holds what the dearer hours ahead can
use, less what cheaper ones before them can supply.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from edgectl.control.assets.battery.storage import Batteries
from edgectl.control.assets.jobs.starts import StartCosts, paid_until
from edgectl.control.assets.jobs.work import Work
from edgectl.control.assets.room.rooms import Rooms
from edgectl.control.policies.outlook import Outlook
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.decision import StartPrices
from edgectl.model.prices import PriceDistribution
from edgectl.model.state import Ledger

_SOONER = 1e-3  # per MWh: of two equal prices the earlier is the safer
_DOUBT = 0.05  # of its size: what a price that is not published must be cheaper by
_CROSSING_HOURS = 2.0


def prices_to_wait_for(outlook: Outlook) -> Floats:
    price = outlook.price_per_mwh
    doubt = _DOUBT * np.abs(price) * (outlook.edges[:-1] >= outlook.published_hours)
    return price + doubt + _SOONER * (outlook.edges[:-1] > 0)


def job_powers(
    work: Work, outlook: Outlook, prices: StartPrices, room_kw: Floats, ledger: Ledger
) -> tuple[Floats, Floats]:
    """Each job's power now, and for one that runs whole the hours until its start.

    `room_kw` is what each step leaves the jobs. A crowded hour counts for its share.
    """
    price, limit = prices.per_mwh, work.jobs.max_power_kw
    share = np.minimum(room_kw / max(total(limit), 1e-9), 1.0)
    cheaper_hours = paid_until(outlook.edges, (price < price[0]) * share, work.due_hours)
    power_kw = limit * within((work.run_hours - cheaper_hours) / work.hours, 0.0, 1.0)
    power_kw = np.where(work.jobs.contended, limit, power_kw)
    waits = np.full(len(limit), np.nan)
    if some(waiting := work.waiting):
        free_kw = room_kw - work.running_kw(work.expected_hours, outlook.edges)
        costs = StartCosts(work, waiting, prices, outlook.start, ledger.start_at)
        steps = costs.cheapest_that_fit(free_kw)
        waits[waiting] = outlook.edges[steps]
        power_kw[waiting] = work.ceiling_kw[waiting] * (steps == 0)
    return power_kw, waits


def job_threshold(work: Work, outlook: Outlook) -> float | None:
    """The price below which a job with the mean deadline and the mean urgency runs."""
    if not (count := len(work.jobs)):
        return None
    window = outlook.price_per_mwh[outlook.edges[:-1] < total(work.due_hours) / count]
    return PriceDistribution.of(window).quantile(total(work.urgency) / count)


def rooms_ahead(rooms: Rooms, outlook: Outlook) -> tuple[Flags, Floats]:
    """Which rooms go colder, and below what price. NaN where it is not a low price that does it.

    A degree is held against giving it up in the next steps, in which a room could cross its band.
    """
    steps = max(int(outlook.edges.searchsorted(_CROSSING_HOURS - 1e-6)), 1)
    (price, *later), (hours, *spans) = (
        each[: steps + 1].tolist() for each in (outlook.price_per_mwh, outlook.hours)
    )
    usual = sum(later) / len(later)
    slope, kwh_per_c = rooms.site_kw_per_c, rooms.kwh_per_c
    gain = usual * (kwh_per_c + slope * sum(spans) / 2)
    if not rooms.plain:
        resting = slope * (rooms.setpoint_c - rooms.temperature_c) > 0
        gain += 2 * abs(usual) * rooms.move_cost_kwh_per_c * np.sign(slope) * resting
    kwh = kwh_per_c - slope * hours / 2  # bought now, for a degree colder
    return price * kwh < gain, gain / np.where(kwh > 1e-9, kwh, np.nan)


class _Ahead(NamedTuple):
    """One battery's steps after this one, the last first. Prices are for a stored kWh."""

    size_kwh: float
    cheap: float  # these two say what is held at the outlook's end
    dear: float
    steps: list[tuple[float, ...]]  # its cost, its earnings, what can go in, what can go out

    def level_kwh(self, worth: float) -> float:
        """The charge above the reserve at which one more stored kWh is worth this much."""
        size_kwh = self.size_kwh
        kwh = size_kwh * min(max((self.dear - worth) / (self.dear - self.cheap), 0.0), 1.0)
        for buying, selling, taken_kwh, given_kwh in self.steps:
            if selling > worth:
                kwh += given_kwh if given_kwh > -taken_kwh else -taken_kwh
            elif buying < worth or taken_kwh < 0:  # Below zero, a cap needs that much.
                kwh -= taken_kwh
            kwh = 0.0 if kwh < 0 else size_kwh if kwh > size_kwh else kwh
        return kwh

    def worth_of(self, kwh: float) -> float:
        worths = sorted({price for step in self.steps for price in step[:2]})
        place = bisect_left(
            worths, True, key=lambda each: self.level_kwh(each + _SOONER) < max(kwh, 1e-6)
        )
        return worths[min(place, len(worths) - 1)]


def battery_rule(
    batteries: Batteries, outlook: Outlook, days: PriceDistribution, export_per_mwh: float | None
) -> tuple[Floats, Floats, bool]:
    """Each battery's power, the worth of what it holds, and whether export pays more than that."""
    assert outlook.usual
    now, later, demand_kw = (
        float(outlook.price_per_mwh[0]),
        slice(-1, 0, -1),
        outlook.usual.demand_kw,
    )
    price, hours, spare_kw = (
        outlook.price_per_mwh[later],
        outlook.hours[later],
        (outlook.usual.cap_kw - demand_kw)[later],
    )
    targets_kwh, worths, selling = [], [], False
    for _, stored, reserve, capacity, charge_kw, discharge_kw, into, out, wear, *_ in zip(
        *batteries, strict=True
    ):
        part = discharge_kw / max(total(batteries.discharge_kw), 1e-9)
        own_kw = within(part * spare_kw, -discharge_kw, charge_kw)
        columns = (
            price / into,
            (price - wear) * out,
            own_kw * hours * np.where(own_kw > 0, into, 1 / out),
            within(part * demand_kw[later], 0.0, discharge_kw) * hours / out,
        )
        steps = list(zip(*[column.tolist() for column in columns], strict=True))
        ahead = _Ahead(float(capacity - reserve), *days.cheap_and_dear(), steps)
        low_kwh, high_kwh = (
            ahead.level_kwh(float(each)) for each in (now / into, (now - wear) * out - _SOONER)
        )
        worths.append(ahead.worth_of(float(stored - reserve)))
        if export_per_mwh is not None:  # What it gives beyond the site's own demand is export.
            sold_kwh = ahead.level_kwh(float((export_per_mwh - wear) * out - _SOONER))
            used_kwh = max(part * demand_kw[0], 0.0) * outlook.hours[0] / out
            high_kwh = max(high_kwh, min(sold_kwh, stored - reserve - used_kwh))
            selling = selling or bool(sold_kwh < stored - reserve - used_kwh)
        targets_kwh.append(max(min(stored, reserve + high_kwh), reserve + low_kwh))
    return (
        batteries.power_to_reach(np.array(targets_kwh), float(outlook.hours[0])),
        np.array(worths),
        selling,
    )
