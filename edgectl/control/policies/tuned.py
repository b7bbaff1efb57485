"""The self-tuning Lyapunov step: a queue for each room, job and battery, set by recent prices.

It is closed-form, with no solver and no forecast. Each asset takes energy while the price is below
its own threshold.
"""

import numpy as np

from edgectl.control.batteries.cells import Cells
from edgectl.control.batteries.rooms import Rooms
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.queue import Ladder, prices_a_day
from edgectl.control.projection import Wish, between, demand_kw, within_ranges
from edgectl.model.arrays import Floats, total

_HOLD_HOURS = 4.0  # how long cold is taken to wait, and leak, before it is used


def room_thresholds(rooms: Rooms, day: Ladder) -> Floats:
    return day.quantile(0.5) * rooms.keep(_HOLD_HOURS)


def cell_thresholds(cells: Cells, days: Ladder) -> Floats:
    usable_kwh = np.maximum(cells.capacity_kwh - cells.reserve_kwh, 1e-9)
    return days.threshold_at((cells.stored_kwh - cells.reserve_kwh) / usable_kwh)


def cell_powers(cells: Cells, days: Ladder, price_per_mwh: float, hours: float) -> Floats:
    """Move until the threshold meets the price. Losses and wear open a gap, half on each side."""
    if not cells.names:
        return cells.stored_kwh
    buying = price_per_mwh / cells.charge_efficiency + cells.wear_per_mwh / 2
    selling = price_per_mwh * cells.discharge_efficiency - cells.wear_per_mwh / 2
    usable_kwh = cells.capacity_kwh - cells.reserve_kwh
    at_least = cells.reserve_kwh + usable_kwh * days.fill_at(buying)
    at_most = cells.reserve_kwh + usable_kwh * days.fill_at(selling)
    return cells.power_to_reach(np.maximum(np.minimum(cells.stored_kwh, at_most), at_least), hours)


def choose(situation: Situation) -> Choice:
    fleet, price = situation.fleet, situation.price_per_mwh
    count = prices_a_day(situation.site.control.slot_seconds)
    day, days = Ladder.of(situation.state.recent_prices[-count:]), situation.ladder
    rank, urgency = day.rank(price), fleet.work.urgency
    # Who must pick one of n unseen prices does best to take one in the lowest 2/(n + 1).
    cutoff = rank / (2 - rank)
    typical = total(urgency) / max(len(urgency), 1)
    for_rooms = room_thresholds(fleet.rooms, day)
    wish = Wish(
        np.where(price < for_rooms, fleet.band.most_kw, fleet.band.least_kw),
        fleet.work.ceiling_kw * (urgency > cutoff + 1e-9),
        cell_powers(fleet.cells, days, price, fleet.hours),
    )
    reason = (
        f"The price of {price:.2f} per MWh is above {rank:.0%} of the last day's, so a job runs "
        f"if it needs more than {cutoff:.0%} of the time to its deadline."
    )
    return Choice(
        "lyapunov",
        _using_spare_solar(situation, wish),
        reason,
        urgency_cutoff=cutoff,
        room_thresholds=for_rooms,
        jobs_threshold=day.quantile(2 * typical / (1 + typical)) if len(urgency) else None,
        cell_thresholds=cell_thresholds(fleet.cells, days) if fleet.cells.names else None,
    )


def _using_spare_solar(situation: Situation, wish: Wish) -> Wish:
    """Solar that would be thrown away costs nothing, whatever the market's price."""
    fleet = situation.fleet
    if fleet.solar_kw <= fleet.load_kw or situation.price_per_mwh < 0:
        return wish
    wish = within_ranges(fleet, wish)
    most = situation.highest
    jobs_kw = fleet.work.share(fleet.job_range.most_kw, wish.jobs_kw, fleet.work.ceiling_kw)
    for step in (
        wish._replace(jobs_kw=jobs_kw, cells_kw=np.maximum(wish.cells_kw, 0.0)),
        wish._replace(jobs_kw=jobs_kw, cells_kw=most.cells_kw),
        most._replace(jobs_kw=jobs_kw),
    ):
        if demand_kw(fleet, wish) < fleet.solar_kw:
            wish = between(fleet, wish, step, fleet.solar_kw)
    return wish
