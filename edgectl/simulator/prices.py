"""Generated prices: a morning and an evening peak, a sunny dip that can pass zero, and spikes."""

import math
from datetime import datetime, time, timedelta

import numpy as np

from edgectl.config.site import Site
from edgectl.control.tariff.rates import tariff_of
from edgectl.model.prices import PriceCurve
from edgectl.model.times import DAY, HOUR
from edgectl.simulator.chance import draw, drift

_SHORTEST_INTERVAL_SECONDS = 300


class Exchange:
    """Sets a price for each slot, or for each five minutes where slots are shorter."""

    def __init__(self, site: Site, seed: int) -> None:
        self._site = site
        self._seed = seed
        self._interval = max(site.control.slot_seconds, _SHORTEST_INTERVAL_SECONDS)
        self._published = PriceCurve()

    def price_per_mwh(self, moment: float) -> float:
        if self._site.market.kind == "tariff":
            return float(tariff_of(self._site).own_prices(self._site.slot_start(moment)).per_mwh[0])
        middle = self._interval_start(moment) + self._interval / 2
        local = self._site.local(middle)
        hour = local.hour + local.minute / 60

        def wander(name: str, period: float) -> float:
            return drift(self._seed, name, middle / period)

        price = 58 + 14 * wander("level", 2 * DAY) + 5 * wander("ripple", 2 * HOUR)
        price += 32 * _bump(hour, 7.5, 1.6) - 22 * _bump(hour, 3, 2.5)
        price += (105 + 55 * wander("evening", DAY)) * _bump(hour, 19, 1.9)
        price -= (44 + 26 * wander("clouds", DAY)) * _bump(hour, 13, 2.6)
        if self._site.market.kind == "real-time":
            random = draw(self._seed, "spike", int(middle))
            price += 12 * random + (400 if random > 0.97 else 0)
        return round(price, 2)

    def adder_per_mwh(self, moment: float, price_per_mwh: float) -> float:
        return (
            tariff_of(self._site).prices_over(price_per_mwh, moment, moment + 1, ())[0]
            - price_per_mwh
        )

    def published(self, moment: float) -> PriceCurve:
        """Today's prices, and tomorrow's once they are out. A real-time market has none."""
        if self._site.market.kind == "real-time":
            return self._published
        local = self._site.local(moment)
        days = 2 if local.time() >= self._site.market.published_at else 1
        first, last = (
            datetime.combine(local.date() + timedelta(day), time(), local.tzinfo).timestamp()
            for day in (0, days)
        )
        starts = np.arange(self._interval_start(first), last, self._interval)
        if not np.array_equal(starts, self._published.starts):
            prices = np.array([self.price_per_mwh(start) for start in starts.tolist()])
            self._published = PriceCurve(starts, starts + self._interval, prices)
        return self._published

    def _interval_start(self, moment: float) -> float:
        if self._interval == self._site.control.slot_seconds:
            return self._site.slot_start(moment)
        return moment // self._interval * self._interval


def _bump(hour: float, centre: float, width: float) -> float:
    distance = (hour - centre + 12) % 24 - 12
    return math.exp(-((distance / width) ** 2) / 2)
