"""The batteries as an asset, from their readings and from what has been learned of them."""

import numpy as np

from edgectl.config.assets import Battery
from edgectl.config.site import Site
from edgectl.control.assets.battery.estimate import BatteriesMemory, most_charge_kw
from edgectl.control.assets.battery.storage import Batteries, batteries_of
from edgectl.control.estimation import constants as k
from edgectl.model.arrays import Floats
from edgectl.model.snapshot import Snapshot, battery_asset
from edgectl.model.times import HOUR

_NO_BATTERIES = batteries_of([])


def read_batteries(snapshot: Snapshot, site: Site, memory: BatteriesMemory) -> Batteries:
    """With the efficiency that each has shown, and within the limits that it reports."""
    levels, limits_kw, losses, refills_kw = [], [], [], []
    for battery in site.batteries:
        reading, learned = snapshot.batteries.get(battery.name), memory.get(battery.name)
        if reading and not snapshot.left_alone(battery_asset(battery.name)):
            charge_kw = _least(battery.charge_kw, reading.charge_limit_kw)
            discharge_kw = _least(battery.discharge_kw, reading.discharge_limit_kw)
            levels.append((battery, reading.stored_kwh))
            limits_kw.append((charge_kw, discharge_kw))
            losses.append(learned.charge.extra_loss(battery) if learned else 0.0)
            short_seconds = learned.short_seconds if learned else 0.0
            refills_kw.append(_least_refill_kw(battery, reading.stored_kwh, short_seconds / HOUR))
    if not levels:
        return _NO_BATTERIES
    batteries = batteries_of(levels, limits_kw)._replace(least_refill_kw=np.array(refills_kw))
    if not any(losses):
        return batteries
    return batteries._replace(
        charge_efficiency=np.maximum(batteries.charge_efficiency - losses, k.LEAST_GAIN),
        discharge_efficiency=1 / (1 / batteries.discharge_efficiency + losses),
    )


def gains(batteries: Batteries, memory: BatteriesMemory) -> Floats:
    """The share of its setpoint that each gives. One that is nearly right counts as right."""
    shares = np.array(
        [memory[name].response.gain if name in memory else 1.0 for name in batteries.names]
    )
    return np.where(shares < 1 - k.POWER_NOISE, shares, 1.0)


def as_they_deliver(batteries: Batteries, memory: BatteriesMemory) -> Batteries:
    """A plan counts on a weak battery for what it gives."""
    if not memory or not batteries.names:
        return batteries
    shares = gains(batteries, memory)
    return batteries._replace(
        charge_kw=batteries.charge_kw * shares, discharge_kw=batteries.discharge_kw * shares
    )


def with_proven_charge(batteries: Batteries, site: Site, memory: BatteriesMemory) -> Batteries:
    most_kw = [
        most_charge_kw(memory[battery.name], battery, site.control)
        for battery in site.batteries
        if battery.name in batteries.names
    ]
    return batteries.charging_at_most(np.array(most_kw)) if most_kw else batteries


def braking_seconds(snapshot: Snapshot, site: Site, memory: BatteriesMemory) -> float:
    """A battery goes on at its last setpoint for a while, so it slows before it meets a limit."""
    delay = max((known.response.delay_seconds for known in memory.values()), default=0.0)
    age = max((snapshot.ages.get(battery_asset(name), 0.0) for name in memory), default=0.0)
    return max(1.5 * site.control.reaction_seconds, 2 * delay) + 2 * age


def _least_refill_kw(battery: Battery, stored_kwh: float, short_hours: float) -> float:
    """For half of its time a refill waits for headroom. The rest is then spread evenly."""
    if short_hours < battery.refill_hours / 2:
        return 0.0
    lacking_kwh = max(battery.reserve_kwh - stored_kwh, 0.0) / battery.charge_efficiency
    return lacking_kwh / max(battery.refill_hours - short_hours, 1e-3)


def _least(rated_kw: float, reported_kw: float | None) -> float:
    return rated_kw if reported_kw is None else min(rated_kw, reported_kw)
