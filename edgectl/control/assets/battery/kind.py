"""Batteries from tick to tick."""

from collections.abc import Iterator, Mapping

from edgectl.config.site import Site
from edgectl.control.assets.battery import estimate
from edgectl.control.assets.battery.estimate import BatteriesMemory
from edgectl.control.assets.battery.storage import gain_kwh
from edgectl.control.assets.contract import AssetKind, Move
from edgectl.control.estimation.filters import extremes
from edgectl.control.estimation.moment import Moment
from edgectl.model.feedback import Position
from edgectl.model.saving import Cause
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import Snapshot, battery_asset
from edgectl.model.times import HOUR

_NOISE = 0.01  # of the capacity: the step of a coarse reading
_METERING_ERROR = 0.04  # of a converter's power, and of a margin between two prices
_UNTRIED_ERROR = 0.18  # of that margin, where its losses are only stated


def _unread(snapshot: Snapshot, site: Site) -> list[str]:
    return [battery_asset(b.name) for b in site.batteries if b.name not in snapshot.batteries]


def _moves(
    memory: BatteriesMemory, snapshot: Snapshot, positions: Mapping[str, Position], at: Moment
) -> Iterator[Move]:
    """Its position is the charge that really arrived or left. What is lost on the way, beyond its
    stated efficiency, is a loss at once. What it does by itself, it would have done without us.
    """
    hours = at.seconds / HOUR
    for battery in at.site.batteries:
        if reading := snapshot.batteries.get(battery.name):
            asset, known = battery_asset(battery.name), memory[battery.name]
            owed_kwh = positions.get(asset, Position()).kwh
            ours = any(extremes(known.response.orders, 0.0))
            power_kw = reading.power_kw * ours
            lost_kwh = known.charge.just_lost_kwh * ours
            lost_kwh -= known.charge.just_leapt_kwh * bool(owed_kwh)
            rebought_kwh = lost_kwh / battery.charge_efficiency
            yield Move(
                asset,
                Cause.BATTERIES,
                drawn_kw=reading.power_kw,
                ordered_kw=known.sent_kw,
                owed_kwh=owed_kwh - gain_kwh(battery, power_kw, hours) + lost_kwh,
                avoided_kwh=rebought_kwh - power_kw * hours,
                error=_UNTRIED_ERROR if at.control.shadow else _METERING_ERROR,
                spared_kwh=-rebought_kwh,
                wear_cost=max(-power_kw, 0.0) * hours * battery.wear_cost_per_mwh / 1000,
            )


def _alarms(memory: BatteriesMemory, snapshot: Snapshot, site: Site) -> Iterator[Alarm]:
    for battery in site.batteries:
        if battery.name in snapshot.batteries:
            kwh = memory[battery.name].charge.reading_kwh
            if kwh < battery.reserve_kwh - _NOISE * battery.capacity_kwh:
                text = f"It holds {kwh:.0f} kWh of a reserve of {battery.reserve_kwh:g}."
                yield Alarm("reserve_low", battery_asset(battery.name), text)


BATTERIES = AssetKind[BatteriesMemory](
    name="batteries",
    unread=_unread,
    draw=estimate.draw,
    observe=estimate.observe,
    commanded=estimate.commanded,
    moves=_moves,
    alarms=_alarms,
)
