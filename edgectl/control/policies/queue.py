"""The virtual queue Q = B − shift, and the price −Q/V below which its battery charges.

With a number for V the shift is the paper's. With "auto" both come from recent prices: the
threshold then falls from a dear price when the battery is empty to a cheap one when it is full.
"""

from typing import Final

import numpy as np

from edgectl.config.market import Market
from edgectl.model.arrays import Floats
from edgectl.model.decision import Queue, VirtualBattery
from edgectl.model.prices import PriceDistribution
from edgectl.model.state import Extremes
from edgectl.model.times import DAY

_MEMORY_DAYS = 3
_MOST_PRICES_A_DAY = 288
_FEWEST_PRICES_A_DAY = 12


def prices_a_day(slot_seconds: float) -> int:
    return int(min(max(DAY // slot_seconds, _FEWEST_PRICES_A_DAY), _MOST_PRICES_A_DAY))


def remember(prices: Floats, price_per_mwh: float, slot_seconds: float) -> Floats:
    kept = _MEMORY_DAYS * prices_a_day(slot_seconds) - 1
    return np.concatenate((prices[-kept:], (price_per_mwh,)))


def widen(
    seen: Extremes | None, battery: VirtualBattery, price_per_mwh: float, market: Market
) -> Extremes:
    known = (market.min_price_per_mwh, market.max_price_per_mwh, price_per_mwh)
    prices = [price / 1000 for price in known if price is not None]
    low, high = battery.min_kwh, battery.max_kwh
    charge, discharge = battery.charge_limit_kwh, battery.discharge_limit_kwh
    if seen:
        low, high = max(seen.min_kwh, low), min(seen.max_kwh, high)
        charge, discharge = max(seen.charge_kwh, charge), max(seen.discharge_kwh, discharge)
        prices += (seen.min_price_per_kwh, seen.max_price_per_kwh)
    return Extremes(low, high, charge, discharge, min(prices), max(prices))


def v_max(known: Extremes) -> float | None:
    spread = max(known.max_price_per_kwh, 0.0) - min(known.min_price_per_kwh, 0.0)
    room_kwh = known.max_kwh - known.min_kwh - known.discharge_kwh - known.charge_kwh
    return room_kwh / spread if spread > 1e-9 else None


def paper_queue(stored_kwh: float, v: float, known: Extremes, correction_kwh: float = 0.0) -> Queue:
    shift = known.min_kwh + v * max(known.max_price_per_kwh, 0.0) + known.discharge_kwh
    queue_kwh, safe = stored_kwh - shift, v_max(known)
    proven = safe is not None and v <= safe
    guarantee: Final = "theorem" if proven else "projection"
    return Queue(queue_kwh, v, safe, -1000 * queue_kwh / v, guarantee, correction_kwh)


def tuned_queue(
    battery: VirtualBattery, prices: PriceDistribution, known: Extremes, correction_kwh: float
) -> Queue:
    cheap, dear = prices.cheap_and_dear()
    v = 1000 * max(battery.max_kwh - battery.min_kwh, 1.0) / (dear - cheap)
    queue_kwh = battery.stored_kwh - battery.min_kwh - v * dear / 1000
    return Queue(queue_kwh, v, v_max(known), -1000 * queue_kwh / v, "projection", correction_kwh)
