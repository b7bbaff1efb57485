"""What the metered energy costs. A run pays its share, by time, of a month's demand charge."""

from calendar import monthrange
from collections import defaultdict

from edgectl.config.site import Site
from edgectl.model.times import DAY, HOUR


class Bill:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._usage_cost = 0.0
        self._peaks_kw: dict[tuple[int, int], float] = defaultdict(float)
        self._seconds: dict[tuple[int, int], float] = defaultdict(float)
        self._month = (0, 0)
        self._slot_end = 0.0
        self._slot_kwh = 0.0

    @property
    def peak_kw(self) -> float:
        """The highest slot of import."""
        return max(self._peaks_kw.values(), default=0.0)

    @property
    def cost(self) -> float:
        kw_months = sum(
            peak_kw * self._seconds[month] / (monthrange(*month)[1] * DAY)
            for month, peak_kw in self._peaks_kw.items()
        )
        return self._usage_cost + kw_months * self._site.market.demand_charge_per_kw_month

    def add(
        self, moment: float, seconds: float, grid_kw: float, price_per_mwh: float, wear: float
    ) -> None:
        slot_seconds = self._site.control.slot_seconds
        if moment >= self._slot_end:
            local = self._site.local(moment)
            self._month = local.year, local.month
            self._slot_end = self._site.slot_start(moment) + slot_seconds
            self._slot_kwh = 0.0
        bought_kwh = max(grid_kw, 0.0) * seconds / HOUR
        self._usage_cost += bought_kwh * price_per_mwh / 1000 + wear
        self._slot_kwh += bought_kwh
        self._seconds[self._month] += seconds
        slot_kw = self._slot_kwh * HOUR / slot_seconds
        self._peaks_kw[self._month] = max(self._peaks_kw[self._month], slot_kw)
