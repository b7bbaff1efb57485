"""Problem P3 of the paper, solved exactly for a price of either sign."""

import math

from edgectl.model.decision import Flows


def drift_plus_penalty(
    queue: float,
    v: float,
    price: float,
    demand: float,
    renewable: float,
    charge_limit: float,
    discharge_limit: float,
) -> Flows:
    """The flows that minimise Q·U + V·P·G, for net charge U and purchase G.

    Energies are in kWh for one slot, and `price` is per kWh. Where several answers are equally
    good, the one that moves the battery least is returned.

    Raises ValueError for a number that is not finite, or for a negative one other than `queue`
    and `price`.
    """
    amounts = {
        "v": v,
        "demand": demand,
        "renewable": renewable,
        "charge_limit": charge_limit,
        "discharge_limit": discharge_limit,
    }
    for name, value in {"queue": queue, "price": price, **amounts}.items():
        if not math.isfinite(value):
            raise ValueError(f"{name} should be a finite number, not {value}")
        if value < 0 and name in amounts:
            raise ValueError(f"{name} should be 0 or more, not {value}")

    # Below zero, buying beats using solar. The objective is then linear in U; otherwise it has
    # one bend, where solar just covers the site. The best U is at an end or at that bend.
    usable = renewable if price >= 0 else 0.0
    lowest = -min(discharge_limit, demand)
    bend = min(max(usable - demand, lowest), charge_limit)

    def objective(net_charge: float) -> float:
        return queue * net_charge + v * price * max(demand + net_charge - usable, 0.0)

    best = min(sorted((0.0, bend, lowest, charge_limit), key=abs), key=objective)
    return split(best, demand, usable)


def split(net_charge: float, demand: float, renewable: float) -> Flows:
    """The five flows that give the battery `net_charge`, using `renewable` before the grid."""
    charge, discharge = max(net_charge, 0.0), max(-net_charge, 0.0)
    unmet = max(demand - discharge, 0.0)
    to_load = min(renewable, unmet)
    to_battery = min(renewable - to_load, charge)
    return Flows(unmet - to_load, charge - to_battery, to_load, to_battery, discharge)
