"""The self-tuning Lyapunov step: a queue for each room, job and battery, set by recent prices.

It is closed-form, with no solver and no forecast. Each asset takes energy while the price is below
its own threshold.
"""

import numpy as np

from edgectl.control.assets.battery import Batteries
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.queue import prices_a_day
from edgectl.control.projection import Dispatch, between, demand_kw, within_ranges
from edgectl.model.arrays import Floats, total
from edgectl.model.prices import PriceDistribution


def battery_thresholds(batteries: Batteries, days: PriceDistribution) -> Floats:
    usable_kwh = np.maximum(batteries.capacity_kwh - batteries.reserve_kwh, 1e-9)
    return days.threshold_at((batteries.stored_kwh - batteries.reserve_kwh) / usable_kwh)


def battery_powers(
    batteries: Batteries, days: PriceDistribution, price_per_mwh: float, hours: float
) -> Floats:
    """Move until the threshold meets the price. Losses and wear open a gap, half on each side."""
    if not batteries.names:
        return batteries.stored_kwh
    buying = price_per_mwh / batteries.charge_efficiency + batteries.wear_per_mwh / 2
    selling = price_per_mwh * batteries.discharge_efficiency - batteries.wear_per_mwh / 2
    usable_kwh = batteries.capacity_kwh - batteries.reserve_kwh
    at_least = batteries.reserve_kwh + usable_kwh * days.fill_at(buying)
    at_most = batteries.reserve_kwh + usable_kwh * days.fill_at(selling)
    return batteries.power_to_reach(
        np.maximum(np.minimum(batteries.stored_kwh, at_most), at_least), hours
    )


def choose(situation: Situation) -> Choice:
    fleet, price = situation.fleet, situation.price_per_mwh
    count = prices_a_day(situation.site.control.slot_seconds)
    day, days = PriceDistribution.of(situation.state.recent_prices[-count:]), situation.prices
    rank, urgency = day.rank(price), fleet.work.urgency
    # Who must pick one of n unseen prices does best to take one in the lowest 2/(n + 1).
    cutoff = rank / (2 - rank)
    typical = total(urgency) / max(len(urgency), 1)
    for_rooms = fleet.rooms.worth_per_mwh(day)
    dispatch = Dispatch(
        fleet.work.urgent_kw(cutoff),
        np.where(price < for_rooms, fleet.rooms.high_kw, fleet.rooms.low_kw),
        battery_powers(fleet.batteries, days, price, fleet.hours),
    )
    reason = (
        f"The price of {price:.2f} per MWh is above {rank:.0%} of the last day's, so a job runs "
        f"if it needs more than {cutoff:.0%} of the time to its deadline."
    )
    return Choice(
        "lyapunov",
        _using_spare_solar(situation, dispatch),
        reason,
        urgency_cutoff=cutoff,
        room_thresholds=for_rooms,
        jobs_threshold=day.quantile(2 * typical / (1 + typical)) if len(urgency) else None,
        battery_thresholds=battery_thresholds(fleet.batteries, days)
        if fleet.batteries.names
        else None,
    )


def _using_spare_solar(situation: Situation, dispatch: Dispatch) -> Dispatch:
    """Solar that would be thrown away costs nothing, whatever the market's price."""
    fleet = situation.fleet
    if fleet.solar.available_kw <= fleet.load_kw or situation.price_per_mwh < 0:
        return dispatch
    dispatch = within_ranges(fleet, dispatch)
    most = situation.highest
    jobs_kw = fleet.work.share(fleet.jobs.most_kw, dispatch.jobs_kw, fleet.work.ceiling_kw)
    for step in (
        dispatch._replace(jobs_kw=jobs_kw, battery_kw=np.maximum(dispatch.battery_kw, 0.0)),
        dispatch._replace(jobs_kw=jobs_kw, battery_kw=most.battery_kw),
        most._replace(jobs_kw=jobs_kw),
    ):
        if demand_kw(fleet, dispatch) < fleet.solar.available_kw:
            dispatch = between(fleet, dispatch, step, fleet.solar.available_kw)
    return dispatch
