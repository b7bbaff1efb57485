"""The bill: what a kWh costs beyond the market's price, and what a month's peak costs."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from edgectl.config.site import Site
from edgectl.model.arrays import Floats, Indices
from edgectl.model.state import Peak

N = TypeVar("N", float, Floats)

_SAMPLE_SECONDS = 300.0


class Tariff(NamedTuple):
    site: Site

    @property
    def demand_per_kw(self) -> float:
        """On the highest slot of each billing period, which is a local month."""
        return self.site.market.demand_charge_per_kw_month

    def adder_per_mwh(self, start: float, end: float) -> float:
        """The mean from `start` to `end`."""
        market, local = self.site.market, self.site.local
        if not market.adder:
            return market.adder_per_mwh
        count = math.ceil((end - start) / _SAMPLE_SECONDS)
        clock = [local(start + (n + 0.5) * (end - start) / count).time() for n in range(count)]
        timed = sum(adder.per_mwh for adder in market.adder for time in clock if adder.covers(time))
        return market.adder_per_mwh + timed / count

    def paid_per_mwh(self, market_per_mwh: Floats, edges: Floats) -> Floats:
        """The whole price between each pair of edges."""
        if not self.site.market.adder:
            return market_per_mwh + self.site.market.adder_per_mwh
        spans = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        adders: Floats = np.array([self.adder_per_mwh(*span) for span in spans])
        return market_per_mwh + adders

    def energy_cost(self, import_kw: N, paid_per_mwh: N, hours: float) -> N:
        return import_kw * paid_per_mwh * hours / 1000

    def period_of(self, moment: float) -> str:
        local = self.site.local(moment)
        return f"{local.year}-{local.month:02}"

    def period_end(self, moment: float) -> float:
        local = self.site.local(moment)
        first = local.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        year, month = local.year + local.month // 12, local.month % 12 + 1
        return first.replace(year=year, month=month).timestamp()

    def periods(self, starts: Floats) -> tuple[list[str], Indices]:
        """The periods that these slots lie in, and each slot's place among them."""
        names, index = np.unique(list(map(self.period_of, starts.tolist())), return_inverse=True)
        return names.tolist(), index

    def demand_costs(self, starts: Floats, import_kw: Floats) -> dict[str, float]:
        names, index = self.periods(starts)
        peaks_kw = (float(import_kw[index == n].max()) for n in range(len(names)))
        return {name: kw * self.demand_per_kw for name, kw in zip(names, peaks_kw, strict=True)}

    def peak_at(self, moment: float, peak: Peak, slots_kw: Mapping[float, float]) -> Peak:
        """The peak once these slots, given by their starts, are billed."""
        for start, kw in slots_kw.items():
            if kw > peak.kw and start < moment and self.period_of(start) == peak.month:
                peak = Peak(peak.month, kw, peak.previous_kw)
        month = self.period_of(moment)
        return peak if month == peak.month else Peak(month, 0.0, peak.kw if peak.month else None)

    def terms(self) -> list[str]:
        """Each charge, in words."""
        market, currency = self.site.market, self.site.site.currency
        parts = ["Energy at the market's price"]
        if market.adder_per_mwh:
            parts.append(f"{market.adder_per_mwh:,g} {currency} per MWh")
        parts += [
            f"{adder.per_mwh:,g} {currency} per MWh from {adder.start:%H:%M} to {adder.end:%H:%M}"
            for adder in market.adder
        ]
        if charge := market.demand_charge_per_kw_month:
            parts.append(
                f"{charge:,g} {currency} per kW of each month's peak, even in a part month"
            )
        return parts
