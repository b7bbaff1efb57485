"""The running saving, from what the assets measurably did.

Work put off, warmth and spent charge are not savings, and energy stored is no loss. Each asset
carries them as a position, at the cost that they avoided or took, and the difference is booked
when the position is closed.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from edgectl.config.assets import Zone
from edgectl.config.site import Site
from edgectl.control.assets.battery.storage import gain_kwh
from edgectl.control.assets.room import thermal
from edgectl.control.estimation.jobs import ordered_kw
from edgectl.control.estimation.signals import clamp, toward
from edgectl.control.tariff.demand import accrued, metered
from edgectl.control.tariff.rates import cost_of, tariff_of
from edgectl.model.arrays import total
from edgectl.model.feedback import Feedback, Position, Tally, ZoneFeedback
from edgectl.model.snapshot import JOBS, SOLAR, Snapshot, battery_asset, zone_asset
from edgectl.model.times import HOUR

_FLAT = Position()
_SMOOTHING_SECONDS = 300.0  # of a room's temperature
_MOST_CORRECTIONS = 12


class Move(NamedTuple):
    """What one asset did since the last tick."""

    asset: str
    drawn_kw: float
    ordered_kw: float | None
    owed_kwh: float  # its position now
    avoided_kwh: float  # the purchase that the change of position spared
    spared_kwh: float = 0.0  # ... and what was spared for good
    wear_cost: float = 0.0
    scale: float = 1.0  # the energy drawn for each kWh of its position


def account(
    before: Feedback,
    feedback: Feedback,
    snapshot: Snapshot,
    site: Site,
    corrections: tuple[str, ...],
) -> Feedback:
    """Readings speak for the time since the tick before, and go to its slot and its price."""
    tariff, tally, positions = tariff_of(site), feedback.tally, dict(feedback.positions)
    now, seconds = snapshot.time, site.control.elapsed(before.time, snapshot.time)
    hours, import_kw = seconds / HOUR, feedback.meter.import_kw
    if snapshot.price_per_mwh is not None:
        span = now, now + site.control.tick_seconds
        paid, sold = tariff.prices_over(snapshot.price_per_mwh, *span, snapshot.likely_peaks)
        feedback = replace(feedback, price_per_mwh=paid, export_per_mwh=sold)
    priced = before if seconds and before.price_per_mwh is not None else feedback
    prices = priced.price_per_mwh or 0.0, priced.export_per_mwh

    moves, floor_kwh = (
        list(_moves(feedback, snapshot, site, seconds)),
        -tariff.export_limit_kw * hours,
    )
    bought_kwh = max(
        (_unmetered_kw(snapshot, moves) if import_kw is None else import_kw) * hours, floor_kwh
    )
    baseline_kwh = bought_kwh + sum(move.avoided_kwh + move.spared_kwh for move in moves)
    if snapshot.solar:  # what the sun would have had to spare
        spare_kwh = (snapshot.solar.available_kw or 0.0) * hours
        baseline_kwh += clamp(floor_kwh - baseline_kwh, 0.0, spare_kwh)
    cost = cost_of(bought_kwh, *prices) + sum(move.wear_cost for move in moves)
    buying = baseline_kwh > 0 or (baseline_kwh < 0 and not floor_kwh)
    baseline_cost = baseline_kwh * prices[not buying] / 1000
    # Spare solar is worth what export pays, or nothing.
    marginal = prices[not (buying or bought_kwh > 0)] * (
        max(bought_kwh, baseline_kwh) > floor_kwh or buying
    )
    for move in moves:
        last = positions.get(move.asset, _FLAT)
        if move.owed_kwh != last.kwh:
            avoided = move.avoided_kwh * marginal / 1000
            positions[move.asset] = moved = _moved(last, move.owed_kwh, avoided)
            baseline_cost += (avoided - moved.cost + last.cost) * move.scale - avoided
    if tariff.charges and seconds and import_kw is not None:
        more_kw = baseline_kwh / hours - import_kw
        idle = metered(feedback.baseline_demand, tariff, feedback.meter, now, seconds, more_kw)
        (demand, more), (idle, idle_more) = (
            accrued(each, tariff, now, seconds) for each in (feedback.demand, idle)
        )
        feedback = replace(feedback, demand=demand, baseline_demand=idle)
        cost, baseline_cost = cost + more, baseline_cost + idle_more

    tally = Tally(
        tally.slot_start,
        tally.kwh + (import_kw or 0.0) * hours,
        tally.seconds + seconds * (import_kw is not None),
        tally.cost + cost,
        tally.baseline_cost + baseline_cost,
        tally.watched_seconds + seconds,
        _added(tally.drawn_kwh, {move.asset: move.drawn_kw for move in moves}, hours),
        _added(
            tally.ordered_kwh,
            {m.asset: m.drawn_kw if m.ordered_kw is None else m.ordered_kw for m in moves},
            hours,
        ),
        tally.corrections,
    )
    last_tally = feedback.last_tally
    if tally.slot_start != snapshot.slot_start:
        # What a break left to be booked goes to the present slot if the last has no record.
        carried = (0.0, 0.0) if tally.watched_seconds else (tally.cost, tally.baseline_cost)
        tally, last_tally = Tally(snapshot.slot_start, 0.0, 0.0, *carried), tally
    if corrections:
        tally = replace(
            tally,
            corrections=tuple(dict.fromkeys((*tally.corrections, *corrections)))[
                :_MOST_CORRECTIONS
            ],
        )
    return replace(feedback, tally=tally, last_tally=last_tally, positions=positions)


def balance_cost(feedback: Feedback) -> float:
    """What has been put off, less what has been stored, at the prices of the time."""
    return sum(position.cost for position in feedback.positions.values())


def _added(
    sums_kwh: Mapping[str, float], powers_kw: Mapping[str, float], hours: float
) -> dict[str, float]:
    return {
        **sums_kwh,
        **{asset: sums_kwh.get(asset, 0.0) + kw * hours for asset, kw in powers_kw.items()},
    }


def _unmetered_kw(snapshot: Snapshot, moves: list[Move]) -> float:
    if snapshot.belief.load_kw is None or snapshot.belief.off_grid:
        return 0.0
    return snapshot.belief.load_kw + sum(
        -m.drawn_kw if m.asset == SOLAR else m.drawn_kw for m in moves
    )


def _moved(last: Position, kwh: float, avoided_cost: float) -> Position:
    if kwh * last.kwh < 0:
        return Position(kwh, avoided_cost * kwh / (kwh - last.kwh))
    if abs(kwh) > abs(last.kwh):
        return Position(kwh, last.cost + avoided_cost)
    return Position(kwh, last.cost * kwh / last.kwh)


def _moves(feedback: Feedback, snapshot: Snapshot, site: Site, seconds: float) -> Iterator[Move]:
    hours, positions, cooling_per_job = seconds / HOUR, feedback.positions, 0.0
    for zone in site.zones:
        cooling_per_job += thermal.cooling_per_it_kw(zone, zone.it_share)
        if (learned := feedback.zones.get(zone.name)) and learned.time == snapshot.time:
            yield _room(zone, learned, positions.get(zone_asset(zone.name), _FLAT).kwh, seconds)
    if (jobs := snapshot.jobs) is not None and site.jobs:
        scheduler = feedback.scheduler
        owed_kwh, given_kw = total(scheduler.behind_kwh), ordered_kw(scheduler, jobs)
        more_kwh = (owed_kwh - positions.get(JOBS, _FLAT).kwh) * (1 + cooling_per_job)
        drawn_kwh, done_kwh = scheduler.recent_drawn_kwh, scheduler.recent_progress_kwh
        scale = clamp(drawn_kwh / done_kwh, 0.25, 2.0) if done_kwh > 0 < drawn_kwh else 1.0
        yield Move(JOBS, total(jobs.power_kw), given_kw, owed_kwh, more_kwh, scale=scale)
    for battery in site.batteries:
        if reading := snapshot.batteries.get(battery.name):
            asset, known = battery_asset(battery.name), feedback.batteries[battery.name]
            ours = any(low or high for _, low, high in known.orders)
            power_kw, owed_kwh = reading.power_kw * ours, positions.get(asset, _FLAT).kwh
            wear_cost = max(-power_kw, 0.0) * hours * battery.wear_cost_per_mwh / 1000
            owed_kwh -= gain_kwh(battery, power_kw, hours)
            yield Move(
                asset, reading.power_kw, known.sent_kw, owed_kwh, -power_kw * hours, 0.0, wear_cost
            )
    if (solar := snapshot.solar) and feedback.solar:
        unused_kw = (
            (solar.available_kw or 0.0) - solar.power_kw
            if feedback.solar.sent_kw is not None
            else 0.0
        )
        yield Move(SOLAR, solar.power_kw, None, 0.0, 0.0, -unused_kw * hours)


def _room(zone: Zone, learned: ZoneFeedback, owed_kwh: float, seconds: float) -> Move:
    """A room that is handed back counts only until it is back at its setpoint."""
    kwh_per_c = thermal.kwh_per_c(zone)
    last_c, warm_c = owed_kwh / kwh_per_c, learned.estimate_c - learned.offset_c - zone.setpoint_c
    low_c, high_c = (
        (min(last_c, 0.0), max(last_c, 0.0))
        if learned.sent_c is None
        else (-zone.tolerance_c, zone.tolerance_c)
    )
    if zone.thermostat and learned.sent_c is not None:  # Only what was asked for is ours.
        asked_c = learned.sent_c - zone.setpoint_c
        low_c, high_c = min(asked_c, last_c, 0.0), max(asked_c, last_c, 0.0)
    warm_c = toward(last_c, clamp(warm_c, low_c, high_c), seconds, _SMOOTHING_SECONDS)
    spared_kwh = -thermal.site_kw_per_c(zone, learned) * warm_c * seconds / HOUR
    if learned.sent_c != learned.aim_c:  # Only a ramp is a move; the rest is the sensor's noise.
        spared_kwh -= zone.move_cost_kwh_per_c * abs(warm_c - last_c)
    now_kwh = warm_c * kwh_per_c
    return Move(
        zone_asset(zone.name),
        learned.power.value,
        None if zone.thermostat else learned.sent_kw,
        now_kwh,
        now_kwh - owed_kwh,
        spared_kwh,
    )
