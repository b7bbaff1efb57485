"""The self-tuning Lyapunov step: a queue for each room, job and battery.

It is closed-form, with no solver. Each asset takes energy while the price is below its own
threshold. That comes from the prices ahead, published or usual, or else from recent ones' ranks.
"""

import numpy as np

from edgectl.control.assets.battery.storage import Batteries
from edgectl.control.assets.room.rooms import HOLD_HOURS, Rooms
from edgectl.control.policies.choice import Choice, Situation
from edgectl.control.policies.delays import start_prices
from edgectl.control.policies.outlook import Outlook
from edgectl.control.policies.queue import prices_a_day
from edgectl.control.policies.windows import (
    battery_rule,
    job_powers,
    job_threshold,
    prices_to_wait_for,
    rooms_ahead,
)
from edgectl.control.safety.projection import Dispatch, between, demand_kw, within_ranges
from edgectl.model.arrays import Flags, Floats, some, total, within
from edgectl.model.prices import PriceDistribution
from edgectl.model.times import HOUR

_ARRIVAL_HOURS = 8.0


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


def room_rule(rooms: Rooms, day: PriceDistribution, price_per_mwh: float) -> tuple[Flags, Floats]:
    """Which rooms go colder, and below what price. NaN where it is not a low price that does it.

    A room rests at its cheaper edge. It leaves that when what it stores gains more, against a
    return at the usual price, than the level and the two moves lose.
    """
    if rooms.plain:
        worth = rooms.worth_per_mwh(day)
        return price_per_mwh < worth, worth
    slope, usual, hours = rooms.site_kw_per_c, day.quantile(0.5), rooms.hours
    waiting_hours = np.where(slope > 0, 0.0, max(HOLD_HOURS - hours, 0.0))
    resting = slope * (rooms.setpoint_c - rooms.temperature_c) > 0
    moving = 2 * abs(usual) * rooms.move_cost_kwh_per_c * np.sign(slope) * resting
    gain = usual * (rooms.kwh_per_c + slope * waiting_hours) + moving
    kwh = rooms.kwh_per_c - slope * hours  # bought now, for a degree colder
    return price_per_mwh * kwh < gain, gain / np.where(kwh > 1e-9, kwh, np.nan)


def choose(situation: Situation, outlook: Outlook | None) -> Choice:
    """With no outlook, the hours ahead are taken to be like any of the recent ones."""
    price = _marginal_price(situation)
    choice = _by_windows(situation, outlook, price) if outlook else _by_ranks(situation, price)
    return choice._replace(dispatch=_using_spare_solar(situation, choice.dispatch))


def _marginal_price(situation: Situation) -> float:
    """While the sun covers the site, more load only forgoes export."""
    solar = situation.fleet.solar
    exporting = solar.export_kw and solar.available_kw > situation.baseline.demand_kw
    return (
        min(situation.export_per_mwh, situation.price_per_mwh)
        if exporting
        else situation.price_per_mwh
    )


def _by_windows(situation: Situation, outlook: Outlook, price: float) -> Choice:
    fleet, work, batteries = situation.fleet, situation.fleet.work, situation.fleet.batteries
    per_mwh = prices_to_wait_for(_with_spare_sun(situation, outlook))
    prices = start_prices(situation, outlook.start + HOUR * outlook.edges, per_mwh)
    room_kw = _jobs_room_kw(situation, outlook)
    jobs_kw, waits = job_powers(work, outlook, prices, room_kw, fleet.jobs.ledger)
    outlook.price_per_mwh[0] = price
    soon = PriceDistribution.of(outlook.price_per_mwh[outlook.edges[:-1] < 24])
    colder, for_rooms = rooms_ahead(fleet.rooms, outlook)
    battery_kw, for_batteries, selling = batteries.stored_kwh, None, False
    if batteries.names:
        sold = min(situation.export_per_mwh, price) if fleet.solar.export_kw else None
        battery_kw, for_batteries, selling = battery_rule(
            batteries, outlook, situation.prices, sold
        )
    rank = soon.rank(price)
    source = f"of which {min(outlook.published_hours, 24):.0f} hours are published"
    if outlook.published_hours <= outlook.edges[1]:
        source = "as recent days lead one to expect them"
    reason = (
        f"The price of {price:.2f} per MWh is above {rank:.0%} of the coming day's, {source}. "
        "A job runs if too few cheaper hours lie before its deadline."
    )
    return Choice(
        "lyapunov",
        Dispatch(jobs_kw, np.where(colder, fleet.rooms.high_kw, fleet.rooms.low_kw), battery_kw),
        reason,
        urgency_cutoff=rank,
        room_thresholds=for_rooms,
        jobs_threshold=job_threshold(work, outlook),
        battery_thresholds=for_batteries,
        start_at=situation.snapshot.time + HOUR * waits if some(work.waiting) else None,
        start_prices=prices,
        selling=selling,
    )


def _with_spare_sun(situation: Situation, outlook: Outlook) -> Outlook:
    """The share of the jobs' power that spare sun would cover costs only what export earns."""
    if outlook.usual is None or not some(outlook.usual.fixed_kw < 0):
        return outlook
    fleet, price = situation.fleet, outlook.price_per_mwh
    jobs_kw = min(total(fleet.work.jobs.max_power_kw), situation.site.cluster_kw)
    jobs_kw *= 1 + total(fleet.rooms.per_job_kw)
    share = within(-outlook.usual.fixed_kw / max(jobs_kw, 1e-9), 0.0, 1.0)
    forgone = np.minimum(situation.export_per_mwh * bool(fleet.solar.export_kw), price)
    return outlook._replace(price_per_mwh=price + share * (forgone - price))


def _jobs_room_kw(situation: Situation, outlook: Outlook) -> Floats:
    """What the cluster and the caps leave the jobs that are known, beside the usual arrivals."""
    fleet, usual, cluster_kw = situation.fleet, outlook.usual, situation.fleet.cluster_kw
    if usual is None:
        return np.full(len(outlook.hours), cluster_kw)
    arriving_kw = (
        usual.pace_kw
        / (1 + total(fleet.rooms.per_job_kw))
        * -np.expm1(-outlook.edges[:-1] / _ARRIVAL_HOURS)
    )
    return np.maximum(usual.jobs_room_kw(fleet, cluster_kw) - arriving_kw, 0.0)


def _by_ranks(situation: Situation, price: float) -> Choice:
    fleet = situation.fleet
    count = prices_a_day(situation.site.control.slot_seconds)
    day, days = PriceDistribution.of(situation.state.recent_prices[-count:]), situation.prices
    rank, urgency = day.rank(price), fleet.work.urgency
    # Who must pick one of n unseen prices does best to take one in the lowest 2/(n + 1).
    cutoff = rank / (2 - rank)
    typical = total(urgency) / max(len(urgency), 1)
    colder, for_rooms = room_rule(fleet.rooms, day, price)
    dispatch = Dispatch(
        fleet.work.urgent_kw(cutoff),
        np.where(colder, fleet.rooms.high_kw, fleet.rooms.low_kw),
        battery_powers(fleet.batteries, days, price, fleet.hours),
    )
    reason = (
        f"The price of {price:.2f} per MWh is above {rank:.0%} of the last day's, so a job runs "
        f"if it needs more than {cutoff:.0%} of the time to its deadline."
    )
    return Choice(
        "lyapunov",
        dispatch,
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
    if fleet.solar.free_kw <= fleet.load_kw or situation.price_per_mwh < 0:
        return dispatch
    dispatch = within_ranges(fleet, dispatch)
    most = situation.highest
    jobs_kw = fleet.work.share(fleet.jobs.most_kw, dispatch.jobs_kw, fleet.work.ceiling_kw)
    for step in (
        dispatch._replace(jobs_kw=jobs_kw, battery_kw=np.maximum(dispatch.battery_kw, 0.0)),
        dispatch._replace(jobs_kw=jobs_kw, battery_kw=most.battery_kw),
        most._replace(jobs_kw=jobs_kw),
    ):
        if demand_kw(fleet, dispatch) < fleet.solar.free_kw:
            dispatch = between(fleet, dispatch, step, fleet.solar.free_kw)
    return dispatch
